"""A worker's copy of one system: a tracker at a known version, and the changes made since."""

import secrets
import time
from collections.abc import Container, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import orjson

from driftline import Alarm, Tracker
from driftline.results import SKIPPED, withdrawn_limit
from driftline_service.errors import unreadable_state
from driftline_service.store.appends import Append
from driftline_service.store.journal import Journal, Steps
from driftline_service.store.keys import FORMAT, SystemKeys
from driftline_service.store.pipeline import Call
from driftline_service.store.reader import Reader
from driftline_service.store.records import SEQ, Floats
from driftline_service.store.state import (
    Card,
    Description,
    Glance,
    Json,
    Latest,
    StoredSystem,
    decoding,
    shared_spec,
)
from driftline_service.store.store import Store
from driftline_service.system_spec import SystemSpec
from driftline_service.worker.estimates import EstimateWriter
from driftline_service.worker.layouts import check_retention, message_samples
from driftline_service.worker.prototypes import Prototype, Prototypes
from driftline_service.worker.threads import compute, in_thread, slices
from driftline_service.worker.traits import Traits

_BUILD_COST = 2_000_000  # nanoseconds for a tracker, unless one is recycled


class System:
    """Changes apply here first. If `commit` then fails, the copy must be thrown away.

    `spec` may be shared with other systems. The labels are the card's.
    """

    __slots__ = (
        "_alarms", "_needs_snapshot", "_sent", "_steps", "_stored_stamps", "card", "estimates",
        "id", "is_sweepable", "journal", "keys", "latest", "recall", "spec", "stamps", "streak",
        "tracker", "traits", "version",
    )  # fmt: skip

    def __init__(
        self,
        keys: SystemKeys,
        spec: SystemSpec,
        tracker: Tracker,
        traits: Traits,
        journal: Journal,
        basis: Glance,
        stamps: bytes,
    ) -> None:
        self.id, self.keys = keys.id, keys
        self.spec, self.tracker, self.traits = spec, tracker, traits
        self.journal = journal
        self.version, self.card, self.latest = basis
        self.stamps = self._stored_stamps = stamps
        self.recall: Any = None  # what a source has read of this copy's past
        self.streak: Any = None  # and what it keeps so as not to decode `stamps` again
        self.is_sweepable = False  # by its spec, and by its last commit
        self.estimates = EstimateWriter(keys.system, tracker, traits.template)
        self._steps = Steps()
        self._alarms: list[Json] = []
        self._needs_snapshot = False
        self._sent: tuple[Call, Append] | None = None

    @classmethod
    def start(
        cls,
        system: str,
        spec: SystemSpec,
        replaced: Description | None,
        prototype: Prototype | None = None,
        labels: dict[str, str] | None = None,
    ) -> Self:
        """A system that has learned nothing. One that replaces another goes on with its numbers,
        so it can have no prototype. `labels` take the place of the spec's."""
        if replaced:
            basis, stamps = (
                Glance(replaced.version, replaced.card, replaced.latest),
                replaced.stamps,
            )
        else:
            basis, stamps = Glance(b"", Card(epoch=secrets.token_hex(8)), Latest(0, 0.0, b"")), b""
        _, card, latest = basis
        card.labels, put_spec = spec.labels if labels is None else labels, spec.to_json(labels)
        if prototype:
            spec, tracker, traits = shared_spec(put_spec), prototype.tracker(), prototype.traits
        else:
            tracker = Tracker.from_spec(
                spec, next_seq=latest.next_seq, next_alarm_id=card.last_alarm_id + 1
            )
            traits = Traits.of(spec, tracker)
        journal = Journal(traits.layout, spec.retention, tracker.state_bytes, latest.next_seq)
        self = cls(SystemKeys(system), spec, tracker, traits, journal, basis, stamps)
        self._steps.add("erase")
        self._steps.set_head(format=FORMAT, run=secrets.token_hex(8), put_spec=put_spec)
        self._withdraw_limit_alarms()
        self._adopt(None)
        if prototype:  # its snapshot is a small part of what one after the first sample would be
            self._steps.set_head(snapshot=prototype.snapshot)
            self._steps.set_card(card)
            self._needs_snapshot = False
        return self

    @classmethod
    async def create(cls, system: str, spec: SystemSpec, prototypes: Prototypes) -> Self:
        if prototype := await prototypes.find(spec):
            return cls.start(system, spec, None, prototype)
        return await in_thread(cls.start, system, spec, None)

    @classmethod
    async def load(
        cls, keys: SystemKeys, stored: StoredSystem, prototypes: Prototypes, spare: Tracker | None
    ) -> Self:
        """Replaying reports nothing: what was stored stands, however this machine rounds."""
        basis, layout, spec, stamps, snapshot, tail, thinned_bytes = stored
        with decoding():
            prototype = await prototypes.find(spec)
            if prototype and snapshot == prototype.snapshot:
                tracker = prototype.tracker()
            else:
                spare = prototype.tracker() if prototype else spare
                restore = partial(Tracker.restore, snapshot, recycle=spare)
                tracker = await compute(len(snapshot) + (0 if spare else _BUILD_COST), restore)
            is_copy = prototype and tracker.spec is prototype.spec
            traits = prototype.traits if prototype and is_copy else Traits.of(spec, tracker)
            if (
                not traits.layout.holds_same_model(layout)
                or traits.layout.derived != layout.derived
            ):
                raise unreadable_state("its records have other columns than its tracker reports")
            records, first = layout.unpack(tail), tracker.next_seq
            stop = first + len(records)
            if stop != basis.latest.next_seq or records[:, SEQ].tolist() != [*range(first, stop)]:
                raise unreadable_state("the samples after its snapshot are not all there")
            journal = Journal(layout, spec.retention, tracker.state_bytes, first)
            journal.resume(tail, thinned_bytes)
            rows = np.array(layout.rows(records), order="C")
            for part in slices(len(rows), traits.cost, len(rows)):
                await compute(traits.cost * len(rows), tracker.update_rows, rows[part])
        return cls(keys, spec, tracker, traits, journal, basis, stamps)

    @property
    def labelled_spec(self) -> SystemSpec:
        return self.spec.with_labels(self.card.labels)

    @property
    def size(self) -> int:
        return self.traits.size

    @property
    def cost(self) -> float:
        return self.traits.cost

    @property
    def message_samples(self) -> int:
        return message_samples(self.spec, self.traits.layout)

    @property
    def has_changes(self) -> bool:
        is_moved = self.stamps != self._stored_stamps
        return self.journal.has_new_records or bool(self._steps or self._sent) or is_moved

    async def latest_records(self, reader: Reader, count: int) -> Floats:
        """At least the last `count` of those retained, committed or not."""
        layout, stop = self.journal.layout, self.journal.next_seq
        new = layout.unpack(self.journal.new_records)
        if len(new) >= count or not self.version:
            return new
        stored = await reader.records(self.keys, self.version, layout, max(stop - count, 0), stop)
        return np.concatenate([stored, new])

    def track(self, rows: Floats, arrival: float) -> tuple[int, list[Json]]:
        """How many of these samples were skipped, and the alarms that they raised."""
        path = self.tracker.update_rows(rows, derived=True)
        journal, table = self.journal, path.table
        output = path.output if journal.layout.has_output else None
        records = journal.layout.pack(journal.next_seq, arrival, rows, table, output)
        estimate = self.estimates.write_after(
            journal.next_seq + len(rows) - 1, rows, table, arrival
        )
        skipped = table.item(SKIPPED) if len(rows) == 1 else np.count_nonzero(table[:, SKIPPED])
        return int(skipped), self.note(records, estimate, arrival, path.alarms)

    def note(
        self, records: bytes, estimate: bytes, arrival: float, alarms: Sequence[Alarm]
    ) -> list[Json]:
        """What the tracker has just made, for the next commit. Returns the alarms as stored."""
        self.journal.add(records)
        self.latest = Latest(self.journal.next_seq, arrival, estimate)
        return [self._raise(alarm.to_dict(), arrival) for alarm in alarms] if alarms else []

    def append(self, record: bytes, estimate: bytes, arrival: float) -> Append:
        """`note` one record, as a commit. Then call `note_stored`, or `note_sent` and `commit`."""
        self.latest = latest = Latest(self.journal.extend_tail(record), arrival, estimate)
        stamps = b"" if self.stamps is self._stored_stamps else self.stamps
        return self.keys, self.version, latest.encode(), record, stamps

    def note_sent(self, call: Call, append: Append) -> None:
        self._sent = call, append

    def note_stored(self, version: bytes) -> None:
        self.version, self._stored_stamps, self._sent = version, self.stamps, None
        journal, traits = self.journal, self.traits
        self.is_sweepable = (
            traits.suits_sweeps and journal.layout is traits.layout and journal.has_room_in_tail
        )

    def reset(self) -> None:
        self.tracker.reset()
        self._withdraw_limit_alarms()
        self._adopt(self._last_time())

    def reconfigure(self, spec: SystemSpec) -> None:
        parts = ("detector", "limits", "derived")
        changed = {p: new for p, new in spec if p in parts and new != getattr(self.spec, p)}
        # Dicts are equal in any order, but the order is that of the records' columns.
        if spec.derived_names != self.spec.derived_names:
            changed["derived"] = spec.derived
        if changed:
            self.tracker.reconfigure(**changed)
        self.spec, self.card.labels, self.traits = spec, spec.labels, Traits.of(spec, self.tracker)
        self.estimates.template = self.traits.template
        self.journal.retain(spec.retention)
        self._withdraw_limit_alarms(kept=spec.limits)
        self._adopt(self._last_time())

    async def commit(self, store: Store) -> None:
        if self._sent:
            return self.note_stored(await store.writer.settle(*self._sent))
        steps, layout = self._steps, self.traits.layout
        if layout is not self.journal.layout and layout != self.journal.layout:
            steps.set_head(layout=layout.encoded)
            self._needs_snapshot = True
        if self._alarms:
            steps.add_alarms(self._alarms, time.time())
        if self._alarms or self._needs_snapshot:
            steps.set_card(self.card)
        if self._needs_snapshot or self.journal.needs_checkpoint:
            await self._checkpoint(store, steps)
        self.journal.layout, records = layout, self.journal.take_for_tail()
        stamps = b"" if self.stamps == self._stored_stamps else self.stamps
        self.note_stored(
            await store.writer.commit(self.keys, self.version, self.latest, records, steps, stamps)
        )
        if steps:
            self._steps, self._alarms, self._needs_snapshot = Steps(), [], False

    async def _checkpoint(self, store: Store, steps: Steps) -> None:
        journal, layout = self.journal, self.traits.layout
        if journal.needs_thinning or journal.layout != layout:
            stored = await store.reader.thinned(self.keys, self.version, journal.layout)
            steps.add("replace_thinned", journal.rewrite_thinned(stored, layout))
        journal.checkpoint(steps, await compute(self.size, self.tracker.snapshot))
        journal.layout = layout

    def _adopt(self, t: float | None) -> None:
        """Have the next commit store a tracker that something other than samples has changed."""
        spec, card, layout = self.spec, self.card, self.traits.layout
        check_retention(spec, layout)
        # As in the tracker, an alarm stands for as long as its name has a limit.
        card.breached = {name: card.breached.get(name, False) for name in spec.limits}
        self.latest, self.streak = self.latest._replace(estimate=self.estimates.write(t)), None
        self._steps.set_head(spec=spec.to_json(card.labels), layout=layout.encoded)
        self._needs_snapshot = True

    def _withdraw_limit_alarms(self, kept: Container[str] = ()) -> None:
        """By the card, which says what consumers were told, even where the tracker is a new one."""
        for name, stands in list(self.card.breached.items()):
            if stands and name not in kept:
                with decoding():
                    last = orjson.loads(self.latest.estimate)
                    alarm = withdrawn_limit(0, name, last["seq"], last["t"])
                self._raise(alarm.to_dict(), time.time())

    def _last_time(self) -> float | None:
        with decoding():
            t: float | None = orjson.loads(self.latest.estimate)["t"]
        return t

    def _raise(self, found: Json, arrival: float) -> Json:
        # The tracker's own count may differ, after a replay on a machine that rounds otherwise.
        alarm = {"system": self.id, "epoch": self.card.epoch, **found}
        alarm["id"] = self.card.last_alarm_id + 1
        if alarm["t"] is None:
            alarm["t"] = arrival
        self.card.note(alarm, arrival)
        self._alarms.append(alarm)
        return alarm
