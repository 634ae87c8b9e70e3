"""A generalised likelihood-ratio test for a step in the parameters, or in the noise level.

The errors are those of a reference that lags the estimator, which cannot absorb a fault for it:

    e = y - x'reference - curve        var e = sigma^2 (1 + k x'Px) (1 + 2.5 k var curve)

P is the covariance that least squares would have, and k = (1 + rho) / (1 - rho) allows for errors
with autocorrelation rho. `baseline.py` learns these, and the curve that the model leaves out.
`screen.py` sums the errors along each probe. Once a sum passes its bar, or gross errors persist,
`step_fit.py` finds the likeliest step, and `findings.py` decides what to report and to relearn.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from driftline.detectors.base import Detector
from driftline.detectors.glr.baseline import (
    curve_at,
    forget_errors,
    inflation,
    is_spoiled,
    learn_curve,
    learn_noise,
    learn_usual,
    new_baseline,
)
from driftline.detectors.glr.findings import announce_return, has_returned, investigate
from driftline.detectors.glr.screen import clear, new_screen, predict, reference, scan
from driftline.detectors.glr.state import LONG_AGO, RUN_GAP, GLRState, run_length
from driftline.detectors.glr.step_fit import StepFit
from driftline.native import Vector, hook, kernel
from driftline.native.quads import Quad, filled, lane
from driftline.numerics.factor import absorb, new_factor, project
from driftline.numerics.rounding import rounding_variance
from driftline.parts import DetectorParts, Problem
from driftline.settings import NonNegative
from driftline.step import GREATEST_AGE, Step, slot_of

BLIND, WARMING_UP, WATCHING = range(3)

_TESTS = 0.7  # independent ones, for each probe and equation
_WARM_UP = 20  # errors from which the noise level is first measured
_PERSISTENCE = 5  # samples: a shorter run of gross errors is never a change
_AFTERMATH = 12  # samples
_GROSS = 4.5**2  # variances
_NOISE_DELAY = 32  # errors wait this long to join the noise level, so a change cannot hide itself
_INNOVATIONS = 64.0  # the memory of their variance
YOUTH = 256  # equations, in which regressors that were never seen before are no surprise
_SAMPLES_PER_MOVE = 500.0  # at most, so that a plant at rest comes of age too


class GLR(Detector):
    """Tests whether recent errors line up with the regressors, and names the parameters."""

    kind: Literal["glr"] = "glr"
    min_change: NonNegative = Field(
        default=0, description="A change of less than this share of a parameter raises no alarm"
    )

    def _build(self, problem: Problem) -> DetectorParts:
        size = problem.size
        probes = [range(i, i + 1) for i in range(size)] + list(problem.channel_terms)
        intercept = size - 1 if problem.has_intercept and not problem.is_complex else -1
        # A chi-squared score passes this about once in so many tests.
        tests = _TESTS * self.false_alarm_every * problem.equations * len(probes)
        threshold = 2 * math.log(tests) - math.log(2 * math.log(max(tests, 2)))
        # A spike comes back once in each lag, and that is no run.
        persistence = max(_PERSISTENCE, 2 + max(map(len, probes))) * problem.equations
        aftermath = _AFTERMATH if self.react else GREATEST_AGE
        fit = StepFit.sized(
            size,
            first=[probe.start for probe in probes],
            last=[probe.stop for probe in probes],
            intercept=intercept,
            curved=intercept,
            is_exact=problem.is_linear,
        )
        state = GLRState.sized(
            size,
            react=self.react,
            min_change=self.min_change,
            aftermath=int(min(aftermath, self.false_alarm_every / 8)) * problem.equations,
            margin=min(0.5 * threshold - 5.5, 6.0),
            is_static=not problem.has_lags,
            least_persistence=persistence,
            persistence=persistence,
            baseline=new_baseline(len(probes) + 1),
            former=new_baseline(len(probes) + 1),
            factor=new_factor(size),
            screen=new_screen(size, len(probes) + 1, threshold),
            fit=fit,
            probes=np.zeros(len(probes) + 1),
            errors=np.zeros(GREATEST_AGE),
        )
        return DetectorParts(state=state, cost=80 + 20 * size, version=2, watch=_watch)


@kernel
def _load_probes(glr: GLRState, x: Vector) -> None:
    """Each centred regressor, and then each channel's whole share in the prediction."""
    fit, probes, mean = glr.fit, glr.probes, x if glr.baseline.count == 0 else glr.baseline.mean
    level = x[fit.intercept] / mean[fit.intercept] if fit.intercept >= 0 else 0.0
    for i in range(x.size):
        probes[i] = x[i] - (level * mean[i] if i != fit.intercept else 0.0)
    for k in range(x.size, probes.size - 1):
        probes[k] = 0.0
        for i in range(fit.first[k], fit.last[k]):
            probes[k] += reference(glr.screen, i, 2) * probes[i]


