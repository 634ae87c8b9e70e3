"""Every change to what Redis holds."""

import asyncio
import itertools
import secrets
import time
from collections.abc import Sequence
from typing import cast

from driftline_service.errors import ServiceError
from driftline_service.store.appends import Append, Appends
from driftline_service.store.connection import Client
from driftline_service.store.journal import Steps
from driftline_service.store.keys import BUCKETS, FORMAT, SystemKeys
from driftline_service.store.pipeline import Call, CrossSlotError, Pipeline, Script
from driftline_service.store.state import Latest, check_format
from driftline_service.store.trips import Argument, ReplyLostError

# How long a commit whose reply was lost is sent again, before the client is told of the doubt.
DOUBT_SECONDS = 3.0
_RETRY_PAUSE_SECONDS = 0.1
_TURN_PAUSE_SECONDS = 0.005

_APPLIED, _MOVED, _UNTRACEABLE, _NOT_YOUR_TURN = 1, 2, 3, 4
_COMMIT, _CLAIM_TURN, _DELETE, _PROBE = map(Script, ("commit", "claim_turn", "delete", "probe"))
_CONFIRM = Script("confirm")


class VersionMovedError(Exception):
    """Redis holds another version of the system than the one worked on. Nothing was applied."""


class Writer:
    """One worker's writes. It must have only one commit of a system under way at a time."""

    def __init__(self, client: Client, replicas: int = 0) -> None:
        self.replicas = replicas
        # With one lane, Redis would stand idle until a busy worker had read its reply.
        self._pipeline = Pipeline(client, writes=True, replicas=replicas, lanes=2)
        # Versions owe nothing to what Redis holds, so none repeats after a delete or a failover.
        self._name = secrets.token_hex(8).encode()
        self._numbers = itertools.count()
        self.appends = Appends(self._pipeline, self._new_version)

    async def commit(
        self,
        keys: SystemKeys,
        expected: bytes,
        latest: Latest,
        records: bytes,
        steps: Steps,
        stamps: bytes = b"",
    ) -> bytes:
        """Apply a change exactly once and return the new version, or raise and apply nothing.

        The one exception is `outcome_unknown`. `expected` is empty for a new system.
        """
        encoded = latest.encode()
        if not steps and expected.startswith(self._name):
            append = keys, expected, encoded, records, stamps
            return await self.settle(self.appends.add(append), append)
        arguments = (expected, self._new_version(), keys.system, encoded, records, stamps, *steps)
        return await self._commit_alone(keys.all if steps else keys.few, arguments, None)

    async def settle(self, call: Call, append: Append) -> bytes:
        """The rest of `commit`, for one of the `appends`, which must follow this writer's own."""
        keys, expected, latest, records, stamps = append
        version, lost = cast(bytes, call.arguments[0]), None
        try:
            if keys.system not in await call.reply:
                return version
        except ReplyLostError as error:
            lost = error.cause
        except CrossSlotError:
            self.appends.is_by_bucket = True
        arguments = (expected, version, keys.system, latest, records, stamps)
        return await self._commit_alone(keys.few, arguments, lost)

    async def _commit_alone(
        self, keys: Sequence[bytes], arguments: Sequence[Argument], lost: str | None
    ) -> bytes:
        """`lost` is why the reply to an earlier attempt did not come, if there was one."""
        version, cause = cast(bytes, arguments[1]), lost or ""
        doubt_ends = None if lost is None else time.monotonic() + DOUBT_SECONDS
        while True:
            try:
                outcome = await self._pipeline.run(_COMMIT, keys, arguments)
            except ServiceError as error:
                if doubt_ends is None:
                    if not isinstance(error, ReplyLostError):
                        raise
                    doubt_ends, cause = time.monotonic() + DOUBT_SECONDS, error.cause
                elif time.monotonic() < doubt_ends:
                    await asyncio.sleep(_RETRY_PAUSE_SECONDS)
                else:
                    raise _outcome_unknown(cause) from None
                continue
            if outcome == _APPLIED:
                return version
            if outcome == _UNTRACEABLE and doubt_ends is not None:
                raise _outcome_unknown(cause)
            if outcome != _NOT_YOUR_TURN:
                raise VersionMovedError
            await asyncio.sleep(_TURN_PAUSE_SECONDS)

    async def confirm(self, keys: SystemKeys, version: bytes) -> None:
        """Raise unless the system is at this version, and the replicas have it.

        An ack for what was already there needs this: that commit may not have reached them.
        """
        if not await self._pipeline.run(_CONFIRM, [keys.head], [version]):
            raise VersionMovedError

    async def claim_turn(self, keys: SystemKeys, seconds: float) -> None:
        await self._pipeline.run(_CLAIM_TURN, [keys.head], [self._name, seconds])

    async def delete(self, keys: SystemKeys) -> bool:
        """Whether there was such a system."""
        try:
            outcome = await self._pipeline.run(_DELETE, keys.all, [keys.system, FORMAT])
        except ReplyLostError as error:
            raise _outcome_unknown(error.cause) from None
        if isinstance(outcome, bytes):
            check_format(outcome)
        return bool(outcome)

    async def probe(self) -> None:
        """Raise unless every node that holds a bucket would take a commit now."""
        await self._pipeline.run(_PROBE, [BUCKETS[0].cards])  # a Cluster's slots are known after it
        first = self._pipeline.node_of(BUCKETS[0].cards)
        nodes = {self._pipeline.node_of(bucket.cards): bucket.cards for bucket in BUCKETS}
        await asyncio.gather(
            *(self._pipeline.run(_PROBE, [key]) for node, key in nodes.items() if node != first)
        )

    async def close(self) -> None:
        await self._pipeline.close()

    def _new_version(self) -> bytes:
        return b"%s-%x" % (self._name, next(self._numbers))


def _outcome_unknown(cause: str) -> ServiceError:
    return ServiceError(
        "outcome_unknown",
        f"{cause}, so the write may or may not have been applied; "
        "resending samples is safe only with seq",
    )
