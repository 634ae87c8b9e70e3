"""A bounded queue for each system that has work waiting, emptied by sweeps and batches.

All that a worker does to a system passes through its queue, one thing at a time.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from driftline_service import limits, metrics
from driftline_service.errors import ServiceError, internal_error, overloaded
from driftline_service.store.store import Store
from driftline_service.worker.batch import Applied, Batch, acknowledgement, not_attempted
from driftline_service.worker.messages import Message
from driftline_service.worker.runner import Runner
from driftline_service.worker.sweep import AT_ONCE, Sample, Sweeper
from driftline_service.worker.system import System
from driftline_service.worker.tally import Tally
from driftline_service.worker.transactions import Transactions

logger = logging.getLogger(__name__)

BATCH_MESSAGES = 256
_AT_ONCE = 256  # systems begun in one turn of the event loop

T = TypeVar("T")
_Job = tuple[Callable[[], Awaitable[Any]], "asyncio.Future[Any]"]


class _Queue:
    __slots__ = ("jobs", "messages", "size")

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.size = 0
        self.jobs: list[_Job] = []


class Queues:
    def __init__(self, transactions: Transactions, store: Store) -> None:
        self._transactions = transactions
        self._reader = store.reader
        # None while a system's one sample is in a sweep, and nothing waits behind it.
        self._queues: dict[str, _Queue | None] = {}
        self._cached = transactions.cache.get
        self._size = 0
        self._progress = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._runner = Runner()
        self._tally = Tally()
        self._ready: list[str] = []  # systems with work waiting, and none under way
        self.sweep = Sweeper(
            transactions.cache, store.writer.appends, self._tally, self._release, self._hand_over
        ).sweep

    @property
    def waiting(self) -> int:
        return sum(len(queue.messages) if queue else 1 for queue in self._queues.values())

    def overload(self, system: str, size: int) -> ServiceError | None:
        """The limit that keeps a message of this size out for now, if any."""
        queue = self._queues.get(system)
        # A small message for an idle system always passes: others' floods must not starve it.
        is_passing = size <= 64 * limits.KIB and system not in self._queues
        if self._size > limits.MAX_WORKER_QUEUE_BYTES and not is_passing:
            what = "too much is waiting at this worker"
            return overloaded(what, "worker_queue_bytes", limits.MAX_WORKER_QUEUE_BYTES)
        if queue and queue.size >= limits.MAX_SYSTEM_QUEUE_BYTES:
            what = "too much is waiting for this system"
            return overloaded(what, "system_queue_bytes", limits.MAX_SYSTEM_QUEUE_BYTES)
        if queue and len(queue.messages) >= limits.MAX_SYSTEM_QUEUE_MESSAGES:
            what = "too many messages are waiting for this system"
            return overloaded(what, "system_queue_messages", limits.MAX_SYSTEM_QUEUE_MESSAGES)
        return None

    async def progress(self) -> None:
        """Wait until some batch has been answered."""
        self._progress.clear()
        await self._progress.wait()

    def submit(self, message: Message) -> None:
        """The message will be answered, whatever happens. Check `overload` first."""
        queue = self._queues.get(message.system) or self._open(message.system)
        queue.messages.append(message)
        queue.size += message.size
        self._size += message.size

    def idle(self, system_id: str) -> System | None:
        """The system, if a sweep could take a sample for it now."""
        system = self._cached(system_id)
        return system if system and system.is_sweepable and system_id not in self._queues else None

    def reserve(self, system_id: str) -> None:
        """For an `idle` system, whose sample must go to `sweep` in this turn of the event loop."""
        self._queues[system_id] = None

    async def interpose(self, system: str, job: Callable[[], Awaitable[T]]) -> T:
        """Do something else to a system, between two batches."""
        queue = self._queues.get(system) or self._open(system)
        if len(queue.jobs) >= limits.MAX_SYSTEM_QUEUE_MESSAGES:
            what = "too many requests are waiting for this system"
            raise overloaded(what, "system_queue_messages", limits.MAX_SYSTEM_QUEUE_MESSAGES)
        outcome: asyncio.Future[T] = self._loop.create_future()
        queue.jobs.append((job, outcome))
        return await asyncio.shield(outcome)

    async def finish(self) -> None:
        while self._queues:
            await self.progress()

    def _open(self, system: str) -> _Queue:
        if system not in self._queues:  # or else the end of its sweep will give it a turn
            self._give_turn(system)
        queue = self._queues[system] = _Queue()
        return queue

    def _give_turn(self, system: str) -> None:
        if not self._ready:
            self._loop.call_soon(self._begin_ready)
        self._ready.append(system)

    def _begin_ready(self) -> None:
        ready, self._ready = self._ready[:_AT_ONCE], self._ready[_AT_ONCE:]
        if self._ready:
            self._loop.call_soon(self._begin_ready)
        queues, samples = self._queues, list[Sample]()
        for system_id in ready:
            queue, system = queues[system_id], self._cached(system_id)
            assert queue
            is_alone = len(queue.messages) == 1 and not queue.jobs
            if (
                is_alone
                and system
                and system.is_sweepable
                and (row := queue.messages[0].only_row(system))
            ):
                queues[system_id] = None
                samples.append((system, row, queue.messages[0].arrival, queue.messages[0]))
            else:
                self._runner.start(self._empty(system_id, queue, None))
        for start in range(0, len(samples), AT_ONCE):
            self.sweep(self, samples[start : start + AT_ONCE])

    def note_stored(self, samples: Sequence[Sample], skips: Sequence[bool]) -> None:
        for (system, _, _, message), is_skipped in zip(samples, skips, strict=True):
            self._size -= message.size
            message.answer(acknowledgement(system, 1, 0, is_skipped))

    def message_for(self, sample: Sample) -> Message:
        message: Message = sample[3]
        self._size -= message.size
        return message

    def _hand_over(self, message: Message, applied: Applied | None) -> None:
        queue = self._queues[message.system] or self._open(message.system)
        queue.messages.insert(0, message)
        queue.size += message.size
        self._size += message.size
        self._runner.start(self._empty(message.system, queue, applied))

    def _release(self, samples: Sequence[Sample]) -> None:
        queues = self._queues
        for sample in samples:
            if queue := queues.pop(system := sample[0].id):
                queues[system] = queue
                self._give_turn(system)
        self._progress.set()

    async def _empty(self, system: str, queue: _Queue, applied: Applied | None) -> None:
        messages = queue.messages
        while messages or queue.jobs:
            if queue.jobs and not applied:
                await self._loop.create_task(_do(*queue.jobs.pop(0)))
            if messages:
                batch = Batch(messages[: 1 if applied else BATCH_MESSAGES], self._reader, applied)
                replies, applied = await self._work(system, batch, applied), None
                for message, reply in zip(messages, replies, strict=False):
                    queue.size -= message.size
                    self._size -= message.size
                    message.answer(reply)
                del messages[: len(replies)]
            self._progress.set()
        del self._queues[system]

    async def _work(
        self, system: str, batch: Batch, applied: Applied | None
    ) -> list[bytes | ServiceError]:
        """Replies to the first of the batch's messages, one at least."""
        messages, begun = batch.messages, applied.system if applied else None
        if messages[0].producer.failure and not applied:
            return [not_attempted()]
        try:
            await self._transactions.change(system, batch.apply, batch.create, begun=begun)
        except ServiceError as error:
            failure = error.with_traceback(None)
        except Exception:
            logger.exception("A batch for %s failed", system)
            failure = internal_error()
        else:
            counts = batch.acks, batch.accepted, batch.skipped, batch.duplicates
            self._tally.add(messages[0].arrival, *counts)
            for alarm in batch.raised:
                metrics.alarms[alarm["kind"]].inc()
            return batch.replies
        failed = messages[: len(batch.replies)] or messages
        if failure.is_temporary:
            for message in failed:
                message.producer.failure = message.producer.failure or failure
        return [failure] * len(failed)


async def _do(job: Callable[[], Awaitable[T]], outcome: "asyncio.Future[T]") -> None:
    try:
        outcome.set_result(await job())
    except Exception as error:
        outcome.set_exception(error)
