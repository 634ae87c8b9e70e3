"""For each direction, a bank of small Kalman filters that differ in how fast it may drift.

They see one measurement z for each block of samples, and a block is the unit of time:

    phi <- phi + slope + w      slope <- slope + v      z = phi + e,  var e = r / information

A member has var w or var v, or neither. It is weighted by how well it predicted z from two blocks
earlier, under a Student loss, and members hand their state on to each other as in an interacting
multiple model filter. Variances are in units of r, the long-run variance of the errors.
"""

import numpy as np

from driftline.native import Bulky, Fixed, Matrix, State, Vector, kernel, summing_kernel

MEMBERS = 16
SLOWEST = 0.002  # the gain of the slowest random walk
_WALKS = 8  # after the constant member; the rest have a slope
_DEGREES = 7.0  # of the Student loss, whose power is then 4
_CONSTANT = 0.5  # the prior chance of no drift
_FASTER = 0.7  # the prior odds of a member against the next slower one
_SWITCHING = 5e-4  # the chance in each block that a direction starts to move in another way
_MEMORY = 64.0  # blocks, of the long-run variance

# A direction's members lie in one row, field by field. Fixed offsets let the loops be vectorised.
_ROW = 7 * MEMBERS
POSITION, SLOPE, VARIANCE, COVARIANCE, SLOPE_VARIANCE, FORECAST, NEXT_FORECAST = range(
    0, _ROW, MEMBERS
)


class Bank(State):
    walk_noise: Fixed[Vector]
    slope_noise: Fixed[Vector]
    member_gain: Fixed[Vector]  # its Kalman gain in the steady state
    prior: Fixed[Vector]
    members: Bulky[Matrix]
    weights: Matrix
    long_run_variance: Vector
    blocks: Vector  # that it remembers
    # Weighted means over each direction's members
    position: Vector
    slope: Vector
    variance: Vector
    gain: Vector
    disagreement: Vector  # the variance of their positions


def new_bank(size: int) -> Bank:
    walks = np.geomspace(SLOWEST, 1.5, _WALKS)
    slopes = np.geomspace(0.008, 1.0, MEMBERS - 1 - _WALKS)
    odds = _FASTER ** np.concatenate([np.arange(len(walks)), np.arange(len(slopes))])
    prior = np.concatenate([[_CONSTANT], (1 - _CONSTANT) * odds / odds.sum()])
    return Bank.sized(
        size,
        walk_noise=np.concatenate([[0.0], walks**2, 0 * slopes]),
        slope_noise=np.concatenate([[0.0], 0 * walks, slopes**4 / 4]),
        member_gain=np.concatenate([[0.0], walks, slopes]),
        prior=prior,
        members=np.zeros((size, _ROW)),
        weights=np.tile(prior, (size, 1)),
    )


@summing_kernel
def _mean(weights: Vector, row: Vector, field: int) -> float:
    total = 0.0
    for k in range(MEMBERS):
        total += weights[k] * row[field + k]
    return total


@summing_kernel
def _weigh(bank: Bank, j: int, z: float, uncertainty: float, noise: float) -> None:
    """`uncertainty` is the variance of z less its forecast, over r."""
    row, weights = bank.members[j], bank.weights[j]
    square = (z - _mean(weights, row, FORECAST)) ** 2.0 / uncertainty
    usual = max(bank.long_run_variance[j], noise)
    bank.blocks[j] = min(bank.blocks[j] + 1.0, _MEMORY)
    # At three standard deviations, and wider while few blocks have been seen
    clipped = min(square, usual * (9.0 + 100.0 / bank.blocks[j] ** 2.0))
    bank.long_run_variance[j] += (clipped - bank.long_run_variance[j]) / bank.blocks[j]
    width = _DEGREES * max(bank.long_run_variance[j], noise) * uncertainty
    reach, total = width + square * uncertainty, 0.0
    for k in range(MEMBERS):
        ratio = min(reach / (width + (z - row[FORECAST + k]) ** 2.0), 10.0)
        weights[k] *= (ratio**2.0) ** 2.0
        total += weights[k]
    for k in range(MEMBERS):
        weights[k] /= total


