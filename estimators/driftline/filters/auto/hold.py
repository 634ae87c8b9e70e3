"""Keeps an ARX model's coefficients while its plant rests behind a noisy sensor.

The past outputs are then that noise alone, and their coefficients would go to zero, taking the gain
along. So the regressors are pinned at their resting values, and what their departures explain is
taken off the output. The errors stay as they were, but say nothing of the dynamics.
"""

import numpy as np

from driftline.native import Fixed, Integers, State, Vector, floats_at, hook, kernel
from driftline.numerics.usual import AT_REST
from driftline.numerics.vectors import copy, dot, fill
from driftline.parts import Problem
from driftline.step import Step

_BLOCK = 64  # samples that are judged together
_EVIDENCE_KEPT = 15 / 16  # from block to block
_NOISY_SENSOR = 0.08  # reversals for each sample: 0 on a true ARX plant, 1/3 behind a noisy sensor
_CLEARLY_ARX = -24.0  # evidence below which it is not held: in doubt, holding does less harm
_INPUT_MOVED = 8.0**2  # in its variances at rest
# In variances of the error
_SETTLED = 2.0**2  # the most that a resting output varies
_FAINT = 0.25**2  # the most that an input may explain while another rests
_LARGE_ERROR = 2.0**2
_FAR = 64.0**2  # a past output beyond this is never pinned
_UNREST_MEMORY = 16  # samples, of which half must misfit: spikes do not end a rest


class Block(State):
    """Sums over the latest samples."""

    count: int = 0
    first: Vector  # regressors, from which the sums are taken, so that a constant one gives zero
    sums: Vector
    squares: Vector
    reversals: float = 0.0  # errors that undo those before them, less errors that add to them


class Rest(State):
    usual: Fixed[Integers]  # the span of the regressors' usual information
    inputs_end: Fixed[int]  # the past outputs come first, then the inputs, then any intercept
    errors: Vector  # the latest, one for each past output
    block: Block
    # Sensor noise comes back as a past output, and so shows as reversals.
    evidence: float = 0.0
    is_on: bool = False
    unrest: float = 0.0
    # As the rest began. The current estimate in their place would feed back, and can diverge.
    theta: Vector
    is_pinned: Integers
    mean: Vector
    variance: Vector
    noise_variance: float = 0.0


def new_rest(problem: Problem, past_outputs: int, usual: Integers) -> Rest:
    size, errors = problem.size, np.zeros(past_outputs)
    inputs_end = size - problem.has_intercept
    return Rest.sized(
        size, usual=usual, inputs_end=inputs_end, errors=errors, block=Block.sized(size)
    )


@kernel
def _gather(rest: Rest, step: Step) -> None:
    block, error, echo = rest.block, step.y - dot(step.x, step.theta), 0.0
    for lag in range(rest.errors.size - 1, -1, -1):
        echo += step.theta[lag] * rest.errors[lag]
        rest.errors[lag] = rest.errors[lag - 1] if lag > 0 else error
    block.reversals += (error * echo < 0.0) - (error * echo > 0.0)
    if block.count == 0:
        copy(step.x, block.first)
    for i in range(step.x.size):
        distance = step.x[i] - block.first[i]
        block.sums[i] += distance
        block.squares[i] += distance * distance
    block.count += 1


@kernel
def _judge_block(rest: Rest, step: Step) -> None:
    block, usual, noise = rest.block, floats_at(rest.usual), step.noise_variance
    copy(step.theta, rest.theta)
    rest.noise_variance, rest.unrest = noise, 0.0
    is_calm, an_input_rests, has_moved = True, False, False
    for i in range(rest.inputs_end):
        distance = block.sums[i] / _BLOCK
        mean, variance = block.first[i] + distance, block.squares[i] / _BLOCK - distance * distance
        # A rest at zero must not leave a faint regressor, which in time would count as excited.
        rest.mean[i] = mean if mean * mean > variance else 0.0
        rest.variance[i], rest.is_pinned[i] = max(variance, 0.0), True
        if i < rest.errors.size:
            is_calm &= variance < _SETTLED * noise
        elif variance <= AT_REST * usual[i]:
            an_input_rests, has_moved = True, has_moved or step.known[i] != 0
        else:
            is_calm &= step.theta[i] ** 2.0 * variance < _FAINT * noise
            rest.is_pinned[i] = False
    if is_calm and an_input_rests:
        rest.is_on = has_moved and rest.evidence > _CLEARLY_ARX
    else:
        # At rest, sensor noise and a real change of the dynamics look alike. Only motion tells.
        rest.evidence = _EVIDENCE_KEPT * rest.evidence + block.reversals - _NOISY_SENSOR * _BLOCK
    fill(block.sums, 0.0)
    fill(block.squares, 0.0)
    block.count, block.reversals = 0, 0.0


@kernel
def _watch_rest(rest: Rest, step: Step) -> bool:
    """End the rest if it is over, and say whether this sample may be pinned."""
    is_far = False
    for i in range(rest.inputs_end):
        square = (step.x[i] - rest.mean[i]) ** 2.0
        if i < rest.errors.size:
            is_far |= square > _FAR * rest.noise_variance
        elif square > _INPUT_MOVED * rest.variance[i]:
            rest.is_on = False
    # The current estimate alone would not do: its intercept can follow a plant that runs away.
    error = max(abs(step.y - dot(step.x, step.theta)), abs(step.y - dot(step.x, rest.theta)))
    misfits = is_far or error * error > _LARGE_ERROR * rest.noise_variance
    rest.unrest += (misfits - rest.unrest) / _UNREST_MEMORY
    rest.is_on &= rest.unrest < 0.5
    return rest.is_on and not is_far


@hook
def pin(rest: Rest, step: Step) -> None:
    """Before `predict`. Rewrites x and y while the plant rests."""
    if not rest.is_on:
        _gather(rest, step)
        if rest.block.count == _BLOCK:
            _judge_block(rest, step)
    elif _watch_rest(rest, step):
        for i in range(rest.inputs_end):
            if rest.is_pinned[i]:
                step.y -= rest.theta[i] * (step.x[i] - rest.mean[i])
                step.x[i] = rest.mean[i]
