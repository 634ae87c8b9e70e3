"""A Kalman filter that learns how fast each direction of its parameters drifts.

    theta <- theta + sum_j d_j (0.8 s_j / L_j + w_j)      var w_j = 1.6 (g_j / L_j)^2 / p_j
    y = x'theta + e

The directions d_j, with coordinates f_j and powers p_j, come from `directions.py`, and the length
L_j of a direction's blocks from `horizon.py`. Each block gives one measurement of the position
phi_j along its direction, from the errors of an estimate that was frozen before the block began:

    z_j = frozen phi_j + sum f_j e_frozen / sum f_j^2

From these `bank.py` finds the gain g_j, the slope s_j and the long-run variance r_j. A slow
disturbance does not carry over from block to block as a true drift does, so it earns no gain. It
raises r_j instead, and the reported covariance with it:

    cov theta = k P + sum_j d_j d_j' excess_j         k = min_j r_j / var e
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from driftline.filters.auto.bank import SLOWEST, Bank, new_bank, observe, regroup
from driftline.filters.auto.directions import Directions, move_along, new_directions, resolve, split
from driftline.filters.auto.horizon import Horizon, correlate, horizon_of, new_horizon
from driftline.filters.base import EstimatorWithPrior
from driftline.filters.belief import Belief, correct, take_over
from driftline.filters.noise import Noise, observe_error
from driftline.native import Fixed, Integers, Matrix, Scratch, State, Vector, hook, kernel
from driftline.numerics.factor import expand, new_factor, project, variances, widen, widen_along
from driftline.numerics.rounding import CLEAR_OF_ROUNDING, rounding_variance
from driftline.numerics.vectors import add_scaled, copy, dot, fill
from driftline.parts import EstimatorParts, Problem
from driftline.step import Step

_SHORTEST_BLOCK = 4  # samples
_LONGEST_WAIT = 7  # lengths, for a block to fill
_NOISE_MEMORY = 80.0  # samples
_MEMORY_SAMPLES, _MEMORY_BLOCKS = 1000.0, 32.0  # the directions remember the longer of these
_STILL = 32  # samples of an unchanging output, after which more of them teach nothing
_WORTH_ADDING = 0.05  # process noise is saved up until it is this share of the variance
# A direction's drift is put down to single parameters up to twice what they account for. It may
# go without this share of its variance, in advance.
_EXPLAINED, _GREATEST_DEBT = 2.0**2, 0.3
_DISAGREEMENT = 7.0  # the members share their data, so their spread understates their error
_GREATEST_EXCESS = 10.0  # in the filter's own variances
_TRUSTED_SLOPE = 0.8  # the share of it that the filter follows
_AGILITY = 1.6  # on the process noise, since too little of it costs more than too much
_SETTLED_VARIANCE = 0.1  # of one sample's: the banks take over from the filter no less sure


class Auto(EstimatorWithPrior):
    """Learns how fast each direction of the parameters moves, and follows it. Costs n^2."""

    kind: Literal["auto"] = "auto"
    robust: bool = Field(default=True, description="Down-weights outliers")

    def _build(self, problem: Problem) -> EstimatorParts:
        size = problem.size
        factor = new_factor(size, self._start_covariance(problem))
        state = AutoState.sized(
            size,
            belief=Belief(theta=self._start(problem), factor=factor),
            intercepts=problem.equations if problem.has_intercept else 0,
            noise=Noise(),
            directions=new_directions(size),
            horizon=new_horizon(size),
            bank=new_bank(size),
            length=np.full(size, _SHORTEST_BLOCK),
            left=np.full(size, _SHORTEST_BLOCK),
            frozen=np.zeros((size, size)),
            next_frozen=np.zeros((size, size)),
        )
        return EstimatorParts(
            state=state,
            cost=100 + 50 * size + 2 * size**2,
            version=2,
            start=state.belief.theta,
            advance=_advance,
            predict=_predict,
            learn=_learn,
            reopen=_reset_covariance,
            restart=_restart,
            rewound=_regroup,
            covariance=_covariance,
            holds_at_rest=True,
        )


class AutoState(State):
    """Vectors have an element for each direction. Variances are in units of the noise variance."""

    belief: Belief
    intercepts: Fixed[int]  # the leading directions that are the intercept's
    # The benchmark sets each of these to 0, to show what its mechanism is worth.
    horizon_share: Fixed[float] = 1.0  # a block's length
    fullness: Fixed[float] = 0.6  # the share of its usual information that a block waits for
    pull: Fixed[float] = 0.07  # of the filter towards the bank, in each block
    coupling: Fixed[float] = 1.0  # of process noise between directions
    sandwich: Fixed[float] = 1.0  # the weight of the long-run variance in intervals
    model_error: Fixed[float] = 1.0  # and that of not knowing how a direction moves

    noise: Noise
    directions: Directions
    horizon: Horizon
    bank: Bank
    position: Vector  # phi, as the sum of the filter's moves
    variance: Vector  # of phi, as if directions were independent
    process_noise: Vector  # not yet added to the covariance
    relearning: int = 0  # samples for which the filter is still finding its place
    still_for: int = 0  # samples for which the output has stood on one value
    # For the intervals
    inflation: float = 1.0
    excess: Vector
    lag: Vector  # of the filter behind the bank
    # The current blocks
    length: Integers
    memory: float = _MEMORY_SAMPLES  # of the directions
    left: Integers
    score: Vector
    information: Vector
    time: Vector  # the samples in which the direction was excited
    frozen: Matrix  # row j: all positions as they were when direction j's previous block began
    next_frozen: Matrix
    work: Scratch[Vector]
    distances: Scratch[Vector]


@kernel
def _add_process_noise(auto: AutoState, j: int) -> None:
    """A parameter that moves alone takes earlier directions with it, as a gain shifts the level
    about an operating point. That is assumed as far as those directions are seen to move enough.
    """
    directions, gain, scale = auto.directions, auto.bank.gain, auto.directions.scale
    fill(auto.work, 0.0)
    auto.work[auto.work.size - 1 - j] = 1.0
    split(directions, auto.work, auto.distances)
    fill(auto.work, 0.0)
    for i in range(j):
        distance = auto.coupling * auto.distances[i]
        needed = (distance * gain[j] / auto.length[j]) ** 2.0 * scale[j]
        seen = (gain[i] / auto.length[i]) ** 2.0 * scale[i] * directions.excitation[i]
        if seen < needed:
            distance *= seen / needed
        move_along(directions, i, distance, auto.work)
        left = auto.process_noise[i] - _EXPLAINED * distance**2.0 * auto.process_noise[j]
        auto.process_noise[i] = max(left, -_GREATEST_DEBT * auto.variance[i])
    move_along(directions, j, 1.0, auto.work)
    widen_along(auto.belief.factor, auto.work, auto.process_noise[j])
    auto.process_noise[j] = 0.0


@hook
def _advance(auto: AutoState, step: Step) -> None:
    """A direction's clock runs only while it is excited, so a rest cannot wind it up."""
    if auto.still_for > _STILL:
        return
    directions, bank = auto.directions, auto.bank
    for j in range(auto.position.size):
        blocks = directions.excitation[j] / auto.length[j]
        drift = min(step.periods * blocks * bank.gain[j] ** 2.0 / auto.length[j], 1.0)
        drift *= _AGILITY * directions.scale[j]
        auto.process_noise[j] += drift
        auto.variance[j] += drift
        if auto.process_noise[j] > _WORTH_ADDING * auto.variance[j]:
            _add_process_noise(auto, j)
        distance = _TRUSTED_SLOPE * blocks * bank.slope[j]
        auto.position[j] += distance
        move_along(directions, j, distance, auto.belief.theta)


