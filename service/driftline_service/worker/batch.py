"""Applying the messages that wait for one system, each whole or not at all, for one commit."""

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import orjson

from driftline import SampleError
from driftline_service import limits
from driftline_service.errors import ServiceError, from_library, limit_exceeded, not_found
from driftline_service.store.reader import Reader
from driftline_service.store.records import SEQ, Floats
from driftline_service.store.state import Json
from driftline_service.worker.messages import INLINE_BYTES, Message, SourceMessage
from driftline_service.worker.system import System
from driftline_service.worker.threads import INLINE_NANOSECONDS, in_thread, slices

# Other clients get the event loop this often, and the first message its ack this soon.
YIELD_SECONDS, BATCH_SECONDS = 0.004, 0.05
_SLICE_BYTES = 2 * limits.MIB

_ACK = (
    b'{"type":"ack","system":"%s","epoch":"%s","next_seq":%d,'
    b'"accepted":%d,"duplicates":%d,"skipped":%d,"estimate":%s,"alarms":%s}'
)


def acknowledgement(
    system: System, accepted: int, duplicates: int, skipped: int, alarms: Sequence[Json] = ()
) -> bytes:
    return _ACK % (
        system.keys.system,
        system.card.epoch.encode(),
        system.latest.next_seq,
        accepted,
        duplicates,
        skipped,
        system.latest.estimate,
        orjson.dumps(alarms) if alarms else b"[]",
    )


class Applied(NamedTuple):
    """A copy that has taken the one sample of a batch's only message, in a sweep."""

    system: System
    skipped: int
    alarms: list[Json]


class Batch:
    """`apply` works through as many messages as belong in one commit, and fills `replies`."""

    def __init__(self, messages: list[Message], reader: Reader, applied: Applied | None) -> None:
        self.messages = messages
        self.replies: list[bytes | ServiceError] = []
        self._reader, self._applied = reader, applied

    async def create(self) -> System:
        """The system that a template provides for these messages, where Redis has none."""
        for message in self.messages:
            if isinstance(message, SourceMessage):
                return await message.create()
        raise not_found(self.messages[0].system)

    async def apply(self, system: System) -> None:
        self.replies = []
        self.acks = self.accepted = self.skipped = self.duplicates = 0
        self.raised: list[Json] = []
        if self._applied and self._applied.system is system:
            _, self.skipped, self.raised = self._applied
            self.acks = self.accepted = 1
            is_silent = isinstance(self.messages[0], SourceMessage)
            ack = b"" if is_silent else acknowledgement(system, 1, 0, self.skipped, self.raised)
            return self.replies.append(ack)
        room = system.message_samples
        began = rested = time.monotonic()
        for message in self.messages:
            if self.replies:
                now = time.monotonic()
                if now - began > BATCH_SECONDS or self._must_wait(system, message, room):
                    break
                if now - rested > YIELD_SECONDS:
                    await asyncio.sleep(0)
                    rested = time.monotonic()
            self.replies.append(
                _refusal(system, message, room) or await self._take(system, message)
            )

    def _must_wait(self, system: System, message: Message, room: int) -> bool:
        """A resend is compared with what Redis holds, so whatever precedes it has to be there."""
        is_resend = message.seq is not None and message.seq < system.latest.next_seq
        return system.has_changes and (is_resend or self.accepted + message.count > room)

    async def _take(self, system: System, message: Message) -> bytes | ServiceError:
        if isinstance(message, SourceMessage):
            return await self._take_points(system, message)
        try:
            if message.size < INLINE_BYTES:
                rows = system.tracker.to_rows(message.samples)
            else:
                rows = await in_thread(system.tracker.to_rows, message.samples)
        except SampleError as error:
            return from_library(error)

        duplicates, skipped, alarms = 0, 0, []
        if message.seq is not None and message.seq < system.latest.next_seq and len(rows):
            duplicates = min(system.latest.next_seq - message.seq, len(rows))
            if refusal := await self._compare(system, message.seq, rows[:duplicates]):
                return refusal
            alarms = await self._raised_before(system, message.seq, message.seq + duplicates)
            rows = rows[duplicates:]
        if len(rows):
            if system.cost * len(rows) < INLINE_NANOSECONDS:
                skipped, raised = system.track(rows, message.arrival)
            else:
                skipped, raised = await _track_in_slices(system, rows, message.arrival)
            alarms += raised
            self.raised += raised

        self.acks += 1
        self.accepted += len(rows)
        self.skipped += skipped
        self.duplicates += duplicates
        return acknowledgement(system, len(rows), duplicates, skipped, alarms)

    async def _take_points(self, system: System, message: SourceMessage) -> bytes | ServiceError:
        try:
            rows, duplicates = await message.join(system)
        except ServiceError as refusal:
            if refusal.is_temporary:
                raise
            return refusal
        if len(rows):
            if system.cost * len(rows) < INLINE_NANOSECONDS:
                skipped, raised = system.track(rows, message.arrival)
            else:
                skipped, raised = await _track_in_slices(system, rows, message.arrival)
            self.skipped += skipped
            self.raised += raised
        self.acks += 1
        self.accepted += len(rows)
        self.duplicates += duplicates
        return b""

    async def _compare(self, system: System, seq: int, rows: Floats) -> ServiceError | None:
        """Why these rows, whose numbers are taken, are not the samples that took them."""
        layout, next_seq = system.journal.layout, system.latest.next_seq
        start, stop = max(seq, next_seq - system.spec.retention), seq + len(rows)
        kept = await self._reader.records(system.keys, system.version, layout, start, stop)
        if not len(kept):
            return ServiceError(
                "sequence_too_old",
                f"samples {seq} to {stop - 1} were applied and are no longer retained, so these "
                f"cannot be compared with them; new samples start at seq {next_seq}",
                next_seq=next_seq,
            )
        stored, sent = layout.rows(kept), rows[len(rows) - len(kept) :]
        differs = ((stored != sent) & (np.isfinite(stored) | np.isfinite(sent))).any(axis=1)
        if not differs.any():
            return None
        return ServiceError(
            "conflict",
            f"sample {int(kept[differs.argmax(), SEQ])} was applied with other values; "
            f"new samples start at seq {next_seq}",
            next_seq=next_seq,
        )

    async def _raised_before(self, system: System, start: int, stop: int) -> list[Json]:
        last = system.card.last_alarm
        if last is None or last["seq"] < start:
            return []
        return await self._reader.alarms_raised_by(system.keys, start, stop)


def _refusal(system: System, message: Message, room: int) -> ServiceError | None:
    next_seq = system.latest.next_seq
    if message.producer.failure:
        return not_attempted()
    if message.seq is not None and message.seq > next_seq:
        return ServiceError(
            "sequence_gap",
            f"seq is {message.seq}, but the next sample is {next_seq}: resend from there",
            next_seq=next_seq,
        )
    if message.count > room:
        return limit_exceeded(f"the message has {message.count:,} samples", "message_samples", room)
    return None


def not_attempted() -> ServiceError:
    return ServiceError("unavailable", "an earlier message failed, so this one was not applied")


async def _track_in_slices(system: System, rows: Floats, arrival: float) -> tuple[int, list[Json]]:
    in_memory = _SLICE_BYTES // system.journal.layout.record_bytes
    skipped, alarms = 0, []
    for part in slices(len(rows), system.cost, in_memory):
        more, raised = await in_thread(system.track, rows[part], arrival)
        skipped += more
        alarms += raised
    return skipped, alarms
