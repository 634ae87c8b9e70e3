"""What a model, an estimator and a detector hand to the loop: a state, and hooks that work on it.

For each sample the loop calls the model's `linearise`, the estimator's `advance` and `predict`, the
detector's `watch`, and the estimator's `learn`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

from driftline.native import Hook, State, Vector


@dataclass(frozen=True)
class Problem:
    """What an estimator or a detector may know of the model."""

    names: tuple[str, ...]
    start: Vector  # the model's own starting values; real and imaginary parts alternate
    is_complex: bool
    is_linear: bool
    has_intercept: bool
    sample_time: float | None
    has_lags: bool = False
    channel_terms: tuple[range, ...] = ()  # the parameters of each input that has several

    @property
    def equations(self) -> int:
        return 2 if self.is_complex else 1

    @property
    def size(self) -> int:
        """The number of real parameters."""
        return len(self.start)


@dataclass(frozen=True, kw_only=True)
class Parts:
    state: State
    cost: float  # rough nanoseconds for each equation
    version: int = 1  # of the saved fields. Raising it needs a step in migration.py

    def with_state(self, state: State) -> Self:
        """As `dataclasses.replace`, in a tenth of the time."""
        parts = object.__new__(type(self))
        vars(parts).update(vars(self), state=state)
        return parts


@dataclass(frozen=True, kw_only=True)
class ModelParts(Parts):
    depth: int  # the greatest lag
    past_outputs: int = 0  # the greatest lag at which it reads the measured output
    # For A y = B u: the channel and lag of each leading parameter, the past outputs first
    terms: list[tuple[int, int]] = field(default_factory=list)
    # For a model in continuous time, which takes no lags: elapsed, held. On every row
    elapse: Hook | None = None
    linearise: Hook  # lags, theta -> x, offset; or clears `defined` and leaves both alone
    constrain: Hook | None = None  # after learning: moves theta, to keep the model stable
    refit: Hook | None = None  # after learning and bounds: may set `relinearised` or `restarted`
    finish: Hook | None = None  # after each sample that was linearised or filled the lags
    # Takes over a detector's alarm, with `covariance` filled in. Later `refit` may set `explained`
    suspect: Hook | None = None
    # From its state: its own bounds, and the parameters that it gives no regressor on purpose
    edges: Callable[[Any], dict[str, tuple[float, ...]]] | None = None
    held: Callable[[Any], set[str]] | None = None


@dataclass(frozen=True, kw_only=True)
class EstimatorParts(Parts):
    start: Vector
    advance: Hook | None = None  # periods, seconds -> theta, if it moves. Once for each sample
    predict: Hook  # x, y -> error, spread. May be called twice
    learn: Hook  # x, y, error, weight -> theta, variance, noise_variance. Follows `predict`
    reopen: Hook | None = None  # reopening, change_age. Between `advance` and `predict`
    restart: Hook | None = None  # theta, covariance, noise_variance: takes them for its own
    rewound: Hook | None = None  # a checkpoint is back in place, without the `Bulky` arrays
    covariance: Hook | None = None  # -> covariance
    details: Callable[[Any], dict[str, Any]] | None = None  # JSON-ready extras, from its state
    rewinds: bool = True  # the loop goes back to the change before `reopen`, then replays
    weighs_outliers: bool = False  # by itself, so the loop leaves `weight` at 1
    needs_clock: bool = False
    holds_at_rest: bool = False  # an ARX model's coefficients; published methods do not


@dataclass(frozen=True, kw_only=True)
class DetectorParts(Parts):
    watch: Hook  # x, error, spread, recent -> alarm, reopen and what goes with them
