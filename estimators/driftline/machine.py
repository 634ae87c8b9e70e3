"""Builds the parts that a spec names, and wires them to the loop."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from driftline.diagnostics.bad_data import BadData
from driftline.diagnostics.clock import Evenness, check_clock
from driftline.diagnostics.fit import measure_fit, new_fit
from driftline.engine import rewind
from driftline.engine.audit import audit, equations_to_audit
from driftline.engine.excitation import STRIDE, new_excitation, survey
from driftline.engine.intake import new_intake
from driftline.engine.learner import Learner, new_learner
from driftline.engine.loop import Loop, Verdict
from driftline.engine.opening import new_opening, revisit
from driftline.engine.stillness import Stillness
from driftline.filters.auto.hold import new_rest, pin
from driftline.filters.rls import RLSState
from driftline.native import (
    UNBOUND,
    Arena,
    Integers,
    Matrix,
    Relocation,
    State,
    Vector,
    bind,
    call,
    entry,
    span_of,
)
from driftline.native.state import Memory
from driftline.parts import ModelParts, Parts
from driftline.quantities.bounds import confine, new_bounds
from driftline.quantities.derived import derive, new_derived
from driftline.quantities.limit_watch import LimitWatch, carry_over, check_limits, new_limit_watch
from driftline.rls_shortcut import shortcut
from driftline.spec import Spec
from driftline.step import Step, new_step

_LOOP_VERSION = 2  # of the states in engine/ and in step.py
_LOOP_COST = 30.0
_NEVER = 2**62
_LONGEST_AUDIT = 192  # equations


@entry
def _call(bound: Integers, step: Step) -> None:
    call(bound, step)


class _Pattern(NamedTuple):
    """A machine as it was when it was first copied."""

    attributes: dict[str, Any]
    relocation: Relocation


@dataclass(slots=True)
class Structure:
    """What a machine's copies have in common, until one of them changes a part."""

    versions: dict[str, int]
    costs: dict[str, float]
    # These take far longer to work out than to use, so each is kept once it has been needed.
    pattern: _Pattern | None = None
    nbytes: int = 0
    description: bytes = b""  # for snapshots