@kernel
def _pass_time(glr: GLRState, step: Step) -> None:
    glr.now, glr.age = glr.now + 1, glr.age + 1
    glr.errors[glr.now % GREATEST_AGE] = math.nan
    if step.spread < math.inf:
        glr.innovation += (step.error**2.0 / step.spread - glr.innovation) * (1.0 / _INNOVATIONS)
    if is_spoiled(glr.baseline, max(glr.innovation, glr.floor)):
        forget_errors(glr.baseline)
        glr.digested, glr.found_at, glr.former_until = glr.now, LONG_AGO, 0  # warm up again
        clear(glr.screen, glr.baseline)
    while glr.digested < glr.now - _NOISE_DELAY:
        glr.digested += 1
        error = glr.errors[glr.digested % GREATEST_AGE]
        if not math.isnan(error):
            learn_noise(glr.baseline, error, glr.last_error)
            glr.last_error = error
    if step.restarted:
        glr.age, glr.found_at, glr.former_until = 0, glr.now - 1, 0
        clear(glr.screen, glr.baseline)


@kernel
def _phase(glr: GLRState, step: Step, leverage: float) -> int:
    is_warm = glr.baseline.variance_count >= _WARM_UP or glr.found_at >= 0
    is_young = glr.baseline.count < YOUTH and glr.now - glr.found_at >= _NOISE_DELAY
    if is_warm and is_young and leverage > 1.0:
        glr.blind_until = glr.now + glr.first_move
    if step.spread == math.inf or leverage == math.inf or glr.now < glr.blind_until:
        return BLIND
    return WATCHING if is_warm else WARMING_UP


@kernel
def _warm_up(glr: GLRState, step: Step, error: float) -> None:
    absorb(glr.factor, 1.0)
    # A flat start says nothing of the noise, unless the model is a level that it fits exactly.
    is_flat = step.y == step.recent.y[slot_of(step.recent, step.equations)]
    if not is_flat or (error == 0.0 and step.x.size == 1):
        learn_noise(glr.baseline, error, 0.0)
        learn_usual(glr.baseline, step.x, step.y + step.offset, glr.probes, glr.fit.intercept)


@kernel
def _caution(glr: GLRState, variance: float) -> float:
    """A noise level from few errors may be too low, and until the regressors have moved a few
    times, a slow disturbance has not shown its size."""
    baseline = glr.baseline
    moves = max(baseline.fewest_moves, baseline.count / _SAMPLES_PER_MOVE)
    ratio = glr.screen.threshold / baseline.variance_count
    student = 1.0 + ratio * (0.5 + ratio / 6.0)  # Student's squared quantile over the Gaussian one
    return float(student + glr.youth * (max(baseline.covariance, 0.0) / variance) ** 2.0 / moves)


@kernel
def _judge(glr: GLRState, step: Step, errors: Quad, spread: float, doubt: float) -> None:
    """Set a run of gross errors aside. Learn from any other error, clipped, and score it."""
    baseline, probes, error = glr.baseline, glr.probes, lane(errors, 0) / math.sqrt(spread)
    square, variance = error * error, max(baseline.variance, glr.floor) * (1.0 + doubt)
    limit = _GROSS * variance * glr.caution
    if square > limit:
        is_in_run = glr.now - glr.run_until <= RUN_GAP
        glr.run_from, glr.run_until = glr.run_from if is_in_run else glr.now, glr.now
        glr.next_fit = min(glr.next_fit, glr.now + run_length(glr) // 8)
        if is_in_run:
            # An estimator that has followed these samples need not be kept from them.
            is_lost = step.error**2.0 > 0.5 * limit * step.spread
            step.recent.is_set_aside[step.recent.newest] = glr.react and is_lost
            return
        for k in range(probes.size - 1):
            greatest_probe = math.sqrt(_GROSS * baseline.power[k])
            probes[k] = min(max(probes[k], -greatest_probe), greatest_probe)
    else:
        learn_usual(baseline, step.x, step.y + step.offset, probes, glr.fit.intercept)
        learn_curve(baseline, glr.bends, glr.fit.curved, glr.is_static * lane(errors, 0))
        glr.age = 0 if spread > 2.0 else glr.age
    absorb(glr.factor, square / limit * spread if square > limit else 1.0)
    scale = math.sqrt(min(1.0 / variance, _GROSS / square) / spread)
    scan(glr.screen, baseline, probes, errors * scale, math.sqrt(square / variance))
    glr.errors[glr.now % GREATEST_AGE] = math.copysign(math.sqrt(min(square, limit)), error)


@hook
def _watch(glr: GLRState, step: Step) -> None:
    _pass_time(glr, step)
    errors = filled(step.y) - predict(glr.screen, step.theta, step.x, glr.age)
    leverage, k = project(glr.factor, step.x), inflation(glr.baseline)
    phase, spread = _phase(glr, step, leverage), 1.0 + leverage * k
    if phase == BLIND:
        absorb(glr.factor, 1.0)
        glr.age = glr.age if step.is_still else 0
        return
    _load_probes(glr, step.x)
    if phase == WARMING_UP:
        _warm_up(glr, step, lane(errors, 0) / math.sqrt(spread))
        return
    glr.floor = rounding_variance(step.x, step.theta, step.y, spread)
    variance = max(glr.baseline.variance, glr.floor)
    if glr.former_until and has_returned(glr, step, lane(errors, 0), variance * spread):
        announce_return(glr, step, variance)
        return
    glr.caution = _caution(glr, variance)
    curve, doubt = curve_at(glr.baseline, step.x, glr.fit.curved, glr.bends)
    _judge(glr, step, errors - filled(curve), spread, glr.curve_doubt * k * doubt)
    if glr.now >= glr.next_fit:
        investigate(glr, step, variance, lane(errors, 0))
