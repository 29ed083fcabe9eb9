"""How hard the output observer may couple when its neighbors' samples are late.

Carrying a correction forward amplifies, so a strong coupling around a two-way link is unstable.
Where that begins depends on S and F, and is found here from the eigenvalues of a delayed link.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from coopreg_ros.model.base import Array, remembered

AGES = np.geomspace(0.01, 10.24, 16)  # s
_TRIED = np.geomspace(0.25, 8.0, 11)
_GRAPH_MODES = (-1.0, 0.5, 0.9)  # of the adjacency matrix, normalised by the degrees
_SAFETY = 0.6
_SLICES = 10
_LARGEST = 64  # states of the delayed link, beyond which the search would be slow
_CAUTIOUS = 0.5


@remembered
def delay_ceiling(S: Array, F: Array, J: Array) -> Array:
    """Return, for each of ``AGES``, the most that ``c * degree * age * ||F J||`` may be."""
    if len(S) + _SLICES * len(F) > _LARGEST:
        return np.full(len(AGES), _CAUTIOUS)
    edges = np.pad(
        [_edge(S, F, J / (np.linalg.norm(F @ J, 2) or 1.0), age) for age in AGES], 1, "edge"
    )
    # Jitter and loss spread the ages, so each also heeds the two beside it.
    return _SAFETY * np.minimum.reduce([edges[:-2], edges[1:-1], edges[2:]])


def _edge(S: Array, F: Array, J: Array, age: float) -> float:
    """Return the top of the first stable range; too weak a coupling can be unstable as well."""
    (width, q), size = F.shape, len(S) + _SLICES * len(F)
    edge = None
    with np.errstate(all="ignore"):
        step, back = expm(S * age / _SLICES), F @ expm(-S * age)
        push = step @ expm(S * age) @ J / _SLICES
        loop = np.eye(size, k=-width)  # a delay line of mu below the estimate
        loop[: q + width], loop[q : q + width, :q] = 0.0, F
        for strength in _TRIED:
            radius = 0.0
            for mode in _GRAPH_MODES:
                loop[:q, :q] = step + strength * push @ back
                loop[:q, -width:] = -mode * strength * push
                finite = np.isfinite(loop).all()
                radius = max(radius, np.abs(np.linalg.eigvals(loop)).max() if finite else np.inf)
            if radius < 1 + 1e-9:
                edge = float(strength)
            elif edge:
                break
    return edge or _CAUTIOUS
