"""The part of a diagram that is in sight."""

from typing import NamedTuple

import numpy as np

from tieline.grid.arrays import Bools, Floats

FRAME_PT = np.array([760.0, 420.0])
"""The width and height of every diagram. The whole network fits it at a zoom of 1."""
MAX_ZOOM = 64.0
# Leaves room for labels beside the outermost points of a close-up.
_MARGIN_PT = np.array([110.0, 50.0])
# A smaller gain is not worth cutting off the edges of the network.
_MIN_USEFUL_ZOOM = 1.2


class View(NamedTuple):
    """The point of the sketch that is in the middle of the frame, and the magnification."""

    x_pt: float = float(FRAME_PT[0] / 2)
    y_pt: float = float(FRAME_PT[1] / 2)
    zoom: float = 1.0

    @classmethod
    def around(cls, points: Floats, max_zoom: float) -> "View":
        """The closest view of these points. With none, it is of the whole network."""
        if not len(points):
            return cls()
        low, high = points.min(axis=0), points.max(axis=0)
        zoom = min(*(FRAME_PT - 2 * _MARGIN_PT) / np.maximum(high - low, 1e-9), max_zoom, MAX_ZOOM)
        if zoom < _MIN_USEFUL_ZOOM:
            return cls()
        half = FRAME_PT / 2 / zoom
        x_pt, y_pt = np.clip((low + high) / 2, half, FRAME_PT - half).tolist()
        return cls(x_pt, y_pt, float(zoom))

    @classmethod
    def parse(cls, text: str) -> "View":
        """The reverse of `str`. Raises `ValueError` for what is not a view."""
        x_pt, y_pt, zoom = map(float, text.split(","))
        if not (0 <= x_pt <= FRAME_PT[0] and 0 <= y_pt <= FRAME_PT[1] and 1 <= zoom <= MAX_ZOOM):
            raise ValueError(f"{text} is off the diagram")
        return cls(x_pt, y_pt, zoom)

    def __str__(self) -> str:
        return ",".join(f"{number:g}" for number in self)

    def project(self, points: Floats) -> Floats:
        """From the sketch to the frame."""
        return (points - (self.x_pt, self.y_pt)) * self.zoom + FRAME_PT / 2

    def meets(self, boxes: Floats) -> Bools:
        """Whether any of each box is in sight. A box is its lower left and upper right corners."""
        low, high = self.project(boxes[:, 0]), self.project(boxes[:, 1])
        return np.all((high > 0) & (low < FRAME_PT), axis=1)

    def sees(self, points: Floats) -> Bools:
        return (np.abs(self.project(points) - FRAME_PT / 2) < FRAME_PT / 2).all(axis=-1)
