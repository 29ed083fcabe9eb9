"""The distinct eigenvalues of a matrix, and the rank tests that are made at them."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, schur
from scipy.sparse.csgraph import connected_components

from coopreg_ros.design.block_matrices import block2x2
from coopreg_ros.design.discretization import MARGINAL
from coopreg_ros.design.signal_scaling import (
    natural_scales,
    row_norms,
    scaled_plant,
    state_response,
    typical_speed,
)
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel

_ROUNDING = 1e-13  # the error to expect of a matrix that is scaled to norm 1


class Mode(NamedTuple):
    """A root of the minimal polynomial; a conjugate pair is listed by its upper member."""

    value: complex  # 1/s
    order: int  # its multiplicity there, which is the size of its largest Jordan block

    @property
    def persistent(self) -> bool:
        """Whether the mode fails to die out by itself."""
        return self.value.real > -MARGINAL


CONSTANT = Mode(0j, 1)


@remembered
def modes_of(S: Array) -> tuple[Mode, ...]:
    """Return the roots of the minimal polynomial of S, smallest first.

    Rounding scatters a k-fold eigenvalue by the k-th root of the precision, but leaves the
    polynomial of the scattered group intact. So groups are split until each has the polynomial
    of a repeated root, and the order is where that group's Schur block becomes nilpotent.
    """
    S = matrix_balance(S, permute=False)[0]
    scale = float(np.linalg.norm(S, 2)) or 1.0
    S = S / scale
    values = np.linalg.eigvals(S)
    modes = []
    for group in _repeated_roots(values):
        centre = complex(group.mean())
        real, imag = (0.0 if abs(x) < 10 * _ROUNDING else x for x in (centre.real, centre.imag))
        if imag >= 0:
            modes.append(Mode(complex(real, imag) * scale, _order(S, values, centre, len(group))))
    return tuple(sorted(modes, key=lambda mode: abs(mode.value)))


def clusters(near: Array) -> tuple[int, Array]:
    """Return the connected components of a symmetric relation: their count, and the labels.

    ``near`` is a square array of flags with a true diagonal. Each row gets its component's number.
    """
    if near.all():  # These two are usual, and the library's checks would take longer.
        return 1, np.zeros(len(near), dtype=int)
    if near.sum() == len(near):
        return len(near), np.arange(len(near))
    return connected_components(near)


def _repeated_roots(values: Array) -> list[Array]:
    """Split eigenvalues into groups, each of which is one root that rounding has scattered."""
    if np.abs(np.poly(values - values.mean())[1:]).max() < _ROUNDING:
        return [values]
    distance = np.abs(values[:, None] - values)
    reach = distance.max()
    count = 1
    while count == 1:
        reach /= 2
        count, labels = clusters(distance <= reach)
    return [group for label in range(count) for group in _repeated_roots(values[labels == label])]


def _order(S: Array, values: Array, centre: complex, count: int) -> int:
    """Return the size of the largest Jordan block of the ``count`` values around ``centre``."""
    if count == 1:
        return 1
    distance = np.append(np.sort(np.abs(values - centre)), np.inf)
    radius = (distance[count - 1] + distance[count]) / 2
    T = schur(S, output="complex", sort=lambda value: abs(value - centre) < radius)[0]
    block = T[:count, :count] - centre * np.eye(count)
    power = block
    for order in range(1, count):
        if np.linalg.norm(power) <= 1e3 * _ROUNDING * np.linalg.norm(block) ** (order - 1):
            return order
        power = power @ block
    return count


def has_full_row_rank(M: Array) -> bool:
    """Test the rank after scaling, so that the units of rows and columns do not decide it."""
    if M.shape[0] > M.shape[1]:
        return False
    for axis in (0, 1):
        size = np.abs(M).max(axis=axis, keepdims=True)
        M = M / np.where(size > 0, size, 1.0)
    return bool(np.linalg.svd(M, compute_uv=False)[-1] > 1e-10)


def shifted(A: Array, value: complex) -> Array:
    """Return ``A - value I`` with the entries that are only rounding error set to zero."""
    M = A - value * np.eye(len(A))
    return np.where(np.abs(M) < 1e-10 * abs(value), 0.0, M)


def uncontrollable_mode(A: Array, B: Array, decay_rate: float = MARGINAL) -> complex | None:
    """Return an uncontrollable mode that is slower than ``decay_rate``, or None if there is none.

    This is the PBH test on the rank of ``[A - sI, B]``, in continuous time. A mode counts only if
    it fails in the model's units and in natural scales. A^T and C^T test observability.
    """
    if np.linalg.eigvals(A).real.max() < -decay_rate - 1e-9 * np.abs(A).max():
        return None  # Every mode is fast enough, so the eigenvalues need not be grouped.
    for value, _ in modes_of(A):
        if value.real > -decay_rate and not has_full_row_rank(np.hstack([shifted(A, value), B])):
            speed = abs(value) or typical_speed(A)
            scales = row_norms(state_response(A, B, speed, value))[:, None]
            if not has_full_row_rank(np.hstack([shifted(A, value) * scales.T, B]) / scales):
                return value
    return None


def has_zero(plant: PlantModel, value: complex) -> bool:
    """Return whether ``[A - sI, B; C, Du]`` lacks full row rank at ``s = value``.

    Some output then cannot be steered at that mode. It must be so both in the model's units and
    in natural scales.
    """

    def loses_rank(each: PlantModel) -> bool:
        return not has_full_row_rank(block2x2(shifted(each.A, value), each.B, each.C, each.direct))

    if not loses_rank(plant):
        return False
    scales = natural_scales(plant, abs(value) or typical_speed(plant.A), value)
    return loses_rank(scaled_plant(plant, scales))


@remembered
def seen_part(S: Array, F: Array) -> Array:
    """Return an orthonormal basis, as columns of length q, of the observable subspace of (S, F)."""
    basis = np.zeros((len(S), 0))
    new = F.T / row_norms(F)
    while new.size:
        for _ in range(2):  # One pass of Gram-Schmidt leaves too much of the old directions.
            new = new - basis @ (basis.T @ new)
        vectors, singular_values, _ = np.linalg.svd(new, full_matrices=False)
        new = vectors[:, singular_values > 1e-11][:, : len(S) - basis.shape[1]]
        basis = np.hstack([basis, new])
        new = S.T @ new / (np.linalg.norm(S) or 1.0)
    return basis


@remembered
def estimated_part(S: Array, F: Array) -> Array:
    """Return a basis of what observers estimate: all of v if detectable, or else ``seen_part``."""
    return np.eye(len(S)) if uncontrollable_mode(S.T, F.T) is None else seen_part(S, F)


def merged(*groups: Sequence[Mode]) -> tuple[Mode, ...]:
    """Return the modes of all groups, each once and at its highest order."""
    modes: list[Mode] = []
    for mode in chain(*groups):
        for i, known in enumerate(modes):
            if abs(known.value - mode.value) <= 1e-9 * abs(mode.value):
                modes[i] = known._replace(order=max(mode.order, known.order))
                break
        else:
            modes.append(mode)
    return tuple(sorted(modes, key=lambda mode: abs(mode.value)))
