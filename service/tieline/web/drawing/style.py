"""How each thing on a diagram looks, and the legend that says so. No meaning rests on colour alone."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.path import Path

INK = "#1b2430"
GREY = "#6b7480"
GRID = "#e6e8eb"
AMBER = "#ffd24d"
_RED = "#b5121a"
_PURPLE = "#6b2fa0"
_BLUE = "#124a8c"
_TEAL = "#00707a"
# Red, amber and purple are kept for faults, steps and tags.
FEEDER_COLOURS = ("#0072b2", "#00875f", "#a8690f", "#b8508c", "#1aa3bd", "#6b7f1a", "#4554c4", "#7a5c48")

Style = dict[str, Any]
Legend = dict[str, Any]
"""For each name, the artists that Matplotlib draws one over the other."""


def _outline(*corners: tuple[float, float]) -> Path:
    return Path([*corners, corners[0]], closed=True)


_BOLT = _outline((0.45, 1), (-0.6, -0.15), (-0.05, -0.15), (-0.45, -1), (0.6, 0.2), (0.05, 0.2))
_SHACKLE = [(np.cos(angle), np.sin(angle)) for angle in np.linspace(0, np.pi, 9)]
_PADLOCK = Path.make_compound_path(
    _outline((-0.8, -1), (0.8, -1), (0.8, 0.15), (0.58, 0.15),
             *((0.58 * x, 0.42 + 0.58 * y) for x, y in _SHACKLE), (-0.58, 0.15), (-0.8, 0.15)),
    _outline((-0.3, 0.15), *((0.3 * x, 0.42 + 0.3 * y) for x, y in _SHACKLE[::-1]), (0.3, 0.15)),
)  # fmt: skip


class Symbol(NamedTuple):
    style: Style
    offset_pt: tuple[float, float] = (0, 0)
    """Sets it beside a switch, whose position must stay in sight."""
    frame: Style | None = None
    """Drawn round the switch itself, to show which of several the symbol means."""


SYMBOLS = {
    "source": Symbol({"marker": "^", "ms": 13, "color": INK, "zorder": 6}),
    "closed switch": Symbol({"marker": "s", "ms": 4.5, "color": INK, "zorder": 4}),
    "open switch": Symbol({"marker": "s", "ms": 7.5, "color": INK, "mfc": "white", "mew": 1.4, "zorder": 5}),
    "next step": Symbol({"marker": "o", "ms": 19, "color": INK, "mfc": AMBER, "mew": 1.6, "zorder": 3.8}),
    "later step": Symbol({"marker": "o", "ms": 14.5, "color": GREY, "mfc": "#fff0b8", "zorder": 3.6}),
    "tripped": Symbol({"marker": "D", "ms": 13, "color": _RED, "mfc": "white", "mew": 2, "zorder": 3.9}),
    "fault": Symbol({"marker": _BOLT, "ms": 26, "color": _RED, "mec": "white", "zorder": 7}, (6, 13)),
    "work": Symbol({"marker": "X", "ms": 14, "color": _BLUE, "mec": "white", "mew": 0.8, "zorder": 3.7}),
    "found": Symbol({"marker": "o", "ms": 26, "color": _TEAL, "mfc": "none", "mew": 2.5, "zorder": 8}),
    "lock or tag": Symbol(
        {"marker": _PADLOCK, "ms": 13, "color": _PURPLE, "mec": "white", "mew": 0.5, "zorder": 7},
        (-9, 11),
        {"marker": "s", "ms": 12, "color": _PURPLE, "mfc": "none", "mew": 1.8, "zorder": 3.9},
    ),
}

OPEN_LINE: Style = {"color": "#8b939e", "linewidth": 0.8, "linestyle": (0, (5, 3)), "zorder": 1}
SECTIONS: dict[str, tuple[Style, Style]] = {
    "no supply": (
        {"color": "#d5d8dd", "linewidth": 10, "zorder": 0},
        {"color": INK, "linewidth": 1.6, "linestyle": (0, (1, 1.4)), "zorder": 2},
    ),
    "suspected fault": (
        {"color": "#ffc9c4", "linewidth": 10, "zorder": 0.2},
        {"color": _RED, "linewidth": 1.9, "linestyle": (0, (3.5, 1.2, 1, 1.2)), "zorder": 2},
    ),
}
"""A band, and the line on it."""


def _boxed(size_pt: float, text: str, fill: str, edge: str, weight: str = "bold", **box: Any) -> Style:
    box |= {"boxstyle": "round,pad=0.3", "facecolor": fill, "edgecolor": edge, "linewidth": 0.9}
    return {"size": size_pt, "color": text, "weight": weight, "bbox": box}


LABELS: dict[str, Style] = {
    "fault": _boxed(9, "white", _RED, _RED),
    "suspected fault": _boxed(9, _RED, "#fff1f0", _RED, linestyle=(0, (3, 1.5))),
    "tripped": _boxed(8, _RED, "white", _RED),
    "work": _boxed(9, "white", _BLUE, _BLUE),
    "next step": _boxed(9, INK, AMBER, INK),
    "later step": _boxed(8, INK, "#fff6d6", GREY, "normal"),
    "lock or tag": _boxed(8, "white", _PURPLE, _PURPLE),
    "to tag": _boxed(8, _PURPLE, "white", _PURPLE),
    "found": _boxed(9, "white", _TEAL, _TEAL),
    "exposure": _boxed(8, INK, "white", INK, "normal"),
    "source": {"size": 8.5, "color": INK, "weight": "bold"},
    "open switch": {"size": 7.5, "color": INK, "style": "italic"},
    "closed switch": {"size": 7, "color": "#59626e", "style": "italic"},
    "bus": {"size": 7.5, "color": "#59626e"},
}


def legend(dot: str, feeders: Sequence[str], shown: Collection[str]) -> Legend:
    """What a `dot` stands for, the symbols and lines that are `shown`, and the feeders' colours."""
    entries: Legend = {dot: (Line2D([], [], ls="", marker="o", ms=4, color=GREY),)}
    for name, (style, *_) in SYMBOLS.items():
        if name in shown:
            small: Style = style | {"ms": min(style["ms"], 12 if isinstance(style["marker"], Path) else 8)}
            entries[name] = (Line2D([], [], linestyle="", **small),)
    entries["open line"] = (Line2D([], [], **OPEN_LINE),)
    for name, strokes in SECTIONS.items():
        if name in shown:
            entries[name] = tuple(Line2D([], [], solid_capstyle="butt", **stroke) for stroke in strokes)
    named = 0 < len(feeders) <= len(FEEDER_COLOURS)
    lives = [f"feeder {name}" for name in feeders] if named else ["live, coloured by feeder"]
    for name, colour in zip(lives, FEEDER_COLOURS, strict=False):
        entries[name] = (Line2D([], [], color=colour, linewidth=2.2),)
    return entries
