"""Switches off one mechanism of the defaults at a time, to show what each is worth."""

import contextlib
from functools import reduce
from unittest import mock

from driftline import Tracker

# Each is a field of the estimator's or the detector's state, for which 0 means off.
MECHANISMS = {
    "auto: blocks as long as the regressors' horizon": "estimator.horizon_share",
    "auto: blocks that wait for their information": "estimator.fullness",
    "auto: the pull towards the bank": "estimator.pull",
    "auto: process noise along single parameters": "estimator.coupling",
    "auto: long-run variance in intervals": "estimator.sandwich",
    "auto: the bank's disagreement in intervals": "estimator.model_error",
    "glr: bars from the plant's usual misfit": "detector.screen.adapts",
    "glr: the curve that the model leaves out": "detector.fit.curved",
    "glr: caution until the regressors have moved": "detector.youth",
    "glr: no verdict on a young stream's first move": "detector.first_move",
    "glr: the test on whitened errors": "detector.whitened",
    "glr: no alarm for what the estimator followed": "detector.unfollowed",
    "glr: a doubtful step waits": "detector.wait",
    "glr: relearning waits for more evidence": "detector.confirmed",
    "glr: an aftermath as long as three moves": "detector.settling_moves",
    "glr: the former plant is kept": "detector.keeps_former",
}


@contextlib.contextmanager
def changed(fields):
    """Trackers that are made meanwhile have these values in these fields."""
    build = Tracker.__init__

    def build_and_change(tracker, *arguments, **spec):
        build(tracker, *arguments, **spec)
        for field, value in fields.items():
            part, *inner, name = field.split(".")
            setattr(reduce(getattr, inner, getattr(tracker._machine, part).state), name, value)

    with mock.patch.object(Tracker, "__init__", build_and_change):
        yield
