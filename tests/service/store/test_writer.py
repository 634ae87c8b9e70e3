import asyncio
import itertools
import time

import pytest

from driftline_service import metrics
from driftline_service.errors import ServiceError
from driftline_service.store import writer
from driftline_service.store.connection import connect
from driftline_service.store.journal import Steps
from driftline_service.store.keys import BUCKETS, SystemKeys
from driftline_service.store.state import Latest
from driftline_service.store.writer import VersionMovedError, Writer
from tests.support.proxy import Proxy
from tests.support.redis_servers import SLOTS, RedisServer, free_port
from tests.support.waiting import wait_until

KEYS = SystemKeys("plant")


@pytest.fixture
async def client(redis_url):
    client = connect(redis_url)
    yield client
    await client.aclose()


async def append(writer, expected, records, steps=()):
    return await writer.commit(KEYS, expected, Latest(0, 0.0, b"{}"), records, Steps(steps))


async def test_a_commit_on_an_old_version_changes_nothing(client):
    first, second = Writer(client), Writer(client)
    start = await append(first, b"", b"a")
    await append(second, start, b"b")
    for expected in (start, b""):
        with pytest.raises(VersionMovedError):
            await append(first, expected, b"c")
    assert await client.get(KEYS.few[1]) == b"ab"


async def test_a_commit_that_is_sent_again_is_recognised_after_others_have_written(client):
    first = Writer(client)
    first._numbers = itertools.chain([0, 1, 1], itertools.count(2))
    start = await append(first, b"", b"a")
    version = own = await append(first, start, b"b")
    for other in [Writer(client), Writer(client)] * 50:
        version = await append(other, version, b"")
    assert await append(first, start, b"b") == own
    assert await client.get(KEYS.few[1]) == b"ab"


async def test_a_version_does_not_repeat_after_a_delete(client):
    only = Writer(client)
    before = await append(only, b"", b"a")
    assert await only.delete(KEYS)
    assert await append(only, b"", b"a") != before


async def test_a_key_of_the_wrong_type_stops_a_commit_before_its_first_write(client):
    only, steps = Writer(client), Steps()
    start = await append(only, b"", b"a")
    await client.set(KEYS.alarms, "not a stream")
    steps.set_head(snapshot=b"new")
    steps.add_alarms([{"id": 1}], 0.0)
    with pytest.raises(ServiceError, match="cannot be read"):
        await append(only, start, b"b", steps)
    assert await client.hgetall(KEYS.head) == {b"version": start}


async def test_a_turn_holds_others_off_until_it_is_used_or_over(client):
    first, second = Writer(client), Writer(client)
    start = await append(first, b"", b"a")
    await second.claim_turn(KEYS, 100)
    held_off = asyncio.create_task(append(first, start, b"x"))
    await first.probe()  # shares the pipeline, so that commit has been tried by now
    version = await append(second, start, b"b")
    with pytest.raises(VersionMovedError):
        await held_off

    began = time.monotonic()
    await second.claim_turn(KEYS, 0.2)
    await append(first, version, b"c")
    assert time.monotonic() - began > 0.15
    assert await client.get(KEYS.few[1]) == b"abc"


async def test_commits_that_are_ready_together_share_a_round_trip(client, monkeypatch):
    only, trips = Writer(client), []
    await append(only, b"", b"")
    monkeypatch.setattr(metrics.redis_seconds, "observe", trips.append)
    latest = Latest(0, 0.0, b"{}")
    await asyncio.gather(
        *(only.commit(SystemKeys(f"s{k}"), b"", latest, b"a", Steps()) for k in range(100))
    )
    assert len(trips) == 1
    assert sum([await client.hlen(bucket.latest) for bucket in BUCKETS]) == 101


async def test_doubt_is_reported_only_for_a_commit_that_was_sent(own_redis, monkeypatch):
    monkeypatch.setattr(writer, "DOUBT_SECONDS", 0.2)
    with Proxy(own_redis.port) as proxy:
        client = connect(f"redis://127.0.0.1:{proxy.port}")
        only = Writer(client)
        start = await append(only, await append(only, b"", b""), b"a")  # Redis now has both scripts
        proxy.lose_reply_to(b"doubtful")
        proxy.target_port = free_port()  # no new connection gets through
        for code in ("outcome_unknown", "unavailable"):
            with pytest.raises(ServiceError) as refused:
                await append(only, start, b"doubtful")
            assert refused.value.code == code
        await client.aclose()
    assert own_redis.client.get(KEYS.few[1]) == b"adoubtful"


async def test_appends_share_a_script_and_each_has_its_own_outcome(client):
    only, other, latest = Writer(client), Writer(client), Latest(0, 0.0, b"{}")
    fleet = [SystemKeys(f"s{k}") for k in range(20)]
    versions = [await only.commit(keys, b"", latest, b"a", Steps()) for keys in fleet]
    await other.commit(fleet[0], versions[0], latest, b"", Steps())
    await client.delete(fleet[1].tail)
    await client.hset(fleet[1].tail, "not", "a string")
    await other.claim_turn(fleet[2], 0.1)
    moved, unreadable, *applied = await asyncio.gather(
        *(only.commit(k, v, latest, b"b", Steps()) for k, v in zip(fleet, versions, strict=True)),
        return_exceptions=True,
    )
    assert isinstance(moved, VersionMovedError)
    assert await client.get(fleet[0].tail) == b"a"
    assert unreadable.code == "unreadable_state"
    assert await client.hget(fleet[1].head, "version") == versions[1]
    assert len(set(applied)) == 1
    assert applied == [await client.hget(keys.head, "version") for keys in fleet[2:]]
    assert {await client.get(keys.tail) for keys in fleet[2:]} == {b"ab"}
    assert not await client.hexists(fleet[2].head, "turn")


async def test_an_append_that_cannot_store_its_estimate_leaves_no_record(client):
    only = Writer(client)
    start = await append(only, b"", b"a")
    await client.set(KEYS.bucket.latest, "not a hash")
    with pytest.raises(ServiceError, match="cannot be read"):
        await append(only, start, b"b")
    assert (await client.get(KEYS.tail), await client.hget(KEYS.head, "version")) == (b"a", start)


async def test_an_append_wakes_a_listener(client):
    only = Writer(client)
    start = await append(only, b"", b"a")
    async with client.pubsub() as listener:
        await listener.execute_command("SSUBSCRIBE", KEYS.head)
        await listener.parse_response()
        await append(only, start, b"b")
        assert await listener.parse_response() == [b"smessage", KEYS.head, b""]


async def test_appends_keep_to_one_slot_on_a_server_that_asks_for_it(tmp_path):
    with RedisServer(tmp_path, cluster_enabled="yes", cluster_port=free_port()) as server:
        server.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, SLOTS - 1)
        wait_until(lambda: server.client.cluster("INFO")["cluster_state"] == "ok", "the slots")
        client = connect(server.url)
        only, latest = Writer(client), Latest(0, 0.0, b"{}")
        versions = dict.fromkeys((SystemKeys(f"s{k}") for k in range(5)), b"")
        for _ in range(3):
            commits = (only.commit(k, v, latest, b"a", Steps()) for k, v in versions.items())
            versions = dict(zip(versions, await asyncio.gather(*commits), strict=True))
        assert {await client.get(keys.tail) for keys in versions} == {b"aaa"}
        await client.aclose()
