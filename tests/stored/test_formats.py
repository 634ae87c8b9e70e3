"""Data of every format so far opens, and its stream goes on as it did when it was recorded."""

import json

import numpy as np
import pytest

from driftline import Tracker
from driftline_service.store.keys import FORMAT
from tests.stored import cases, keyspace
from tests.support.methods import kinds
from tests.support.streams import part

# Another processor rounds differently. What was stored is answered exactly.
ROUNDING = 1e-6


@pytest.fixture(
    params=sorted(cases.FOLDER.glob("format-*/*.json.xz")),
    ids=lambda path: f"{path.parent.name}-{path.name.partition('.')[0]}",
)
def stored(request):
    return cases.read(request.param) | {"name": request.param.name.partition(".")[0]}


def assert_holds(now, then, where, tolerance=0.0):
    """Later versions may add fields, and change none."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value, f"{where}.{name}", tolerance)
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, (ours, theirs) in enumerate(zip(now, then, strict=True)):
            assert_holds(ours, theirs, f"{where}[{index}]", tolerance)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=0, abs=tolerance), where
    else:
        assert now == then, where


def has_changed_method(stored):
    """Whether it was recorded with the first `auto` or `glr`, whose numbers are not today's."""
    size = int.from_bytes(stored["snapshot"][12:16], "little")
    header = json.loads(stored["snapshot"][16 : 16 + size])
    first = {part["name"] for part in header["parts"] if part["version"] == 1}
    kinds = {header["spec"][part]["kind"] for part in first & {"estimator", "detector"}}
    return header["spec"]["model"]["kind"] != "process" and bool(kinds & {"auto", "glr"})


def assert_is_as_good(reported, step):
    """The same alarms to within a few samples, and estimates within their intervals."""
    now, then = reported["estimate"], step["estimate"]
    assert (now["seq"], now["status"]) == (then["seq"], then["status"])
    assert "settling" not in now["warnings"]
    for name, value in then["parameters"].items():
        stderr = np.hypot(now["stderr"][name], then["stderr"][name])
        assert now["parameters"][name] == pytest.approx(value, abs=2 * stderr), name
    for ours, theirs in zip(reported["alarms"], step["alarms"], strict=True):
        assert (ours["id"], ours["kind"]) == (theirs["id"], theirs["kind"])
        assert ours["change_seq"] == pytest.approx(theirs["change_seq"], abs=2)


def assert_goes_on(stored, update):
    for step in stored["steps"]:
        reported = update(step["start"], part(stored["samples"], step["start"], step["stop"]))
        expected = {field: step[field] for field in ("estimate", "alarms")}
        if has_changed_method(stored):
            assert_is_as_good(reported, step)
        else:
            assert_holds(reported, expected, f"from sample {step['start']}", ROUNDING)


def test_every_method_has_a_fixture():
    missing = [name for name in cases.specs() if not cases.path_of(FORMAT, name).exists()]
    assert not missing, "run python -m tests.stored.record"


@pytest.mark.parametrize("kind", sorted(set(kinds("detector")) - {"none"}))
def test_a_detector_s_fixture_goes_on_to_an_alarm(kind):
    steps = cases.read(cases.path_of(FORMAT, f"detector-{kind}"))["steps"]
    assert any(step["alarms"] for step in steps)


@pytest.mark.parametrize("jitter", [0, 1e-13], ids=["as-recorded", "rounded-otherwise"])
def test_a_snapshot_opens_and_goes_on(stored, jitter):
    """The jitter is hundreds of roundings: a fixture that bears it holds on any processor."""
    rng = np.random.default_rng(0)
    for name in ("u", "y"):
        column = np.array(stored["samples"][name])
        stored["samples"][name] = (column * rng.normal(1, jitter, column.shape)).tolist()
    tracker = Tracker.restore(stored["snapshot"])
    tracker.update(part(stored["samples"], tracker.next_seq, stored["steps"][0]["start"]))

    def update(_, samples):
        alarms = [alarm.to_dict() for alarm in tracker.update(samples).alarms]
        return {"estimate": tracker.estimate.to_dict(), "alarms": alarms}

    assert_goes_on(stored, update)


@pytest.mark.parametrize("wait", [3, 50])
def test_an_upgraded_system_hears_a_large_step_at_once(wait):
    stored = cases.read(cases.path_of(1, "default-arx"))
    tracker = Tracker.restore(stored["snapshot"])
    start = tracker.next_seq + wait
    samples = {name: np.array(column) for name, column in stored["samples"].items()}
    samples["y"][start:] *= 3
    alarms = tracker.update(part(samples, tracker.next_seq, start + 12)).alarms
    assert [alarm.change_seq for alarm in alarms] == [pytest.approx(start, abs=2)]


def test_a_system_in_redis_is_answered_as_it_was_and_goes_on(service, redis, stored):
    redis.client.flushall()
    keyspace.load(redis.client, stored["redis"])
    for route, reply in stored["replies"].items():
        assert_holds(service.http.get(route).json(), reply, route)

    alarms = service.http.get(f"/v1/systems/{stored['name']}/alarms").json()["alarms"]
    [listed] = service.http.get("/v1/systems").json()["systems"]
    assert {"fit", "warnings"} <= listed["estimate"].keys()
    history = service.http.get(f"/v1/systems/{stored['name']}/history").json()
    assert len(history["fit"]) == len(history["seq"])
    assert all(alarm["message"] for alarm in alarms)
    assert service.http.get("/v1/alarms").json()["alarms"] == alarms[::-1]
    assert listed["last_alarm"] == (alarms[-1] if alarms else None)

    path, end = f"/v1/systems/{stored['name']}", stored["steps"][0]["start"]

    def post(seq, samples):
        reply = service.http.post(f"{path}/samples", json={"seq": seq, "samples": samples})
        assert reply.status_code == 200, reply.text
        return reply.json()

    assert service.http.put(path, json=stored["put"]).status_code == 200
    assert post(end - 15, part(stored["samples"], end - 15, end))["duplicates"] == 15
    assert_goes_on(stored, post)
