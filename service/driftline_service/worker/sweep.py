"""One pass over many cached systems that each have one sample waiting: a fleet's usual load.

A `Batch` takes one system through all the stages. Here each stage runs over all the systems before
the next begins, mostly on arrays, which is far quicker and gives the same results. Whatever is out
of the ordinary leaves the sweep, at any stage, and goes on as a `Batch`.
"""

import logging
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from driftline.results import SKIPPED
from driftline.tracker import update_each
from driftline_service.store.pipeline import Call
from driftline_service.store.writer import Writer
from driftline_service.worker.batch import INLINE_BYTES, Applied, acknowledgement
from driftline_service.worker.cache import Cache
from driftline_service.worker.estimates import Template
from driftline_service.worker.messages import Message, SourceMessage
from driftline_service.worker.system import System
from driftline_service.worker.tally import Tally

logger = logging.getLogger(__name__)

_AT_ONCE = 40  # whose trackers stay in the processor's cache from one stage to the next

_Taken = tuple[Message, System, bytes, bytes]  # with its row, and the stamps that follow from it
_Sent = tuple[Message, System, bool]  # and whether the sample was skipped


class Sweeper:
    """Each message goes to `answer` with others and their replies, or else to `hand_over`."""

    def __init__(
        self,
        cache: Cache,
        writer: Writer,
        tally: Tally,
        answer: Callable[[list[tuple[Message, bytes]]], None],
        hand_over: Callable[[Message, Applied | None], None],
    ) -> None:
        self._cache, self._writer, self._tally = cache, writer, tally
        self._answer, self._hand_over = answer, hand_over

    def sweep(self, messages: list[Message]) -> None:
        """Each must be the first in its system's queue, with nothing else under way there."""
        for start in range(0, len(messages), _AT_ONCE):
            self._sweep(messages[start : start + _AT_ONCE])

    def _sweep(self, messages: list[Message]) -> None:
        alike: defaultdict[tuple[Template, int], list[_Taken]] = defaultdict(list)
        for message in messages:
            system = self._cache.get(message.system)
            if (
                system
                and (template := system.template)
                and system.journal.has_room_in_tail
                and self._writer.has_written(system.version)
                and (found := _only_row(message, system))
            ):
                alike[template, len(found[0])].append((message, system, *found))
            else:
                self._hand_over(message, None)
        for (template, _), taken in alike.items():
            try:
                tracked = _track(template, taken)
            except Exception:  # a batch of its own lays the fault on the one system that has it
                logger.exception("A sweep failed")
                for message, system, _, _ in taken:
                    self._cache.drop(system.id)
                    self._hand_over(message, None)
            else:
                self._send(taken, *tracked)

    def _send(
        self,
        taken: list[_Taken],
        records: list[bytes],
        estimates: list[bytes],
        skips: list[bool],
        alarms: dict[int, Any],
    ) -> None:
        calls: defaultdict[Call, list[_Sent]] = defaultdict(list)
        for k, (message, system, _, stamps) in enumerate(taken):
            system.stamps = stamps
            if k in alarms:
                raised = system.note(records[k], estimates[k], message.arrival, alarms[k])
                self._hand_over(message, Applied(system, skips[k], raised))
            else:
                call = system.send(self._writer, records[k], estimates[k], message.arrival)
                calls[call].append((message, system, skips[k]))
        self._writer.appends.finish()
        for call, sent in calls.items():
            call.reply.add_done_callback(partial(self._finish, call, sent))

    def _finish(self, call: Call, sent: list[_Sent], _: object) -> None:
        has_failed = call.reply.exception() is not None
        left = () if has_failed else set(call.reply.result())
        replies, skipped = [], 0
        for message, system, is_skipped in sent:
            if has_failed or (left and system.keys.system in left):
                self._hand_over(message, Applied(system, is_skipped, []))
                continue
            system.note_stored(call.arguments[0])  # type: ignore[arg-type]
            skipped += is_skipped
            is_silent = isinstance(message, SourceMessage)
            replies.append(
                (message, b"" if is_silent else acknowledgement(system, 1, 0, is_skipped))
            )
        if replies:
            self._tally.add(replies[0][0].arrival, len(replies), len(replies), skipped)
            self._answer(replies)


def _only_row(message: Message, system: System) -> tuple[bytes, bytes] | None:
    if message.count != 1 or message.size >= INLINE_BYTES or message.producer.failure:
        return None
    try:
        return message.only_row(system)
    except Exception:  # nothing has changed, so a batch will meet it again, and answer for it
        return None


def _track(
    template: Template, taken: list[_Taken]
) -> tuple[list[bytes], list[bytes], list[bool], dict[int, Any]]:
    messages, systems, packed, _ = zip(*taken, strict=True)
    seqs = [system.journal.next_seq for system in systems]
    arrivals = np.array([message.arrival for message in messages])
    rows = np.frombuffer(bytearray().join(packed)).reshape(len(taken), -1)
    table, alarms, _ = update_each([system.tracker for system in systems], rows)
    records = systems[0].journal.layout.pack_each(seqs, arrivals, rows, table)
    writers = [system.estimates for system in systems]
    estimates = template.write_each(writers, seqs, rows, table, arrivals)
    return records, estimates, (table[:, SKIPPED] != 0).tolist(), alarms
