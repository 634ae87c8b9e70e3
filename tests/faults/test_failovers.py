"""Failovers between servers that are well, and acks that wait for replicas."""

import asyncio
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, aclosing, contextmanager

import pytest
from websockets.sync.client import connect as open_socket

from driftline_service.store.connection import connect
from tests.faults.harness import ReplicatedDeployment, run_with_faults
from tests.support import plant
from tests.support.live_server import LiveServer
from tests.support.needs import program
from tests.support.redis_servers import (
    Cluster,
    RedisServer,
    SentinelGroup,
    sentinel_of,
    wait_until_caught_up,
)
from tests.support.remote import refusal
from tests.support.waiting import wait_until


@contextmanager
def producing(server, system):
    """A sample each 20 ms. Yields the acknowledged seqs, and how many each failover has lost."""
    acknowledged, losses, done = [], [], threading.Event()

    def produce():
        seq = 0
        while not done.wait(0.02):
            reply = plant.post_until_taken(server, system, seq, seq + 1)
            if reply.status_code == 409:
                losses.append(seq - reply.json()["next_seq"])
            else:
                acknowledged.append(seq)
            seq = reply.json()["next_seq"]

    plant.create(server, system)
    with ThreadPoolExecutor(1) as thread:
        producer = thread.submit(produce)
        try:
            wait_for_acks(acknowledged)
            yield acknowledged, losses
            wait_for_acks(acknowledged)
        finally:
            done.set()
        producer.result()
    plant.assert_as_clean_run(server, system, acknowledged[-1] + 1)


def wait_for_acks(acknowledged, count=5):
    enough = len(acknowledged) + count
    wait_until(lambda: len(acknowledged) >= enough, "samples to be acknowledged")


def version_on(node, system):
    return node.client.hget(node.client.keys(f"*:head:{system}")[0], "version")


def test_a_planned_failover_is_followed_while_the_former_primary_still_takes_writes(tmp_path):
    with (
        SentinelGroup(tmp_path, program("redis-server")) as group,
        LiveServer(tmp_path, redis_url=group.url) as server,
        producing(server, "plant") as (acknowledged, _),
    ):
        ask = group.sentinel.client.execute_command
        ask("SENTINEL", "FAILOVER", "main")
        wait_until(
            lambda: (
                int(ask("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main")[1]) == group.replica.port
            ),
            "Sentinel to name the replica",
        )
        wait_for_acks(acknowledged, 50)  # a second's worth
        left_at = version_on(group.primary, "plant")
        wait_for_acks(acknowledged)
        assert version_on(group.primary, "plant") == left_at
        assert group.primary.client.info("replication")["role"] == "master"


async def test_the_sentinel_that_knows_of_the_latest_failover_is_believed(tmp_path):
    with ExitStack() as stack:
        old, new, dead = (stack.enter_context(RedisServer(tmp_path / name)) for name in "abc")
        dead.kill()
        behind = sentinel_of(tmp_path / "behind", old.port, 60_000, 60_000)
        ahead = sentinel_of(tmp_path / "ahead", new.port, 60_000, 60_000)
        with ahead.configuration.open("a") as file:
            print("sentinel config-epoch main 1", file=file)
        ports = [dead.port, *(stack.enter_context(each).port for each in (behind, ahead))]
        url = f"redis+sentinel://{','.join(f'127.0.0.1:{port}' for port in ports)}/main"
        async with aclosing(connect(url)) as client, asyncio.timeout(60):
            while not new.client.keys():
                await asyncio.gather(client.set("key", 1), return_exceptions=True)
            for _ in range(20):
                await asyncio.sleep(0.02)
                assert (await client.info("server"))["tcp_port"] == new.port


def test_nothing_is_acknowledged_that_the_replica_lacks(tmp_path):
    with (
        SentinelGroup(tmp_path, password="hush") as group,
        LiveServer(tmp_path, "--min-replicas", 1, redis_url=group.url) as server,
    ):
        plant.create(server, "plant")
        plant.post(server, "plant", 0, 100).raise_for_status()
        group.cut_off_replica()
        assert plant.post(server, "plant", 100, 200).status_code == 503
        # The primary may have these by now, which must not make them duplicates.
        problem = refusal(plant.post(server, "plant", 100, 200), 503, "unavailable")
        assert "--min-replicas" in problem["detail"]
        assert server.http.put("/v1/systems/plant", json=plant.SPEC).status_code == 503
        assert server.http.get("/readyz").status_code == 503
        assert server.http.get("/v1/systems/plant/estimate?covariance=true").status_code == 200

        group.replica.client.config_set("masterauth", "hush")
        plant.post_until_taken(server, "plant", 100, 200).raise_for_status()
        assert version_on(group.replica, "plant") == version_on(group.primary, "plant")


