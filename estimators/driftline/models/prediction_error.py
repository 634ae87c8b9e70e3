"""Models whose past errors feed back: output error and ARMAX.

Both have the error e = (A y - B u) / C. ARMAX learns C. Output error ties it to A, so that the
prediction is a simulation. The estimator is given the tangent of the prediction (the recursive
prediction-error method). Past errors are kept as tangents too, and so follow the estimate at once
instead of through the plant's slow poles.

An estimator that follows fast can absorb the errors of a poor tangent, and then never leave it. So
output error's first tangents are taken at a guide's estimate, which converges whatever it does.

When the lags restart, the errors before that are unknown. Taking them for zero would start a slow
plant's simulation at one noisy reading, so a small Kalman filter estimates them instead.
"""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from driftline import limits
from driftline.models.arx import DynamicModel, Taps, read_taps
from driftline.native import Fixed, Matrix, Scratch, State, Vector, hook, kernel, part_of
from driftline.numerics.factor import Factor, absorb, new_factor, project
from driftline.numerics.polynomials import stabilise
from driftline.numerics.vectors import add_scaled, copy, dot, fill
from driftline.parts import ModelParts, Problem
from driftline.step import CHANGE, Step, lagged

# Early estimates are too poor to filter with. So the filter's poles start at zero, where the method
# is linear, and close this share of the distance to their true place with each sample.
_APPROACH = 0.01
_RETREAT = 0.9  # an unstable estimate sends them back this far inside the unit circle
_SETTLED = 4  # samples for each parameter, before which the errors say nothing about the noise
_GUIDED = 1200  # equations, by which the poles are within 1e-5 of their place
_GUIDE_FORGETTING = 0.05  # at first; it fades as the poles approach
_OUTLIER = 8.0**2  # variances; the guide gives a greater error less weight
_NEAR = 0.5  # of A(1): poles nearer than this to their place no longer look like a change
_UNFAMILIAR = 2.0  # the spread of regressors that say more than all before them
_STRAIGHT = 0.1  # of the noise level: a tangent that is off by less is kept
_SURE = 1e-6  # of the noise variance: less doubt than this about the past errors is none


class _FeedbackModel(DynamicModel):
    def _problem(self, sample_time: float | None) -> Problem:
        return self._dynamic_problem(sample_time, is_linear=False)

    def _parts(self, *, first: int, order: int, is_output_error: bool) -> ModelParts:
        size = len(self.parameter_names)
        state = Feedback(
            taps=self._taps(),
            first=first,
            sign=1.0 if is_output_error else -1.0,
            past_x=np.zeros((order, size)),
            past_y=np.zeros(order),
            doubt=np.eye(order),
            point=np.zeros(size),
            guide=new_factor(size),
            guided_for=_GUIDED if is_output_error and order else 0,
            free=np.zeros(size),
            x=np.zeros(size),
            pull=np.zeros(order),
            work=np.zeros(order),
        )
        return ModelParts(
            state=state,
            cost=50 + 4 * order * size,
            depth=max(self._depth(), min(order, 1)),  # a lag, by which a restart shows
            past_outputs=self.na,
            terms=self._terms(),
            linearise=_linearise,
            constrain=_keep_stable,
            finish=_remember,
        )


class OutputError(_FeedbackModel):
    """As ARX, but with the noise on the measured output, outside the plant's dynamics."""

    kind: Literal["output_error"] = "output_error"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self._with_intercept(self._term_names())

    def _check(self) -> None:
        super()._check()
        if not self.inputs:
            raise ValueError("an output_error model simulates its output, so it needs an input")

    def _build(self, *, has_prior: bool) -> ModelParts:
        return self._parts(first=0, order=self.na, is_output_error=True)


class ARMAX(_FeedbackModel):
    """As ARX, with coloured noise: e + c1 error[-1] + ..."""

    kind: Literal["armax"] = "armax"
    nc: int = Field(ge=0, description="Past errors")

    @property
    def parameter_names(self) -> tuple[str, ...]:
        errors = [f"error[{-lag}]" for lag in range(1, self.nc + 1)]
        return self._with_intercept(self._term_names() + errors)

    def _check(self) -> None:
        limits.enforce("parameters", self.nc, limits.PARAMETERS)
        super()._check()

    def _build(self, *, has_prior: bool) -> ModelParts:
        return self._parts(first=len(self._terms()), order=self.nc, is_output_error=False)


class Feedback(State):
    taps: Taps
    first: Fixed[int]  # the parameter at which the filter's coefficients begin
    sign: Fixed[float]  # +1 if they are A's, -1 if C's
    past_x: Matrix  # newest first: the error then was past_y - past_x'theta
    past_y: Vector
    doubt: Matrix  # the covariance of what the past errors miss, over the noise variance
    in_doubt: bool = True
    contraction: float = 0.0
    point: Vector  # of the tangent; it need not be stable
    guide: Factor
    guided_for: int  # equations still to come
    travel: Scratch[float] = 0.0  # the simulation's latest step
    free: Scratch[Vector]
    x: Scratch[Vector]  # as the loop was given it, before any scaling
    pull: Scratch[Vector]  # the covariance of each past error with the new one
    work: Scratch[Vector]


@kernel
def _remainder(model: Feedback) -> float:
    """A(1) at the point: small for a slow plant."""
    remainder = 1.0
    for i in range(model.work.size):
        remainder -= model.point[i]
    return remainder


