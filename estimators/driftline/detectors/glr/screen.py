"""Fading sums of the errors along each probe, over four windows, and the bar that each must pass.

Each window has its own reference: the estimate after Brown's double smoothing, which keeps up with
a steady drift and stays behind a step.

    once += a (theta - once)        twice += a (once - twice)        reference = 2 once - twice
    S = sum w p e        V = sum (w p)^2        score = S^2 / V,  w = (1 - 1 / window)^age

On white noise a score is chi-squared. A plant's usual misfit makes it larger, so each bar is the
white-noise threshold times the ratio of that score's greatest past value, or of its mean, to what
white noise would have given. Scores join the past two periods late, and not if they led to a
finding, so a change cannot raise its own bar.
"""

import math

import numpy as np

from driftline.detectors.glr.baseline import GREATEST_SIZE, Baseline
from driftline.native import LANES, Fixed, Integers, Matrix, State, Vector, kernel, subroutine
from driftline.native.quads import (
    Quad,
    filled,
    greatest,
    load,
    load_row,
    store,
    store_row,
    zero_below,
)
from driftline.numerics.vectors import fill

WINDOWS = np.array([4.0, 12.0, 36.0, 108.0])  # equations; one to each lane of a quad
_SMOOTHING = 8.0  # a reference's time constant, in windows
_TINY = 1e-140  # keeps sums that fade through a rest clear of denormal numbers
_PERIOD = 2.0  # windows
_PEAK_MEMORY, _MEAN_MEMORY = 8192.0, 2048.0  # equations
# What chance alone gives: a mean score, and a greatest one for each logarithm of the windows seen
_WHITE_MEAN, _WHITE_PEAK = 1.45, 2.8
_MEAN_WINDOWS = 100.0  # the mean remembers at least this many
_MEAN_DOUBT = 1.5  # its excess counts this much, since it rests on few independent scores
_SIZE_STD = 0.6  # of the size of a Gaussian error
_FIRST_NOISE_WINDOW = 2  # shorter ones would take spikes for noise


class Screen(State):
    threshold: Fixed[float]
    kept: Fixed[Vector]  # of a sum, from one equation to the next
    smoothing: Fixed[Vector]  # a
    adapts: Fixed[float] = 1.0  # the benchmark sets this to 0, for bars that ignore the past
    once: Matrix  # a row for each parameter, a column for each window
    twice: Matrix
    # A row for each probe, of which the last is for the noise level; a column for each window
    sums: Matrix
    powers: Matrix
    latest: Matrix  # the greatest score of this period
    previous: Matrix  # and of the one before
    latest_sum: Matrix
    previous_sum: Matrix
    bars: Matrix  # as reciprocals; 0 until the window has a past
    left: Integers  # of each window's period
    change: Vector  # each window's greatest score, as a share of its bar
    noise: Vector


def new_screen(size: int, probes: int, threshold: float) -> Screen:
    by_probe = "sums", "powers", "latest", "previous", "latest_sum", "previous_sum", "bars"
    return Screen.sized(
        LANES,
        threshold=threshold,
        kept=1.0 - 1.0 / WINDOWS,
        smoothing=1.0 / (_SMOOTHING * WINDOWS),
        left=_PERIOD * WINDOWS,
        **dict.fromkeys(("once", "twice"), np.zeros((size, LANES))),
        **dict.fromkeys(by_probe, np.zeros((probes, LANES))),
    )


@kernel
def predict(screen: Screen, theta: Vector, x: Vector, age: int) -> Quad:
    """Move each reference on, and return its prediction. The estimate last jumped `age` equations
    ago, and a reference remembers at most a quarter of them."""
    rates = greatest(load(screen.smoothing, 0), filled(min(4.0 / max(age, 1), 1.0)))
    predictions = filled(0.0)
    for i in range(x.size):
        once, twice = load_row(screen.once, i, 0), load_row(screen.twice, i, 0)
        once += (filled(theta[i]) - once) * rates
        twice += (once - twice) * rates
        store_row(screen.once, i, 0, once)
        store_row(screen.twice, i, 0, twice)
        predictions += (once + (once - twice)) * x[i]
    return predictions


