"""The step in a few parameters that best explains the recent errors, and when it began.

A candidate is a move of the parameters: one of them, or a channel's scaled together, with or
without the move of the intercept that keeps the output's level. Candidates enter by forward
selection, in least squares that is reweighted for Student's distribution. Errors are in standard
deviations.
"""

import math
from typing import NamedTuple

from driftline.detectors.glr.baseline import Baseline, curve_at
from driftline.native import Fixed, Integers, Matrix, State, Vector, kernel, on_stack, subroutine
from driftline.numerics.vectors import add_scaled, copy, dot, fill
from driftline.step import GREATEST_AGE, Step, slot_of

_ROUNDS = 3  # of weighing, selecting and locating
_DEGREES = 4.0
_MOST_GAIN = 3.0  # in log likelihood, from one sample
_ENTRY = 9.0  # the sum of squares that a further candidate must explain
# A later start is as credible if it loses no more log likelihood than this, nor than this share.
_DOUBT, _DOUBT_SHARE = 5.0, 0.15
_NEGLIGIBLE = 1e-3  # of the errors: what is smaller is not worth a further candidate
_RIVAL = 4.0  # one that explains less than the best by this is named too
_PLAINER = 2.0  # the preference for a channel's gain, and for leaving the intercept alone
_COLLINEAR = 1e-20  # what is left of a column's power when others explain it
_TIE = 1 + 1e-9  # rounding must not choose between columns that are the same
_MOST_CHOSEN = 8
_IMPLAUSIBLE = 100.0  # a move's usual effect over its effect here, as a ratio of powers
_LOCAL = 32  # the fewest errors from which the noise level around a step is measured


class StepFit(State):
    # Each probe covers the parameters from `first` to before `last`.
    first: Fixed[Integers]
    last: Fixed[Integers]
    intercept: Fixed[int]  # its index, or -1
    curved: Fixed[int]  # the regressors that have a curve: those before an intercept
    is_exact: Fixed[bool]  # the regressors are no tangent, so they can clear a parameter
    theta: Vector  # from which the errors are taken
    # The result
    length: int = 0  # equations since the change, the current one included
    has_rival: bool = False  # another parameter explains the errors about as well
    certain: int = 0  # those of them that surely came after it
    support: int = 0  # those of them that it fits, less one for each candidate after the first
    evidence: float = 0.0  # for the step, against none or a change of the noise alone
    unfollowed: float = 0.0  # the sum of squares that it explains of the estimator's own errors
    whitened: float = 0.0  # and of the errors less their autocorrelation, which is
    correlation: float = 0.0
    size_before: float = 0.0  # of the errors, without the step and with it
    size_after: float = 0.0
    jump: Vector
    stderr: float = 0.0  # of the first candidate, as a share of its size
    reach: Vector  # how far each parameter may have moved, rivals' explanations included
    rank: Vector  # positive for the parameters to name, the likeliest highest


class _Work(NamedTuple):
    errors: Vector  # by age, as are the next three
    residuals: Vector
    weights: Vector
    column: Vector
    basis: Matrix  # the chosen columns, made orthonormal
    moves: Matrix  # the same as moves of the parameters


@kernel
def _load_move(fit: StepFit, baseline: Baseline, candidate: int, move: Vector) -> None:
    probe, level = candidate // 2, 0.0
    fill(move, 0.0)
    for i in range(fit.first[probe], fit.last[probe]):
        move[i] = 1.0 if probe < move.size else fit.theta[i]
        level += move[i] * baseline.mean[i]
    if candidate % 2:
        move[fit.intercept] -= level / baseline.mean[fit.intercept]


@kernel
def _load_column(fit: StepFit, work: _Work, step: Step, candidate: int, length: int) -> None:
    """For the move in the last row of `work.moves`."""
    probe, move = candidate // 2, work.moves[_MOST_CHOSEN]
    for age in range(length):
        x, value = step.recent.x[slot_of(step.recent, age)], 0.0
        for i in range(fit.first[probe], fit.last[probe]):
            value += move[i] * x[i]
        if candidate % 2:
            value += move[fit.intercept] * x[fit.intercept]
        work.column[age] = work.weights[age] * value


