"""An RTSP camera on 127.0.0.1, for Debian's own python3: rtsp_camera.py PORT PATTERN RATE [USER PASSWORD].

It loops numbered JPEGs, such as folder/%d.jpg, as H.264 at /camera and as H.265 at /h265. While a file named `lose`
lies beside them, /h265 loses packets. With a key and certificate in $CAMERA_PEM and a login, it speaks TLS.
"""

import os
import random
import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtspServer  # noqa: E402

port, pattern, rate, *login = sys.argv[1:]
Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
factory = GstRtspServer.RTSPMediaFactory(shared=True)
factory.set_launch(
    f'( multifilesrc location="{pattern}" loop=true caps=image/jpeg,framerate={rate}/1 ! jpegdec ! videoconvert '
    f"! x264enc tune=zerolatency speed-preset=ultrafast pass=quant quantizer=23 key-int-max={rate} threads=1 "
    "! rtph264pay name=pay0 config-interval=1 )"
)
lossy = GstRtspServer.RTSPMediaFactory()
lossy.set_launch(
    f'( multifilesrc location="{pattern}" loop=true caps=image/jpeg,framerate={rate}/1 ! jpegdec ! videoconvert '
    "! x265enc tune=zerolatency speed-preset=ultrafast qp=20 key-int-max=5 option-string=pools=none:open-gop=0 "
    "! rtph265pay name=pay0 config-interval=-1 mtu=300 )"
)
chance = random.Random(0)


def lose(pad, probe):
    """Take one packet out of the middle of a frame, now and then."""
    packets = probe.get_buffer_list()
    if packets.length() < 3 or chance.random() > 0.2 or not os.path.exists(os.path.dirname(pattern) + "/lose"):
        return Gst.PadProbeReturn.OK
    for at in range(packets.length()):
        if at != packets.length() // 2:
            pad.push(packets.get(at).copy())
    return Gst.PadProbeReturn.DROP


def configure(_, media):
    media.get_element().get_by_name("pay0").get_static_pad("src").add_probe(Gst.PadProbeType.BUFFER_LIST, lose)


lossy.connect("media-configure", configure)
server.get_mount_points().add_factory("/h265", lossy)
if login:
    role = Gst.Structure.new_from_string(
        "viewer, media.factory.access=(boolean)true, media.factory.construct=(boolean)true"
    )
    factory.add_role_from_structure(role)
    token, auth = GstRtspServer.RTSPToken(), GstRtspServer.RTSPAuth()
    token.set_string("media.factory.role", "viewer")
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic(*login), token)
    if "CAMERA_PEM" in os.environ:
        auth.set_tls_certificate(Gio.TlsCertificate.new_from_file(os.environ["CAMERA_PEM"]))
    server.set_auth(auth)
server.get_mount_points().add_factory("/camera", factory)
server.attach(None)
print("ready", flush=True)
GLib.MainLoop().run()
