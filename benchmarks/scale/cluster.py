"""A fleet on a Cluster of three nodes and two workers, each of which is sent half of it."""

import asyncio
import itertools
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np

from benchmarks.scale import senders
from benchmarks.scale.rig import MB, Figures, Rig, cancel, names
from tests.support.live_server import LiveServer
from tests.support.redis_servers import Cluster

RETENTION, FIRST_SAMPLES, ROUNDS = 100, 50, 5
WORKERS = 2
PARTS = 5  # in which each fleet is created
_CACHE_MIB_A_SYSTEM = 0.1
_READS = {
    "a page of the list": "/v1/systems?limit=1000",
    "a sorted page": "/v1/systems?sort=-a",
    "peers": "/v1/peers",
    "a scrape": "/metrics/systems",
}


def measure_clusters(counts) -> list[Figures]:
    """The fleets take turns, so that a change in the host's speed falls on all alike."""
    with ExitStack() as stack:
        fleets = [_Fleet(stack, count) for count in counts]
        bounds = [[count * k // PARTS for k in range(PARTS + 1)] for count in counts]
        created = [
            [
                fleet.one_to_each(*ends[k : k + 2])
                for fleet, ends in zip(fleets, bounds, strict=True)
            ]
            for k in range(PARTS)
        ]
        for fleet in fleets:
            fleet.warm_up()
        rounds = [[fleet.one_to_each(0, fleet.count) for fleet in fleets] for _ in range(ROUNDS)]
        costs = zip(fleets, np.mean(created, axis=0), np.median(rounds, axis=0), strict=True)
        return [fleet.figures(creating[0], *sampling) for fleet, creating, sampling in costs]


class _Fleet:
    def __init__(self, stack, count):
        cache = "--cache-mib", str(round(count / WORKERS * _CACHE_MIB_A_SYSTEM) + 1)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cluster = stack.enter_context(Cluster(folder))
        self.count, self._nodes = count, [node.client for node in cluster.nodes]
        self._servers = [
            stack.enter_context(LiveServer(folder / f"{k}", *cache, redis_url=cluster.url))
            for k in range(WORKERS)
        ]
        self._rigs = [Rig(server) for server in self._servers]
        self._threads = stack.enter_context(ThreadPoolExecutor(WORKERS))
        self._idle_bytes = self._worker_bytes()
        senders.put_template(self._servers[0], count, retention=RETENTION)

    def one_to_each(self, start, stop):
        """Microseconds for each of these systems: of the clock, the workers and the nodes."""
        shares = (range(k, self.count, WORKERS) for k in range(WORKERS))
        bodies = [senders.requests([n for n in own if start <= n < stop]) for own in shares]
        before = self._clocks()
        list(self._threads.map(senders.post, self._servers, bodies))
        return (self._clocks() - before) / (stop - start) * 1e6

    def warm_up(self):
        def feed(k):
            own = names(self.count)[k::WORKERS]
            for start in range(0, len(own), senders.LINES_A_REQUEST):
                some = own[start : start + senders.LINES_A_REQUEST]
                messages = senders.frames(some, itertools.repeat(FIRST_SAMPLES))
                asyncio.run(senders.stream(self._servers[k], messages))

        list(self._threads.map(feed, range(WORKERS)))

    def figures(self, creating, wall, worker, redis):
        if sum(rig.metric("driftline_cached_trackers") for rig in self._rigs) != self.count:
            raise RuntimeError("the workers do not hold the whole fleet")
        used = self._worker_bytes()
        stored = sum(node.info("memory")["used_memory"] for node in self._nodes)
        return {
            "create by a template, us a system": creating,
            "one sample to each, us a system": wall,
            "  workers' CPU, us": worker,
            "  nodes' CPU, us": redis,
            "workers' memory above idle, kB a system": (used - self._idle_bytes) / self.count / 1e3,
            "nodes' memory, kB a system": stored / self.count / 1e3,
            "workers' memory in all, MB": used / MB,
        } | asyncio.run(_read_beside_a_stream(self._rigs[0], names(1)[0]))

    def _worker_bytes(self):
        return sum(rig.worker_bytes() for rig in self._rigs)

    def _clocks(self):
        used = [node.info("cpu") for node in self._nodes]
        redis = sum(each["used_cpu_sys"] + each["used_cpu_user"] for each in used)
        workers = sum(rig.worker_cpu_seconds() for rig in self._rigs)
        return np.array([time.perf_counter(), workers, redis])


async def _read_beside_a_stream(rig, system):
    def read(path):
        with httpx.stream("GET", rig.server.url + path, timeout=600, trust_env=False) as reply:
            for _ in reply.raise_for_status().iter_raw():
                pass

    figures, waits = {}, []
    async with rig.socket(f"/v1/systems/{system}/stream") as producer:
        await producer.recv()
        stream = asyncio.create_task(rig.time_acks(producer, waits))
        await asyncio.sleep(1)
        figures["a stream's longest wait, ms"] = max(waits) * 1e3
        for name, path in _READS.items():
            waits.clear()
            began = time.perf_counter()
            await asyncio.to_thread(read, path)
            figures[f"{name}, s"] = time.perf_counter() - began
            await asyncio.sleep(0.2)  # for an ack that it may have held up
            figures[f"  longest wait during {name}, ms"] = max(waits) * 1e3
        await cancel([stream])
    return figures
