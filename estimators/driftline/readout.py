"""Reads estimates and alarms out of a machine, as Python objects."""

import math
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from driftline.engine.excitation import STRIDE, assess
from driftline.engine.loop import report
from driftline.engine.warnings import UNEVEN_CLOCK, codes_of, warning_flags
from driftline.machine import Machine
from driftline.native import Vector
from driftline.results import (
    NOISE_STD,
    Alarm,
    AlarmKind,
    Columns,
    Estimate,
    Status,
    Value,
    withdrawn_limit,
)
from driftline.step import CHANGE, NOISE
from driftline.warning_codes import WarningCode

Values = dict[str, Value]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _pairs(numbers: list[Any]) -> list[Value]:
    pairs = zip(numbers[::2], numbers[1::2], strict=True)
    return [None if re is None or im is None else complex(re, im) for re, im in pairs]


class Readout:
    __slots__ = (
        "_excitation",
        "_excited_until",
        "_has_clock",
        "_machine",
        "_recent",
        "address",
        "columns",
    )

    def __init__(self, machine: Machine, columns: Columns) -> None:
        self._machine, self.columns = machine, columns
        self.address = machine.loop.address
        self._excitation, self._recent = machine.loop.excitation, machine.loop.step.recent
        self._has_clock = machine.evenness is not None
        self.forget()

    def forget(self) -> None:
        """The machine's state was set from outside."""
        self._excited_until = 0  # the next_seq before which all are known to be excited

    def estimate(self) -> Estimate:
        loop, columns = self._machine.loop, self.columns
        report.native(loop.address, numbers := np.empty(columns.width_with_derived), True)
        row: list[Any] = [value if value == value else None for value in numbers.tolist()]
        theta, stderr, prediction = row[columns.theta], row[columns.stderr], row[columns.prediction]
        if columns.is_complex:
            theta, prediction = _pairs(theta), _pairs(prediction)
            stderr = [None if pair is None else abs(pair) for pair in _pairs(stderr)]
        status: Status = "warming_up"
        unexcited: list[str] = []
        if row[NOISE_STD] is not None and theta.count(None) < len(theta):
            unexcited = self.unexcited(loop.next_seq)
            status = "unexcited" if unexcited else "tracking"
        derived = zip(
            columns.derived_names, row[columns.derived], row[columns.derived_stderr], strict=True
        )
        next_seq, details = loop.next_seq, self._machine.estimator.details
        return Estimate(
            next_seq - 1 if next_seq else None,
            _finite(loop.t),
            status,
            dict(zip(columns.parameter_names, theta, strict=True)),
            dict(zip(columns.parameter_names, stderr, strict=True)),
            row[NOISE_STD],
            prediction[0],
            unexcited,
            self._at_bound(theta),
            {name: {"value": value, "stderr": error} for name, value, error in derived},
            details(self._machine.estimator.state) if details else {},
            row[-1],
            self.warnings(),
        )

    def warnings(self) -> list[WarningCode]:
        flags = warning_flags.native(self.address)
        if self._has_clock and (evenness := self._machine.evenness) and evenness.is_uneven:
            flags |= UNEVEN_CLOCK
        return [*codes_of(flags)] if flags else []

    def has_remarks(self, next_seq: int) -> bool:
        """Whether there is a warning, or a parameter that is not excited."""
        flags = self.warnings() if self._has_clock else warning_flags.native(self.address)
        return bool(flags or (next_seq >= self._excited_until and self.unexcited(next_seq)))

    def covariance(self) -> NDArray[Any] | None:
        relative, step = self._machine.covariance(), self._machine.loop.step
        if relative is None:
            return None
        matrix = relative * step.noise_variance
        unknown = ~np.isfinite(step.variance)
        matrix[unknown] = matrix[:, unknown] = math.nan
        if not self.columns.is_complex:
            return matrix
        real, imaginary = (
            matrix[::2, ::2] + matrix[1::2, 1::2],
            matrix[1::2, ::2] - matrix[::2, 1::2],
        )
        return real + 1j * imaginary

    def alarms(self, next_id: int) -> list[Alarm]:
        """Those raised by the latest sample."""
        loop = self._machine.loop
        return [
            Alarm(
                next_id + k, kind, loop.next_seq - 1, _finite(loop.t), began, names, before, after
            )
            for k, (kind, began, names, before, after) in enumerate(self._findings())
        ]

    def withdrawals(self, next_id: int, kept: Container[str] = ()) -> list[Alarm]:
        """The ends of the `limit` alarms that stand, except on the names that are `kept`."""
        loop, watch = self._machine.loop, self._machine.limit_watch
        raised = zip(self._machine.spec.limits, watch.raised, strict=True) if watch else ()
        names = [name for name, stands in raised if stands and name not in kept]
        return [
            withdrawn_limit(next_id + k, name, loop.next_seq - 1, _finite(loop.t))
            for k, name in enumerate(names)
        ]

    def _findings(self) -> Iterator[tuple[AlarmKind, int, list[str], Values, Values]]:
        step, verdict = self._machine.loop.step, self._machine.loop.verdict
        if verdict.kind == CHANGE:
            suspicion = verdict.suspicion.reshape(-1, step.equations).max(axis=1)
            order = [i for i in np.argsort(-suspicion, kind="stable").tolist() if suspicion[i] > 0]
            # The detector's own fit is better while a window that was cut holds its old values,
            # or while parameters that were all reopened alike still share the step.
            is_shared = getattr(self._machine.spec.detector, "reopen", None) == "all"
            is_relearned = np.isfinite(step.variance) & (verdict.relearned and not is_shared)
            after = np.where(
                is_relearned | np.isnan(verdict.jump), step.theta, verdict.before + verdict.jump
            )
            names = [self.columns.parameter_names[i] for i in order]
            before, now = self._named(verdict.before, order), self._named(after, order)
            yield "change", verdict.change_seq, names, before, now
        elif verdict.kind == NOISE:
            old, new = (
                _finite(math.sqrt(variance * step.equations))
                for variance in (step.noise_before, step.noise_after)
            )
            yield "noise", verdict.change_seq, [], {"noise_std": old}, {"noise_std": new}
        watch = self._machine.limit_watch
        if watch and step.limit_crossed:
            for k, name in enumerate(self._machine.spec.limits):
                if watch.crossed[k]:
                    old, new = _finite(float(watch.before[k])), _finite(float(watch.value[k]))
                    kind: AlarmKind = "limit" if watch.raised[k] else "limit_cleared"
                    yield kind, int(watch.since[k]), [name], {name: old}, {name: new}

    def _at_bound(self, theta: list[float | None]) -> list[str]:
        bounds, model = self._machine.spec.bounds, self._machine.model
        edges = model.edges(model.state) if model.edges else {}
        if not (bounds or edges):
            return []
        named = zip(self.columns.parameter_names, theta, strict=True)
        return [
            name
            for name, at in named
            if at is not None and at in (*bounds.get(name, ()), *edges.get(name, ()))
        ]

    def _named(self, theta: Vector, order: list[int]) -> Values:
        values: list[Any] = [_finite(value) for value in theta.tolist()]
        if self.columns.is_complex:
            values = _pairs(values)
        return {self.columns.parameter_names[i]: values[i] for i in order}

    def unexcited(self, next_seq: int) -> list[str]:
        if next_seq < self._excited_until:
            return []
        excitation, recent = self._excitation, self._recent
        count = recent.count
        if not assess.native(excitation.address, recent.address, count % STRIDE):
            standing = min(STRIDE - count % STRIDE, excitation.next_survey - count)
            self._excited_until = next_seq + standing // self._machine.problem.equations
            return []
        if not assess(excitation, recent, 0):
            return []
        names = self.columns.parameter_names
        marks = excitation.unexcited.reshape(len(names), -1).tolist()
        marked = (name for name, parts in zip(names, marks, strict=True) if any(parts))
        model = self._machine.model
        held = model.held(model.state) if model.held else ()
        return [name for name in marked if name not in held]
