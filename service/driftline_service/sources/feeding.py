"""Hands devices' points to the worker's queues, and counts what became of them."""

import asyncio
import time
from collections import Counter, deque
from collections.abc import Iterable, Sequence

import numpy as np

from driftline_service.errors import ServiceError, shutting_down
from driftline_service.sources.creation import Creator
from driftline_service.sources.joining import Joiner, JoinState, Rules
from driftline_service.sources.points import NANOSECONDS, POINT_BYTES, Point, Timing, quoted
from driftline_service.sources.recall import Recall
from driftline_service.sources.reports import Reports
from driftline_service.sources.streak import Streak
from driftline_service.sources.template import Device
from driftline_service.store.records import Floats
from driftline_service.store.state import decoding
from driftline_service.worker.messages import Producer, SourceMessage
from driftline_service.worker.sweep import AT_ONCE, Sample
from driftline_service.worker.system import System
from driftline_service.worker.worker import Worker

# Joining this many takes about 5 ms, for which other clients wait.
_MESSAGE_POINTS = 1000
# Messages of one call that are in the queues at once. Others' commits wait behind them.
_IN_FLIGHT, _TURN = 512, 128
_POINTS_IN_FLIGHT = 25_000  # well within one system's queue
_LONG_READS = 4  # each may hold all that one system retains
_WAITING_WORTH_A_WORD = 3


class Points(SourceMessage):
    """Some of one device's points, in the order in which they are to be joined."""

    __slots__ = ("_feeder", "device", "duplicates", "lacking", "points", "taken", "waiting")

    lacking: Sequence[list[str]]
    waiting: list[str] | None

    def __init__(
        self, feeder: "Feeder", producer: Producer, device: Device, points: Sequence[Point]
    ) -> None:
        super().__init__(producer, device.system, POINT_BYTES * len(points))
        self._feeder, self.device, self.points, self.count = feeder, device, points, len(points)
        # As a sweep leaves it, until it is joined.
        self.taken, self.duplicates, self.lacking, self.waiting = 1, 0, (), None

    async def create(self) -> System:
        return await self._feeder.creator.create(self.device)

    async def join(self, system: System) -> tuple[Floats, int]:
        with decoding():
            state = JoinState.decode(system.stamps)
        if state.identity != self.device.identity:
            state.identity = _claimed(state.identity, self.device)
        template = self.device.template
        is_its_own = system.spec.tracking_digest == template.spec.tracking_digest
        rules = template.rules if is_its_own else Rules.of(system.spec)
        joiner = Joiner(state, rules)
        recall, system.recall, system.streak = system.recall, None, None
        for stamp, values, timing in self._points_for(joiner.channels):
            if timing is Timing.RETAINED:
                joiner.seed(values)
            elif timing is Timing.ARRIVAL:
                joiner.add(stamp, values, timing, self.arrival)
            elif joiner.is_late_input(stamp, values):
                joiner.add_late_input(stamp, values)
            elif not joiner.may_have_taken(stamp):
                joiner.add(stamp, values, timing, self.arrival)
            elif stamp == state.latest:
                joiner.repeat(stamp, values, self.arrival)
            else:
                recall = system.recall = recall or self._feeder.new_recall()
                if await recall.has(system, stamp / NANOSECONDS, joiner.rows, self.count):
                    joiner.repeat(stamp, values, self.arrival)
                else:
                    joiner.add(stamp, values, timing, self.arrival)
        joiner.finish(self.arrival)
        if system.recall and not system.recall.keep(joiner.rows):
            system.recall = None
        system.stamps = state.encode()
        is_usual = rules.channels == template.spec_channels and not system.recall
        if is_usual and state.is_steady(rules):
            system.streak = Streak(self.device, state)
        self.taken, self.duplicates = len(joiner.rows), joiner.duplicates
        self.lacking = joiner.lacking
        self.waiting = joiner.awaited() if len(state.waiting) >= _WAITING_WORTH_A_WORD else None
        return np.array(joiner.rows, np.float64), joiner.duplicates

    def _points_for(self, channels: tuple[str, ...]) -> Sequence[Point]:
        """A system that is older than its template, or shared by two, may have other channels."""
        if channels == self.device.template.spec_channels:
            return self.points
        points = [
            (stamp, known, timing)
            for stamp, values, timing in self.points
            if (known := {name: values[name] for name in channels if name in values})
        ]
        if not points:
            detail = f"it exists with other channels: {', '.join(map(quoted, channels))}"
            raise ServiceError("spec_conflict", detail)
        return points


def _claimed(identity: dict[str, str], device: Device) -> dict[str, str]:
    """The first device to feed a system has it for good, or two plants would be learned as one."""
    for name, value in sorted(device.identity.items(), reverse=True):
        if identity.get(name, value) != value:
            raise ServiceError(
                "conflict",
                f"it belongs to the device whose {name or 'name'} is {quoted(identity[name])}, "
                f"not {quoted(value)}; have the template's system tell them apart, "
                "or delete the system if the device has moved",
            )
    return identity | device.identity