class Machine:
    """A tracker's whole state, as arenas by name."""

    def __init__(self, spec: Spec, next_seq: int) -> None:
        self.arenas: dict[str, Arena] = {}
        self.structure = Structure({}, {})
        self.spec = spec
        self.problem = spec._problem()
        self._model = spec._model_parts()
        self.estimator = spec._estimator_parts(self.problem)
        self._install("model", self._model)
        self._install("estimator", self.estimator)
        self.loop = self._new_loop(next_seq)
        self._install_own("loop", self.loop, _LOOP_COST)
        self.loop.survey = bind(survey, self.loop.excitation)
        self.limit_watch: LimitWatch | None = None
        self.evenness: Evenness | None = None
        self._set_diagnostics()
        self._set_opening()
        self._set_rest()
        self._set_bounds()
        self._set_detector()
        self._set_quantities()
        self._set_shortcut()
        self.signals: State | None = None
        if stage := spec._stage_parts():
            self._install("signals", stage)
            self.signals = stage.state

    @property
    def cost(self) -> float:
        return sum(self.structure.costs.values()) * self.problem.equations

    @property
    def nbytes(self) -> int:
        structure = self.structure
        structure.nbytes = structure.nbytes or sum(each.nbytes for each in self.arenas.values())
        return structure.nbytes

    @property
    def saved(self) -> list[Vector]:
        """Each arena's."""
        return [arena.saved for arena in self.arenas.values()]

    @property
    def versions(self) -> dict[str, int]:
        return self.structure.versions

    @property
    def _covariance(self) -> Integers:
        return bind(self.estimator.covariance, self.estimator.state)

    @property
    def model(self) -> ModelParts:
        return self._model

    @property
    def _is_curved(self) -> bool:
        return self.spec.model.kind == "formula" and not self.problem.is_linear

    def copy(self) -> "Machine":
        arenas, structure = list(self.arenas.values()), self.structure
        structure.pattern = structure.pattern or _Pattern(self._attributes(), Relocation(arenas))
        return _Copy(self, structure.pattern, [arena.words for arena in arenas])

    def _attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "structure"}

    def reconfigure(self, spec: Spec) -> None:
        """Take on a spec that differs at most in its detector, derived quantities and limits."""
        old, old_watch, self.spec = self.spec, self.limit_watch, spec
        if spec.detector != old.detector:
            self._set_detector()
        self._set_quantities()
        self._set_shortcut()
        if old_watch and self.limit_watch:
            was = {name: k for k, name in enumerate(old.limits)}
            for k, name in enumerate(spec.limits):
                if name in was:
                    carry_over(old_watch, was[name], self.limit_watch, k)

    def successor(self) -> "Machine":
        """One that has learned nothing, and takes up the stream where this one is."""
        fresh = Machine(self.spec, self.loop.next_seq)
        fresh.loop.has_samples = self.loop.has_samples
        if self.signals:  # an integral or a count of turns is the stream's, and was not learned
            fresh.arenas["signals"].saved[:] = self.arenas["signals"].saved
        # A tag that is sent only on change may never come again.
        intake = self.loop.intake
        fresh.loop.intake.held = np.where(intake.greatest_age == math.inf, intake.held, math.nan)
        return fresh

    def _set_diagnostics(self) -> None:
        model, loop = self._model, self.loop
        if self.spec.model.inputs:
            fit = new_fit(self.problem, model, loop.linearise)
            self._install_own("fit", fit, 40 + self.problem.size)
            loop.measure_fit = bind(measure_fit, fit)
        loop.step.fit, loop.step.next_fit = math.nan, 0 if self.spec.model.inputs else _NEVER
        if model.depth:
            self.evenness = Evenness()
            self._install_own("evenness", self.evenness)
            loop.check_clock = bind(check_clock, self.evenness)

    def _set_opening(self) -> None:
        if self._model.refit and not self._model.elapse:
            opening = new_opening(self._new_learner(), self.arenas["estimator"])
            self._install_own("opening", opening)
            self.loop.revisit = bind(revisit, opening)

    def _set_rest(self) -> None:
        model = self.spec.model
        if model.kind == "arx" and model.na and model.inputs and self.estimator.holds_at_rest:
            rest = new_rest(self.problem, model.na, span_of(self.loop.excitation.usual.level))
            self._install_own("rest", rest, self.problem.size)
            self.loop.pin = bind(pin, rest)

    def _set_bounds(self) -> None:
        if self.spec.bounds:
            bounds = new_bounds(
                self.spec.bounds,
                self.problem.names,
                self._covariance,
                moves_unknown=self._is_curved,
            )
            self._install_own("bounds", bounds, self.problem.size**3)
            self.loop.confine = bind(confine, bounds)
            _call(self.loop.confine, self.loop.step)

    def _set_quantities(self) -> None:
        spec, loop, names = self.spec, self.loop, self.spec.derived_names
        loop.derive = loop.derived = loop.check_limits = UNBOUND
        self._remove("derived", "limits")
        self.limit_watch = None
        if names:
            formulas = list(spec.derived.values())
            derived, cost = new_derived(spec.model, formulas, spec.sample_time, self._covariance)
            self._install_own("derived", derived, cost)
            loop.derive, loop.derived = bind(derive, derived), span_of(derived.results)
        if spec.limits:
            needed = UNBOUND if spec.limits.keys().isdisjoint(names) else loop.derive
            watch = new_limit_watch(spec.limits, self.problem.names + names, needed, loop.derived)
            self._install_own("limits", watch)
            self.limit_watch, loop.check_limits = watch, bind(check_limits, watch)

    def _set_detector(self) -> None:
        spec, loop = self.spec, self.loop
        self.detector = detector = spec.detector._build(self.problem)
        loop.watch = loop.checkpoint = loop.relearn = UNBOUND
        loop.step.reopen = False  # only a detector clears it, and a model may read it
        self._remove("detector", "rewind")
        if detector is None:
            return
        self._install("detector", detector)
        loop.watch = bind(detector.watch, detector.state)
        if not (spec.detector.react and self.estimator.reopen):
            return
        if self.estimator.rewinds:
            self._set_rewind()
        else:
            loop.relearn = loop.learner.reopen

    def _set_rewind(self) -> None:
        so_far = self.loop.step.recent.count
        state = rewind.new_rewind(self._new_learner(), self.arenas["estimator"], so_far)
        self._install_own("rewind", state)
        self.loop.checkpoint = bind(rewind.checkpoint, state)
        self.loop.relearn = bind(rewind.relearn, state)

    def _set_shortcut(self) -> None:
        spec, state = self.spec, self.estimator.state
        is_plain = (
            spec.model.kind == "regression"
            and "detector" not in self.arenas
            and isinstance(state, RLSState)
            and not (spec.is_complex or spec.hold or spec.bounds or spec.limits)
            and not (spec.estimator.robust or self.estimator.needs_clock)
        )
        self.loop.shortcut = bind(shortcut if is_plain else None, state)

    def covariance(self) -> Matrix | None:
        """Of the real parameters, in units of the noise variance."""
        if self.estimator.covariance is None:
            return None
        _call(self._covariance, self.loop.step)
        return self.loop.step.covariance

    def start_again(self) -> None:
        """After an overflow: the sample is a skip, and model and estimator begin afresh."""
        self._unlearn()
        self.loop.prediction[:] = math.nan
        self.loop.skipped = True

    def _unlearn(self) -> None:
        start = self._forget()
        loop, step = self.loop, self.loop.step
        step.theta, step.noise_variance, step.lags.filled = start, math.nan, 0
        step.variance[:] = math.inf
        _call(loop.confine, step)

    def audit_opening(self) -> bool:
        """If any of the first samples were wild, learn the others again, and watch afresh."""
        loop, step = self.loop, self.loop.step
        if not audit(loop.excitation, step.recent):
            return False
        if not self.problem.is_linear:  # the others are tangents at an estimate that was spoiled
            self._unlearn()
            return True
        self._forget()
        opening = new_opening(self._new_learner(), self.arenas["estimator"])
        Arena(opening)
        _call(bind(revisit, opening), step)
        _call(loop.confine, step)
        return True

    def drop_checkpoints(self) -> None:
        """The estimator's state was set from outside, so nothing earlier may be rewound to."""
        if "rewind" in self.arenas:
            self._set_rewind()

    def call(self, bound: Integers) -> None:
        _call(bound, self.loop.step)

    def _forget(self) -> Vector:
        """Put model, estimator and detector back as new. Returns the estimator's start."""
        fresh = self.spec._estimator_parts(self.problem)
        self.arenas["estimator"].saved[:] = Arena(fresh.state).saved
        self.arenas["model"].saved[:] = Arena(self.spec._model_parts().state).saved
        self._set_diagnostics()
        self._set_rest()
        self._set_detector()
        return fresh.start

    def _install(self, name: str, parts: Parts) -> None:
        self.arenas = self.arenas | {name: Arena(parts.state)}
        versions, costs = self.structure.versions, self.structure.costs
        self.structure = Structure(versions | {name: parts.version}, costs | {name: parts.cost})

    def _install_own(self, name: str, state: State, cost: float = 0.0) -> None:
        self._install(name, Parts(state=state, cost=cost, version=_LOOP_VERSION))

    def _remove(self, *names: str) -> None:
        self.structure = Structure(dict(self.versions), dict(self.structure.costs))
        self.arenas = dict(self.arenas)
        for name in names:
            for table in self.arenas, self.versions, self.structure.costs:
                table.pop(name, None)

    def _new_learner(self) -> Learner:
        return new_learner(self.estimator, robust=self.spec.estimator.robust)

    def _new_loop(self, next_seq: int) -> Loop:
        problem, model = self.problem, self._model
        excitation, zeros = new_excitation(problem.size), np.zeros(problem.size)
        audit_at = equations_to_audit(problem.size)
        is_audited = self.spec.estimator.robust and not (self._is_curved or model.elapse)
        audit_at = audit_at if is_audited and audit_at <= _LONGEST_AUDIT else 0
        return Loop(
            step=new_step(
                self.estimator.start,
                columns=len(self.spec.model.channels) * problem.equations,
                depth=model.depth,
                equations=problem.equations,
                memory=max(rewind.REPLAY_MEMORY, excitation.window + STRIDE, audit_at),
            ),
            intake=new_intake(self.spec),
            excitation=excitation,
            stillness=Stillness(),
            bad_data=BadData(),
            learner=self._new_learner(),
            is_linear=problem.is_linear,
            audit_at=audit_at,
            elapse=bind(model.elapse, model.state),
            linearise=bind(model.linearise, model.state),
            constrain=bind(model.constrain, model.state),
            refit=bind(model.refit, model.state),
            suspect=bind(model.suspect, model.state),
            covariance=self._covariance,
            revisit=UNBOUND,
            finish=bind(model.finish, model.state),
            pin=UNBOUND,
            survey=UNBOUND,
            confine=UNBOUND,
            watch=UNBOUND,
            checkpoint=UNBOUND,
            relearn=UNBOUND,
            derive=UNBOUND,
            check_limits=UNBOUND,
            measure_fit=UNBOUND,
            check_clock=UNBOUND,
            shortcut=UNBOUND,
            intercept=np.arange(problem.size) == len(self.spec.model.inputs),
            derived=UNBOUND,
            next_seq=next_seq,
            prediction=np.full(problem.equations, math.nan),
            verdict=Verdict(before=zeros, suspicion=zeros, jump=zeros),
        )


