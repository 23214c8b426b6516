"""The places and pictures of stored runs, worked out when first asked for and then kept."""

import threading
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

from tieline.errors import InputError
from tieline.messages.recommendation import Recommendation
from tieline.planning.inputs.snapshot import Snapshot
from tieline.store.history import History
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.view import View
from tieline.web.places import Place, places_of_steps

if TYPE_CHECKING:
    from tieline.web.drawing.diagram import Diagram


class Picture(NamedTuple):
    """A run's diagram at one step, in one view."""

    svg: str
    legend_svg: str
    view: View
    opening_view: View


class _Drawable(NamedTuple):
    scene: Scene
    diagram: "Diagram"
    legend_svg: str


class Pictures:
    """Each method raises `InputError` if the run has gone, or does not fit its model.

    Matplotlib is imported late, so that only a daemon whose page somebody reads pays for it.
    """

    def __init__(self, history: History) -> None:
        self._history = history
        # Matplotlib is not thread-safe, and one drawing at a time leaves room for the daemon's real work.
        self._drawing = threading.Lock()
        self._drawable = lru_cache(maxsize=2)(self._drawable_of)
        self.diagram = lru_cache(maxsize=32)(self._diagram)
        self.profile_svg = lru_cache(maxsize=4)(self._profile_svg)
        self.places = lru_cache(maxsize=8)(self._places)

    def _diagram(self, run_id: str, done: int, view: View | None) -> Picture:
        from tieline.web.drawing.figures import diagram_svg

        with self._drawing:
            _, diagram, legend_svg = self._drawable(run_id)
            view = view or diagram.opening_view
            return Picture(diagram_svg(diagram, done, view), legend_svg, view, diagram.opening_view)

    def _profile_svg(self, run_id: str) -> str:
        from tieline.web.drawing.figures import profile_svg

        with self._drawing:
            return profile_svg(self._drawable(run_id).scene)

    def _places(self, run_id: str) -> list[Place]:
        snapshot, advice = self._stored(run_id)
        return places_of_steps(snapshot.network, advice) if advice.steps else []

    def _drawable_of(self, run_id: str) -> _Drawable:
        from tieline.web.drawing.diagram import Diagram
        from tieline.web.drawing.figures import legend_svg

        scene = Scene(*self._stored(run_id))
        diagram = Diagram(scene)
        return _Drawable(scene, diagram, legend_svg(diagram))

    def _stored(self, run_id: str) -> tuple[Snapshot, Recommendation]:
        snapshot, advice = self._history.snapshot(run_id), self._history.run(run_id)
        if snapshot is None or advice is None:
            raise InputError("the run is no longer stored")
        return snapshot, advice