@kernel
def _filter(
    bank: Bank, row: Vector, z: float, information: float, time: float, unit: float
) -> None:
    for k in range(MEMBERS):
        covariance = row[COVARIANCE + k] + time * row[SLOPE_VARIANCE + k]
        variance = row[VARIANCE + k] + time * (row[COVARIANCE + k] + covariance)
        variance += time * unit * bank.walk_noise[k]
        kept = 1.0 / (1.0 + information * variance)
        position = row[POSITION + k] + time * row[SLOPE + k]
        pull = information * kept * (z - position)
        row[POSITION + k] = position + variance * pull
        row[SLOPE + k] += covariance * pull
        row[VARIANCE + k], row[COVARIANCE + k] = variance * kept, covariance * kept
        row[SLOPE_VARIANCE + k] += time * unit * bank.slope_noise[k]
        row[SLOPE_VARIANCE + k] -= covariance * (covariance * information * kept)
        row[FORECAST + k] = row[NEXT_FORECAST + k]
        row[NEXT_FORECAST + k] = row[POSITION + k] + 2.0 * time * row[SLOPE + k]


@summing_kernel
def _summarise(bank: Bank, j: int) -> None:
    row, weights = bank.members[j], bank.weights[j]
    position, disagreement, gain, total = _mean(weights, row, POSITION), 0.0, 0.0, 0.0
    for k in range(MEMBERS):
        weight = weights[k]
        disagreement += weight * (row[POSITION + k] - position) ** 2.0
        # The likeliest members set the gain: a mean would be ruled by unlikely fast ones.
        gain += weight * weight * bank.member_gain[k]
        total += weight * weight
    bank.position[j], bank.slope[j] = position, _mean(weights, row, SLOPE)
    bank.variance[j], bank.gain[j] = _mean(weights, row, VARIANCE), gain / total
    bank.disagreement[j] = disagreement


@kernel
def _mix(bank: Bank, j: int, switching: float, noise: float) -> None:
    """A direction may start to move in another way."""
    row, weights = bank.members[j], bank.weights[j]
    position, slope = bank.position[j], bank.slope[j]
    variance = bank.variance[j] + bank.disagreement[j] / noise
    covariance, slope_variance = (
        _mean(weights, row, COVARIANCE),
        _mean(weights, row, SLOPE_VARIANCE),
    )
    for k in range(MEMBERS):
        arriving = switching * bank.prior[k] + 1e-100
        weights[k] = (1.0 - switching) * weights[k] + arriving
        share = arriving / weights[k]
        sloped = share if k > _WALKS else 0.0
        row[POSITION + k] += share * (position - row[POSITION + k])
        row[VARIANCE + k] += share * (variance - row[VARIANCE + k])
        row[SLOPE + k] += sloped * (slope - row[SLOPE + k])
        row[COVARIANCE + k] += sloped * (covariance - row[COVARIANCE + k])
        row[SLOPE_VARIANCE + k] += sloped * (slope_variance - row[SLOPE_VARIANCE + k])


@kernel
def observe(
    bank: Bank, j: int, z: float, information: float, time: float, unit: float, noise: float
) -> None:
    """Take in a block. `time` is the share of it that was excited, and `unit` is 1 / the
    information of a usual one. `noise` is the least that r can be."""
    row = bank.members[j]
    if information > 0.0:
        drift = 2.0 * time * unit * bank.gain[j] ** 2.0
        _weigh(bank, j, z, 1.0 / information + bank.variance[j] + drift, noise)
    _filter(bank, row, z, information, time, unit)
    _summarise(bank, j)
    _mix(bank, j, time * _SWITCHING, max(bank.long_run_variance[j], noise))


@kernel
def regroup(bank: Bank, j: int) -> None:
    """All members of a direction go on from the bank's own position, and are no surer of it."""
    row = bank.members[j]
    for k in range(MEMBERS):
        row[POSITION + k] = row[FORECAST + k] = row[NEXT_FORECAST + k] = bank.position[j]
        row[SLOPE + k] = bank.slope[j] if k > _WALKS else 0.0
        row[VARIANCE + k] = max(row[VARIANCE + k], bank.variance[j])
