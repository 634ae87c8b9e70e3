"""Runs scripts on Redis, many callers' to a round trip, and translates what goes wrong."""

import asyncio
import hashlib
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from importlib import resources
from typing import Any

from redis import exceptions
from redis.asyncio import RedisCluster

from driftline_service import metrics
from driftline_service.errors import ServiceError, unreadable_state
from driftline_service.store.cluster import node_of
from driftline_service.store.connection import Client
from driftline_service.store.trips import (
    Argument,
    ClusterTrips,
    Command,
    Packed,
    ReplicatedTrips,
    ReplyLostError,
    ServerTrips,
)

logger = logging.getLogger(__name__)

CALLS_PER_TRIP = 256
# While a slot moves, a Cluster refuses any script whose keys are not all on one side.
SLOT_MOVE_SECONDS = 5.0
_SLOT_MOVE_PAUSE_SECONDS = 0.05
_REDIRECTIONS = (exceptions.TryAgainError, exceptions.AskError)


class Script:
    def __init__(self, name: str) -> None:
        self.source = (resources.files(__package__) / "scripts" / f"{name}.lua").read_bytes()
        self.sha = hashlib.sha1(self.source, usedforsecurity=False).hexdigest().encode()


class Call:
    """Until `on_sent` is called, more keys and arguments may be added."""

    __slots__ = (
        "arguments",
        "give_up_at",
        "keys",
        "naming",
        "on_sent",
        "packed",
        "reply",
        "script",
    )

    def __init__(
        self,
        script: Script,
        keys: list[bytes],
        arguments: list[Argument],
        reply: "asyncio.Future[Any]",
    ) -> None:
        self.script, self.keys, self.arguments, self.reply = script, keys, arguments, reply
        self.naming = "EVALSHA", script.sha
        self.on_sent: Callable[[], None] | None = None
        self.packed: Packed | None = None
        self.give_up_at = math.inf

    def seal(self) -> Command:
        if self.on_sent:
            self.on_sent()
            self.on_sent = None
        return self.packed or (*self.naming, len(self.keys), *self.keys, *self.arguments)

    def pack(self) -> None:
        self.packed = Packed(self.seal())


class CrossSlotError(ServiceError):
    """The server shards its keys, although it was not reached as a Cluster."""


class Pipeline:
    """Calls that are made while a round trip is under way share the next one, and so its fsync.

    Each node of a Cluster has round trips of its own, so a lost node holds up no other.
    A call fails with `ReplyLostError` if it may have run, and otherwise with `ServiceError`.
    With several `lanes`, calls that pile up go on a further connection, and may overtake others.
    With `replicas`, a call returns only once that many have what it wrote.
    """

    def __init__(
        self, client: Client, *, writes: bool = False, replicas: int = 0, lanes: int = 1
    ) -> None:
        self._client, self._lanes = client, lanes
        self.is_cluster = isinstance(client, RedisCluster)
        self._writes = writes
        self._replicas = replicas
        self._short_of_replicas: set[str] = set()
        self._loop = asyncio.get_running_loop()
        self._waiting: defaultdict[str, list[Call]] = defaultdict(list)
        self._senders: defaultdict[str, set[asyncio.Task[Any]]] = defaultdict(set)

    def run(
        self, script: Script, keys: Sequence[bytes], arguments: Sequence[Argument] = ()
    ) -> "asyncio.Future[Any]":
        return self.open(script, [*keys], [*arguments]).reply

    def open(self, script: Script, keys: list[bytes], arguments: list[Argument]) -> Call:
        call = Call(script, keys, arguments, self._loop.create_future())
        self._enqueue(call)
        return call

    def node_of(self, key: bytes) -> str:
        return node_of(self._client, key)

    async def close(self) -> None:
        senders = [sender for some in self._senders.values() for sender in some]
        for sender in senders:
            sender.cancel()
        await asyncio.gather(*senders, return_exceptions=True)

    def _enqueue(self, call: Call) -> None:
        node = self.node_of(call.keys[0]) if self.is_cluster else ""
        waiting, senders = self._waiting[node], self._senders[node]
        waiting.append(call)
        if not senders or (len(senders) < self._lanes and len(waiting) > 1):
            senders.add(asyncio.create_task(self._send_all(node)))

    async def _send_all(self, node: str) -> None:
        waiting, trips = self._waiting[node], self._new_trips(node)
        try:
            while waiting:
                calls = waiting[:CALLS_PER_TRIP]
                del waiting[:CALLS_PER_TRIP]
                started = time.perf_counter()
                replies = await _exchange(trips, [call.seal() for call in calls])
                if self._writes:
                    metrics.redis_seconds.observe(time.perf_counter() - started)
                for call, reply in zip(calls, replies, strict=True):
                    self._settle(call, reply)
        finally:
            self._senders[node] -= {asyncio.current_task()}
            await trips.end()

    def _new_trips(self, node: str) -> ServerTrips | ClusterTrips:
        if self._replicas:
            return ReplicatedTrips(self._client, node, self._replicas, self._short_of_replicas)
        if isinstance(self._client, RedisCluster):
            return ClusterTrips(self._client)
        return ServerTrips(self._client, writes=self._writes)

    def _settle(self, call: Call, reply: Any) -> None:
        if call.reply.done():
            return
        if not isinstance(reply, Exception):
            call.reply.set_result(reply)
        elif isinstance(reply, exceptions.NoScriptError):  # after a restart or a failover
            call.naming, call.packed = ("EVAL", call.script.source), None
            self._enqueue(call)
        elif _is_slot_moving(reply) and time.monotonic() < call.give_up_at:
            call.give_up_at = min(call.give_up_at, time.monotonic() + SLOT_MOVE_SECONDS)
            self._loop.call_later(_SLOT_MOVE_PAUSE_SECONDS, self._enqueue, call)
        else:
            metrics.redis_errors.inc()
            call.reply.set_exception(_translate(reply))


async def _exchange(trips: ServerTrips | ClusterTrips, commands: list[Command]) -> list[Any]:
    try:
        return await trips.make(commands)
    except Exception:  # every caller must get an answer, whatever the client does
        logger.exception("The Redis client failed unexpectedly")
        return [ReplyLostError() for _ in commands]


def _is_slot_moving(error: Exception) -> bool:
    # The client follows redirections itself, and raises a bare ClusterError when it tires of them.
    return isinstance(error, _REDIRECTIONS) or type(error) is exceptions.ClusterError


def _translate(error: Exception) -> ServiceError:
    if isinstance(error, ServiceError):
        return error
    if isinstance(error, exceptions.OutOfMemoryError):
        cause = "Redis is full"
    elif isinstance(error, exceptions.ReadOnlyError):
        cause = "Redis is read-only"
    elif isinstance(error, exceptions.BusyLoadingError):
        cause = "Redis is still loading its data"
    elif isinstance(error, exceptions.ClusterCrossSlotError):
        return CrossSlotError("unavailable", f"Redis refused: {error}; nothing was applied")
    elif "WRONGTYPE" in str(error):
        return unreadable_state("a key holds another type of value")
    elif isinstance(error, exceptions.ResponseError | exceptions.ClusterError):
        cause = f"Redis refused: {error}"
    else:
        return ReplyLostError()
    return ServiceError("unavailable", f"{cause}; nothing was applied")
