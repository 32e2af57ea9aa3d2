"""An ONVIF camera on 127.0.0.1: the HTTP side of ipycam, an independent server. Its `start()` would send multicast."""

import re
import sys
import threading
from contextlib import contextmanager
from http.server import ThreadingHTTPServer
from importlib.util import find_spec
from types import SimpleNamespace

from helpers import need
from servers import free_port, rtsp_camera

from sqdvision.demo.simulated_head import SimulatedHead
from sqdvision.files import write_atomically

LOGIN = ("admin", "p@ss/w0rd")
TYPED = "admin:p%40ss%2Fw0rd"


def need_onvif():
    need(sys.executable, all(map(find_spec, ("ipycam", "onvif"))))


class OnvifCamera(ThreadingHTTPServer):
    """`requests` holds each path and its headers, and `moves` each preset gone to.

    `rewrite(operation, reply)` may change a reply, and `intercept(handler)` answer in ipycam's place by returning True.
    """

    daemon_threads = True

    def __init__(self, rtsp_port=None, presets=(), port=0, tls=None, head=None):
        need_onvif()
        import ipycam

        camera = self
        self.requests, self.moves, self.head = [], [], head
        self.rewrite, self.intercept = lambda operation, reply: reply, lambda handler: False

        class Service(ipycam.ONVIFService):
            def handle_action(self, action, body):
                return camera.rewrite(re.split("/", action)[-1], super().handle_action(action, body))

        class Handler(ipycam.IPCameraHTTPHandler):
            def do_POST(self):
                camera.requests.append((self.path, dict(self.headers)))
                if not camera.intercept(self):
                    super().do_POST()

            def answer(self, status, body="", **headers):
                self.rfile.read(int(self.headers["Content-Length"]))
                self.send_response(status)
                for name, value in {"Content-Length": len(body), **headers}.items():
                    self.send_header(name.replace("_", "-"), str(value))
                self.end_headers()
                self.wfile.write(body.encode())
                return True

        super().__init__(("127.0.0.1", port), Handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True, do_handshake_on_connect=False)
        # With no local_ip, ipycam would look for one on the network.
        self.config = ipycam.CameraConfig(
            local_ip="127.0.0.1",
            onvif_port=self.server_port,
            rtsp_port=rtsp_port or free_port(),
            username=LOGIN[0],
            password=LOGIN[1],
            main_stream_name="h265",
            sub_stream_name="camera",
        )
        self.ptz = ipycam.PTZController()
        self.ptz.add_hardware_handler(self)
        self.save(dict(presets))
        Handler.camera = SimpleNamespace(config=self.config, onvif=Service(self.config, self.ptz))
        self.address = f"onvif://{TYPED}@127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def save(self, presets):
        from ipycam import PTZPreset

        self.ptz.presets = {token: PTZPreset(token, name, 0, 0, 0) for token, name in presets.items()}

    def on_goto_preset(self, token, *_):
        self.moves.append(token)
        if self.head:
            self.head.answer("/goto", token)

    def handle_error(self, request, address):
        """Clients hang up, as after refusing a certificate."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
        self.ptz.stop()


@contextmanager
def filmed_head(spawn, folder):
    """Yield a simulated head, and the port of an RTSP server that shows what it sees."""
    folder.mkdir()
    stop, port = threading.Event(), free_port()
    with SimulatedHead(travel=0.2) as head:

        def film():
            with write_atomically(folder / "0.jpg") as file:
                file.write(head.answer("/snapshot.jpg", ""))

        def keep_filming():
            while not stop.wait(0.07):
                film()

        film()
        rtsp_camera(spawn, port, folder, login=LOGIN)
        thread = threading.Thread(target=keep_filming, daemon=True)
        thread.start()
        try:
            yield head, port
        finally:
            stop.set()
            thread.join()


MEDIA2 = "http://www.onvif.org/ver20/media/wsdl"


def with_media2(camera, *, media1=True):
    """Add Media2, which ipycam lacks, as the ONVIF Media2 Service Specification lays it out. Return its requests."""
    from lxml import etree

    server, requests = f"http://127.0.0.1:{camera.server_port}/onvif", []
    services = {MEDIA2: "media2", "http://www.onvif.org/ver20/ptz/wsdl": "ptz_service"}

    def profile(token, width, height):
        size = f"<tt:Resolution><tt:Width>{width}</tt:Width><tt:Height>{height}</tt:Height></tt:Resolution>"
        return (
            f'<r:Profiles token="{token}"><r:Name>{token}</r:Name><r:Configurations><r:VideoSource><tt:SourceToken>lens'
            f'</tt:SourceToken></r:VideoSource><r:VideoEncoder>{size}</r:VideoEncoder><r:PTZ token="p"/>'
            "</r:Configurations></r:Profiles>"
        )

    def reply(handler, operation, content):
        body = (
            f'<s:Envelope xmlns:s="http://www.w3.org/2003/05/soap-envelope" xmlns:r="{MEDIA2}" '
            f'xmlns:tt="http://www.onvif.org/ver10/schema"><s:Body><r:{operation}Response>{content}'
            f"</r:{operation}Response></s:Body></s:Envelope>"
        ).encode()
        handler.send_response(200)
        handler.send_header("Content-Length", str(len(body)))
        handler.end_headers()
        handler.wfile.write(body)
        return True

    def intercept(handler):
        operation = handler.headers["SOAPAction"].strip('"').rpartition("/")[2]
        if operation != "GetServices" and handler.path != "/onvif/media2":
            return False
        sent = handler.rfile.read(int(handler.headers["Content-Length"]))
        if operation == "GetServices":
            entry = "<r:Service><r:Namespace>{}</r:Namespace><r:XAddr>{}/{}</r:XAddr></r:Service>"
            return reply(handler, operation, "".join(entry.format(name, server, at) for name, at in services.items()))
        assert b"PasswordDigest" in sent
        given = {
            etree.QName(each).localname: each.text
            for each in etree.fromstring(sent).find(f".//{{{MEDIA2}}}{operation}")
        }
        requests.append((operation, given))
        if operation == "GetProfiles":
            return reply(handler, operation, profile("main", 2560, 1440) + profile("sub", 352, 288))
        return reply(handler, operation, f"<r:Uri>rtsp://127.0.0.1/second/{given['ProfileToken']}</r:Uri>")

    camera.intercept = intercept
    if not media1:
        camera.rewrite = lambda operation, text: text.replace("tt:Media>", "tt:Other>")
    return requests