@hook
def _predict(auto: AutoState, step: Step) -> None:
    step.error = step.y - dot(step.x, auto.belief.theta)
    step.spread = 1.0 + auto.inflation * project(auto.belief.factor, step.x)


@kernel
def _begin_block(auto: AutoState, j: int) -> None:
    copy(auto.next_frozen[j], auto.frozen[j])
    copy(auto.position, auto.next_frozen[j])
    auto.score[j] = auto.information[j] = auto.time[j] = 0.0
    auto.left[j] = auto.length[j]


@kernel
def _choose_length(auto: AutoState, j: int) -> None:
    """An intercept has no horizon of its own, and takes the longest of the others."""
    length = _SHORTEST_BLOCK
    if j >= auto.intercepts:
        length = max(length, int(auto.horizon_share * horizon_of(auto.horizon, j)))
    else:
        for i in range(auto.intercepts, auto.length.size):
            length = max(length, auto.length[i])
    if auto.length[j] // 2 <= length <= auto.length[j]:
        return  # a horizon between two lengths must not keep switching them
    # What looked like drift over shorter blocks may have been a slow disturbance.
    bank = auto.bank
    if j >= auto.intercepts:
        copy(bank.prior, bank.weights[j])
    bank.slope[j] = bank.gain[j] = 0.0
    bank.blocks[j] *= min(auto.length[j] / length, 1.0) ** 2.0
    regroup(bank, j)
    auto.length[j], auto.memory = length, max(auto.memory, _MEMORY_BLOCKS * length)


