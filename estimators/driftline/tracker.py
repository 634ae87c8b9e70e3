"""A model, an estimator and a detector, fed in batches."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from driftline import snapshot as snapshots
from driftline.engine.loop import report, run
from driftline.errors import SpecError
from driftline.machine import Machine
from driftline.native import Matrix, Vector
from driftline.readout import Readout
from driftline.results import Alarm, Columns, Estimate, Path
from driftline.samples import RowMaker, with_time
from driftline.signals.stage import convert
from driftline.spec import Spec
from driftline.warning_codes import WarningCode

_RECONFIGURABLE = ("detector", "limits", "derived")
_OF_THE_SERVICE = ("labels", "retention")  # passed over, so that one spec serves both


class Tracker:
    """Tracks one system's parameters. The arguments are the fields of a `Spec`.

    >>> tracker = Tracker(model={"kind": "regression", "output": "y", "inputs": ["u"]})
    >>> path = tracker.update({"u": [0, 1, 2, 3], "y": [1, 3, 5, 7]})
    >>> path.theta[-1].round(6).tolist()
    [2.0, 1.0]

    One thread at a time may use a tracker; different trackers run in parallel.
    """

    def __init__(self, model: Any = None, **fields: Any) -> None:
        if isinstance(model, Spec) or (isinstance(model, dict) and "model" in model):
            raise SpecError("this is a whole spec: use Tracker(**spec), or Tracker.from_spec(spec)")
        fields = {name: value for name, value in fields.items() if name not in _OF_THE_SERVICE}
        spec = Spec.parse(fields if model is None else {"model": model, **fields})
        self._adopt(Machine(spec, next_seq=0), next_alarm_id=1)

    @classmethod
    def from_spec(cls, spec: Spec, *, next_seq: int = 0, next_alarm_id: int = 1) -> Self:
        """A fresh tracker whose numbering goes on from an earlier one's."""
        plain = Spec.model_construct(**{name: getattr(spec, name) for name in Spec.model_fields})
        return cls._around(Machine(plain, next_seq), next_alarm_id)

    @classmethod
    def restore(cls, snapshot: bytes, *, recycle: "Tracker | None" = None) -> Self:
        """The tracker that made this snapshot. Raises `SnapshotError`.

        `recycle` gives up a tracker, which must not be used again. If it has the same spec, its
        memory is filled in place of building anew, which is many times quicker.
        """
        contents = snapshots.read(snapshot, recycle._machine if recycle else None)
        if not (isinstance(recycle, cls) and recycle._machine is contents.machine):
            return cls._around(contents.machine, contents.next_alarm_id)
        recycle._readout.forget()
        recycle._count_from(contents.next_alarm_id)
        return recycle

    def snapshot(self, *, compress: bool = False) -> bytes:
        """`compress` is slow, and saves much only while the tracker has seen few samples."""
        snapshot = snapshots.write(self._machine, self._next_alarm_id)
        return snapshots.deflate(snapshot) if compress else snapshot

    def copy(self) -> Self:
        """An independent tracker in the same state, for a small part of the cost of a new one."""
        return self._around(self._machine.copy(), self._next_alarm_id, self)

    def update(self, samples: Any, *, derived: bool = False, time: str | None = None) -> Path:
        """Take in columns, rows or one row. A `SampleError` leaves the tracker as it was.

        With `derived`, the path also has the derived quantities after each sample.
        `time` names the column that stands for `t`, or is "index" for a frame's index.
        """
        if time is not None:
            samples = with_time(samples, time)
        if type(samples) is dict and self._rows.fill_plain_row(samples, self._one_row):
            return self._run((self._one_row,), 1, derived)
        return self._run(*self._rows.to_blocks(samples, has_samples=self._has_samples), derived)

    def to_rows(self, samples: Any) -> Matrix:
        """A checked batch as floats: the channels (re, im if complex), then t, then learn."""
        return self._rows.to_rows(samples, has_samples=self._has_samples)

    def update_rows(self, rows: Matrix, *, derived: bool = False) -> Path:
        """As `update`, for rows laid out as by `to_rows`."""
        rows = np.ascontiguousarray(rows, np.float64)
        self._rows.check(rows)
        return self._run((rows if rows.flags.aligned else rows.copy(),), len(rows), derived)

    def reset(self) -> list[Alarm]:
        """Forget what was learned. Sample numbers, alarm ids and values held for ever go on.

        Returns a `limit_cleared` for each `limit` alarm that stood.
        """
        ended = self._readout.withdrawals(self._next_alarm_id)
        self._adopt(self._machine.successor(), self._next_alarm_id + len(ended))
        return ended

    def reconfigure(self, **changes: Any) -> list[Alarm]:
        """Replace any of `detector`, `limits` and `derived`, and keep the estimate.

        Returns a `limit_cleared` for each `limit` alarm that stood on a limit that is taken away.
        """
        for name in changes:
            if name not in _RECONFIGURABLE:
                raise SpecError(f"only {', '.join(_RECONFIGURABLE)} can be changed, not {name!r}")
        spec = Spec.parse(dict(self.spec) | changes)
        ended = self._readout.withdrawals(self._next_alarm_id, kept=spec.limits)
        self._machine.reconfigure(spec)
        self._adopt(self._machine, self._next_alarm_id + len(ended))
        return ended

    @property
    def spec(self) -> Spec:
        return self._machine.spec

    @property
    def parameter_names(self) -> list[str]:
        return list(self._readout.columns.parameter_names)

    @property
    def estimate(self) -> Estimate:
        return self._readout.estimate()

    @property
    def unexcited(self) -> list[str]:
        """As in `estimate` once warming up has ended, for a fraction of its cost."""
        return self._readout.unexcited(self._next_seq)

    @property
    def warnings(self) -> list[WarningCode]:
        """As in `estimate`, for a fraction of its cost."""
        return self._readout.warnings()

    @property
    def covariance(self) -> NDArray[Any] | None:
        """Of the estimate, with NaN for what is not known. None where the method has none."""
        return self._readout.covariance()

    @property
    def next_seq(self) -> int:
        return self._next_seq

    @property
    def next_alarm_id(self) -> int:
        return self._next_alarm_id

    @property
    def state_bytes(self) -> int:
        return self._machine.nbytes

    @property
    def cost(self) -> float:
        """Rough nanoseconds for each sample."""
        return self._machine.cost

    def __repr__(self) -> str:
        kinds = ", ".join(part.kind for part in (self.spec.model, self.spec.estimator))
        return f"Tracker({kinds}, {len(self.parameter_names)} parameters, next_seq={self.next_seq})"

    def __copy__(self) -> Self:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        # The state holds addresses, so a pickle has to be built anew.
        return type(self).restore, (self.snapshot(),)

    @classmethod
    def _around(cls, machine: Machine, next_alarm_id: int, alike: "Tracker | None" = None) -> Self:
        tracker = cls.__new__(cls)
        tracker._adopt(machine, next_alarm_id, alike)
        return tracker

    def _adopt(self, machine: Machine, next_alarm_id: int, alike: "Tracker | None" = None) -> None:
        """What follows from the spec alone is shared with `alike`, which has the same."""
        self._machine = machine
        self._count_from(next_alarm_id)
        columns = alike._readout.columns if alike else Columns(machine.spec)
        self._readout: Readout = Readout(machine, columns)
        self._rows: RowMaker = (
            alike._rows
            if alike
            else RowMaker(machine.spec, needs_clock=machine.estimator.needs_clock)
        )
        self._output_type = complex if machine.spec.is_complex else float
        self._has_plain_output = not (machine.spec.is_complex or machine.signals)
        self._one_row = np.empty((1, self._rows.width))
        self._signal_state: Any = machine.arenas["signals"].saved if machine.signals else None

    def _count_from(self, next_alarm_id: int) -> None:
        loop = self._machine.loop
        self._next_seq: int = loop.next_seq
        self._has_samples: bool = loop.has_samples
        self._next_alarm_id: int = next_alarm_id

    def _run(self, blocks: Iterable[Matrix], length: int, derived: bool) -> Path:
        columns, first_seq, done = self._readout.columns, self._next_seq, 0
        table = np.empty((length, columns.width_with_derived if derived else columns.width))
        alarms: list[Alarm] = []
        is_scalar = length == 1 and self._has_plain_output
        t: Any = None if is_scalar else np.empty(length)
        output: Any = None if is_scalar else np.empty(length, self._output_type)
        try:
            for rows in blocks:
                if self._machine.signals:
                    alarms += self._run_raw_block(rows, table, output, done, derived)
                else:
                    alarms += self._run_block(rows, table[done:], derived)
                if is_scalar:  # two arrays would cost a fifth of such an update
                    t, output = rows.item(-2), rows.item(-3)
                else:
                    t[done : done + len(rows)] = rows[:, -2]
                    if not self._machine.signals:
                        output[done : done + len(rows)] = rows[:, :-2].view(output.dtype)[:, -1]
                done += len(rows)
        except BaseException:
            done = self._machine.loop.next_seq - first_seq
            raise
        finally:
            self._next_seq += done
            self._has_samples |= done > 0
        return Path(columns, table, first_seq, alarms, t, output)

    def _run_raw_block(
        self, raw: Matrix, table: Matrix, output: Vector, start: int, derived: bool
    ) -> list[Alarm]:
        machine = self._machine
        state, first_seq = self._signal_state, machine.loop.next_seq
        before, rows = state.copy(), np.empty((len(raw), len(self.spec.model.channels) + 2))
        try:
            convert(machine.signals, raw, rows)
            output[start : start + len(rows)] = rows[:, -3]
            return self._run_block(rows, table[start:], derived)
        except BaseException:
            # After an interrupt the signals must stand at the same sample as the loop.
            state[:] = before
            convert(machine.signals, raw[: machine.loop.next_seq - first_seq], rows)
            raise

    def _run_block(self, rows: Matrix, table: Matrix, derived: bool) -> list[Alarm]:
        index = run.native(self._readout.address, rows, table, 0, derived)
        return self._attend(rows, table, index, derived) if index >= 0 else []

    def _attend(self, rows: Matrix, table: Matrix, index: int, derived: bool) -> list[Alarm]:
        """The loop has stopped at this sample, which needs Python."""
        alarms: list[Alarm] = []
        address = self._readout.address
        while index >= 0:
            machine = self._machine
            if machine.loop.diverged:
                machine.start_again()
                report.native(address, table[index], derived)
            else:
                raised = self._readout.alarms(self._next_alarm_id)
                self._next_alarm_id += len(raised)
                alarms += raised
                if machine.loop.needs_audit and machine.audit_opening():
                    self._readout.forget()
                    report.native(address, table[index], derived)
            index = run.native(address, rows, table, index + 1, derived)
        return alarms


