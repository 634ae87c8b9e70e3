"""Creating a device's system, within the limits on its template and on the fleet."""

import asyncio
import math
import time

from driftline import SpecError
from driftline_service import limits
from driftline_service.errors import ServiceError, from_library
from driftline_service.sources.template import Device
from driftline_service.store.templates import Templates
from driftline_service.worker.prototypes import Prototypes
from driftline_service.worker.system import System
from driftline_service.worker.threads import in_thread

_RECOUNT_SECONDS = 1.0


class Creator:
    def __init__(self, store: Templates, prototypes: Prototypes) -> None:
        self._store, self._prototypes = store, prototypes
        self._fleet_size, self._counted_at = 0, -math.inf
        self._uncounted = 0  # begun here, and perhaps not yet in Redis
        self._counting: asyncio.Future[None] | None = None
        # A whole fleet may turn up at once, and other systems need the threads too.
        self._building = asyncio.Semaphore(1)

    async def create(self, device: Device) -> System:
        await self._check_fleet()
        self._uncounted += 1
        try:
            most = device.template.max_systems
            if not await self._store.admit(device.name, device.system, most):
                raise _no_room("the template's max_systems", "template_systems", most)
            spec, labels = device.template.spec, device.labels
            if prototype := await self._prototypes.find(spec):
                system = System.start(device.system, spec, None, prototype, labels)
            else:
                async with self._building:
                    system = await in_thread(System.start, device.system, spec, None, None, labels)
        except SpecError as error:
            raise from_library(error) from None
        finally:
            self._uncounted -= 1
        self._fleet_size += 1
        return system

    async def _check_fleet(self) -> None:
        """Counting the fleet takes a call for each bucket, so many creations share one count."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._counting = self._counting or asyncio.ensure_future(self._count_fleet())
            await self._counting
        if self._fleet_size + self._uncounted >= limits.MAX_SYSTEMS:
            raise _no_room("the limit systems", "systems", limits.MAX_SYSTEMS)

    async def _count_fleet(self) -> None:
        try:
            self._fleet_size, self._counted_at = await self._store.fleet_size(), time.monotonic()
        finally:
            self._counting = None


def _no_room(what: str, limit: str, most: int) -> ServiceError:
    detail = f"there is no room for another system; {what} is {most:,}"
    return ServiceError("too_many_systems", detail, limit=limit, maximum=most)