@kernel
def _exists(fit: StepFit, candidate: int) -> bool:
    return candidate % 2 == 0 or (fit.intercept >= 0 and candidate // 2 != fit.intercept)


@subroutine
def _size(errors: Vector, weights: Vector, count: int) -> float:
    """A standard deviation of at least 1 that a few outliers move little."""
    total, counted = 0.0, 1e-9
    for age in range(count):
        if weights[age] > 0.0:
            total, counted = total + math.log1p(errors[age] * errors[age]), counted + 1.0
    return max(math.exp(0.5 * total / counted) / 1.3, 1.0)


@kernel
def is_explained(size_after: float, size_before: float) -> bool:
    return size_after < max(3.0, 0.1 * size_before)


@kernel
def _loss(error: float, size: float) -> float:
    return 0.5 * (_DEGREES + 1.0) * math.log1p((error / size) ** 2.0 / _DEGREES) + math.log(size)


@kernel
def _first_guess(fit: StepFit, work: _Work, step: Step, baseline: Baseline, span: int) -> None:
    """The start at which one candidate lines up best with the clipped errors."""
    best = -1.0
    for candidate in range(2 * fit.first.size):
        if _exists(fit, candidate):
            _load_move(fit, baseline, candidate, work.moves[_MOST_CHOSEN])
            _load_column(fit, work, step, candidate, span)
            score, power = 0.0, 0.0
            for age in range(span):
                score += work.column[age] * min(max(work.errors[age], -4.0), 4.0)
                power += work.column[age] ** 2.0
                if score * score > _TIE * best * power and power > 0.0:
                    best, fit.length = score * score / power, age + 1


@kernel
def _project(fit: StepFit, work: _Work, chosen: int) -> float:
    """Take the chosen columns out of the loaded one, and scale it to 1. Returns its share in the
    residuals, or 0 if nothing is left of it."""
    column, move = work.column[: fit.length], work.moves[_MOST_CHOSEN]
    power = dot(column, column)
    for k in range(chosen):
        overlap = dot(column, work.basis[k])
        add_scaled(column, -overlap, work.basis[k])
        add_scaled(move, -overlap, work.moves[k])
    left = dot(column, column)
    if not _COLLINEAR * power < left < math.inf:
        return 0.0
    norm = 1.0 / math.sqrt(left)
    for age in range(fit.length):
        column[age] *= norm
    for i in range(move.size):
        move[i] *= norm
    return dot(column, work.residuals)


@subroutine
def _try(
    fit: StepFit, work: _Work, step: Step, baseline: Baseline, candidate: int, chosen: int
) -> float:
    _load_move(fit, baseline, candidate, work.moves[_MOST_CHOSEN])
    _load_column(fit, work, step, candidate, fit.length)
    return _project(fit, work, chosen)


@kernel
def _implausibility(fit: StepFit, baseline: Baseline, move: Vector, candidate: int) -> float:
    """The charge for a move whose usual effect on the output is far above its effect here.

    Over a few samples, a huge jump in a regressor that happens to be small can fit anything.
    """
    probe = candidate // 2
    i = fit.first[probe]
    size = move[i] if probe < move.size else move[i] / fit.theta[i]
    ratio = size * size * baseline.power[probe] * fit.length
    return 6.0 * math.log(max(ratio / 3.0, 1.0)) if ratio < _IMPLAUSIBLE else math.inf


@kernel
def _name(fit: StepFit, candidate: int, rank: float) -> None:
    for i in range(fit.first[candidate // 2], fit.last[candidate // 2]):
        fit.rank[i] = max(fit.rank[i], rank)


@kernel
def _select(fit: StepFit, work: _Work, step: Step, baseline: Baseline, size: float) -> int:
    """Returns how many candidates it chose. `size` is that of the errors that the step leaves."""
    length, gains, trial = fit.length, on_stack(1, 2 * fit.first.size)[0], work.moves[_MOST_CHOSEN]
    for age in range(length):
        work.residuals[age] = work.weights[age] * work.errors[age]
    unexplained = math.sqrt(dot(work.residuals[:length], work.residuals) / length)
    least = max(_NEGLIGIBLE * unexplained, 1.0)
    size, fit.has_rival = max(size, least), False
    fill(fit.jump, 0.0)
    fill(fit.reach, 0.0)
    fill(fit.rank, 0.0)
    most = min(_MOST_CHOSEN, fit.jump.size, max(length - 2, 1))
    for chosen in range(most):
        best = 0
        for candidate in range(gains.size):
            gains[candidate] = -math.inf
            if _exists(fit, candidate):
                share = _try(fit, work, step, baseline, candidate, chosen) / size
                if share != 0.0:
                    plainness = (candidate // 2 >= fit.jump.size) - candidate % 2
                    gains[candidate] = share * share + _PLAINER * plainness
                    gains[candidate] -= _implausibility(fit, baseline, trial, candidate)
                if gains[candidate] > gains[best] + 1e-9 * abs(gains[candidate]):
                    best = candidate
        # While gross errors are left, they hide the worth of each candidate that is still missing.
        if not gains[best] > (_ENTRY if chosen > 0 and is_explained(size, unexplained) else 0.0):
            return chosen
        for candidate in range(gains.size):
            is_part = fit.first[best // 2] <= fit.first[candidate // 2] < fit.last[best // 2]
            lead = min(gains[best] - gains[candidate], _RIVAL)
            is_named = candidate == best or (lead < _RIVAL and not is_part)
            if is_named or (not fit.is_exact and gains[candidate] > -math.inf):
                share = _try(fit, work, step, baseline, candidate, chosen)
                for i in range(trial.size):  # times the root of its odds
                    fit.reach[i] = max(fit.reach[i], abs(share * trial[i]) * math.exp(-0.25 * lead))
            if is_named:
                fit.has_rival |= candidate // 2 != best // 2
                _name(fit, candidate, 2.0 * (_MOST_CHOSEN - chosen) - 1.0 + (candidate == best))
        share = _try(fit, work, step, baseline, best, chosen)
        if chosen == 0:
            fit.stderr = size / abs(share)
        copy(work.column, work.basis[chosen])
        copy(trial, work.moves[chosen])
        add_scaled(work.residuals[:length], -share, work.column)
        add_scaled(fit.jump, share, trial)
        left = dot(work.residuals[:length], work.residuals) / max(length - chosen - 1, 1)
        size = max(min(size, math.sqrt(left)), least)
    return most


@kernel
def _locate(fit: StepFit, work: _Work, span: int) -> None:
    """Start the step where it gains most."""
    total, most, totals, size = 0.0, -math.inf, work.column, fit.size_after
    for age in range(span):
        if work.weights[age] > 0.0:
            gain = _loss(work.errors[age], size) - _loss(work.residuals[age], size)
            total += min(max(gain, -2.0 * _MOST_GAIN), 2.0 * _MOST_GAIN) - 0.01
            if total > most:
                most, fit.length = total, age + 1
        totals[age] = total
    fit.certain, credible = 1, most - min(_DOUBT, _DOUBT_SHARE * most)
    while fit.certain < fit.length and totals[fit.certain - 1] < credible:
        fit.certain += 1


@kernel
def _judge(fit: StepFit, work: _Work, chosen: int) -> None:
    fit.size_before = _size(work.errors, work.weights, fit.length)
    fit.size_after = _size(work.residuals, work.weights, fit.length)
    against_none = against_noise = 0.0
    fit.support = 1 - chosen
    for age in range(fit.length):
        if work.weights[age] > 0.0:
            loss = _loss(work.residuals[age], fit.size_after)
            against_none += min(_loss(work.errors[age], 1.0) - loss, _MOST_GAIN)
            against_noise += min(_loss(work.errors[age], fit.size_before) - loss, _MOST_GAIN)
            fit.support += abs(work.residuals[age]) < max(3.0, abs(work.errors[age]))
    fit.evidence = min(against_none, against_noise) - 0.5 * _ENTRY * (chosen - 1)
    if chosen == 0 or abs(work.residuals[0]) > max(3.0, abs(work.errors[0])):
        fit.support = 0  # the newest sample says that it is over


@kernel
def _whiten(fit: StepFit, work: _Work, step: Step, std: float, usual: float, span: int) -> None:
    """What the step explains once the errors' autocorrelation is taken out."""
    left, effect, products, squares = work.residuals, work.column, 0.0, 1.0
    limit = 4.0 * fit.size_after
    for age in range(span):
        is_after = age < fit.length and work.weights[age] > 0.0
        effect[age] = work.errors[age] - left[age] if is_after else 0.0
        left[age] = min(max(work.errors[age] - effect[age], -limit), limit)
        squares += left[age] * left[age]
        products += left[age] * left[age - 1] if age > 0 else 0.0
    fit.correlation = correlation = min(max(usual, products / squares, 0.0), 0.999)
    score, power, squares, within = 0.0, 1e-9, 0.0, 0.0
    local = min(max(fit.length, _LOCAL), span - 1)
    for age in range(local):
        signal = effect[age] - correlation * effect[age + 1]
        noise = left[age] - correlation * left[age + 1]
        score, power = score + signal * (signal + noise), power + signal * signal
        squares += noise * noise
        within += noise * noise if age < fit.length else 0.0
    along, size = 0.0, 1e-9
    for age in range(fit.length):
        along += effect[age] * step.recent.error[slot_of(step.recent, age)] / std
        size += effect[age] * effect[age]
    fit.unfollowed = max(along, 0.0) ** 2.0 / size
    noise = max(1.0 - correlation**2.0, squares / max(local, 1), within / max(fit.length - 1, 1))
    fit.whitened = score * score / power / noise


@kernel
def fit_step(
    fit: StepFit, step: Step, baseline: Baseline, std: float, span: int, run: int, is_run: bool
) -> None:
    """Look at `span` equations. The newest `run` count even if they were set aside."""
    rows, recent = on_stack(4, GREATEST_AGE), step.recent
    basis, moves = on_stack(_MOST_CHOSEN, GREATEST_AGE), on_stack(_MOST_CHOSEN + 1, fit.jump.size)
    work = _Work(rows[0], rows[1], rows[2], rows[3], basis, moves)
    for age in range(span):
        slot = slot_of(recent, age)
        curve, _ = curve_at(baseline, recent.x[slot], fit.curved, moves[0])
        error = (recent.y[slot] - dot(fit.theta, recent.x[slot]) - curve) / std
        counts = recent.spread[slot] < math.inf and (age < run or not recent.is_set_aside[slot])
        work.errors[age] = work.residuals[age] = error if counts else 0.0
        work.weights[age] = counts
    fit.length, chosen = 1, 0
    earliest = min(run + 2, span) if is_run else span
    _first_guess(fit, work, step, baseline, earliest)
    fit.length = max(fit.length, min(run, span))
    for attempt in range(_ROUNDS):
        size = _size(work.residuals, work.weights, fit.length)
        for age in range(fit.length):
            if work.weights[age] > 0.0:
                square = (work.residuals[age] / size) ** 2.0
                work.weights[age] = math.sqrt(min((_DEGREES + 3.0) / (_DEGREES + square), 1.0))
        # A start that is too early would rule out every candidate but the one that it suits.
        dated, fit.length = fit.length, fit.certain if attempt == _ROUNDS - 1 else fit.length
        chosen = _select(fit, work, step, baseline, size)
        fit.length = dated
        for age in range(span):
            work.residuals[age] = work.errors[age] - dot(fit.jump, recent.x[slot_of(recent, age)])
        fit.size_after = _size(work.residuals, work.weights, fit.length)
        if attempt < _ROUNDS - 1:
            _locate(fit, work, earliest)
    _judge(fit, work, chosen)
    _whiten(fit, work, step, std, baseline.covariance / std**2.0, span)
    fit.whitened -= _ENTRY * (chosen - 1)
    for i in range(fit.jump.size):
        fit.jump[i] *= std
        fit.reach[i] *= std