def update_each(
    trackers: Sequence[Tracker], rows: Matrix
) -> tuple[Matrix, dict[int, list[Alarm]], list[int]]:
    """As `update_rows` with `derived`, of one row for each of many trackers with the same columns.

    Returns each one's row of results, any alarms by the tracker's place, and the places of those
    that have `warnings` or are `unexcited`. It is for the service, which has checked the rows.
    """
    width = trackers[0]._readout.columns.width_with_derived
    rows, table = np.require(rows, np.float64, ["C", "A", "W"]), np.empty((len(trackers), width))
    row_width, alarms, remarked, native = rows.shape[1], {}, [], run.native
    each = zip(trackers, rows[:, None], table[:, None], strict=True)
    for k, (tracker, row, results) in enumerate(each):
        readout = tracker._readout
        if tracker._rows.width != row_width or readout.columns.width_with_derived != width:
            raise ValueError("the trackers do not all have the same columns")
        if tracker._signal_state is not None:
            alarms[k] = tracker._run_raw_block(row, results, np.empty(1), 0, True)
        elif native(readout.address, row, results, 0, True) >= 0:
            alarms[k] = tracker._attend(row, results, 0, True)
        tracker._next_seq += 1
        tracker._has_samples = True
        if tracker._readout.has_remarks(tracker._next_seq):
            remarked.append(k)
    return table, {k: raised for k, raised in alarms.items() if raised}, remarked
