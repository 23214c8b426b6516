"""The HTTP server, and the routes that say how a process is: metrics and health."""

import socket
import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from flask import Flask, Response, jsonify, request
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder
from waitress import wasyncore
from waitress.server import create_server

from tieline.errors import TielineError

Problems = Callable[[], Mapping[str, str]]
"""What is wrong now, by part of the daemon."""

MAX_BODY_BYTES = 256 * 1024
# Drawings wait for each other, and must leave threads for health checks and reports.
_THREADS = 24
_CONNECTIONS = 500
_IDLE_S = 30


def probes(registry: CollectorRegistry, health: Problems, readiness: Problems) -> Flask:
    """An application with /metrics, /healthz and /readyz. They need neither a login nor the database."""
    app = Flask("tieline.web")

    @app.get("/metrics")
    def metrics() -> Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return Response(encode(registry), content_type=content_type)

    def verdict(find: Problems) -> tuple[Response, int]:
        problems = dict(find())
        return jsonify(ok=not problems, problems=problems), 503 if problems else 200

    @app.after_request
    def forbid_sniffing(response: Response) -> Response:
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    app.add_url_rule("/healthz", "health", partial(verdict, health))
    app.add_url_rule("/readyz", "readiness", partial(verdict, readiness))
    return app


class HttpServer:
    """Listens from the moment that it is made. Port 0 takes any free port."""

    def __init__(self, host: str, port: int, app: Flask) -> None:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            listener = socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
        except (OSError, ValueError) as error:
            cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
            raise TielineError(f"cannot listen on {host}:{port} (http.listen): {cause}") from None
        self.port: int = listener.getsockname()[1]
        self._sockets: dict[int, Any] = {}
        self._server: Any = create_server(
            app,
            self._sockets,
            sockets=[listener],
            ident="tieline",
            threads=_THREADS,
            connection_limit=_CONNECTIONS,
            channel_timeout=_IDLE_S,
            max_request_body_size=MAX_BODY_BYTES,
            # select fails on descriptors above 1023.
            asyncore_use_poll=True,
            # The page itself decides whose forwarded headers to believe.
            clear_untrusted_proxy_headers=False,
        )
        self._thread = threading.Thread(target=self._server.run, name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Requests under way get a moment to end. The loop ends once its thread has closed every socket."""
        self._server.task_dispatcher.shutdown(timeout=1)
        self._server.trigger.pull_trigger(partial(wasyncore.close_all, self._sockets))
        self._thread.join()