class Feeder:
    def __init__(self, worker: Worker, reports: Reports) -> None:
        self._worker, self._reports = worker, reports
        self.creator = Creator(worker.store.templates, worker.prototypes)
        self._long_reads = asyncio.Semaphore(_LONG_READS)

    def new_recall(self) -> Recall:
        return Recall(self._worker.store.reader, self._long_reads)

    async def feed(self, devices: Iterable[tuple[Device, Sequence[Point]]]) -> list[Points]:
        """Returns once all is stored or refused, with the messages that were refused.

        After a refusal that is temporary, none of that device's later points is applied.
        """
        if self._worker.store.writer.appends.is_by_bucket:
            devices = sorted(devices, key=lambda sent: sent[0].bucket)
        return await _Feeding(self, self._worker, self._reports).run(devices)


class _Feeding:
    """One call of `feed`. The usual point goes straight to a sweep, any other into a message."""

    def __init__(self, feeder: Feeder, worker: Worker, reports: Reports) -> None:
        self._feeder, self._worker, self._reports = feeder, worker, reports
        self._samples: list[Sample] = []  # for the next sweep
        self._messages, self._refused = deque[Points](), list[Points]()
        self._in_flight = self._points = self._wake_at = 0
        self._answered = asyncio.Event()
        self._stopping: ServiceError | None = None

    async def run(self, devices: Iterable[tuple[Device, Sequence[Point]]]) -> list[Points]:
        try:
            await self._send(devices)
        finally:
            self._sweep()
        await self._wait_for(0)
        return self._refused

    async def _send(self, devices: Iterable[tuple[Device, Sequence[Point]]]) -> None:
        idle, reserve = self._worker.queues.idle, self._worker.queues.reserve
        arrival = time.time()
        for number, sent in enumerate(devices, 1):
            device, points = sent
            if (
                len(points) == 1
                and (system := idle(device.system))
                and system.streak
                and not self._stopping
                and (row := system.streak.take(system, device, points[0]))
            ):
                reserve(system.id)
                self._samples.append((system, row, arrival, sent))
            else:
                await self._queue(device, points)
            if number % AT_ONCE == 0:
                self._sweep()
            if number % _TURN == 0:
                await self._rest()
                arrival = time.time()

    def note_stored(self, samples: Sequence[Sample], skips: Sequence[bool]) -> None:
        for name, count in Counter([sample[3][0].name for sample in samples]).items():
            self._reports.count(name, "points", count)
            self._reports.count(name, "samples", count)
        self._on_answer(len(samples))

    def message_for(self, sample: Sample) -> Points:
        message = Points(self._feeder, Producer(self._on_answer), *sample[3])
        self._messages.append(message)
        return message

    async def _queue(self, device: Device, points: Sequence[Point]) -> None:
        queues, producer = self._worker.queues, Producer(self._on_answer)
        for start in range(0, len(points), _MESSAGE_POINTS):
            message = Points(
                self._feeder, producer, device, points[start : start + _MESSAGE_POINTS]
            )
            self._messages.append(message)
            producer.failure = (
                producer.failure or self._stopping or queues.overload(message.system, message.size)
            )
            if producer.failure:
                message.reply = producer.failure
                continue
            queues.submit(message)
            self._in_flight += 1
            self._points += message.count
            if self._points >= _POINTS_IN_FLIGHT:
                self._sweep()
                await self._wait_for(0)
                self._points = 0

    def _sweep(self) -> None:
        samples, self._samples = self._samples, []
        self._in_flight += len(samples)
        self._worker.queues.sweep(self, samples)

    async def _rest(self) -> None:
        self._sweep()
        if self._in_flight >= _IN_FLIGHT:
            await self._wait_for(_IN_FLIGHT - _TURN)
        else:
            await asyncio.sleep(0)

    async def _wait_for(self, in_flight: int) -> None:
        self._wake_at = in_flight
        while self._in_flight > in_flight:
            self._answered.clear()
            await self._answered.wait()
        while self._messages and self._messages[0].reply is not None:
            if not self._count(message := self._messages.popleft()):
                self._refused.append(message)
        self._stopping = shutting_down() if self._worker.is_draining else None

    def _on_answer(self, count: int = 1) -> None:
        self._in_flight -= count
        if self._in_flight <= self._wake_at:
            self._answered.set()

    def _count(self, message: Points) -> bool:
        """Whether it was stored. What is refused only for now is counted when it comes again."""
        count, name, system = self._reports.count, message.device.name, message.system
        if isinstance(refusal := message.reply, ServiceError):
            if not is_worth_resending(refusal):
                count(name, "rejected", message.count, f"{system}: {refusal.detail}")
            return False
        count(name, "points", message.count)
        count(name, "samples", message.taken)
        if message.duplicates:
            count(name, "duplicates", message.duplicates)
        if message.lacking:
            lacking = ", ".join(map(quoted, message.lacking[-1]))
            reason = (
                f"{system}: a sample never got {lacking}. Channels are joined by equal stamps; "
                "put an input that has its own times in the spec's hold"
            )
            count(name, "incomplete", len(message.lacking), reason)
        if message.waiting:
            awaited = ", ".join(map(quoted, message.waiting))
            count(name, "incomplete", 0, f"{system}: samples are waiting for {awaited}")
        return True


def is_worth_resending(refusal: ServiceError) -> bool:
    """A fault of the service's own would come again, and hold up all that the sender has."""
    return refusal.is_temporary and refusal.code != "internal_error"
