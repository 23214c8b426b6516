"""The read-only page. It shows stored runs, and never runs the solver."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, quote, unquote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from tieline.errors import InputError
from tieline.messages.recommendation import Recommendation
from tieline.store.history import History
from tieline.web import tables, wording
from tieline.web.attention import GRACE, by_urgency, unserved
from tieline.web.drawing.view import MAX_ZOOM, View
from tieline.web.order import order_csv
from tieline.web.pictures import Pictures
from tieline.web.server import Response
from tieline.web.visible import visible

_RUNS_A_PAGE = 15
_STATIC_TYPES = {"page.css": "text/css", "page.js": "text/javascript", "viewport.js": "text/javascript"}
_HEADERS = {
    # Matplotlib styles its SVG inline.
    "Content-Security-Policy": "default-src 'none'; style-src 'self' 'unsafe-inline'; script-src 'self'; "
    "connect-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-store",
}


class Page:
    def __init__(self, history: History) -> None:
        self._history, self._pictures = history, Pictures(history)
        self._templates = Environment(
            loader=PackageLoader("tieline.web"),
            autoescape=True,
            finalize=_shown,
            undefined=StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        self._templates.globals |= {"wording": wording, "tables": tables}
        self._templates.globals |= {"UTC": UTC, "WHOLE": View(), "MAX_ZOOM": MAX_ZOOM}

    def respond(self, path: str, query: str) -> Response | None:
        """The answer to a GET, or None if there is no such page."""
        options = dict(parse_qsl(query))
        match [unquote(part) for part in path.split("/")[1:]]:
            case [""]:
                fleet = by_urgency(self._history.networks(), datetime.now(UTC))
                return self._html("networks", path, fleet=fleet)
            case ["static", name] if name in _STATIC_TYPES:
                content = (files("tieline.web") / "static" / name).read_bytes()
                return Response(200, content, f"{_STATIC_TYPES[name]}; charset=utf-8")
            case ["networks", network] if latest := self._history.runs(network, 1):
                return self._run(path, latest[0], options)
            case ["runs", name] if advice := self._history.run(name.removesuffix(".json")):
                if name.endswith(".json"):
                    return Response(200, advice.model_dump_json().encode(), "application/json")
                return self._run(path, advice, options)
            case ["runs", run_id, "order"] if advice := self._history.run(run_id):
                return self._html("order", path, **self._standing(advice))
            case ["runs", run_id, "order.csv"] if advice := self._history.run(run_id):
                name = quote(f"switching-order-{advice.network}-{advice.id}.csv", safe="")
                headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{name}"}
                document = order_csv(advice, self._pictures.places(run_id))
                return Response(200, document, "text/csv; charset=utf-8", headers)
            case ["runs", run_id, "profile.svg"]:
                with suppress(InputError):
                    return Response(
                        200, self._pictures.profile_svg(run_id).encode(), "image/svg+xml", _HEADERS
                    )
        return None

    def _run(self, path: str, advice: Recommendation, options: Mapping[str, str]) -> Response | None:
        context = self._standing(advice)
        reported = 0 if context["replaced"] else self._history.steps_reported(advice)
        try:
            done = range(len(advice.steps) + 1).index(int(options.get("step", reported)))
            view = View.parse(options["view"]) if "view" in options else None
        except ValueError:
            return None
        try:
            context["picture"] = self._pictures.diagram(advice.id, done, view)
        except InputError as error:
            context |= {"picture": None, "not_drawn": str(error)}
        runs = self._history.runs(advice.network, _RUNS_A_PAGE + 1, options.get("before"))
        context |= {"runs": runs[:_RUNS_A_PAGE], "has_older": len(runs) > _RUNS_A_PAGE}
        return self._html(
            "run", path, done=done, reported=reported, dark=unserved(advice, reported), **context
        )

    def _standing(self, advice: Recommendation) -> dict[str, Any]:
        """The advice, with what a reader must know before acting on it."""
        return {
            "advice": advice,
            "places": self._pictures.places(advice.id),
            "replaced": any(latest.id != advice.id for latest in self._history.runs(advice.network, 1)),
            "expired": datetime.now(UTC) > advice.valid_until + GRACE,
        }

    def _html(self, template: str, path: str, **context: Any) -> Response:
        # Links are relative, so the page also works under a proxy's prefix.
        root = "../" * (path.count("/") - 1) or "./"
        html = self._templates.get_template(f"{template}.html").render(root=root, **context)
        return Response(200, html.encode(), "text/html; charset=utf-8", _HEADERS)


def _shown(value: object) -> object:
    """Every value that a template prints passes here. Markup has been through it, or is a drawing."""
    return value if isinstance(value, Markup) else visible(str(value))
