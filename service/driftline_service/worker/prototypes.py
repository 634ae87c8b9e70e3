"""One new tracker for each spec that several systems share. Theirs are copies of it."""

import asyncio

from driftline import Tracker
from driftline_service import limits
from driftline_service.system_spec import SystemSpec
from driftline_service.worker.threads import in_thread
from driftline_service.worker.traits import Traits

_SPECS = 512
_LARGEST_BYTES = 1 * limits.MIB  # copied on the event loop
_KEPT_BYTES = 32 * limits.MIB


class Prototype:
    def __init__(self, spec: SystemSpec) -> None:
        self._tracker = Tracker.from_spec(spec)
        self.spec, self.size = self._tracker.spec, self._tracker.state_bytes
        self.traits = Traits.of(spec, self._tracker, for_copies=True)
        if self.size <= _LARGEST_BYTES:
            self.snapshot = self._tracker.snapshot(compress=True)
            self._tracker = self._tracker.copy()  # the first copy is the slow one

    def tracker(self) -> Tracker:
        return self._tracker.copy()


class Prototypes:
    def __init__(self) -> None:
        # The least recently used comes first. None is for a spec that has been seen only once.
        self._known: dict[bytes, asyncio.Future[Prototype | None] | None] = {}
        self._sizes: dict[bytes, int] = {}

    async def find(self, spec: SystemSpec) -> Prototype | None:
        """None for a large tracker, and at a spec's first use, which may well be its only one."""
        key, known = spec.tracking_digest, self._known
        if key not in known:
            known[key] = None
            self._make_room()
            return None
        building = known.pop(key) or asyncio.ensure_future(self._build(key, spec))
        known[key] = building
        return await building

    async def _build(self, key: bytes, spec: SystemSpec) -> Prototype | None:
        try:
            prototype = await in_thread(Prototype, spec)
        except BaseException:
            self._known.pop(key, None)
            raise
        if prototype.size > _LARGEST_BYTES:
            return None
        if key in self._known:
            self._sizes[key] = prototype.size
            self._make_room()
        return prototype

    def _make_room(self) -> None:
        while len(self._known) > _SPECS or sum(self._sizes.values()) > _KEPT_BYTES:
            oldest = next(iter(self._known))
            del self._known[oldest]
            self._sizes.pop(oldest, None)
