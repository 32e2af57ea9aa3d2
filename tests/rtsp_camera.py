"""An RTSP camera on 127.0.0.1, for Debian's own python3: rtsp_camera.py PORT PATTERN RATE [USER PASSWORD].

It loops numbered JPEGs, such as folder/%d.jpg, as H.264 at /camera.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

port, pattern, rate, *login = sys.argv[1:]
Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)
factory = GstRtspServer.RTSPMediaFactory(shared=True)
factory.set_launch(
    f'( multifilesrc location="{pattern}" loop=true caps=image/jpeg,framerate={rate}/1 ! jpegdec ! videoconvert '
    f"! x264enc tune=zerolatency speed-preset=ultrafast pass=quant quantizer=23 key-int-max={rate} threads=1 "
    "! rtph264pay name=pay0 config-interval=1 )"
)
if login:
    role = Gst.Structure.new_from_string(
        "viewer, media.factory.access=(boolean)true, media.factory.construct=(boolean)true"
    )
    factory.add_role_from_structure(role)
    token, auth = GstRtspServer.RTSPToken(), GstRtspServer.RTSPAuth()
    token.set_string("media.factory.role", "viewer")
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic(*login), token)
    server.set_auth(auth)
server.get_mount_points().add_factory("/camera", factory)
server.attach(None)
print("ready", flush=True)
GLib.MainLoop().run()
