"""A message of samples on its way through a worker, and who waits for the reply."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from driftline_service import limits
from driftline_service.errors import ServiceError
from driftline_service.store.records import Floats
from driftline_service.worker.system import System

INLINE_BYTES = 256 * limits.KIB  # of JSON rows, about 2 ms to convert
_COLUMNS = (list, np.ndarray)


class Producer:
    """One socket or request. Once a message of its has met a failure, no later one is applied."""

    __slots__ = ("failure", "on_answer")

    def __init__(self, on_answer: Callable[[], None]) -> None:
        self.on_answer = on_answer
        self.failure: ServiceError | None = None


class Message:
    __slots__ = ("arrival", "count", "producer", "reply", "samples", "seq", "size", "system")

    def __init__(self, producer: Producer, system: str, size: int) -> None:
        self.producer = producer
        self.system = system
        self.size = size  # on the wire
        self.arrival = time.time()
        self.seq: int | None = None
        self.samples: Any = None
        self.count = 0
        self.reply: bytes | ServiceError | None = None  # an ack is JSON

    def fill(self, seq: int | None, samples: Any) -> None:
        self.seq, self.samples, self.count = seq, samples, _count(samples)

    def only_row(self, system: System) -> bytes | None:
        """If it is just the system's next sample, and so one for a sweep."""
        if self.count != 1 or self.size >= INLINE_BYTES or self.producer.failure:
            return None
        if self.seq is not None and self.seq != system.latest.next_seq:
            return None
        try:
            rows = system.tracker.to_rows(self.samples)
        except Exception:  # nothing has changed, so a batch will meet it again, and answer for it
            return None
        return rows.tobytes() if len(rows) == 1 else None

    def answer(self, reply: bytes | ServiceError) -> None:
        self.reply, self.samples = reply, None
        self.producer.on_answer()


class SourceMessage(Message, ABC):
    """Points from a sender that has no `seq`. Its reply is empty, or a refusal."""

    __slots__ = ()

    def only_row(self, system: System) -> None:
        """A source sweeps what it can before it makes messages."""

    @abstractmethod
    async def create(self) -> System:
        """The system, not yet committed, for when Redis has none of this id."""

    @abstractmethod
    async def join(self, system: System) -> tuple[Floats, int]:
        """The rows to track, and how many points were duplicates. It sets `system.stamps`.

        After a conflict it is called again, on another copy.
        """


def _count(samples: Any) -> int:
    """How many samples a batch has, before any memory is spent on converting it."""
    if not isinstance(samples, dict):
        return len(samples) if isinstance(samples, list) else 0
    count = 1
    for values in samples.values():
        if isinstance(values, _COLUMNS) and len(values) > count:
            count = len(values)
    return count