_OFTEN_USED = "loop", "signals", "evenness"


class _Copy(Machine):
    """One block of memory, with views of it made on demand: a fleet keeps thousands of these.

    So a machine replaces `arenas`, and never changes that dict.
    """

    def __init__(self, original: Machine, pattern: _Pattern, words: list[Integers]) -> None:
        self.structure, self.spec = original.structure, original.spec
        self.problem, self._pattern = original.problem, pattern
        self._memory: Memory = pattern.relocation.copy(words)
        self.loop, self.signals, self.evenness = map(self.__getattr__, _OFTEN_USED)

    def __getattr__(self, name: str) -> Any:
        attributes, relocation = self._pattern
        if name not in attributes:
            raise AttributeError(name)
        value = attributes[name]
        if isinstance(value, State):
            return relocation.root_in(self._memory, value)
        if isinstance(value, Parts):
            return value.with_state(relocation.root_in(self._memory, value.state))
        if name == "arenas":
            return dict(zip(value, relocation.arenas_in(self._memory), strict=True))
        return value

    @property
    def saved(self) -> list[Vector]:
        if self.structure.pattern is not self._pattern:  # it has changed a part
            return super().saved
        return self._pattern.relocation.saved_in(self._memory)

    def copy(self) -> Machine:
        if self.structure.pattern is not self._pattern:
            return super().copy()
        return _Copy(self, self._pattern, [self._pattern.relocation.words_in(self._memory)])

    def _attributes(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._pattern.attributes}
