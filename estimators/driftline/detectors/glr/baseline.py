"""What is usual on this stream. Gross errors never enter it, and it is kept through a change.

No plant is quite linear, so the errors are regressed on the squares of the regressors:

    curve = sum c_i b_i        b_i = z_i^2 - 1,  z_i = regressor i in its standard deviations
"""

import math

import numpy as np

from driftline.native import LANES, Matrix, State, Vector, kernel, subroutine
from driftline.numerics.vectors import copy, dot, fill

GREATEST_SIZE = 3.0  # in standard deviations: the most that an error counts for the noise level
_GAUSSIAN_SIZE = 0.8  # and the mean of a Gaussian one
_MEMORY = 1000.0  # of levels
_LONG_MEMORY = 16384.0  # of what only the rare large moves show
# Signs that a wild start has spoiled what is known of the errors
_LEAST_SIZE = 0.1  # a mean size that no noise has
_GREATEST_LEVEL, _GREATEST_CURVE = 1e4, 100.0  # in variances of the estimator's own errors
_FIRST_POWERS = 16  # equations, before which a regressor's power is too poor to measure by
_FURTHEST = 5.0**2  # variances, beyond which the curve is not extrapolated
_CURVE_PRIOR = 100.0  # equations that say that there is no curve


class Baseline(State):
    count: int = 0
    mean: Vector  # of each regressor
    curvature: Vector  # c
    curvature_weight: Vector  # sum b^2
    output_power: float = 0.0
    # For each probe, of which the first are the centred regressors
    power: Vector
    last: Vector
    moves: Vector  # how many independent values it has taken
    fewest_moves: float = 0.0
    peak: Matrix  # the greatest score of each window, fading
    mean_score: Matrix
    # Of the errors
    variance: float = 0.0
    covariance: float = 0.0  # with the previous one
    mean_size: float = _GAUSSIAN_SIZE  # in standard deviations
    variance_count: float = 0.0


def new_baseline(probes: int) -> Baseline:
    by_window = np.zeros((probes, LANES))
    return Baseline.sized(probes, peak=by_window, mean_score=by_window)


@subroutine
def copy_baseline(source: Baseline, target: Baseline) -> None:
    for k in range(source.power.size):
        copy(source.peak[k], target.peak[k])
        copy(source.mean_score[k], target.mean_score[k])
        target.mean[k], target.power[k] = source.mean[k], source.power[k]
    copy(source.curvature, target.curvature)
    target.count, target.output_power = source.count, source.output_power
    target.variance, target.variance_count = source.variance, source.variance_count
    target.mean_size, target.covariance = source.mean_size, source.covariance


@kernel
def is_spoiled(baseline: Baseline, innovation: float) -> bool:
    curve = dot(baseline.curvature, baseline.curvature)
    excess = max(baseline.variance / _GREATEST_LEVEL, curve / _GREATEST_CURVE)
    return bool(baseline.mean_size < _LEAST_SIZE or excess > innovation > 0.0)


@kernel
def forget_errors(baseline: Baseline) -> None:
    baseline.variance = baseline.covariance = baseline.variance_count = 0.0
    baseline.mean_size = _GAUSSIAN_SIZE
    fill(baseline.curvature, 0.0)
    fill(baseline.curvature_weight, 0.0)


@kernel
def inflation(baseline: Baseline) -> float:
    """The errors' long-run variance over their variance, were they autoregressive of order 1."""
    covariance = min(baseline.covariance, 0.99 * baseline.variance)
    if not covariance > 0.0:
        return 1.0
    return float((baseline.variance + covariance) / (baseline.variance - covariance))


@kernel
def curve_at(baseline: Baseline, x: Vector, count: int, bends: Vector) -> tuple[float, float]:
    """The curve, and its variance in those of the errors. Fills in the first `count` b."""
    curve = doubt = 0.0
    for i in range(count):
        square, power = (x[i] - baseline.mean[i]) ** 2.0, baseline.power[i]
        bends[i] = min(square / power, _FURTHEST) - 1.0 if power > 0.0 else 0.0
        curve += baseline.curvature[i] * bends[i]
        doubt += bends[i] ** 2.0 / (baseline.curvature_weight[i] + _CURVE_PRIOR)
    return curve, doubt


@kernel
def learn_curve(baseline: Baseline, bends: Vector, count: int, error: float) -> None:
    weight, prior = baseline.curvature_weight, _CURVE_PRIOR * inflation(baseline)
    for i in range(count):
        weight[i] += bends[i] ** 2.0 - weight[i] * (1.0 / _LONG_MEMORY)
        baseline.curvature[i] += bends[i] * error / (weight[i] + prior)


@kernel
def learn_usual(baseline: Baseline, x: Vector, y: float, probes: Vector, intercept: int) -> None:
    baseline.count += 1
    rate, slow_rate = 1.0 / min(baseline.count, _MEMORY), 1.0 / min(baseline.count, _LONG_MEMORY)
    for i in range(x.size):
        baseline.mean[i] += rate * (x[i] - baseline.mean[i])
    baseline.output_power += rate * (y * y - baseline.output_power)
    fewest = math.inf
    for k in range(probes.size - 1):
        baseline.power[k] += slow_rate * (probes[k] * probes[k] - baseline.power[k])
        if baseline.power[k] > 0.0 and k != intercept:
            move = min(0.5 * (probes[k] - baseline.last[k]) ** 2.0 / baseline.power[k], 1.0)
            baseline.moves[k] += move if baseline.count > _FIRST_POWERS else 0.0
            fewest = min(fewest, baseline.moves[k])
        baseline.last[k] = probes[k]
    baseline.fewest_moves = fewest


@kernel
def learn_noise(baseline: Baseline, error: float, previous: float) -> None:
    baseline.variance_count = min(baseline.variance_count + 1.0, _MEMORY)
    rate = 1.0 / baseline.variance_count
    if baseline.variance > 0.0:
        size = min(abs(error) / math.sqrt(baseline.variance), GREATEST_SIZE)
        baseline.mean_size += (size - baseline.mean_size) / (baseline.variance_count + 20.0)
    baseline.variance += rate * (error * error - baseline.variance)
    baseline.covariance += rate * (error * previous - baseline.covariance)
