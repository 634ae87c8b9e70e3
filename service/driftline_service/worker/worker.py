"""One process's share of the service, put together."""

import asyncio
import itertools
import logging

from driftline_service import metrics
from driftline_service.errors import ServiceError, shutting_down
from driftline_service.store.store import Store
from driftline_service.worker.feeds import Feeds
from driftline_service.worker.file_readers import FileReaders
from driftline_service.worker.heap import release_free_memory
from driftline_service.worker.management import Management
from driftline_service.worker.queues import Queues
from driftline_service.worker.threads import stop_tracking
from driftline_service.worker.transactions import Transactions
from driftline_service.worker.watcher import Send, Watcher

logger = logging.getLogger(__name__)

CHECK_SECONDS = 2.0
_CHECKS_TO_A_RELEASE = 4  # of free memory, which a busy worker must then ask for again
# Each may hold all that one system retains.
HISTORY_READERS, SMOOTHERS = 2, 1
FORECASTERS = 1  # more would only contend for the GIL


class Worker:
    """Holds nothing that Redis does not, so any number of them can serve the same systems."""

    def __init__(self, redis_url: str, cache_bytes: int, replicas: int = 0) -> None:
        self.store = Store(redis_url, replicas)
        self._transactions = Transactions(self.store, cache_bytes)
        self.prototypes = self._transactions.prototypes
        self.queues = Queues(self._transactions, self.store)
        self.management = Management(self.store, self._transactions, self.queues)
        self._feeds = Feeds(self.store)
        self.history_readers = asyncio.Semaphore(HISTORY_READERS)
        self.smoothers = asyncio.Semaphore(SMOOTHERS)
        self.forecasters = asyncio.Semaphore(FORECASTERS)
        self.file_readers = FileReaders()
        self.is_draining = False
        self._is_redis_up = True
        self._checks = asyncio.create_task(self._keep_checking())

    async def watch(self, system: str, after: int | None, epoch: str | None, send: Send) -> None:
        """Send a system's estimates and alarms until cancelled, or raise why that has to end."""
        with self._feeds.join(system) as feed:
            await Watcher(feed, self.store.reader, send).run(after, epoch)

    async def check_ready(self) -> None:
        """Raise unless samples would be taken now."""
        if self.is_draining:
            raise shutting_down()
        try:
            await self.store.writer.probe()
        except ServiceError as error:
            self._note_redis(error)
            raise
        self._note_redis(None)

    def measure(self) -> None:
        metrics.workers.set(1)
        metrics.queued_messages.set(self.queues.waiting)
        metrics.cached_trackers.set(len(self._transactions.cache))
        metrics.cached_tracker_bytes.set(self._transactions.cache.size)
        metrics.measure_memory()

    def abandon_long_work(self) -> None:
        """What is still being read or tracked is answered with `unavailable`, and not applied."""
        stop_tracking()
        self.file_readers.stop()

    async def close(self) -> None:
        self.file_readers.stop()
        self._checks.cancel()
        await asyncio.wait([self._checks])
        await self.store.close()

    async def _keep_checking(self) -> None:
        for count in itertools.count(1):
            if count % _CHECKS_TO_A_RELEASE == 0:
                release_free_memory()
            self.measure()
            await asyncio.gather(self.check_ready(), return_exceptions=True)
            await asyncio.sleep(CHECK_SECONDS)

    def _note_redis(self, error: ServiceError | None) -> None:
        if error and self._is_redis_up:
            logger.warning("Samples are being refused: %s", error.detail.partition(";")[0])
        elif not error and not self._is_redis_up:
            logger.info("Redis takes writes again")
        self._is_redis_up = error is None
        metrics.redis_up.set(self._is_redis_up)
