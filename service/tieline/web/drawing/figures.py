"""Whole figures: as SVG for the page, and as files for the command line."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tieline.errors import InputError
from tieline.web.drawing.diagram import draw_diagram
from tieline.web.drawing.labels import printable
from tieline.web.drawing.profile import draw_profile
from tieline.web.drawing.scene import Scene
from tieline.web.drawing.sketch import WIDTH_PT, Sketch

_LEGEND_PT = 24.0
_PROFILE_PT = 240.0
_PAGE_PROFILE_WIDTH_PT = 560.0
_TITLE_PT = 48.0


def diagram_svg(scene: Scene, sketch: Sketch, done: int) -> str:
    figure = _figure(sketch.height_pt + _LEGEND_PT)
    draw_diagram(_axes(figure, 0, _LEGEND_PT, WIDTH_PT, sketch.height_pt), scene, sketch, done)
    return _svg(figure)


def profile_svg(scene: Scene) -> str:
    figure = _figure(_PROFILE_PT, _PAGE_PROFILE_WIDTH_PT)
    draw_profile(_profile_axes(figure), scene)
    return _svg(figure)


def plan_sheet(scene: Scene) -> Figure:
    """The advice, the network before the first step, and the voltage profile."""
    sketch, advice = Sketch(scene.grid), scene.advice
    figure = _figure(_PROFILE_PT + _LEGEND_PT + sketch.height_pt + _TITLE_PT)
    title = textwrap.fill(printable(f"{advice.network}: {advice.reason}", 320), 115)
    figure.text(
        0.5, 1 - 12 / (figure.get_figheight() * 72), title, ha="center", va="top", size=11, parse_math=False
    )
    draw_diagram(_axes(figure, 0, _PROFILE_PT + _LEGEND_PT, WIDTH_PT, sketch.height_pt), scene, sketch, 0)
    draw_profile(_profile_axes(figure), scene)
    return figure


def save(figure: Figure, path: Path) -> None:
    try:
        with _rendering():
            figure.savefig(path, dpi=150)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _figure(height_pt: float, width_pt: float = WIDTH_PT) -> Figure:
    return Figure(figsize=(width_pt / 72, height_pt / 72))


def _axes(figure: Figure, left_pt: float, bottom_pt: float, width_pt: float, height_pt: float) -> Axes:
    across, up = figure.get_size_inches() * 72
    return figure.add_axes((left_pt / across, bottom_pt / up, width_pt / across, height_pt / up))


def _profile_axes(figure: Figure) -> Axes:
    return _axes(figure, 56, 36, figure.get_figwidth() * 72 - 72, _PROFILE_PT - 76)


def _svg(figure: Figure) -> str:
    """An <svg> element, in which Matplotlib has escaped all text."""
    document = io.StringIO()
    with _rendering():
        figure.savefig(document, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + document.getvalue().partition("<svg")[2]


@contextmanager
def _rendering() -> Iterator[None]:
    """Text in SVG stays text, so that it can be searched, and a viewer's fonts cover any script."""
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "tieline"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield
