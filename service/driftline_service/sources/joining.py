"""Makes one system's points into samples: joined by stamp, in order, and each stamp once.

All that this remembers is committed with the samples, so any worker goes on where another stopped.

A sample waits until it has every channel, or until each that it lacks has moved on to a later
stamp. That rests only on each channel coming in order, not on how they are cut into requests.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
import orjson

from driftline_service import limits
from driftline_service.sources import spans
from driftline_service.sources.points import NANOSECONDS, Timing, Values
from driftline_service.system_spec import SystemSpec

# Values without a stamp belong together if they arrive within this.
UNSTAMPED_SECONDS = 1.0
# Taken stamps that come again for this long, in step with the service's clock, are no resend.
CLOCK_RESET_SECONDS = 60.0
_CLOCK_RESET_STAMPS = 3
_CLOCK_RESET_PACE = 0.5, 2.0

Row = list[float | None]  # as the tracker takes it: the channels, t and learn


class _Waiting(NamedTuple):
    stamp: int
    turn: int  # of its first point
    arrival: float
    is_stamped: bool
    values: Values


@dataclass(slots=True)
class JoinState:
    identity: dict[str, str] = field(default_factory=dict)  # of the device that feeds the system
    latest: int | None = None  # the stamp taken last, which need not be the greatest
    spans: list[int] = field(default_factory=list)
    waiting: list[_Waiting] = field(default_factory=list)  # in the order of their stamps
    turn: int = 0  # counts points while any sample waits
    newest: dict[str, tuple[int, int]] = field(default_factory=dict)  # stamp and turn, by channel
    unstamped: int = 0  # the stamp last given to a point without one
    held_at: dict[str, int] = field(default_factory=dict)  # each held input's last stamp
    expected: list[str] = field(default_factory=list)  # held inputs that the last sample had
    carried: Values = field(default_factory=dict)  # held inputs for the next sample
    # A run of taken stamps: its first arrival, first stamp, last stamp and length.
    repeats: tuple[float, int, int, int] | None = None

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        """It is JSON and a newline, and then the stamps of a `Streak`."""
        text, _, packed = encoded.partition(b"\n")
        self = cls(*orjson.loads(text)) if encoded else cls()
        if self.waiting:
            self.waiting = [_Waiting(*entry) for entry in self.waiting]
        if packed:
            self._go_on(np.frombuffer(packed, "<i8").tolist())
        return self

    def is_steady(self, rules: "Rules") -> bool:
        """Whether a whole sample with a later stamp would change nothing but stamps."""
        if self.waiting or self.carried or self.repeats or self.spans[-1:] != [self.latest]:
            return False
        has_all = all(self.held_at.get(name) == self.latest for name in rules.held)
        return has_all and rules.held.issubset(self.expected)

    def _go_on(self, stamps: Sequence[int]) -> None:
        """What `take` would have made of a steady state, and whole samples with these stamps."""
        old, self.latest = self.latest, stamps[-1]
        spans.extend(self.spans, stamps)
        self.held_at = {name: stamps[-1] if at == old else at for name, at in self.held_at.items()}
        if self.unstamped == old:
            self.unstamped = stamps[-1]

    def take(self, stamp: int, values: Values, rules: "Rules") -> Row:
        channels, all_held = rules.channels, rules.held
        if all_held:
            held = [name for name in channels if name in values and name in all_held]
            self.held_at |= dict.fromkeys(held, stamp)
            if len(held) < len(values):
                self.expected = held
            values, self.carried = self.carried | values, {}
        self.latest, self.repeats = stamp, None
        spans.include(self.spans, stamp)
        return [*map(values.get, channels), stamp / NANOSECONDS, 1.0]

    def encode(self) -> bytes:
        return orjson.dumps(_FIELDS(self), default=tuple) + b"\n"


# It is stored as a list in this order, so a new field goes last.
_FIELDS = attrgetter(*(each.name for each in fields(JoinState)))
_STAMP = attrgetter("stamp")


class Rules(NamedTuple):
    """What joining needs of a spec."""

    channels: tuple[str, ...]
    held: frozenset[str]
    together: float  # seconds within which values without a stamp make one sample

    @classmethod
    def of(cls, spec: SystemSpec) -> "Rules":
        together = min(UNSTAMPED_SECONDS, (spec.sample_time or 2 * UNSTAMPED_SECONDS) / 2)
        return cls(spec.channels, held_inputs(spec), together)


class Joiner:
    """Give it each point with `repeat` or `add`, then `finish`. The samples collect in `rows`."""

    def __init__(self, state: JoinState, rules: Rules) -> None:
        self.state = state
        self.rows: list[Row] = []
        self.duplicates = 0
        self.lacking: list[list[str]] = []  # for each sample that went on incomplete
        self.channels, self._held, self._together = self._rules = rules

    def may_have_taken(self, stamp: int) -> bool:
        return spans.covers(self.state.spans, stamp) and self._find(stamp) is None

    def is_late_input(self, stamp: int, values: Values) -> bool:
        latest = self.state.latest
        return latest is not None and stamp <= latest and values.keys() <= self._held

    def add_late_input(self, stamp: int, values: Values) -> None:
        """An input that is sent only on change may never come again, so the next sample gets it."""
        state = self.state
        assert state.latest is not None
        is_new = False
        for name, value in values.items():
            # One that is later than the latest sample is from before a reset of the clock.
            if not stamp <= state.held_at.get(name, stamp - 1) <= state.latest:
                state.carried[name], state.held_at[name], is_new = value, stamp, True
                if stamp == state.latest and name not in state.expected:
                    state.expected.append(name)
        self.duplicates += not is_new

    def seed(self, values: Values) -> None:
        self.state.carried |= {name: values[name] for name in values if name in self._held}

    def repeat(self, stamp: int, values: Values, arrival: float) -> None:
        """A point whose stamp is taken: a duplicate, unless the clock proves to be reset."""
        if stamp != self.state.latest and self._shows_reset(stamp, arrival):
            self.state.spans.clear()
            self.add(stamp, values, Timing.STAMPED, arrival)
        else:
            self.duplicates += 1

    def add(self, stamp: int, values: Values, timing: Timing, arrival: float) -> None:
        state, is_stamped = self.state, timing is Timing.STAMPED
        if not is_stamped:
            stamp = self.stamp_for(stamp, values)
        if not state.waiting and len(values) == len(self.channels):
            return self.rows.append(state.take(stamp, values, self._rules))
        state.turn += 1
        if (entry := self._find(stamp)) is None:
            entry = _Waiting(stamp, state.turn, arrival, is_stamped, {})
            state.waiting.insert(bisect_left(state.waiting, stamp, key=_STAMP), entry)
        new = [name for name in values if name not in entry.values]
        self.duplicates += not new
        for name in new:
            entry.values[name], state.newest[name] = values[name], (stamp, state.turn)
        while state.waiting and not self.awaited():
            self._release()

    def awaited(self) -> list[str]:
        """The channels that the first of the waiting samples may yet get."""
        state = self.state
        first, awaited = state.waiting[0], []
        for name in self.channels:
            if name in first.values:
                continue
            if name in self._held:
                # Worth a wait only if it comes with every sample, and only until the next stamp.
                is_due = name in state.expected or name not in state.held_at
                if is_due and first.is_stamped and len(state.waiting) == 1:
                    awaited.append(name)
            else:
                stamp, turn = state.newest.get(name, (first.stamp, 0))
                if stamp <= first.stamp or turn < first.turn:
                    awaited.append(name)
        return awaited

    def finish(self, now: float) -> None:
        """Give up on what has waited too long, or is too much to keep."""
        state = self.state
        if state.waiting:
            since = now - limits.MAX_WAITING_SECONDS
            # No channel will pass a stamp that is wild, or from before a reset of the clock.
            front = max(stamp for stamp, _ in state.newest.values())
            while state.waiting[-1].stamp > front and state.waiting[-1].arrival < since:
                self.lacking.append(self._lacking(state.waiting.pop().values))
                if not state.waiting:
                    break
            most = limits.MAX_WAITING_VALUES // len(self.channels)
            while state.waiting and (
                len(state.waiting) > most or state.waiting[0].arrival < since or not self.awaited()
            ):
                self._release()
        if not state.waiting:
            state.turn, state.newest = 0, {}

    def _find(self, stamp: int) -> _Waiting | None:
        waiting = self.state.waiting
        place = bisect_left(waiting, stamp, key=_STAMP)
        return waiting[place] if place < len(waiting) and waiting[place].stamp == stamp else None

    def stamp_for(self, arrival: int, values: Values) -> int:
        """Gives one to a point that came without."""
        stamp, last = arrival, self.state.unstamped
        if abs(arrival - last) <= self._together * NANOSECONDS:
            entry = self._find(last)
            joins = entry and entry.values.keys().isdisjoint(values)
            stamp = last if joins else max(arrival, last + 1)
        self.state.unstamped = stamp
        return stamp

    def _lacking(self, values: Values) -> list[str]:
        return [name for name in self.channels if name not in values and name not in self._held]

    def _release(self) -> None:
        entry = self.state.waiting.pop(0)
        if not entry.values.keys() <= self._held and (lacking := self._lacking(entry.values)):
            self.lacking.append(lacking)
        self.rows.append(self.state.take(entry.stamp, entry.values, self._rules))

    def _shows_reset(self, stamp: int, arrival: float) -> bool:
        """A resend comes all at once, and new samples follow it. A reset clock keeps its pace."""
        state = self.state
        began, first, last, count = state.repeats or (arrival, stamp, stamp, 1)
        if stamp < first:
            began, first, last, count = arrival, stamp, stamp, 1
        elif stamp > last:
            last, count = stamp, count + 1
            if arrival - began >= CLOCK_RESET_SECONDS and count >= _CLOCK_RESET_STAMPS:
                slowest, fastest = _CLOCK_RESET_PACE
                if slowest <= (last - first) / NANOSECONDS / (arrival - began) <= fastest:
                    return True
                began, first, count = arrival, stamp, 1
        state.repeats = began, first, last, count
        return False


def held_inputs(spec: SystemSpec) -> frozenset[str]:
    """The channels whose last value stands in for a missing one."""
    kind: str = spec.model.kind
    kept = spec.model.inputs if kind == "process" else ()
    return frozenset((*spec.hold, *kept)).intersection(spec.channels)
