"""Creating, changing and removing systems."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from driftline import SpecError
from driftline_service import limits
from driftline_service.errors import ServiceError, from_library, not_found
from driftline_service.store.keys import SystemKeys
from driftline_service.store.records import Floats
from driftline_service.store.state import Card, Description, Latest
from driftline_service.store.store import Store
from driftline_service.system_spec import SystemSpec
from driftline_service.worker.queues import Queues
from driftline_service.worker.replay import ReplayedSystem
from driftline_service.worker.system import System
from driftline_service.worker.threads import in_thread
from driftline_service.worker.transactions import Transactions

T = TypeVar("T")

REPLAYS = 2  # at once; each holds all that one system retains


class Outcome(NamedTuple):
    """A system as a change left it."""

    spec: SystemSpec
    card: Card
    latest: Latest
    is_new: bool = False


class Management:
    """Each change starts from what Redis holds, never from a cached copy."""

    def __init__(self, store: Store, transactions: Transactions, queues: Queues) -> None:
        self._store = store
        self._queues = queues
        self._transactions = transactions
        self._replays = asyncio.Semaphore(REPLAYS)

    async def put(self, system_id: str, spec: SystemSpec, replace: bool) -> Outcome:
        return await self._run(system_id, self._put, spec, replace)

    async def replay(self, system_id: str, spec: SystemSpec) -> Outcome:
        """Replace a system with one that has learned from its retained samples."""
        return await self._run(system_id, self._replay, spec)

    async def patch(self, system_id: str, patch: Any) -> Outcome:
        return await self._run(system_id, self._patch, patch)

    async def reset(self, system_id: str) -> Outcome:
        return await self._run(system_id, self._reset)

    async def delete(self, system_id: str) -> None:
        await self._run(system_id, self._delete)

    async def covariance(self, system_id: str) -> tuple[bytes, Latest, Floats | None]:
        """The version, the estimate and its covariance, all of one instant."""

        async def read(system: System) -> tuple[bytes, Latest, Floats | None]:
            return system.version, system.latest, system.tracker.covariance

        return await self._queues.interpose(
            system_id, partial(self._transactions.change, system_id, read, only_reads=True)
        )

    async def _run(
        self, system_id: str, attempt: Callable[..., Awaitable[T]], *arguments: object
    ) -> T:
        return await self._queues.interpose(
            system_id, partial(self._transactions.retry, system_id, attempt, *arguments)
        )

    async def _put(self, system_id: str, spec: SystemSpec, replace: bool) -> Outcome:
        existing = await self._find(system_id)
        if existing is None:
            await self._check_room(system_id)
        elif not replace:
            if spec.is_same_as(existing.put_spec) or spec.is_same_as(existing.spec):
                if self._store.writer.replicas:
                    await self._store.writer.confirm(SystemKeys(system_id), existing.version)
                return Outcome(existing.spec, existing.card, existing.latest)
            raise ServiceError(
                "spec_conflict",
                f"{system_id!r} exists with another spec; PATCH it, "
                "or add ?replace=true to start its estimate and history afresh",
            )
        try:
            if existing is None:
                system = await System.create(system_id, spec, self._transactions.prototypes)
            else:
                system = await in_thread(System.start, system_id, spec, existing)
        except SpecError as error:
            raise from_library(error) from None
        return await self._commit(system, is_new=existing is None)

    async def _replay(self, system_id: str, spec: SystemSpec) -> Outcome:
        async with self._replays:
            old = await self._find(system_id)
            if old is None:
                return await self._put(system_id, spec, replace=True)
            try:
                system = await ReplayedSystem.replace(system_id, spec, old, self._store.reader)
            except SpecError as error:
                raise from_library(error) from None
            return await self._commit(system)

    async def _patch(self, system_id: str, patch: Any) -> Outcome:
        system = await self._transactions.load(system_id)
        try:
            await in_thread(lambda: system.reconfigure(system.labelled_spec.patched(patch)))
        except SpecError as error:
            raise from_library(error) from None
        return await self._commit(system)

    async def _reset(self, system_id: str) -> Outcome:
        system = await self._transactions.load(system_id)
        await in_thread(system.reset)
        return await self._commit(system)

    async def _delete(self, system_id: str) -> None:
        self._transactions.cache.drop(system_id)
        if not await self._store.writer.delete(SystemKeys(system_id)):
            raise not_found(system_id)
        with suppress(ServiceError):  # the system is gone all the same
            await self._store.templates.release(system_id)

    async def _commit(self, system: System, is_new: bool = False) -> Outcome:
        self._transactions.cache.drop(system.id)
        await system.commit(self._store)
        self._transactions.cache.offer(system)
        return Outcome(system.labelled_spec, system.card, system.latest, is_new)

    async def _find(self, system_id: str) -> Description | None:
        try:
            return await self._store.reader.describe(SystemKeys(system_id))
        except ServiceError as error:
            if error.code == "not_found":
                return None
            raise

    async def _check_room(self, system_id: str) -> None:
        if await self._store.fleet.has_at_least(limits.MAX_SYSTEMS, SystemKeys(system_id).bucket):
            raise ServiceError(
                "too_many_systems",
                f"there is no room for another system; the limit systems is {limits.MAX_SYSTEMS:,}",
                limit="systems",
                maximum=limits.MAX_SYSTEMS,
            )
