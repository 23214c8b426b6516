"""The HTTP server: metrics, health, and whatever page is plugged in."""

import json
import logging
import socket
import socketserver
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from typing import Any

from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from tieline.errors import TielineError
from tieline.store.database import DatabaseError

log = logging.getLogger(__name__)

Problems = Callable[[], Mapping[str, str]]
"""What is wrong now, by part of the daemon."""


@dataclass(frozen=True)
class Response:
    status: int
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Routes:
    registry: CollectorRegistry
    health: Problems
    readiness: Problems
    page: Callable[[str, str], Response | None]
    """Takes the path and the query, both still percent-encoded. None means that there is no such page."""

    def respond(self, path: str, query: str, accept: str) -> Response:
        if path == "/metrics":
            encode, content_type = choose_encoder(accept)
            return Response(200, encode(self.registry), content_type)
        if path in ("/healthz", "/readyz"):
            problems = dict(self.health() if path == "/healthz" else self.readiness())
            verdict = json.dumps({"ok": not problems, "problems": problems}) + "\n"
            return Response(503 if problems else 200, verdict.encode(), "application/json")
        try:
            return self.page(path, query) or Response(404, b"There is no such page.\n")
        except DatabaseError:
            return Response(503, b"The database cannot be reached.\n")


class HttpServer(socketserver.ThreadingTCPServer):
    """Listens from the moment that it is made. Port 0 takes any free port."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, routes: Routes) -> None:
        self.routes = routes
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise TielineError(f"cannot listen on {host}:{port} (http.listen): {error.strerror}") from None
        self.port: int = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=(0.1,), name="http", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("request broke off", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 30

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        try:
            response = self.server.routes.respond(path, query, self.headers.get("Accept", ""))
        except Exception:
            log.exception("request failed", extra={"path": path})
            response = Response(500, b"The page failed. The daemon's log says why.\n")
        self.send_response(response.status)
        headers = {"Content-Type": response.content_type, "X-Content-Type-Options": "nosniff"}
        for name, value in {**headers, "Content-Length": str(len(response.body)), **response.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(response.body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def version_string(self) -> str:
        return "tieline"

    def log_message(self, format: str, *args: Any) -> None:
        log.debug("request", extra={"line": format % args})
