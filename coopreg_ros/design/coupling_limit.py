"""The cap on the output observer's coupling gain c when its neighbors' samples are late.

Carrying a correction forward amplifies, so a strong coupling around a two-way link is unstable.
Where that begins depends on S and F, and is found here from the eigenvalues of a delayed link.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from coopreg_ros.model.common_types import Array, remembered

AGES = np.geomspace(0.01, 10.24, 16)  # s
_COUPLINGS = np.geomspace(0.25, 8.0, 11)  # the values of c * degree * age * ||F J|| that are tried
_GRAPH_MODES = (-1.0, 0.5, 0.9)  # eigenvalues of the adjacency matrix, normalised by the degrees
_SAFETY_FACTOR = 0.6
_DELAY_STEPS = 10  # into which the age is divided
_MOST_STATES = 64  # of the delayed link, beyond which the search would be slow
_FALLBACK = 0.5  # a cautious coupling, where no limit is computed or none is found


@remembered
def delay_ceiling(S: Array, F: Array, J: Array) -> Array:
    """Return, for each of ``AGES``, the most that ``c * degree * age * ||F J||`` may be.

    S is q x q, F is l x q, and the observer's gain J is q x l.
    """
    if len(S) + _DELAY_STEPS * len(F) > _MOST_STATES:
        return np.full(len(AGES), _FALLBACK)
    unit_J = J / (np.linalg.norm(F @ J, 2) or 1.0)
    limits = np.pad([_stability_limit(S, F, unit_J, age) for age in AGES], 1, "edge")
    # Jitter and loss spread the ages, so each also heeds the two beside it.
    return _SAFETY_FACTOR * np.minimum.reduce([limits[:-2], limits[1:-1], limits[2:]])


def _stability_limit(S: Array, F: Array, J: Array, age: float) -> float:
    """Return the top of the first stable range; too weak a coupling can be unstable as well."""
    outputs, q = F.shape
    limit = None
    with np.errstate(all="ignore"):
        step = expm(S * age / _DELAY_STEPS)
        to_past_output = F @ expm(-S * age)
        correction = step @ expm(S * age) @ J / _DELAY_STEPS
        # The state is the estimate, and below it a delay line of mu = F xi, newest first.
        loop = np.eye(q + _DELAY_STEPS * outputs, k=-outputs)
        loop[: q + outputs] = 0.0
        loop[q : q + outputs, :q] = F
        for coupling in _COUPLINGS:
            radius = 0.0
            for mode in _GRAPH_MODES:
                loop[:q, :q] = step + coupling * correction @ to_past_output
                loop[:q, -outputs:] = -mode * coupling * correction
                finite = np.isfinite(loop).all()
                radius = max(radius, np.abs(np.linalg.eigvals(loop)).max() if finite else np.inf)
            if radius < 1 + 1e-9:
                limit = float(coupling)
            elif limit:
                break
    return limit or _FALLBACK
