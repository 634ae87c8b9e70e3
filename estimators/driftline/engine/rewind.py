"""Relearning after a change: go back to where it began, reopen the estimator there, and replay.

Checkpoints fall at fixed equation numbers, so the result does not depend on how a stream was cut.
A change from before the older one is relearned from there, on at least 64 equations.
"""

import numpy as np

from driftline.engine.learner import Learner, learn, recall
from driftline.native import (
    Arena,
    Fixed,
    Integers,
    Matrix,
    State,
    Vector,
    call,
    floats_at,
    hook,
    kernel,
    span_of,
)
from driftline.numerics.vectors import copy
from driftline.step import Step

_SPACING = 64
_CHECKPOINTS = 2
REPLAY_MEMORY = _CHECKPOINTS * _SPACING


class Rewind(State):
    learner: Learner
    memory: Fixed[Integers]  # the span of what a checkpoint holds of the estimator
    checkpoints: Matrix  # each from before the equation `taken_at`
    taken_at: Integers
    former: Vector  # the estimator before a change, in case the plant comes back
    has_former: bool = False
    earliest: int  # going back further would undo the last reopening


def new_rewind(learner: Learner, estimator: Arena, equations_so_far: int) -> Rewind:
    return Rewind(
        learner=learner,
        memory=span_of(estimator.checkpointed),
        checkpoints=np.zeros((_CHECKPOINTS, estimator.checkpointed.size)),
        taken_at=np.full(_CHECKPOINTS, -1),
        former=np.zeros(estimator.checkpointed.size),
        earliest=equations_so_far,
    )


@kernel
def _checkpoint_if_due(rewind: Rewind, equation: int) -> None:
    if equation % _SPACING == 0 or equation == rewind.earliest:
        slot = equation // _SPACING % _CHECKPOINTS
        copy(floats_at(rewind.memory), rewind.checkpoints[slot])
        rewind.taken_at[slot] = equation


@hook
def checkpoint(rewind: Rewind, step: Step) -> None:
    if step.restarted:
        rewind.earliest = step.recent.count
    _checkpoint_if_due(rewind, step.recent.count)


@kernel
def _go_back(rewind: Rewind, step: Step, state: Vector) -> None:
    copy(state, floats_at(rewind.memory))
    call(rewind.learner.rewound, step)


@hook
def relearn(rewind: Rewind, step: Step) -> None:
    """Ends as it began: advanced to the current equation, which is still to be learned."""
    recent, learner = step.recent, rewind.learner
    current = recent.count - 1
    oldest = (current // _SPACING - _CHECKPOINTS + 1) * _SPACING
    change = max(current - step.change_age + step.doubtful, rewind.earliest, oldest)
    slot = change // _SPACING % _CHECKPOINTS
    _go_back(rewind, step, rewind.checkpoints[slot])
    rewind.earliest, returns = change + 1, step.returned and rewind.has_former
    for equation in range(rewind.taken_at[slot], recent.count):
        if equation > change:
            _checkpoint_if_due(rewind, equation)
        if equation == change and step.keep_former:
            copy(floats_at(rewind.memory), rewind.former)
            rewind.has_former = True
        if equation == change and returns:
            _go_back(rewind, step, rewind.former)
        recall(learner, step, current - equation)
        if equation == change and not returns:
            step.outlier_run = 0
            call(learner.reopen, step)
        if equation < current:
            call(learner.predict, step)
            learn(learner, step, current - equation)
