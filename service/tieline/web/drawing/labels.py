"""Placing labels where they hide least."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tieline.grid.arrays import Floats
from tieline.web.drawing.sketch import points_along

_CELL_PT = 2.0
_DIRECTIONS = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_LINE_COST, _SYMBOL_COST, _LABEL_COST = 1.0, 6.0, 30.0
_MOST_CHARACTERS = 48


class Labels:
    """Keeps a map of the ink on axes whose unit is the point."""

    def __init__(self, axes: Axes, width_pt: float, height_pt: float) -> None:
        self._axes = axes
        self._size = np.array([width_pt, height_pt])
        self._ink = np.zeros(np.ceil(self._size / _CELL_PT).astype(int) + 1)

    def avoid_line(self, points: Floats) -> None:
        cells = (points_along(points, _CELL_PT) // _CELL_PT).astype(int)
        self._ink.flat[np.ravel_multi_index(tuple(cells.T), self._ink.shape, mode="clip")] += _LINE_COST

    def avoid_symbols(self, points: Floats, radius_pt: float) -> None:
        for point in points:
            self._under(point, np.full(2, radius_pt))[...] += _SYMBOL_COST

    def place(self, text: str, at: Floats, size_pt: float, gaps_pt: tuple[float, ...], **style: Any) -> None:
        """Write `text` at one of the gaps from `at`. A box gets a leader; plain text may be left out."""
        text = printable(text)
        boxed = "bbox" in style
        half = np.array([len(text) * (0.34 if boxed else 0.31), 0.5]) * size_pt + (4 if boxed else 0.5)
        choices = []
        for gap in gaps_pt:
            for direction in _DIRECTIONS:
                centre = at + direction * (half + gap / np.hypot(*direction))
                inside = np.clip(centre, half + 1, self._size - half - 1)
                choices.append((self._under(inside, half).sum() + gap / 2, inside))
        cost, centre = min(choices, key=lambda choice: choice[0])
        if not boxed and cost > 2 * _LABEL_COST:
            return
        self._under(centre, half)[...] += _LABEL_COST
        if boxed:
            leader = np.array([at, np.clip(at, centre - half * (0.6, 0), centre + half * (0.6, 0))])
            self._axes.plot(*leader.T, color=style["bbox"]["edgecolor"], linewidth=0.9, zorder=3.5)
            self.avoid_line(leader)
        self._axes.text(
            centre[0],
            centre[1],
            text,
            size=size_pt,
            ha="center",
            va="center",
            zorder=9,
            parse_math=False,
            **style,
        )

    def _under(self, centre: Floats, half: Floats) -> Floats:
        (left, bottom), (right, top) = np.maximum([centre - half, centre + half], 0) // _CELL_PT
        return self._ink[int(left) : int(right) + 1, int(bottom) : int(top) + 1]


def printable(text: str, most: int = _MOST_CHARACTERS) -> str:
    """Without the control codes that SVG forbids, and short enough to fit."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    return text if len(text) <= most else text[: most - 1] + "…"
