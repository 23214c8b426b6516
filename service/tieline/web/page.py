"""The read-only page. It shows stored runs, and never runs the solver."""

import threading
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import lru_cache
from importlib.resources import files
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, quote, unquote

from jinja2 import Environment, PackageLoader, StrictUndefined

from tieline.errors import InputError
from tieline.messages.recommendation import Recommendation
from tieline.store.history import History
from tieline.web import wording
from tieline.web.attention import GRACE, by_urgency
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import Sketch
from tieline.web.order import order_csv
from tieline.web.server import Response

_RUNS_A_PAGE = 15
_STATIC_TYPES = {"page.css": "text/css; charset=utf-8", "page.js": "text/javascript; charset=utf-8"}
_HTML_HEADERS = {
    # Matplotlib styles its SVG inline.
    "Content-Security-Policy": "default-src 'none'; style-src 'self' 'unsafe-inline'; script-src 'self'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-store",
}


class _Drawable(NamedTuple):
    scene: Scene
    sketch: Sketch
    profile_svg: str


class Page:
    def __init__(self, history: History) -> None:
        self._history = history
        self._templates = Environment(
            loader=PackageLoader("tieline.web"),
            autoescape=True,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.globals |= {"wording": wording, "UTC": UTC}
        # Matplotlib is not thread-safe, and one drawing at a time leaves room for the daemon's real work.
        self._drawing = threading.Lock()
        self._drawable = lru_cache(maxsize=2)(self._drawable_of)
        self._pictures = lru_cache(maxsize=32)(self._pictures_of)

    def respond(self, path: str, query: str) -> Response | None:
        """The answer to a GET, or None if there is no such page."""
        options = dict(parse_qsl(query))
        match [unquote(part) for part in path.split("/")[1:]]:
            case [""]:
                return self._html(
                    "networks", path, networks=by_urgency(self._history.networks(), datetime.now(UTC))
                )
            case ["static", name] if name in _STATIC_TYPES:
                return Response(
                    200, (files("tieline.web") / "static" / name).read_bytes(), _STATIC_TYPES[name]
                )
            case ["networks", network] if latest := self._history.runs(network, 1):
                return self._run(path, latest[0], options)
            case ["runs", run_id] if advice := self._history.run(run_id):
                return self._run(path, advice, options)
            case ["runs", run_id, "order"] if advice := self._history.run(run_id):
                return self._html("order", path, **self._standing(advice))
            case ["runs", run_id, "order.csv"] if advice := self._history.run(run_id):
                name = quote(f"switching-order-{advice.network}-{advice.id}.csv", safe="")
                headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
                return Response(200, order_csv(advice), "text/csv; charset=utf-8", headers)
        return None

    def _run(self, path: str, advice: Recommendation, options: Mapping[str, str]) -> Response | None:
        steps = {str(done): done for done in range(len(advice.steps) + 1)}
        standing = self._standing(advice)
        reported = 0 if standing["replaced"] else self._history.steps_reported(advice)
        done = steps.get(options.get("step", str(reported)))
        if done is None:
            return None
        runs = self._history.runs(advice.network, _RUNS_A_PAGE + 1, options.get("before"))
        with self._drawing:
            pictures = self._pictures(advice.id, done)
        more = {"runs": runs[:_RUNS_A_PAGE], "has_older": len(runs) > _RUNS_A_PAGE}
        return self._html("run", path, done=done, reported=reported, **pictures, **more, **standing)

    def _standing(self, advice: Recommendation) -> dict[str, Any]:
        """The advice, with what a reader must know before acting on it."""
        replaced = any(latest.id != advice.id for latest in self._history.runs(advice.network, 1))
        return {
            "advice": advice,
            "replaced": replaced,
            "expired": datetime.now(UTC) > advice.valid_until + GRACE,
        }

    def _pictures_of(self, run_id: str, done: int) -> dict[str, str]:
        # Matplotlib is loaded only in a daemon whose page somebody reads.
        from tieline.web.drawing.figures import diagram_svg

        try:
            scene, sketch, profile = self._drawable(run_id)
        except InputError as error:
            return {"diagram": "", "profile": "", "not_drawn": str(error)}
        return {"diagram": diagram_svg(scene, sketch, done), "profile": profile, "not_drawn": ""}

    def _drawable_of(self, run_id: str) -> _Drawable:
        from tieline.web.drawing.figures import profile_svg

        snapshot, advice = self._history.snapshot(run_id), self._history.run(run_id)
        if snapshot is None or advice is None:
            raise InputError("the run is no longer stored")
        scene = Scene(snapshot, advice)
        return _Drawable(scene, Sketch(scene.grid), profile_svg(scene))

    def _html(self, template: str, path: str, **context: Any) -> Response:
        # Links are relative, so the page also works under a proxy's prefix.
        root = "../" * (path.count("/") - 1) or "./"
        html = self._templates.get_template(f"{template}.html").render(root=root, **context)
        return Response(200, html.encode(), "text/html; charset=utf-8", _HTML_HEADERS)