@kernel
def reference(screen: Screen, i: int, window: int) -> float:
    return float(screen.once[i, window] + (screen.once[i, window] - screen.twice[i, window]))


@kernel
def _score(screen: Screen, k: int, probe: float, errors: Quad) -> Quad:
    kept = load(screen.kept, 0)
    sums = zero_below(load_row(screen.sums, k, 0) * kept + errors * probe, _TINY)
    powers = load_row(screen.powers, k, 0) * kept * kept + filled(probe * probe + _TINY * _TINY)
    store_row(screen.sums, k, 0, sums)
    store_row(screen.powers, k, 0, powers)
    score = sums * sums / powers
    store_row(screen.latest, k, 0, greatest(load_row(screen.latest, k, 0), score))
    store_row(screen.latest_sum, k, 0, load_row(screen.latest_sum, k, 0) + score)
    return score * load_row(screen.bars, k, 0)


@subroutine
def _set_bars(screen: Screen, baseline: Baseline, window: int) -> None:
    length, noise = WINDOWS[window], screen.bars.shape[0] - 1
    seen = min(baseline.count - _PERIOD * length, _MEAN_MEMORY)
    white_peak = _WHITE_PEAK * math.log(2.0 + 2.0 * max(seen, 0.0) / length)
    for k in range(noise + 1):
        misfit = 1.0 + _MEAN_DOUBT * (baseline.mean_score[k, window] / _WHITE_MEAN - 1.0)
        misfit = max(misfit, baseline.peak[k, window] / white_peak)
        bar = screen.threshold * max(screen.adapts * misfit, 1.0)
        is_armed = seen >= length and (k < noise or window >= _FIRST_NOISE_WINDOW)
        screen.bars[k, window] = 1.0 / bar if is_armed else 0.0


@kernel
def _end_period(screen: Screen, baseline: Baseline, window: int) -> None:
    period = _PERIOD * WINDOWS[window]
    kept = 1.0 - period / min(baseline.count + period, _PEAK_MEMORY)
    memory = max(_MEAN_MEMORY, _MEAN_WINDOWS * WINDOWS[window])
    rate = period / min(max(baseline.count - period, period), memory)
    peak, mean = baseline.peak, baseline.mean_score
    for k in range(screen.bars.shape[0]):
        peak[k, window] = max(kept * peak[k, window], screen.previous[k, window])
        if screen.previous_sum[k, window] > 0.0:
            mean[k, window] += rate * (screen.previous_sum[k, window] / period - mean[k, window])
        screen.previous[k, window] = screen.latest[k, window]
        screen.previous_sum[k, window] = screen.latest_sum[k, window]
        screen.latest[k, window] = screen.latest_sum[k, window] = 0.0
    screen.left[window] = period
    _set_bars(screen, baseline, window)


@kernel
def scan(screen: Screen, baseline: Baseline, probes: Vector, errors: Quad, size: float) -> None:
    """Each window's error, and the size of the first, are in standard deviations."""
    change, last = filled(0.0), probes.size - 1
    for k in range(last):
        change = greatest(change, _score(screen, k, probes[k], errors))
    store(screen.change, 0, change)
    surplus = (min(size, GREATEST_SIZE) - baseline.mean_size) * (1.0 / _SIZE_STD)
    store(screen.noise, 0, _score(screen, last, 1.0, filled(surplus)))
    for window in range(LANES):
        screen.left[window] -= 1
        if screen.left[window] <= 0:
            _end_period(screen, baseline, window)


@kernel
def strongest(shares: Vector, caution: float) -> int:
    """The window whose score is furthest over its bar, or -1."""
    best, most = -1, caution
    for window in range(LANES):
        if shares[window] > most:
            best, most = window, shares[window]
    return best


@subroutine
def clear(screen: Screen, baseline: Baseline) -> None:
    for k in range(screen.bars.shape[0]):
        for table in screen.sums, screen.powers, screen.latest, screen.previous:
            fill(table[k], 0.0)
        fill(screen.latest_sum[k], 0.0)
        fill(screen.previous_sum[k], 0.0)
    fill(screen.change, 0.0)
    fill(screen.noise, 0.0)
    for window in range(LANES):
        _set_bars(screen, baseline, window)
