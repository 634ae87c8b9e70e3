"""What the detector remembers. Times are counts of equations."""

from driftline.detectors.glr.baseline import Baseline
from driftline.detectors.glr.screen import Screen
from driftline.detectors.glr.step_fit import StepFit
from driftline.native import Fixed, Scratch, State, Vector, kernel
from driftline.numerics.factor import Factor
from driftline.step import NO_ALARM

RUN_GAP = 5  # gross errors this close together are one run
LONG_AGO = -1000


class GLRState(State):
    react: Fixed[bool]
    min_change: Fixed[float]
    aftermath: Fixed[int]  # the least time after an alarm in which a change is part of it
    margin: Fixed[float]  # the log likelihood ratio that a step needs over noise of any level
    least_persistence: Fixed[int]
    is_static: Fixed[bool]  # a dynamic plant's curve does not show in the squares of single lags
    # The benchmark sets each of these to 0, to show what its mechanism is worth.
    youth: Fixed[float] = 14.0  # moves of the regressors, at which caution has halved
    first_move: Fixed[int] = 24  # equations that are not judged after a young stream's first move
    curve_doubt: Fixed[float] = 2.5  # the weight of the curve's own variance
    whitened: Fixed[float] = 0.7  # of the threshold, that a step must explain of whitened errors
    unfollowed: Fixed[float] = 0.9  # and of the estimator's own errors, or it is only drift
    confirmed: Fixed[float] = 1.5  # and of whitened errors, before it is relearned
    wait: Fixed[int] = 4  # equations, for a step that is weak or whose culprit is in doubt
    settling_moves: Fixed[float] = 3.0  # of the regressors, that an aftermath lasts
    keeps_former: Fixed[bool] = True

    baseline: Baseline
    screen: Screen
    factor: Factor  # P, as least squares with no forgetting would have it
    fit: Scratch[StepFit]
    probes: Scratch[Vector]
    bends: Scratch[Vector]
    caution: Scratch[float] = 1.0
    floor: float = 0.0  # the variance of rounding errors, which the next equation reads too
    now: int = 0
    age: int = 0  # since the estimate last jumped
    blind_until: int = 0
    next_fit: int = 0
    held_from: int = LONG_AGO  # when a step was first held back for more samples
    errors: Vector  # a ring, NaN where there was none, on their way to the noise level
    digested: int = 0
    last_error: float = 0.0
    innovation: float = 0.0  # the recent variance of the estimator's own errors
    # The latest run of gross errors
    run_from: int = 0
    run_until: int = LONG_AGO
    persistence: int  # how long a run must last to be a change
    # The latest alarm, and the latest finding that was relearned
    told: int = NO_ALARM
    told_at: int = LONG_AGO
    began_at: int = 0
    found_at: int = LONG_AGO
    # The plant before a finding, in case it comes back
    former: Baseline
    former_theta: Vector
    former_until: int = 0  # 0 if there is none
    return_evidence: float = 0.0
    return_length: int = 0
    interruption: int = 0  # how long the latest short absence lasted


@kernel
def run_length(glr: GLRState) -> int:
    return glr.now - glr.run_from + 1 if glr.now - glr.run_until <= RUN_GAP else 0
