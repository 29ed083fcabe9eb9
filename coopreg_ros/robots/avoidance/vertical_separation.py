"""Separation in height. Bodies are upright cylinders, so a gap has two parts: across and up.

It shrinks by the horizontal and the vertical speed, each weighted by its part's share of the gap.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array

_TINY = 1e-12


class VerticalSeparation(NamedTuple):
    """Lengths in m, with a row a robot and a column for each other.

    Each of the three gaps is what a motion in that direction may close, taken alone.
    """

    rise: Array  # how far above the other was last heard
    free_height: Array  # that is surely free between them; negative if there may be none
    level: Array  # whether their heights overlap as last heard
    gap: Array
    gap_above: Array
    gap_below: Array

    @classmethod
    def of(
        cls, gap: Array, reach: Array, rise: Array, contact: Array, reach_up: Array
    ) -> VerticalSeparation:
        """Return the separation of bodies whose horizontal gap is at least ``gap``.

        They touch at a ``rise`` of ``contact``. The other is within ``reach`` of where it was
        heard horizontally, and within ``reach_up`` vertically.
        """
        free_height = np.abs(rise) - contact - reach_up
        whole = np.hypot(np.maximum(gap, 0.0), np.maximum(free_height, 0.0))

        def alone(largest_part: Array) -> Array:
            """Return the whole gap over the largest share of it that one part can be."""
            share = np.minimum(largest_part / np.clip(whole, _TINY, 1e9), 1.0)
            return np.where(largest_part > 0, whole / np.maximum(share, _TINY), np.inf)

        vertical = alone(free_height + 2 * reach_up)
        return cls(
            rise,
            free_height,
            level=free_height + reach_up < 0,
            gap=np.where(free_height > 0, alone(gap + 2 * reach), gap),
            gap_above=np.where(rise > -reach_up, vertical, np.inf),
            gap_below=np.where(rise < reach_up, vertical, np.inf),
        )

    def blocks_climb(self, to_height: Array) -> Array:
        """Return how surely each other is in the way of a climb by this many metres.

        It grows from 0 to 1 between 5 and 15 cm of overlap, and is negative for one below.
        """
        side = np.sign(self.rise)
        overlap = to_height[:, None] * side - np.maximum(self.free_height, 0.0)
        return np.clip(overlap / 0.1 - 0.5, 0.0, 1.0) * side
