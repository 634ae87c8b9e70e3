"""Reading one system."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from driftline_service import limits
from driftline_service.errors import not_found
from driftline_service.store.connection import Client
from driftline_service.store.keys import SystemKeys
from driftline_service.store.pipeline import Pipeline, Script
from driftline_service.store.records import SEQ, Floats, Layout, decode_layout
from driftline_service.store.state import (
    Card,
    Description,
    Glance,
    Json,
    Latest,
    StoredSystem,
    check_format,
    decode_spec,
    decoding,
    shared_spec,
    with_message,
)
from driftline_service.store.trips import Argument
from driftline_service.store.writer import VersionMovedError

READ = Script("read")
_READ_SYSTEM, _READ_RECORDS = Script("read_system"), Script("read_records")
_DESCRIPTION = ("version", "run", "layout", "spec", "put_spec", "stamps")
# Redis serves nobody else during one read, so a long stretch of records takes several.
_READ_BYTES = 1 * limits.MIB
_ALARMS_PER_READ = 50


@dataclass(frozen=True)
class Stretch:
    """Records from one read. Pages are whole, so they may reach beyond what was asked for."""

    version: bytes
    run: bytes
    thinned: Floats
    pages: list[Floats]
    go_on_at: int | None


class Reader:
    """Raises `not_found`, `unreadable_state`, `newer_format` or `unavailable`."""

    def __init__(self, client: Client) -> None:
        self._quick = Pipeline(client)
        self._bulk = Pipeline(client)  # so that no load or watcher waits behind a long history

    async def version(self, keys: SystemKeys) -> bytes | None:
        version: bytes | None = await self._quick.run(READ, [keys.head], ["HGET", "version"])
        return version

    async def glance(self, keys: SystemKeys) -> Glance:
        version, card, latest = await self._read_system(keys, 0, "version")
        with decoding():
            return Glance(bytes(version), Card.decode(card), Latest.decode(latest))

    async def describe(self, keys: SystemKeys) -> Description:
        return _description(*await self._read_system(keys, 0, *_DESCRIPTION))

    async def load(self, keys: SystemKeys) -> StoredSystem:
        reply = await self._read_system(keys, 1, "version", "layout", "spec", "stamps", "snapshot")
        version, layout, spec, stamps, snapshot, card, latest, tail, thinned_bytes = reply
        with decoding():
            glance = Glance(bytes(version), Card.decode(card), Latest.decode(latest))
            about = decode_layout(layout), shared_spec(spec), stamps or b""
        return StoredSystem(glance, *about, snapshot or b"", tail, thinned_bytes)

    async def stretch(
        self, keys: SystemKeys, layout: Layout, start: int, stop: int, *, thinned: bool = False
    ) -> Stretch:
        """The first of the records in [start, stop), in `layout`."""
        arguments = (keys.system, start, stop, _READ_BYTES, int(thinned))
        reply = await self._bulk.run(_READ_RECORDS, keys.all, arguments)
        version, run, current, selection, go_on_at, *pages = _checked(keys, reply)
        with decoding():
            if not layout.holds_same_model(decode_layout(current)):
                raise VersionMovedError
            return Stretch(
                version,
                run,
                layout.unpack(selection, decode_layout(current)),
                [
                    layout.unpack(page, decode_layout(stored_as))
                    for stored_as, page in zip(pages[::2], pages[1::2], strict=True)
                ],
                None if go_on_at is None else int(go_on_at),
            )

    async def records(
        self, keys: SystemKeys, version: bytes, layout: Layout, start: int, stop: int
    ) -> Floats:
        """Those of [start, stop) that this version holds in full."""
        pages = [layout.unpack(b"")]
        position: int | None = start
        while position is not None:
            stretch = await self.stretch(keys, layout, position, stop)
            if stretch.version != version:
                raise VersionMovedError
            pages += [p[(start <= p[:, SEQ]) & (p[:, SEQ] < stop)] for p in stretch.pages]
            position = stretch.go_on_at
        return np.concatenate(pages)

    async def thinned(self, keys: SystemKeys, version: bytes, layout: Layout) -> bytes:
        stretch = await self.stretch(keys, layout, 0, 0, thinned=True)
        if stretch.version != version:
            raise VersionMovedError
        return stretch.thinned.tobytes()

    async def alarms_after(self, keys: SystemKeys, after: int, count: int) -> dict[int, bytes]:
        """The oldest alarms kept whose ids are above `after`, as JSON by id."""
        command = ("ZRANGE", after + 1, "+inf", "BYSCORE", "LIMIT", 0, count, "WITHSCORES")
        reply = await self._quick.run(READ, [keys.alarms], command)
        found = zip(reply[::2], reply[1::2], strict=True)
        return {int(float(id_)): with_message(alarm) for alarm, id_ in found}

    async def alarms_raised_by(self, keys: SystemKeys, start: int, stop: int) -> list[Json]:
        """The alarms kept whose samples are in [start, stop), oldest first."""
        alarms = await self._newest_alarms(keys, until=lambda alarm: alarm["seq"] < start)
        return [alarm for alarm in reversed(alarms) if start <= alarm["seq"] < stop]

    async def last_change_seq(self, keys: SystemKeys) -> int:
        """The sample that raised the latest `change` alarm that is kept, or 0."""
        alarms = await self._newest_alarms(keys, until=lambda alarm: alarm["kind"] == "change")
        return next((alarm["seq"] for alarm in alarms if alarm["kind"] == "change"), 0)

    async def _newest_alarms(self, keys: SystemKeys, until: Callable[[Json], bool]) -> list[Json]:
        """Newest first, to the end of the read that holds such an alarm."""
        found: list[Json] = []
        newest: int | str = "+inf"
        while newest != 0:
            command = ("ZRANGE", newest, "-inf", "BYSCORE", "REV", "LIMIT", 0, _ALARMS_PER_READ)
            entries = await self._quick.run(READ, [keys.alarms], command)
            with decoding():
                alarms = [orjson.loads(with_message(alarm)) for alarm in entries]
                newest = alarms[-1]["id"] - 1 if alarms and not any(map(until, alarms)) else 0
            found += alarms
        return found

    async def close(self) -> None:
        await self._quick.close()
        await self._bulk.close()

    async def _read_system(self, keys: SystemKeys, with_tail: int, *fields: str) -> list[Any]:
        arguments: list[Argument] = [keys.system, with_tail, *fields]
        return _checked(keys, await self._quick.run(_READ_SYSTEM, keys.all, arguments))


def _checked(keys: SystemKeys, reply: list[Any] | None) -> list[Any]:
    if reply is None:
        raise not_found(keys.system.decode())
    check_format(reply[0])
    return reply[1:]


def _description(
    version: bytes,
    run: bytes,
    layout: bytes,
    spec: bytes,
    put_spec: bytes,
    stamps: bytes | None,
    card: bytes,
    latest: bytes,
) -> Description:
    with decoding():
        return Description(
            bytes(version),
            Card.decode(card),
            Latest.decode(latest),
            bytes(run),
            decode_layout(layout),
            decode_spec(spec),
            decode_spec(put_spec),
            stamps or b"",
        )
