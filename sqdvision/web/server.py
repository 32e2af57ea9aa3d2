"""The application, and the thread that serves it."""

import socket
import threading
import time
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from sqdvision import __version__
from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import StoreError
from sqdvision.web.access import Guard, Tokens
from sqdvision.web.metrics import SiteCollector
from sqdvision.web.routes import history, incidents, outputs, regions, sessions, settings, vehicles
from sqdvision.web.routes.shapes import problems
from sqdvision.web.service import Service

_STATIC = Path(__file__).parent / "static"
# Python asks the system for these, and Windows may answer text/plain, which no browser runs as a module.
_TYPES = {".js": "text/javascript", ".css": "text/css", ".html": "text/html", ".svg": "image/svg+xml"}


class _PageFiles(StaticFiles):
    def file_response(self, full_path: Any, *arguments: Any, **settings: Any) -> Response:
        response = super().file_response(full_path, *arguments, **settings)
        response.headers["content-type"] = f"{_TYPES[Path(full_path).suffix]}; charset=utf-8"
        return response


def make_app(service: Service) -> FastAPI:
    # The stock documentation pages load scripts from outside.
    app = FastAPI(
        title="sqdvision control centre", version=__version__, docs_url=None, redoc_url=None, redirect_slashes=False
    )
    app.state.service = service
    metrics = CollectorRegistry()
    metrics.register(SiteCollector(service))
    ProcessCollector(registry=metrics)
    for routes in (vehicles, sessions, regions, incidents, history, outputs, settings):
        app.include_router(routes.router, responses=problems(401, 403, 422, 503))

    @app.get("/healthz")
    async def health() -> dict[str, str]:
        """Liveness. It needs no token."""
        return {"status": "ok"}

    @app.get("/metrics", response_class=PlainTextResponse, responses={401: {}, 403: {}})
    def prometheus() -> Response:
        """Prometheus metrics."""
        return PlainTextResponse(generate_latest(metrics), media_type="text/plain; version=0.0.4")

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_STATIC / "index.html", media_type=_TYPES[".html"])

    @app.exception_handler(SqdvisionError)
    async def explain(request: Request, error: SqdvisionError) -> Response:
        if isinstance(error, StoreError):
            return JSONResponse(
                {"detail": "The state cannot be written; the disk may be full. Send it again later."},
                503,
                {"Retry-After": "10"},
            )
        return JSONResponse({"detail": str(error)}, 422 if isinstance(error, UnreadablePicture) else 409)

    @app.exception_handler(RequestValidationError)
    async def name_the_field(request: Request, error: RequestValidationError) -> Response:
        found = "; ".join(f"{'.'.join(map(ascii, each['loc']))}: {each['msg']}" for each in error.errors()[:5])
        return JSONResponse({"detail": f"{found}. /openapi.json describes each request."}, 422)

    app.mount("/static", _PageFiles(directory=_STATIC))
    description: dict[str, Any] = app.openapi()
    description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    description["security"] = [{"token": []}]
    description["paths"]["/healthz"]["get"]["security"] = []
    return app


class Server:
    def __init__(self, site: RunningSite, host: str, port: int, stop: threading.Event) -> None:
        self.tokens = Tokens.load(site.store.folder, site.store.site)
        self._service = Service(site, self.tokens, stop)
        self.meters = self._service.meters  # for the scheduler to fill
        app = Guard(make_app(self._service), self.tokens)
        try:
            self._socket = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=512
            )
        except OSError as error:
            raise SqdvisionError(
                f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --port or --host."
            ) from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.address = f"http://{f'[{host}]' if ':' in host else host}:{self._socket.getsockname()[1]}"
        named = self.address.replace(f"[{host}]" if ":" in host else host, socket.gethostname(), 1)
        site.notifier.page_url = site.notifier.page_url or (named if host in ("0.0.0.0", "::") else self.address)
        self.link = f"{site.notifier.page_url.rstrip('/')}/#token={app.code.code}"
        config = uvicorn.Config(
            app, lifespan="off", ws="none", log_level="error", server_header=False, timeout_graceful_shutdown=5
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def __enter__(self) -> "Server":
        self._thread.start()
        while self._thread.is_alive() and not self._server.started:
            time.sleep(0.01)
        return self

    def __exit__(self, *_: object) -> None:
        self._service.stop.set()
        self._server.should_exit = True
        self._thread.join(10)
        self._service.judges.shutdown()

    def _serve(self) -> None:
        try:
            self._server.run([self._socket])
        finally:
            self._service.stop.set()
