"""A pan-tilt head with no hardware: an HTTP server that crops a panorama, with travel time and pointing error."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import cv2
import numpy as np

from sqdvision.imaging.pictures.painted_anomalies import smoke
from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

PRESETS = ("1", "2", "3")
_SIZE = (320, 240)
_MARGIN = 20
_POINTING_ERROR = 2.0


class SimulatedHead(ThreadingHTTPServer):
    """GET /snapshot.jpg, /goto?preset=N, /smoke?preset=N and /clear. `travel` is the seconds between neighbours."""

    daemon_threads = True

    def __init__(self, port: int = 0, travel: float = 0.5) -> None:
        super().__init__(("127.0.0.1", port), _Handler)
        self.travel = travel
        self.stuck = False
        self.clean = self.panorama = landscape(7, (_SIZE[0] * len(PRESETS) + 2 * _MARGIN, _SIZE[1] + 2 * _MARGIN))
        self._random = np.random.default_rng(0)
        self._lock = threading.Lock()
        self._aim = np.random.default_rng(1)  # Its own, so that poses do not depend on how many snapshots were taken.
        self._origin = self._goal = self._centre(PRESETS[0])
        self._left = 0.0

    def position(self) -> np.ndarray:
        duration = self.travel * np.linalg.norm(self._goal - self._origin) / _SIZE[0]
        return np.asarray(
            self._origin + (self._goal - self._origin) * min(1, (time.monotonic() - self._left) / (duration + 1e-9))
        )

    def answer(self, path: str, preset: str) -> bytes | None:
        with self._lock:
            if path == "/snapshot.jpg":
                return to_jpeg(
                    photograph(cv2.getRectSubPix(self.panorama, _SIZE, self.position().tolist()), self._random), 92
                )
            if path == "/clear":
                self.panorama = self.clean
            elif preset not in PRESETS or path not in ("/goto", "/smoke"):
                return None
            elif path == "/smoke":
                self.panorama = smoke(self.panorama, self._centre(preset)[0], 130, 20, 0.8, self._random)
            elif not self.stuck:
                goal = self._centre(preset) + self._aim.normal(0, _POINTING_ERROR, 2)
                self._origin = self.position()
                self._goal = goal
                self._left = time.monotonic()
            return b"ok\n"

    @staticmethod
    def _centre(preset: str) -> np.ndarray:
        return np.array([(PRESETS.index(preset) + 0.5) * _SIZE[0], _SIZE[1] / 2]) + _MARGIN


class _Handler(BaseHTTPRequestHandler):
    server: SimulatedHead

    def do_GET(self) -> None:
        address = urlsplit(self.path)
        body = self.server.answer(address.path, parse_qs(address.query).get("preset", [""])[0])
        if body is None:
            return self.send_error(404, "Use /snapshot.jpg, /goto?preset=1, /smoke?preset=1 or /clear")
        self.send_response(200)
        self.send_header("Content-Type", "image/jpeg" if address.path.endswith(".jpg") else "text/plain")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: object) -> None:
        """Ten requests a second are not worth a line each."""
