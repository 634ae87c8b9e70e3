"""One pass over many cached systems that each have one sample waiting: a fleet's usual load.

A `Batch` takes one system through all the stages. Here each stage runs over all the systems before
the next begins, mostly on arrays, which is far quicker and gives the same results. Whatever is out
of the ordinary leaves the sweep, at any stage, and goes on as a `Batch`.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from driftline.results import SKIPPED
from driftline.tracker import update_each
from driftline_service.store.appends import Append, Appends
from driftline_service.store.pipeline import Call
from driftline_service.worker.batch import Applied
from driftline_service.worker.cache import Cache
from driftline_service.worker.messages import Message
from driftline_service.worker.system import System
from driftline_service.worker.tally import Tally

logger = logging.getLogger(__name__)

AT_ONCE = 64  # whose objects stay in the processor's cache from one stage to the next

# A sweepable system, its row, the time of arrival, and what the sample is to its `Senders`.
Sample = tuple[System, bytes, float, Any]
_Tracked = tuple[Sample, bool, Append]  # with whether it was skipped


class Senders(Protocol):
    """Those who wait for a sweep's samples. Each sample comes to one of these methods, once."""

    def note_stored(self, samples: Sequence[Sample], skips: Sequence[bool]) -> None: ...

    def message_for(self, sample: Sample) -> Message:
        """It has left the sweep, and will be answered as this message."""


class Sweeper:
    """Each system goes to `release` with others once it is stored, or else to `hand_over`."""

    def __init__(
        self,
        cache: Cache,
        appends: Appends,
        tally: Tally,
        release: Callable[[Sequence[Sample]], None],
        hand_over: Callable[[Message, Applied | None], None],
    ) -> None:
        self._cache, self._appends, self._tally = cache, appends, tally
        self._release, self._hand_over = release, hand_over

    def sweep(self, senders: Senders, samples: list[Sample]) -> None:
        """Nothing else may be under way for their systems."""
        alike: defaultdict[object, list[Sample]] = defaultdict(list)
        for sample in samples:
            alike[sample[0].traits.template, len(sample[1])].append(sample)
        for group in alike.values():
            try:
                plain, alarmed = _track(group)
            except Exception:  # a batch of its own lays the fault on the one system that has it
                logger.exception("A sweep failed")
                for sample in group:
                    self._cache.drop(sample[0].id)
                    self._hand_over(senders.message_for(sample), None)
                continue
            # Only lists grow from here on. What befalls a commit comes as its call's reply.
            for sample, applied in alarmed:
                self._hand_over(senders.message_for(sample), applied)
            calls: defaultdict[Call, list[_Tracked]] = defaultdict(list)
            for each in plain:
                calls[self._appends.add(each[2])].append(each)
            for call, sent in calls.items():
                call.reply.add_done_callback(partial(self._finish, senders, call, sent))
        self._appends.finish()

    def _finish(self, senders: Senders, call: Call, sent: list[_Tracked], _: object) -> None:
        has_failed = call.reply.exception() is not None
        if has_failed or call.reply.result():
            everyone, sent = sent, []
            for each in everyone:
                sample, is_skipped, append = each
                if has_failed or sample[0].keys.system in call.reply.result():
                    sample[0].note_sent(call, append)
                    self._hand_over(senders.message_for(sample), Applied(sample[0], is_skipped, []))
                else:
                    sent.append(each)
        if sent:
            version: Any = call.arguments[0]
            samples, skips, _ = zip(*sent, strict=True)
            for sample in samples:
                sample[0].note_stored(version)
            self._tally.add(samples[0][2], len(sent), len(sent), sum(skips))
            self._release(samples)
            senders.note_stored(samples, skips)


def _track(samples: list[Sample]) -> tuple[list[_Tracked], list[tuple[Sample, Applied]]]:
    """Those whose commits only append, and those that have raised an alarm."""
    systems, packed, times, _ = zip(*samples, strict=True)
    seqs, arrivals = [system.journal.next_seq for system in systems], np.array(times)
    rows = np.frombuffer(bytearray().join(packed)).reshape(len(samples), -1)
    table, alarms, remarked = update_each([system.tracker for system in systems], rows)
    layout, template, *_ = systems[0].traits
    records = layout.pack_each(seqs, arrivals, rows, table)
    writers = [system.estimates for system in systems]
    estimates = template.write_each(writers, seqs, rows, table, arrivals, remarked)
    skips = (table[:, SKIPPED] != 0).tolist()

    columns: list[list[Any]] = [[*samples], skips, [*systems], records, estimates, [*times]]
    alarmed = []
    for k in reversed(alarms):
        sample, is_skipped, system, *made = (column.pop(k) for column in columns)
        alarmed.append((sample, Applied(system, is_skipped, system.note(*made, alarms[k]))))
    return list(zip(*columns[:2], map(System.append, *columns[2:]), strict=True)), alarmed
