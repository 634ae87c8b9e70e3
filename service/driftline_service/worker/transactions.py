"""Changing a system that other workers may be changing too: try, and on a conflict try again."""

import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from driftline_service import metrics
from driftline_service.errors import ServiceError
from driftline_service.store.keys import SystemKeys
from driftline_service.store.store import Store
from driftline_service.store.writer import VersionMovedError
from driftline_service.worker.cache import Cache
from driftline_service.worker.prototypes import Prototypes
from driftline_service.worker.system import System

T = TypeVar("T")
Create = Callable[[], Awaitable[System]]

GIVE_UP_SECONDS = 30.0
# Other writers wait this long at most, and only if the worker that has the turn does not use it.
LEAST_TURN_SECONDS, LONGEST_TURN_SECONDS = 0.1, 10.0


class Transactions:
    """Only a system's queue may call these, which makes them one at a time for each system."""

    def __init__(self, store: Store, cache_bytes: int) -> None:
        self.cache = Cache(cache_bytes)
        self.prototypes = Prototypes()
        self._store = store

    async def change(
        self,
        system_id: str,
        work: Callable[[System], Awaitable[T]],
        create: Create | None = None,
        *,
        only_reads: bool = False,
        begun: System | None = None,
    ) -> T:
        """Run `work` on the system as Redis has it, and commit what it changed, if anything.

        It may run more than once, each time on another copy; the last result is returned.
        If there is no such system, `create` may provide it, and one commit stores both.
        `begun` is the copy to try first, in place of the cached one.
        """
        cached, tried = begun or self.cache.get(system_id), []
        if cached:
            try:
                result = await work(cached)
                await (
                    cached.commit(self._store)
                    if cached.has_changes
                    else self._check_version(cached, only_reads)
                )
                return result
            except VersionMovedError:
                self.cache.drop(system_id)
                metrics.version_conflicts.inc()
                tried.append(cached)
            except BaseException:
                self.cache.drop(system_id)
                raise
        return await self.retry(system_id, self._load_and_change, work, create, only_reads, tried)

    async def retry(
        self, system_id: str, attempt: Callable[..., Awaitable[T]], *arguments: object
    ) -> T:
        """Repeat `attempt(system_id, *arguments)` while it raises `VersionMovedError`."""
        began = time.monotonic()
        while True:
            try:
                return await attempt(system_id, *arguments)
            except VersionMovedError:
                metrics.version_conflicts.inc()
            await self._claim_turn(system_id, time.monotonic() - began)

    async def load(self, system_id: str, stale: System | None = None) -> System:
        """Into the memory of a copy that is done with, if there is one: that is far quicker."""
        stored = await self._store.reader.load(keys := SystemKeys(system_id))
        spare = stale.tracker if stale else None
        system = await System.load(keys, stored, self.prototypes, spare)
        metrics.tracker_loads.inc()
        return system

    async def _load_and_change(
        self,
        system_id: str,
        work: Callable[[System], Awaitable[T]],
        create: Create | None,
        only_reads: bool,
        tried: list[System],
    ) -> T:
        try:
            system = await self.load(system_id, tried.pop() if tried else None)
        except ServiceError as error:
            if error.code != "not_found" or create is None:
                raise
            system = await create()
        tried.append(system)
        silent_since = system.latest.last_sample_at
        if not self.cache.has_room_for(system):
            system.journal.shorten_tail()
        result = await work(system)
        if system.has_changes:
            await system.commit(self._store)
        elif self._store.writer.replicas and not only_reads:
            await self._store.writer.confirm(system.keys, system.version)
        self.cache.offer(system, silent_since)
        return result

    async def _check_version(self, cached: System, only_reads: bool) -> None:
        """A refusal must not rest on an old copy either."""
        if self._store.writer.replicas and not only_reads:
            await self._store.writer.confirm(cached.keys, cached.version)
        elif await self._store.reader.version(cached.keys) != cached.version:
            raise VersionMovedError

    async def _claim_turn(self, system_id: str, spent: float) -> None:
        if spent > GIVE_UP_SECONDS:
            raise ServiceError(
                "unavailable", "other workers kept changing this system; nothing was applied"
            )
        seconds = min(LEAST_TURN_SECONDS + 2 * spent, LONGEST_TURN_SECONDS)
        await self._store.writer.claim_turn(SystemKeys(system_id), seconds)
