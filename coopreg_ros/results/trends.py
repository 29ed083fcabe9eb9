"""Where a signal is heading, from its peaks in successive windows of a run."""

from __future__ import annotations

from enum import Enum

import numpy as np

from coopreg_ros.model.common_types import Array

# A peak must change by this share from one window to the next to count. That of a swinging signal
# needs more, since it depends on the phase and on noise.
_SMOOTH_CHANGE = 1e-3
_SWINGING_CHANGE = 0.05
_KEEPS_PACE = 0.98  # of the last window's growth. A mode this slow lasts for over ten runs.
_LEAST_GROWTH = 1.5  # from the run's first half to its second. A steady drift has 2.
_STEEP = 3  # from each third of the run to the next
_UNEXPLAINED = 0.05  # of a signal's growth, that a fit to the exosystem may leave


class Trend(Enum):
    """Each value completes "its error ..."."""

    FALLS = "is still falling"
    RISES = "is still growing"
    GROWS = "keeps growing"
    SWINGS = "keeps swinging"
    STAYS = "levels off"


def window_peaks(t: Array, values: Array, start: float, count: int) -> Array:
    """Return the largest sizes in equal windows from ``start`` to the end, a row a window."""
    firsts = np.searchsorted(t, np.linspace(start, t[-1], count + 1)[:-1])
    return np.fmax.reduceat(np.abs(values), firsts)


def trend_of(t: Array, values: Array) -> Trend:
    """Return the trend of a signal, (N,). One that rises ever more slowly may yet turn."""
    crossings = np.flatnonzero(values[:-1] * values[1:] < 0) + 1
    span = t[-1] - t[0]
    if slow_swings := _trend_of_slow_swings(t, values, crossings):
        return slow_swings
    start = t[0] + span / 4
    swings = np.count_nonzero(t[crossings] > start) > 1 or _turns(values[t > start])
    first, second, third = window_peaks(t, values, start, 3)
    least = (_SWINGING_CHANGE if swings else _SMOOTH_CHANGE) * third
    earlier, later = second - first, third - second
    if later > least and (earlier > least or not swings):
        if swings or later >= _KEEPS_PACE * earlier:
            return Trend.GROWS
        # Changes that shrink geometrically add up to later^2 / (earlier - later).
        return Trend.RISES if later**2 > 0.1 * third * (earlier - later) else Trend.STAYS
    falls = later < -least and (earlier < -least or not swings)
    if falls and later**2 > 0.5 * third * (later - earlier):
        return Trend.FALLS
    return Trend.SWINGS if swings else Trend.STAYS


def _trend_of_slow_swings(t: Array, values: Array, crossings: Array) -> Trend | None:
    """Compare the peaks between zero crossings, if those are too far apart for the windows."""
    if len(crossings) < 2:
        return None
    starts = np.append(0, crossings)
    period = t[starts[-1]] - t[starts[-3]]
    unfinished = t[-1] - t[starts[-1]]
    # Under a rate limit, each swing of a runaway takes several times as long as the last.
    if period + unfinished < (t[-1] - t[0]) / 4 or unfinished > 5 * period:
        return None
    peaks = np.fmax.reduceat(np.abs(values), starts)
    latest = peaks[-3:] if peaks[-1] > peaks[-2] else peaks[-4:-1]
    if len(latest) == 3 and (latest[1:] > (1 + _SWINGING_CHANGE) * latest[:-1]).all():
        return Trend.GROWS
    if len(peaks) < 4 or unfinished > period:
        return None
    return Trend.FALLS if peaks[-2] < (1 - 2 * _SWINGING_CHANGE) * peaks[-4] else Trend.SWINGS


def _turns(values: Array) -> bool:
    """Return whether a signal goes up and down much more than it gets anywhere."""
    steps = np.diff(values[~np.isnan(values)])
    way = np.abs(steps).sum()
    return bool(
        way > 3 * np.ptp(np.cumsum(np.append(0, steps))) and way > 0.5 * np.nanmax(np.abs(values))
    )


def growing_columns(t: Array, signals: Array, drivers: Array) -> list[int]:
    """Return the signals that grow with no sign of slowing, beyond following the ``drivers``.

    Both have a row a sample. A signal follows the drivers if it is nearly affine in them, as a
    position is in a ramp.
    """
    peaks = window_peaks(t, signals, t[0], 6)
    growth = np.diff(peaks[2:], axis=0)  # The first two windows hold the start's transient.
    steadily = (growth[0] > 0) & (growth[1:] >= _KEEPS_PACE * growth[:-1]).all(axis=0)
    # Slow swings grow unevenly from window to window, so they must grow by far more.
    first, second, third = np.fmax(peaks[::2], peaks[1::2])
    steeply = (third > _STEEP * second) & (second > _STEEP * first) & (first > 0)
    above_rounding = third > 1e-6 * np.fmax.reduce(peaks, axis=None)
    # The input after a late order is large too, but has died out by the end.
    lasts = window_peaks(t, signals, t[0] + 0.9 * (t[-1] - t[0]), 1)[0] > third / _STEEP
    # A series of ever farther goals makes a position grow, but no faster than they do.
    early, late = window_peaks(t, drivers, t[0], 2)
    asked = np.fmax.reduce(late / early, initial=1.0)
    outgrows = np.fmax.reduce(peaks[3:]) > _LEAST_GROWTH * asked * np.fmax.reduce(peaks[:3])
    grows = (steadily | steeply) & above_rounding & lasts & outgrows
    return [i for i in np.flatnonzero(grows).tolist() if not _follows(t, signals[:, i], drivers)]


def _follows(t: Array, signal: Array, drivers: Array) -> bool:
    rows = (t >= (t[0] + t[-1]) / 2) & np.isfinite(signal) & np.isfinite(drivers).all(axis=1)
    if not rows.any():
        return True
    basis = np.column_stack([drivers[rows], np.ones(rows.sum())])
    basis /= np.abs(basis).max(axis=0).clip(np.finfo(float).tiny)
    residual = signal[rows] - basis @ np.linalg.lstsq(basis, signal[rows], rcond=1e-9)[0]
    return bool(residual.std() <= _UNEXPLAINED * np.ptp(signal[rows]))
