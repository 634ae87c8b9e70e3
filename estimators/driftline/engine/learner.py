"""An estimator as the loop sees it, with the down-weighting of outliers that any can use."""

import math

from driftline.native import Fixed, Integers, State, bind, call, kernel
from driftline.numerics.vectors import copy
from driftline.parts import EstimatorParts
from driftline.step import Step, slot_of

_OUTLIER = 3.0**2  # squared standard deviations
_LONGEST_RUN = 8  # more outliers in a row than this are the plant, not the sensor


class Learner(State):
    advance: Fixed[Integers]
    predict: Fixed[Integers]
    learn: Fixed[Integers]
    reopen: Fixed[Integers]
    restart: Fixed[Integers]
    rewound: Fixed[Integers]
    robust: Fixed[bool]


def new_learner(estimator: EstimatorParts, *, robust: bool) -> Learner:
    return Learner(
        advance=bind(estimator.advance, estimator.state),
        predict=bind(estimator.predict, estimator.state),
        learn=bind(estimator.learn, estimator.state),
        reopen=bind(estimator.reopen, estimator.state),
        restart=bind(estimator.restart, estimator.state),
        rewound=bind(estimator.rewound, estimator.state),
        robust=robust and not estimator.weighs_outliers,
    )


@kernel
def _outlier_weight(step: Step, age: int) -> float:
    """The weight at which this error would be just short of an outlier."""
    needed = step.error * step.error / (_OUTLIER * step.noise_variance)
    settled = step.recent.count - age > 2 * step.x.size + _LONGEST_RUN
    if not (settled and step.spread < needed < math.inf):
        step.outlier_run = 0
        return 1.0
    step.outlier_run += 1
    return 1.0 if step.outlier_run > _LONGEST_RUN else 1.0 / (1.0 + needed - step.spread)


@kernel
def learn(learner: Learner, step: Step, age: int) -> None:
    """Take in the equation that was just predicted, which is `age` equations old."""
    if step.recent.is_set_aside[slot_of(step.recent, age)]:
        step.weight = 0.0
        return
    step.weight = _outlier_weight(step, age) if learner.robust else 1.0
    call(learner.learn, step)


@kernel
def recall(learner: Learner, step: Step, age: int) -> None:
    """Make a past equation the current one again, and advance the estimator to it."""
    recent = step.recent
    slot = slot_of(recent, age)
    copy(recent.x[slot], step.x)
    step.y, step.periods, step.seconds = recent.y[slot], recent.periods[slot], recent.seconds[slot]
    step.is_still = recent.still_from <= recent.count - 1 - age < recent.still_until
    if step.periods >= 0:
        call(learner.advance, step)
