"""Many systems that each send one sample at a time get what one clean tracker makes of them."""

import numpy as np
import orjson
import pytest

from driftline import Tracker
from driftline_service.sources.sources import Sources
from driftline_service.sources.template import parse_template
from driftline_service.store.keys import SystemKeys
from driftline_service.worker.system import System
from driftline_service.worker.worker import Worker
from tests.support.live_server import LiveServer, metric
from tests.support.proxy import Proxy
from tests.support.redis_servers import RedisServer
from tests.support.remote import MODEL, QUICK, Remote, open_socket, results_in
from tests.support.templates import Fleet, stamped

SPECS = [
    {},
    {},
    {},
    QUICK,
    QUICK | {"derived": {"twice": "2 * u"}, "limits": {"twice": [0, 5]}},
    {"valid": {"u": [-2, 2]}},
    {"prefilter": 2.0},
    {"bounds": {"u": [0, 3]}},
    {"model": MODEL | {"kind": "arx", "na": 1, "nb": 1}},
]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    with (
        RedisServer(folder / "redis", appendfsync="no") as redis,
        Proxy(redis.port) as proxy,
        LiveServer(folder / "a", redis_url=f"redis://127.0.0.1:{proxy.port}") as server,
    ):
        server.proxy = proxy
        yield server


def eventful(seed):
    """A missing value, a change, and then a rest."""
    rows = stamped(600, seed)[200:]
    rows[50 + seed]["y"] = None
    return [row | {"u": 0.5, "y": 3.5} if k > 250 else row for k, row in enumerate(rows)]


def without_ids(alarm):
    return {name: value for name, value in alarm.items() if name not in ("system", "epoch")}


def test_every_ack_and_record_is_right_through_alarms_snapshots_and_lost_replies(service):
    systems = [Remote(service, f"swept-{k}").create(**spec) for k, spec in enumerate(SPECS)]
    trackers = [Tracker(**{"model": MODEL} | spec) for spec in SPECS]
    streams, paths = [eventful(k) for k in range(len(SPECS))], [[] for _ in SPECS]
    with open_socket(service, "/v1/stream") as gateway:
        gateway.receive()
        for seq, rows in enumerate(zip(*streams, strict=True)):
            if seq % 97 == 96:
                service.proxy.lose_reply_to(b"swept-1")
            for system, row in zip(systems, rows, strict=True):
                gateway.send({"system": system.id, "samples": row})  # so a repeat would count
            for tracker, row, path in zip(trackers, rows, paths, strict=True):
                path.append(tracker.update(row))
                ack = gateway.receive()
                assert results_in(ack["estimate"]) == results_in(tracker.estimate.to_dict())
                assert (ack["next_seq"], ack["skipped"]) == (seq + 1, path[-1].skipped[0])
                alarms = [alarm.to_dict() for alarm in path[-1].alarms]
                assert [without_ids(alarm) for alarm in ack["alarms"]] == alarms
    assert service.proxy.replies_lost == 4
    assert metric(service, "driftline_tracker_loads_total") == 0
    assert systems[0].alarms()
    for system, path, tracker in zip(systems, paths, trackers, strict=True):
        stored = np.array(system.get("/history")["noise_std"], float)
        np.testing.assert_array_equal(stored, [step.noise_std[0] for step in path])
        assert len(system.alarms()) == sum(len(step.alarms) for step in path)
        system.request("PATCH", json={"labels": {"loaded": "again"}}).raise_for_status()
        assert results_in(system.get("/estimate")) == results_in(tracker.estimate.to_dict())


def test_a_fleet_larger_than_the_cache_learns_each_line_once(start_server):
    server = start_server("--cache-mib", "1")
    fleet, streams = Fleet(server).create(), {f"d{k}": stamped(70, k) for k in range(30)}
    for seq in [*range(40), 38, 39, *range(40, 70)]:
        lines = [fleet.line(rows[seq], device) for device, rows in streams.items()]
        assert fleet.post(*lines).status_code == 204
    assert 0 < metric(server, "driftline_cached_trackers") < len(streams)
    for device, rows in streams.items():
        fleet.assert_learned(rows, device)
        assert fleet.system(device).get()["spec"]["labels"] == {"n": device, "template": fleet.name}


def test_lines_are_swept_through_alarms_lost_replies_and_resends(service):
    fleet, streams = (
        Fleet(service).create(),
        {f"lined-{k}": stamped(600, k)[200:] for k in range(10)},
    )
    for seq in [*range(100), 98, 99, *range(100, 400)]:
        if seq % 150 == 70:
            service.proxy.lose_reply_to(b"lined-1")
        lines = [fleet.line(rows[seq], device) for device, rows in streams.items()]
        assert fleet.post(*lines).status_code == 204
    for device, rows in streams.items():
        fleet.assert_learned(rows, device)
    assert fleet.system("lined-0").alarms()


async def test_a_sweep_that_fails_loses_nothing_and_holds_up_no_system(redis_url, monkeypatch):
    worker, rows = Worker(redis_url, 1 << 30), stamped(6)
    sources, append, failures = Sources(worker, None), System.append, [MemoryError()]
    template = {"spec": {"model": MODEL}, "system": "{n}", "line_protocol": {"measurement": "m"}}
    await sources.put("failing", parse_template(template))

    def append_or_fail(system, *made):
        if system.id == "b" and system.latest.next_seq == 3 and failures:
            raise failures.pop()
        return append(system, *made)

    monkeypatch.setattr(System, "append", append_or_fail)
    for row in rows:
        lines = [f"m,n={n} u={row['u']},y={row['y']} {row['t']:.0f}" for n in "abc"]
        await sources.write("\n".join(lines).encode(), 10**9)
    assert not failures
    clean = Tracker(model=MODEL)
    clean.update(rows)
    for system in "abc":
        _, _, latest = await worker.store.reader.glance(SystemKeys(system))
        assert results_in(orjson.loads(latest.estimate)) == results_in(clean.estimate.to_dict())
    await sources.close()
    await worker.close()
