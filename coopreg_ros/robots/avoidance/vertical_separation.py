"""Keeping apart in height. Bodies are upright cylinders, so a gap has two parts: across and up.

It shrinks by the speed across and the speed up, each weighted by its part's share of the gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.base import Array

_TINY = 1e-12


class VerticalSeparation(NamedTuple):
    """A row a robot, and a column for each other.

    ``rise`` is how far above that lies, and ``clear`` the height that is surely free between them.
    The rest are gaps: what a motion across, up or down may close, taken alone.
    """

    rise: Array
    clear: Array
    across: Array
    up: Array
    down: Array

    @classmethod
    def of(
        cls, gap: Array, reach: Array, rise: Array, contact: Array, lift: Array
    ) -> VerticalSeparation:
        """``gap`` is the least across. The other is within ``reach`` across and ``lift`` up."""
        clear = np.abs(rise) - contact - lift
        whole = np.hypot(np.maximum(gap, 0.0), np.maximum(clear, 0.0))

        def alone(most: Array) -> Array:
            """The true part lies below ``most``, which bounds its share."""
            share = np.minimum(most / np.clip(whole, _TINY, 1e9), 1.0)
            return np.where(most > 0, whole / np.maximum(share, _TINY), np.inf)

        stacked, upright = clear > 0, alone(clear + 2 * lift)
        across = np.where(stacked, alone(gap + 2 * reach), gap)
        up, down = (np.where(side * rise > -lift, upright, np.inf) for side in (1, -1))
        return cls(rise, clear, across, up, down)

    def in_the_way(self, climb: Array) -> Array:
        """Return how surely each other bars a robot's climb by this much, from 0 to 1."""
        way = climb[:, None] * np.sign(self.rise)
        return np.clip((way - np.maximum(self.clear, 0.0)) / 0.1 - 0.5, 0.0, 1.0)