@kernel
def _guide(model: Feedback, step: Step) -> None:
    """Move the point by least squares of its own, which forget only while the filter settles."""
    factor, unsettled = model.guide, 1.0 - model.contraction
    for j in range(factor.D.size):
        factor.D[j] *= 1.0 + _GUIDE_FORGETTING * unsettled
    project(factor, step.x)
    excess = step.error * step.error / (_OUTLIER * step.spread * step.noise_variance)
    is_outlier = 1.0 < excess < math.inf and step.recent.count > _SETTLED * step.x.size
    absorb(factor, excess if is_outlier else 1.0)
    if is_outlier:
        step.lags.filled = 0  # until the filter has settled, it would leak into the simulation
    add_scaled(model.point, step.y - dot(step.x, model.point), factor.gain)
    model.guided_for -= 1
    if step.alarm == CHANGE and not step.settling:
        model.guided_for = 0
    step.settling = model.guided_for > 0 and unsettled > _NEAR * abs(_remainder(model))


@kernel
def _tangent_holds(model: Feedback, step: Step) -> bool:
    """Whether the simulation rests, or is close to its tangent at the estimate too.

    A tangent that always followed the estimate would move while the inputs rest, and pass for
    information.
    """
    theta, error = step.theta, 0.0
    for i in range(model.work.size):
        moved = dot(model.past_x[i], theta) - dot(model.past_x[i], model.point)
        error += (theta[i] - model.point[i]) * moved
    noise = abs(_remainder(model)) * math.sqrt(step.noise_variance)  # as it enters the filter
    return bool(abs(error) < _STRAIGHT * noise or abs(model.travel) < noise)


@kernel
def _stabilised(model: Feedback, theta: Vector) -> float:
    return stabilise(part_of(theta, model.first, model.work.size), model.sign, model.work)


@hook
def _keep_stable(model: Feedback, step: Step) -> None:
    theta, free, is_output_error = step.theta, model.free, model.sign > 0.0
    # The filter's memory is that of another plant after a change, and of none after a wild input.
    is_wild = step.weight == 0.0 and step.spread > _UNFAMILIAR
    if is_wild or (step.reopen and not step.settling):
        step.lags.filled = 0
    if model.guided_for > 0:
        _guide(model, step)
    elif not (is_output_error and _tangent_holds(model, step)):
        copy(theta, model.point)
    if step.recent.count > _SETTLED * theta.size:
        model.contraction += _APPROACH * (1.0 - model.contraction)
    copy(model.point, free)
    shrink = _stabilised(model, free)
    if shrink < 1.0:
        model.contraction = min(model.contraction, shrink * _RETREAT)
    copy(theta, free)
    if _stabilised(model, theta) < 1.0 and is_output_error and model.taps.lag.size < theta.size:
        # The intercept makes up for it, or the prediction would move with the operating point.
        for i in range(model.work.size):
            theta[theta.size - 1] += (free[i] - theta[i]) * lagged(step.lags, step.lags.output, i)


@kernel
def _spread(model: Feedback, theta: Vector) -> float:
    """The variance of the prediction's error, over the noise's. Fills `pull`."""
    weights, power = model.work, -model.sign
    for i in range(weights.size):
        power *= model.contraction
        weights[i] = power * theta[model.first + i]
    spread = 1.0
    for i in range(weights.size):
        model.pull[i] = dot(weights, model.doubt[i])
        spread += weights[i] * model.pull[i]
    return spread


@hook
def _linearise(model: Feedback, step: Step) -> None:
    point, x, errors = model.point, model.x, model.work
    read_taps(model.taps, step.lags, x)
    is_output_error, power = model.sign > 0.0, 1.0
    for i in range(errors.size):
        errors[i] = model.past_y[i] - dot(model.past_x[i], point)
        power *= model.contraction
        if is_output_error:
            x[i] -= power * errors[i]
        else:
            x[model.first + i] = errors[i]
    prediction, power = dot(x, point), model.sign
    model.travel = prediction - x[0]
    for i in range(errors.size):
        power *= model.contraction
        add_scaled(x, power * point[model.first + i], model.past_x[i])
    copy(x, step.x)
    step.offset = prediction - dot(x, point)
    step.scale = 1.0 / math.sqrt(_spread(model, point)) if model.in_doubt else 1.0


@hook
def _remember(model: Feedback, step: Step) -> None:
    order, doubt, pull = model.past_y.size, model.doubt, model.pull
    if step.lags.filled < step.lags.rows.shape[0] or step.recent.count <= _SETTLED * step.x.size:
        for i in range(order):
            fill(model.past_x[i], 0.0)
            fill(doubt[i], 0.0)
            model.past_y[i], doubt[i, i] = 0.0, 1.0
        model.in_doubt = True
        return
    y = lagged(step.lags, step.lags.output, 0) - step.offset
    precision, remaining = step.scale * step.scale, 0.0
    for i in range(order - 1, -1, -1):
        # Each past error takes its share of the new one, and moves one place back.
        share = precision
        if i > 0:
            share = precision * pull[i - 1] if model.in_doubt else 0.0
        for k in range(model.x.size):
            model.past_x[i, k] = share * model.x[k] + (model.past_x[i - 1, k] if i > 0 else 0.0)
        model.past_y[i] = share * y + (model.past_y[i - 1] if i > 0 else 0.0)
        if model.in_doubt:
            for j in range(i, 0, -1):
                doubt[i, j] = doubt[j, i] = doubt[i - 1, j - 1] - share * pull[j - 1]
            doubt[i, 0] = doubt[0, i] = -share if i > 0 else 1.0 - share
            remaining += doubt[i, i]
    model.in_doubt = remaining > _SURE
