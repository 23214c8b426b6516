"""Anderson acceleration of an iteration x ← g(x) (Walker and Ni, SIAM J. Numer. Anal. 49, 2011)."""

from collections import deque

import numpy as np

from tieline.grid.arrays import Floats

# A feeder has few modes that converge slowly. More memory costs time, and keeps stale directions.
_STEPS_REMEMBERED = 10


class Anderson:
    def __init__(self) -> None:
        self._images: deque[Floats] = deque(maxlen=_STEPS_REMEMBERED + 1)
        self._residuals: deque[Floats] = deque(maxlen=_STEPS_REMEMBERED + 1)

    def next_point(self, point: Floats, image: Floats) -> Floats:
        """The mix of the latest images g(x) whose residuals g(x) − x come nearest to cancelling."""
        self._images.append(image)
        self._residuals.append(image - point)
        if len(self._images) == 1:
            return image
        changes = np.diff(self._residuals, axis=0)
        weights = np.linalg.lstsq(changes.T, self._residuals[-1], rcond=1e-10)[0]
        return image - weights @ np.diff(self._images, axis=0)