@kernel
def _is_full(auto: AutoState, j: int) -> bool:
    """Where information comes in bursts, the stretches between them must not outvote it."""
    wanted = auto.fullness * (auto.length[j] - _SHORTEST_BLOCK)
    is_overdue = auto.left[j] <= -_LONGEST_WAIT * auto.length[j]
    return bool(auto.information[j] * auto.directions.scale[j] >= wanted or is_overdue)


@kernel
def _end_block(auto: AutoState, j: int, noise: float) -> None:
    bank, information, length = auto.bank, auto.information[j], auto.length[j]
    z = auto.frozen[j, j] + (auto.score[j] / information if information > 0.0 else 0.0)
    time = auto.time[j] / length
    observe(bank, j, z, information, time, auto.directions.scale[j] / length, noise)
    # The bank's position is that of the block's middle.
    auto.lag[j] = bank.position[j] + 0.5 * time * bank.slope[j] - auto.position[j]
    # Of a direction that stands still, the filter knows more than the bank.
    distance = auto.pull * min(bank.gain[j] / SLOWEST, 1.0) * auto.lag[j]
    auto.position[j] += distance
    move_along(auto.directions, j, distance, auto.belief.theta)
    _choose_length(auto, j)
    _begin_block(auto, j)


@kernel
def _measure_excess(auto: AutoState, noise: float) -> None:
    bank, least = auto.bank, math.inf
    for j in range(auto.excess.size):
        least = min(least, bank.long_run_variance[j])
    auto.inflation = max(auto.sandwich * least / noise, 1.0)
    for j in range(auto.excess.size):
        ratio = max(auto.sandwich * bank.long_run_variance[j] / noise, 1.0)
        error = (_DISAGREEMENT * bank.disagreement[j] + auto.lag[j] ** 2.0) / noise
        error = min(auto.model_error * error, _GREATEST_EXCESS * ratio * auto.variance[j])
        auto.excess[j] = (ratio - auto.inflation) * auto.variance[j] + error


@kernel
def _measure_drift(auto: AutoState, step: Step, noise: float) -> None:
    f, position = auto.directions.factor.f, auto.position
    error_at_origin = step.error + dot(f, position)
    add_scaled(position, step.error, auto.distances)
    for j in range(f.size):
        weighted = step.weight * f[j]
        auto.score[j] += weighted * (error_at_origin - dot(f, auto.frozen[j]))
        auto.information[j] += weighted * f[j]
        auto.time[j] += auto.directions.excitation[j]
        auto.left[j] -= 1
    has_ended = False
    for j in range(f.size):
        if auto.left[j] <= 0 and _is_full(auto, j):
            _end_block(auto, j, noise)
            has_ended = True
    if has_ended:
        _measure_excess(auto, noise)


@kernel
def _follow_filter(auto: AutoState, error: float) -> None:
    """The filter's first moves, at the start or after a change, are no drift: the banks follow."""
    for j in range(auto.position.size):
        distance = error * auto.distances[j]
        auto.position[j] += distance
        variance = min(auto.variance[j], _SETTLED_VARIANCE * auto.directions.scale[j])
        auto.bank.position[j] += distance
        auto.bank.variance[j] = max(auto.bank.variance[j], variance)
        regroup(auto.bank, j)
    for j in range(auto.position.size):
        copy(auto.position, auto.next_frozen[j])
        _begin_block(auto, j)


