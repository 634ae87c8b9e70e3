"""Turns new records into the steps of a commit.

Most commits only append to the tail. When the tail outweighs the snapshot, a commit is a
checkpoint instead: it stores a new snapshot, moves the tail to the pages, trims those to the
retention, and adds to the thinned records. So trimming never passes the snapshot.
"""

import orjson

from driftline_service import limits
from driftline_service.store import thinning
from driftline_service.store.records import Layout
from driftline_service.store.state import Card, Json
from driftline_service.store.trips import Argument

# Below this, replaying a tail is quicker than the snapshots that would have spared it.
LEAST_CHECKPOINT_BYTES = 32 * limits.KIB
PAGE_BYTES = 256 * limits.KIB
_SHORTENING = 12


class Steps(list[Argument]):
    """What a commit does besides appending to the tail. `scripts/commit.lua` carries them out."""

    def add(self, name: str, a: Argument = b"", b: Argument = b"", c: Argument = b"") -> None:
        self.extend((name, a, b, c))

    def set_head(self, **fields: Argument) -> None:
        for name, value in fields.items():
            self.add("set", name, value)

    def set_card(self, card: Card) -> None:
        self.add("card", orjson.dumps(card))

    def add_alarms(self, alarms: list[Json], now: float) -> None:
        for alarm in alarms[-limits.MAX_ALARMS_KEPT :]:
            self.add("alarm", alarm["id"], orjson.dumps(alarm), now)
        # As many as the longest page, which is then exact even if one bucket fills it.
        self.add("trim_alarms", limits.MAX_ALARMS_KEPT, limits.MAX_PAGE_LENGTH)


class Journal:
    """One system's records: the sizes of what Redis holds, and those not yet committed."""

    __slots__ = (
        "_checkpoint_bytes", "_new", "_new_bytes", "_retention", "_set_aside", "_stride",
        "_tail_bytes", "_tail_end", "_thinned_bytes", "layout", "next_seq",
    )  # fmt: skip

    def __init__(self, layout: Layout, retention: int, snapshot_bytes: int, next_seq: int) -> None:
        """`snapshot_bytes` is roughly what the next snapshot will take."""
        self.layout = layout
        self.next_seq = next_seq
        self.retain(retention)
        self._checkpoint_bytes = max(snapshot_bytes, LEAST_CHECKPOINT_BYTES)
        self._tail_bytes = 0
        self._tail_end = next_seq
        self._thinned_bytes = 0
        self._set_aside = b""  # for the thinned records, at the next checkpoint
        self._new: list[bytes] = []
        self._new_bytes = 0

    def retain(self, retention: int) -> None:
        self._retention = retention
        self._stride = thinning.stride(retention)

    def shorten_tail(self) -> None:
        """For a system that is loaded again and again, replaying the tail is the greater cost."""
        self._checkpoint_bytes //= _SHORTENING

    def resume(self, tail: bytes, thinned_bytes: int) -> None:
        """Take over from a stored tail."""
        self._select(tail)
        self._tail_bytes, self._tail_end = len(tail), self.next_seq
        self._thinned_bytes = thinned_bytes

    def add(self, records: bytes) -> None:
        self._select(records)
        self._new.append(records)
        self._new_bytes += len(records)
        if self._new_bytes > self._checkpoint_bytes:
            # What that checkpoint would trim at once need not be held, or sent.
            enough = max(self._retention * self.layout.record_bytes, self._checkpoint_bytes + 1)
            while self._new_bytes - len(self._new[0]) >= enough:
                self._new_bytes -= len(self._new.pop(0))

    def extend_tail(self, record: bytes) -> int:
        """`add` and `take_for_tail` at once, for one record that fits. Returns the next seq."""
        if self.next_seq % self._stride == 0:
            self._set_aside += record
        self._tail_bytes += len(record)
        self._tail_end = self.next_seq = self.next_seq + 1
        return self.next_seq

    @property
    def has_room_in_tail(self) -> bool:
        return self._tail_bytes + self.layout.record_bytes <= self._checkpoint_bytes

    @property
    def has_new_records(self) -> bool:
        return bool(self._new)

    @property
    def new_records(self) -> bytes:
        return b"".join(self._new)

    @property
    def needs_checkpoint(self) -> bool:
        return self._tail_bytes + self._new_bytes > self._checkpoint_bytes

    @property
    def needs_thinning(self) -> bool:
        room = thinning.capacity(self._retention) * self.layout.record_bytes
        return self._thinned_bytes + len(self._set_aside) > room

    def take_for_tail(self) -> bytes:
        records = self._take_new()
        self._tail_bytes += len(records)
        return records

    def checkpoint(self, steps: Steps, snapshot: bytes) -> None:
        if self._tail_bytes:
            steps.add("seal", self._tail_end, self.layout.encoded)
        size = self.layout.record_bytes
        records = self._take_new()[-self._retention * size :]
        page_bytes = max(PAGE_BYTES // size, 1) * size
        for start in range(0, len(records), page_bytes):
            page = records[start : start + page_bytes]
            end_seq = self.next_seq - (len(records) - start - len(page)) // size
            steps.add("page", end_seq, self.layout.encoded, page)
        if self.next_seq > self._retention:
            steps.add("trim", self.next_seq - self._retention + 1)
        if self._set_aside:
            steps.add("extend_thinned", self._set_aside)
        steps.set_head(snapshot=snapshot)
        self._thinned_bytes += len(self._set_aside)
        self._checkpoint_bytes = max(len(snapshot), LEAST_CHECKPOINT_BYTES)
        self._tail_bytes, self._set_aside = 0, b""

    def rewrite_thinned(self, stored: bytes, layout: Layout) -> bytes:
        """The thinned records, in `layout` and within their capacity, to replace those stored."""
        records = layout.unpack(stored + self._set_aside, self.layout)
        if len(records) > thinning.capacity(self._retention):
            records = thinning.thin(records, self.next_seq, self._retention)
        self._thinned_bytes, self._set_aside = records.nbytes, b""
        return records.tobytes()

    def _select(self, records: bytes) -> None:
        count = len(records) // self.layout.record_bytes
        first = -self.next_seq % self._stride
        if first < count:
            self._set_aside += self.layout.unpack(records)[first :: self._stride].tobytes()
        self.next_seq += count

    def _take_new(self) -> bytes:
        records = b"".join(self._new)
        self._new.clear()
        self._new_bytes, self._tail_end = 0, self.next_seq
        return records
