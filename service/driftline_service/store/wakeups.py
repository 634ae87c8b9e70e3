"""Tells a worker that a system has changed. Only a hint: pub/sub loses messages.

The channels are sharded, so a Cluster passes a message only among the nodes of its own shard.
"""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from redis.asyncio import RedisCluster
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import NoPermissionError

from driftline_service.store.cluster import node_of, pool_of, refresh_slots
from driftline_service.store.connection import Client
from driftline_service.store.keys import SystemKeys

logger = logging.getLogger(__name__)

PING_SECONDS = 5.0
RECONNECT_SECONDS = 0.5


class _Node:
    def __init__(self) -> None:
        self.wanted: set[bytes] = set()
        self.changed = asyncio.Event()
        self.leaving: Counter[bytes] = Counter()  # channels given up, and not yet confirmed


class Wakeups:
    """One connection to each node for all of a worker's subscriptions, opened for the first."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._callbacks: dict[bytes, Callable[[], None]] = {}
        self._nodes: dict[str, _Node] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._is_closed = self._has_warned = False

    def subscribe(self, keys: SystemKeys, wake: Callable[[], None]) -> None:
        """`wake` is also called whenever the subscription takes effect, for what came before."""
        self._callbacks[keys.head] = wake
        self._assign(keys.head)

    def unsubscribe(self, keys: SystemKeys) -> None:
        del self._callbacks[keys.head]
        for node in self._nodes.values():
            if keys.head in node.wanted:
                node.wanted.remove(keys.head)
                node.changed.set()

    async def close(self) -> None:
        self._is_closed = True
        for node in self._nodes.values():
            node.changed.set()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _assign(self, channel: bytes) -> None:
        name = node_of(self._client, channel)
        if name not in self._nodes:
            self._nodes[name] = _Node()
            task = asyncio.create_task(self._serve(name))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        self._nodes[name].wanted.add(channel)
        self._nodes[name].changed.set()

    async def _serve(self, name: str) -> None:
        """After a failure, each of the node's channels goes to whichever node has it by then."""
        client = self._client
        pool = pool_of(client, name)
        try:
            connection = await pool.get_connection()
            try:
                await self._use(connection, name)
            finally:
                await connection.disconnect(nowait=True)
                await pool.release(connection)
        except NoPermissionError:
            if not self._has_warned:
                logger.warning("Watchers are slow until the Redis user is given &driftline:*")
            self._has_warned = True
        except Exception as error:  # watchers go on by polling, whatever the cause
            logger.debug("Lost the subscriptions: %r", error)
        await asyncio.sleep(RECONNECT_SECONDS)
        if isinstance(client, RedisCluster):
            await refresh_slots(client)
        # Nothing here relies on a cancellation: on Python 3.11 the client can swallow one.
        if not self._is_closed:
            for channel in self._nodes.pop(name).wanted:
                self._assign(channel)

    async def _use(self, connection: AbstractConnection, name: str) -> None:
        node = self._nodes[name]
        listener = asyncio.create_task(self._listen(connection, node))
        listener.add_done_callback(lambda _: node.changed.set())
        subscribed: set[bytes] = set()
        try:
            while not (self._is_closed or listener.done()):
                node.changed.clear()
                added, removed = node.wanted - subscribed, subscribed - node.wanted
                subscribed = set(node.wanted)
                node.leaving.update(removed)
                # One command may name only channels of one slot.
                commands: list[tuple[str | bytes, ...]] = [
                    ("SSUBSCRIBE", channel) for channel in added
                ]
                commands += [("SUNSUBSCRIBE", channel) for channel in removed]
                packed = connection.pack_commands(commands or [("PING",)])
                await connection.send_packed_command(packed)
                with suppress(TimeoutError):
                    async with asyncio.timeout(PING_SECONDS):
                        await node.changed.wait()
                # A primary publishes only if it has a listener itself, so a former one is no use.
                if node.wanted and node_of(self._client, next(iter(node.wanted))) != name:
                    break
        finally:
            listener.cancel()
            [failure] = await asyncio.gather(listener, return_exceptions=True)
        if isinstance(failure, Exception):
            raise failure

    async def _listen(self, connection: AbstractConnection, node: _Node) -> None:
        while not self._is_closed:
            match await connection.read_response(timeout=3 * PING_SECONDS):
                case None:
                    raise TimeoutError("no answer to a ping")
                case [b"sunsubscribe", channel, _] if channel in node.leaving:
                    if (left := node.leaving.pop(channel)) > 1:
                        node.leaving[channel] = left - 1
                case [b"sunsubscribe", *_]:
                    raise ConnectionError("a slot has left this node")
                case [_, channel, _] if wake := self._callbacks.get(channel):
                    wake()
