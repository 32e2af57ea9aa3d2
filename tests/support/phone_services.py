"""Services on 127.0.0.1 for the `apprise` output: aiosmtpd, and a server written from ntfy's publishing manual."""

import json
import ssl
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from receivers import _Served
from servers import free_port

TOPIC, REPLY = "secret-topic", "words of the receiver"


class Ntfy(_Served, ThreadingHTTPServer):
    """JSON goes to the root, and a file to its topic. `refuse(message)` gives one of ntfy's codes, or None."""

    def __init__(self, refuse=lambda message: None):
        super().__init__(("127.0.0.1", 0), _Publish)
        self.refuse, self.taken = refuse, []
        self.url = f"ntfy://127.0.0.1:{self.server_port}/{TOPIC}?mode=private"  # Or Apprise may choose ntfy.sh.


class _Publish(BaseHTTPRequestHandler):
    def do_POST(self):
        place, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"]))
        upload = {"topic": place.path[1:], "file": body, **dict(parse_qsl(place.query))}
        message = json.loads(body) if place.path == "/" else upload
        keys = ("click", "icon", "markdown", "priority")
        message |= {key: self.headers[f"X-{key}"] for key in keys if f"X-{key}" in self.headers}
        if code := self.server.refuse(message):
            reply = {"code": code, "http": code // 100, "error": REPLY}
        else:
            self.server.taken.append(message)
            reply = {"event": "message", "topic": message["topic"]}
        self.send_response(reply.get("http", 200))
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass


class _Mailbox(list):
    async def handle_DATA(self, server, session, envelope):
        self.append(message_from_bytes(envelope.content, policy=policy.default))
        return "250 OK"


@contextmanager
def mail_server(certificate=None, **settings):
    """Yield its address and its mail. With a certificate it needs STARTTLS, and the password "right/one"."""
    mailbox, port, start = _Mailbox(), free_port(), "mailto://"
    if certificate:
        context, start = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), "mailtos://site:${MAIL_PASSWORD}@"
        context.load_cert_chain(certificate)
        settings |= {
            "tls_context": context,
            "require_starttls": True,
            "auth_required": True,
            "authenticator": lambda *given: AuthResult(success=given[-1].password == b"right/one", handled=False),
        }
    controller = Controller(mailbox, hostname="127.0.0.1", port=port, server_hostname="localhost", **settings)
    controller.start()
    try:
        yield f"{start}127.0.0.1:{port}?from=site@example.com&to=person@example.com", mailbox
    finally:
        controller.stop()
