"""The distinct eigenvalues of a matrix, and the rank tests that are made at them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, schur
from scipy.sparse.csgraph import connected_components

from coopreg_ros.design.block_matrices import four
from coopreg_ros.design.discretization import MARGINAL
from coopreg_ros.design.signal_scaling import (
    in_sizes,
    natural_sizes,
    own_speed,
    response,
    row_sizes,
)
from coopreg_ros.model.base import Array, remembered
from coopreg_ros.model.linear_systems import PlantModel

_ROUNDING = 1e-13


class Mode(NamedTuple):
    """A root of the minimal polynomial; a conjugate pair is listed by its upper member."""

    value: complex
    order: int

    @property
    def persistent(self) -> bool:
        """Whether the mode fails to die out by itself."""
        return self.value.real > -MARGINAL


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
    """Return the connected components of a symmetric relation: their count, and each one's."""
    if near.all():  # These two are usual, and the library's checks would take longer.
        return 1, np.zeros(len(near), dtype=int)
    if near.sum() == len(near):
        return len(near), np.arange(len(near))
    return connected_components(near)


def _repeated_roots(values: Array) -> list[Array]:
    if np.abs(np.poly(values - values.mean())[1:]).max() < _ROUNDING:
        return [values]
    distance = np.abs(values[:, None] - values)
    reach, count = distance.max(), 1
    while count == 1:
        reach /= 2
        count, labels = clusters(distance <= reach)
    return [group for label in range(count) for group in _repeated_roots(values[labels == label])]


def _order(S: Array, values: Array, centre: complex, count: int) -> int:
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
    """Return a mode of A that B cannot move and that is slower than ``decay_rate``, if any."""
    if np.linalg.eigvals(A).real.max() < -decay_rate - 1e-9 * np.abs(A).max():
        return None  # Every mode is quick enough, and need not be sorted out.
    for value, _ in modes_of(A):
        if value.real > -decay_rate and not has_full_row_rank(np.hstack([shifted(A, value), B])):
            x = row_sizes(response(A, B, abs(value) or own_speed(A), value))[:, None]
            if not has_full_row_rank(np.hstack([shifted(A, value) * x.T, B]) / x):
                return value
    return None


def has_zero(plant: PlantModel, value: complex) -> bool:
    """Return whether some output cannot be steered at this mode, in whatever units."""

    def fails(each: PlantModel) -> bool:
        return not has_full_row_rank(four(shifted(each.A, value), each.B, each.C, each.direct))

    return fails(plant) and fails(
        in_sizes(plant, natural_sizes(plant, abs(value) or own_speed(plant.A), value))
    )


@remembered
def seen_part(S: Array, F: Array) -> Array:
    """Return an orthonormal basis of the directions of v that ``F v`` shows over time."""
    basis, new = np.zeros((len(S), 0)), F.T / row_sizes(F)
    while new.size:
        for _ in range(2):  # Once leaves too much of the old directions behind.
            new = new - basis @ (basis.T @ new)
        vectors, sizes, _ = np.linalg.svd(new, full_matrices=False)
        new = vectors[:, sizes > 1e-11][:, : len(S) - basis.shape[1]]
        basis, new = np.hstack([basis, new]), S.T @ new / (np.linalg.norm(S) or 1.0)
    return basis


@remembered
def estimated_part(S: Array, F: Array) -> Array:
    """Return the same for what observers must find: all of v, unless a lasting mode is hidden."""
    return np.eye(len(S)) if uncontrollable_mode(S.T, F.T) is None else seen_part(S, F)


def merged(*groups: Sequence[Mode]) -> tuple[Mode, ...]:
    """Return the modes of all groups, each once and at its highest order."""
    modes: list[Mode] = []
    for mode in (mode for group in groups for mode in group):
        same = [each for each in modes if abs(each.value - mode.value) <= 1e-9 * abs(mode.value)]
        if same:
            modes[modes.index(same[0])] = same[0]._replace(order=max(mode.order, same[0].order))
        else:
            modes.append(mode)
    return tuple(sorted(modes, key=lambda mode: abs(mode.value)))