@kernel
def _widen_intervals(auto: AutoState, step: Step) -> None:
    last, Ut = auto.position.size - 1, auto.directions.factor.Ut
    for i in range(last + 1):
        variance = auto.inflation * step.variance[last - i]
        for j in range(i, last + 1):
            variance += Ut[j, i] * Ut[j, i] * auto.excess[j]
        step.variance[last - i] = variance


@kernel
def _update(auto: AutoState, step: Step) -> None:
    directions, f = auto.directions, auto.directions.factor.f
    spread = correct(auto.belief, step)
    floor = rounding_variance(step.x, auto.belief.theta, step.y, 1.0)
    if spread == math.inf and auto.noise.variance <= CLEAR_OF_ROUNDING * floor:
        auto.noise.variance, auto.noise.weight = math.nan, 0.0  # a flat start showed no noise
    elif not step.is_still:
        auto.noise.weight = min(auto.noise.weight, _NOISE_MEMORY)
        observe_error(auto.noise, step.error, spread)
    resolve(directions, step.x, step.weight, auto.memory)
    correlate(auto.horizon, f, directions.scale, auto.memory)
    split(directions, auto.belief.factor.gain, auto.distances)
    for j in range(f.size):
        auto.variance[j] /= 1.0 + step.weight * f[j] * f[j] * auto.variance[j]
    if step.weight * directions.leverage > 1.0 or spread == math.inf:
        # This sample says more than all before it, so the directions themselves have moved.
        auto.relearning = max(auto.relearning, _SHORTEST_BLOCK)
        for j in range(f.size):
            auto.variance[j] = directions.factor.D[j] if directions.scale[j] > 0.0 else 0.0
    if auto.relearning > 0:
        auto.relearning -= 1
        _follow_filter(auto, step.error)
    else:
        _measure_drift(auto, step, max(auto.noise.variance, floor))


@hook
def _learn(auto: AutoState, step: Step) -> None:
    auto.still_for = auto.still_for + 1 if step.is_still else 0
    if auto.still_for > _STILL:  # one rounding error, over and over, would pass for a drift
        variances(auto.belief.factor, step.variance)
    else:
        _update(auto, step)
    step.noise_variance = auto.noise.variance
    copy(auto.belief.theta, step.theta)
    _widen_intervals(auto, step)


@hook
def _reset_covariance(auto: AutoState, step: Step) -> None:
    for i in range(auto.position.size):
        if step.reopening[i] > 0.0:
            auto.relearning = _SHORTEST_BLOCK + auto.position.size
            fill(auto.work, 0.0)
            auto.work[i] = 1.0
            split(auto.directions, auto.work, auto.distances)
            for j in range(auto.position.size):
                extra = auto.distances[j] ** 2.0 * min(step.reopening[i], 1e200)
                auto.variance[j] += min(extra, auto.directions.scale[j])
    widen(auto.belief.factor, step.reopening)


@hook
def _regroup(auto: AutoState, step: Step) -> None:
    for j in range(auto.position.size):
        regroup(auto.bank, j)


@hook
def _restart(auto: AutoState, step: Step) -> None:
    for i in range(auto.position.size):
        for k in range(auto.position.size):
            step.covariance[i, k] /= auto.inflation
    take_over(auto.belief, step)
    auto.noise.variance, auto.noise.weight = step.noise_variance, max(auto.noise.weight, 1.0)
    auto.relearning = 1
    _widen_intervals(auto, step)


@hook
def _covariance(auto: AutoState, step: Step) -> None:
    expand(auto.belief.factor, step.covariance)
    for i in range(auto.position.size):
        add_scaled(step.covariance[i], auto.inflation - 1.0, step.covariance[i])
    for j in range(auto.position.size):
        fill(auto.work, 0.0)
        move_along(auto.directions, j, 1.0, auto.work)
        for i in range(auto.position.size):
            add_scaled(step.covariance[i], auto.excess[j] * auto.work[i], auto.work)