def test_with_replicas_the_harness_loses_nothing_through_failovers(tmp_path):
    deployment = ReplicatedDeployment(min_replicas=1)
    deployment.faults = [*deployment.failovers, deployment.lose_commit_reply]
    report = run_with_faults(tmp_path, seed=1, faults=4, workers=1, deployment=deployment)
    assert report.wrongs == []
    assert len(report.faults) == 4


def test_without_them_the_harness_finds_samples_lost(tmp_path):
    deployment = ReplicatedDeployment(min_replicas=0)
    deployment.faults = [deployment.kill_primary]
    report = run_with_faults(tmp_path, seed=1, faults=10, workers=1, deployment=deployment)
    assert any("sequence_gap" in wrong or "kept" in wrong for wrong in report.wrongs)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Each shard has a replica, and one service waits for them while the other does not."""
    folder = tmp_path_factory.mktemp("cluster")
    with Cluster(folder) as redis:
        redis.replicas = {node: redis.add_replica(node) for node in redis.nodes}
        with (
            LiveServer(folder / "0", redis_url=redis.url) as plain,
            LiveServer(folder / "1", "--min-replicas", 1, redis_url=redis.url) as waiting,
        ):
            yield redis, (plain, waiting)
            assert "Traceback" not in plain.log + waiting.log


def primary_of(redis, system):
    return next(node for node in redis.nodes if node.client.keys(f"*:head:{system}"))


@pytest.mark.parametrize(("replicas", "how"), [(0, ()), (1, ()), (1, ("TAKEOVER",))])
def test_a_failover_in_a_cluster_loses_nothing(cluster, system_id, replicas, how):
    redis, servers = cluster
    with producing(servers[replicas], system_id) as (_, losses):
        primary = primary_of(redis, system_id)
        replica = redis.replicas.pop(primary)
        redis.promote(replica, primary, *how)
        redis.replicas[replica] = primary
        wait_until_caught_up(primary, replica)
    assert losses == []


def test_acks_wait_for_replicas_and_watchers_are_woken_after_a_slot_has_moved(cluster, system_id):
    redis, (_, server) = cluster
    with (
        producing(server, system_id) as (_, losses),
        open_socket(f"{server.ws_url}/v1/systems/{system_id}/watch", max_queue=None) as watcher,
    ):
        assert json.loads(watcher.recv(60))["type"] == "estimate"
        source = primary_of(redis, system_id)
        [head] = source.client.keys(f"*:head:{system_id}")
        wait_until(lambda: source.client.pubsub_shardchannels(head), "the worker to subscribe")
        slot = source.client.execute_command("CLUSTER", "KEYSLOT", head)
        redis.move_slot(slot, midway=lambda: time.sleep(0.1))
        target = redis.owners[slot]
        wait_until(lambda: target.client.pubsub_shardchannels(head), "the subscription to follow")
    assert losses == []


def test_a_commit_sends_nothing_to_other_shards(cluster, system_id):
    redis, (server, _) = cluster
    plant.create(server, system_id)
    own = primary_of(redis, system_id)

    def heard_by(node):
        lines = node.client.execute_command("CLUSTER", "INFO").splitlines()
        return [line for line in lines if b"publish" in line and b"received" in line]

    others = [node for node in redis.nodes if node is not own]
    before, at_replica = list(map(heard_by, others)), heard_by(redis.replicas[own])
    with open_socket(f"{server.ws_url}/v1/systems/{system_id}/watch", max_queue=None):
        wait_until(lambda: own.client.pubsub_shardchannels(f"*:{system_id}"), "a subscription")
        for seq in range(20):
            plant.post(server, system_id, seq, seq + 1).raise_for_status()
        wait_until(lambda: heard_by(redis.replicas[own]) != at_replica, "its replica to hear")
    assert list(map(heard_by, others)) == before


def test_a_subscription_follows_a_failover_in_a_cluster(cluster, system_id):
    redis, (server, _) = cluster
    plant.create(server, system_id)
    primary, channels = primary_of(redis, system_id), f"*:{system_id}"
    with open_socket(f"{server.ws_url}/v1/systems/{system_id}/watch", max_queue=None):
        wait_until(lambda: primary.client.pubsub_shardchannels(channels), "a subscription")
        replica = redis.replicas.pop(primary)
        redis.promote(replica, primary)
        redis.replicas[replica] = primary
        wait_until_caught_up(primary, replica)
        wait_until(lambda: replica.client.pubsub_shardchannels(channels), "it to follow", 30)
