"""InfluxDB's line protocol, as its own clients and Telegraf send it."""

import asyncio
import gzip

import influxdb
import influxdb_client
import influxdb_client_3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client.client.write_api import SYNCHRONOUS

from driftline_service import limits
from driftline_service.errors import ServiceError
from driftline_service.sources import alike_lines, line_protocol
from driftline_service.sources.line_protocol import Write
from driftline_service.sources.line_syntax import LINE, field_value, split_fields, split_series
from driftline_service.sources.points import POINT_BYTES
from driftline_service.sources.reports import Reports
from driftline_service.sources.room import Room
from driftline_service.sources.routing import Router
from driftline_service.sources.template import parse_template
from tests.support.live_server import LiveServer, metric
from tests.support.remote import MODEL, QUICK, refusal
from tests.support.templates import START, Fleet, stamped

KEY, READ_KEY = "write:key", "read-key"
ROWS = stamped(40)


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keyed")
    with LiveServer(folder, "--api-key", KEY, "--read-key", READ_KEY) as server:
        server.http.headers["Authorization"] = f"Bearer {KEY}"
        yield server


def points(fleet):
    return [
        {
            "measurement": fleet.name,
            "tags": {"n": "a", "where": "hall 1, east=yes"},
            "fields": {"u": row["u"], "y": row["y"], "note": 'two\n"lines" \\', "on": True, "k": 2},
            "time": row["t"],
        }
        for row in ROWS
    ]


@pytest.mark.parametrize("compress", [False, True])
def test_the_client_of_version_1(keyed, compress):
    fleet = Fleet(keyed).create()
    with influxdb.InfluxDBClient("127.0.0.1", keyed.port, "me", KEY, "db", gzip=compress) as client:
        assert client.ping()
        client.create_database("db")
        assert client.write_points(points(fleet), time_precision="s")
    fleet.assert_learned(ROWS)


@pytest.mark.parametrize("compress", [False, True])
def test_the_client_of_version_2(keyed, compress):
    fleet = Fleet(keyed).create()
    with influxdb_client.InfluxDBClient(keyed.url, KEY, org="o", enable_gzip=compress) as client:
        assert client.ping()
        writer = client.write_api(SYNCHRONOUS)
        writer.write("b", record=points(fleet), write_precision="s")
        with pytest.raises(influxdb_client.rest.ApiException) as refused:
            writer.write("b", record="nonsense")
    assert refused.value.message.startswith("partial write")
    fleet.assert_learned(ROWS)


@pytest.mark.parametrize("use_v2_api", [False, True])
def test_the_client_of_version_3(keyed, use_v2_api):
    fleet = Fleet(keyed).create()
    options = {"host": keyed.url, "token": KEY, "database": "db", "write_use_v2_api": use_v2_api}
    with influxdb_client_3.InfluxDBClient3(**options) as client:
        client.write(points(fleet), write_precision="s")
    fleet.assert_learned(ROWS)
    route = "/api/v2/write" if use_v2_api else "/api/v3/write_lp"
    assert f'route="{route}",status="204"' in keyed.http.get("/metrics").text


def test_writing_needs_a_key_that_may_write(keyed):
    refusal(keyed.http.post("/write", auth=("me", "wrong")), 401, "unauthorized")
    refusal(keyed.http.post("/write", auth=(KEY, "")), 401, "unauthorized")
    refusal(keyed.http.post("/write", auth=("me", READ_KEY)), 403, "read_only_key")
    refusal(keyed.http.post("/write", headers={"Authorization": "Basic ?"}), 401, "unauthorized")
    assert keyed.http.get("/ping", headers={"Authorization": ""}).status_code == 204


def test_every_precision(fleet):
    fleet.create()
    spellings = {
        "/write": {"": 9, "n": 9, "u": 6, "µ": 6, "ms": 3, "s": 0},
        "/api/v2/write": {"ns": 9, "us": 6},
        "/api/v3/write_lp": {"nanosecond": 9, "microsecond": 6, "millisecond": 3, "second": 0},
    }
    cases = [(r, p, START * 10**d) for r, units in spellings.items() for p, d in units.items()]
    cases += [("/write", "m", START // 60), ("/write", "h", START // 3600)]
    cases += [("/api/v3/write_lp", "", START * 10**digits) for digits in (0, 3, 6, 9)]
    for device, (route, precision, stamp) in enumerate(cases):
        line = f"{fleet.name},n={device} u=1,y=2 {stamp}"
        fleet.server.http.post(route, params={"precision": precision}, content=line)
        assert fleet.system(device).get("/estimate")["t"] == START, (route, precision)
    refusal(fleet.server.http.post("/write?precision=d"), 400, "invalid_request")


def test_values_of_every_type(fleet):
    written = ["1", "-2.5", "3i", "4u", "1e-20", ".5", "6.", "t", "FALSE", '"ON"', '"7.5"', "1e999"]
    lines = [f" {fleet.name},n=a u=1,y={text} {k}\r" for k, text in enumerate(written)]
    assert fleet.create().post("\ufeff# a comment", "", "\r", *lines, "").status_code == 204
    outputs = [1, -2.5, 3, 4, 1e-20, 0.5, 6, 1, 0, 1, 7.5, None]
    assert fleet.system().get("/history")["output"] == outputs


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("{},n=a u=NaN,y=1", "the field 'u' has 'NaN'"),
        ("{},n=a u=1,y=", "the field 'y' has ''"),
        ('{},n=a u=1,s="open', "the field 's' has '\"open'"),
        ("{},n=a u=1,y=2 1.5", "the stamp '1.5' is not a whole number"),
        ("{},n=a u=1,y=2 99999999999999999999", "is its unit right"),
        ("{},n u=1,y=2", "'n' is not tag=value"),
        ("{},n=\udce9 u=1,y=2", "not UTF-8"),
        ('{},n=a u="fast",y=2', "'u' is 'fast', which is no number"),
        ("{},n=a", "expected measurement"),
        ('{{"u": 1}}', "expected measurement"),
        pytest.param("{},n=a u=1" + ",y=2" * 70_000, "line_bytes", id="long"),
    ],
)
def test_a_bad_line_is_explained_and_holds_up_no_other(fleet, line, cause):
    lines = [*map(fleet.create().line, ROWS)]
    lines.insert(20, line.format(fleet.name))
    body = "\n".join(lines).encode(errors="surrogateescape")
    problem = refusal(fleet.server.http.post("/write", content=body), 400, "partial_write")
    assert cause in problem["error"]
    assert problem["refused"] == 1
    described = fleet.get()
    assert cause in (described["reasons"] or described["unmatched"]["reasons"])[0]["reason"]
    fleet.assert_learned(ROWS)


def test_what_no_template_takes_is_counted_and_is_no_error(fleet):
    series = 'driftline_dropped_points_total{why="unmatched"}'
    before = fleet.create().get()["unmatched"]["counts"]["unmatched"], metric(fleet.server, series)
    lines = ["cpu,host=h idle=9"] * 2 + [f"{fleet.name},m=1 u=1,y=2", f"{fleet.name},n=1 z=2"]
    assert fleet.post(*lines).status_code == 204
    described = fleet.get()
    after = described["unmatched"]["counts"]["unmatched"], metric(fleet.server, series)
    assert after == (before[0] + 2, before[1] + 2)
    assert "the measurement 'cpu'" in described["unmatched"]["reasons"][0]["reason"]
    assert (described["counts"]["ignored"], described["systems"]) == (2, 0)
    assert "has no tag 'n'" in fleet.reasons()


def test_only_the_latest_reasons_are_kept(fleet):
    fleet.create()
    for start in 0, 15:
        fleet.post(*(f"{fleet.name},n=a field{k}=1" for k in range(start, start + 15)))
        reasons = fleet.get()["reasons"]
    assert len(reasons) == limits.MAX_REASONS_KEPT
    assert "field29" in reasons[0]["reason"]


def test_gzip_is_bounded_and_may_be_streamed_in_members(fleet):
    def post(content, encoding="gzip"):
        headers = {"Content-Encoding": encoding}
        return fleet.server.http.post("/api/v2/write", content=content, headers=headers)

    members = [gzip.compress(f"{fleet.line(row)}\n".encode()) for row in ROWS]
    fleet.create()
    refusal(post(b"".join(members)[:-3]), 400, "invalid_request")
    refusal(post(b"plain"), 400, "invalid_request")
    refusal(post(b"", "br"), 415, "invalid_request")
    huge = members[0] + gzip.compress(b"\n" * limits.MAX_MESSAGE_BYTES)
    assert refusal(post(huge), 413, "limit_exceeded")["limit"] == "message_bytes"
    assert fleet.taken() == 0
    assert post(iter(members)).status_code == 204
    fleet.assert_learned(ROWS)


def test_one_request_feeds_more_systems_and_samples_than_go_at_once(fleet):
    rows = stamped(2500)
    lines = [fleet.line(row) for row in rows] + [fleet.line(rows[0], k) for k in range(30)]
    assert fleet.create().post(*reversed(lines)).status_code == 204
    fleet.assert_learned(rows)
    assert len(fleet.system().alarms()) == 6
    described = fleet.get()
    assert (described["systems"], described["counts"]["samples"]) == (31, 2530)


def test_one_system_takes_more_lines_in_a_request_than_its_queue_holds(fleet):
    rows = stamped(limits.MAX_SYSTEM_QUEUE_BYTES // POINT_BYTES + 2000)
    fleet.create(spec={"model": MODEL, **QUICK}).write(rows)
    fleet.assert_learned(rows, **QUICK)


def test_lines_under_way_are_bounded_and_give_their_room_back():
    room, most = Room(), limits.MAX_WORKER_POINT_BYTES
    with room.share() as large, room.share() as small:
        small.hold(1000)
        large.hold(2 * most)
        small.hold(limits.MIB)
        with pytest.raises(ServiceError, match="worker_point_bytes"), room.share() as third:
            third.hold(most // 4)
    with room.share() as later:
        later.hold(2 * most)
    assert room.held == 0


async def test_long_bad_lines_from_many_senders_leave_the_loop_to_others():
    body, room, rounds = (b"m " + b"a=1," * 60_000 + b"b=?\n") * 8, Room(), []
    writes = [Write(Router({}), Reports(None), 1) for _ in range(4)]

    async def read(write):
        with room.share() as share:
            await write.read(body, share)

    reading = asyncio.gather(*map(read, writes))
    while not reading.done():
        await asyncio.sleep(0)
        rounds.append(sum(write.faults for write in writes))
    assert "the field 'b' has '?'" in writes[0].first_fault
    assert rounds[-1] == 32
    assert max(np.diff(rounds)) <= 4  # lines in one round of the loop


@pytest.mark.parametrize("unit", [1, None])
@pytest.mark.parametrize(
    "usual",
    ["m,n={n} u={u},y=2.5 {t}", 'm,n={n} y=-3i,note="a b",u={u}\r', "m,n={n} on=t,y={u} {t}"],
)
@pytest.mark.parametrize(
    "odd",
    [
        *(f"m,n=1 u={u},y=2.5 7" for u in ("1e999", "1.2.3", "e", "1_0", "nan", "5i", "t", "")),
        *('m,n=1 y=1.5i,note="a",u=1', "m,n=1 u=1,y=2 " + "9" * 25, "m,n=1 y=2,u=1 7", ""),
        *(f"{series} u=1,y=2 7" for series in ("#m,n=1", "m", "k,n=1", "m,n=a\\ b", "m,n=1,x=2")),
    ],
)
async def test_lines_that_are_read_together_read_as_they_do_alone(monkeypatch, unit, usual, odd):
    template = {"spec": {"model": MODEL}, "system": "{n}", "line_protocol": {"measurement": "m"}}
    other = {"system": "x-{n}", "line_protocol": {"measurement": "m", "tags": {"x": "2"}}}
    router = Router({"a": parse_template(template), "b": parse_template(template | other)})
    lines = [usual.format(n=k % 30, u=k / 7, t=START + k // 40) for k in range(90)]
    body = "\n".join([*lines[:40], odd, *lines[40:]]).encode()
    monkeypatch.setattr(line_protocol.time, "time_ns", lambda: START)
    monkeypatch.setattr(alike_lines, "_STRETCH_LENGTH", 300)
    outcomes, alone, read_line = [], [], Write._read_line
    monkeypatch.setattr(Write, "_read_line", lambda *each: alone.append(1) or read_line(*each))
    for in_a_row in 1000, 2:
        monkeypatch.setattr(alike_lines, "_IN_A_ROW", in_a_row)
        alone.clear()
        write = Write(router, reports := Reports(None), unit)
        with Room().share() as share:
            await write.read(body, share)
        outcomes.append(([*write.by_device()], write.first_fault, reports._counts))
    assert outcomes[0] == outcomes[1]
    assert len(alone) < 20


def test_without_redis_the_answer_is_503(own_redis, start_server):
    fleet = Fleet(start_server(redis_url=own_redis.url)).create()
    fleet.write(ROWS[:10])
    own_redis.kill()
    assert fleet.post(*map(fleet.line, ROWS)).status_code == 503
    own_redis.start()
    fleet.server.wait_until_ready()
    fleet.write(ROWS)
    fleet.assert_learned(ROWS)


# The official client does not escape a backslash, so one at the end would escape what follows.
TEXT = st.text('ab ,="é\\#', min_size=1, max_size=6).filter(
    lambda text: "\\" not in text.replace("\\a", "") and text[0] != "#"
)


@given(TEXT, st.dictionaries(TEXT, TEXT, max_size=3), TEXT, st.floats(-1e300, 1e300), st.text())
def test_what_the_official_client_writes_reads_back(measurement, tags, key, number, words):
    fields = {key: number, "words": words}
    point = influxdb_client.Point.from_dict(
        {"measurement": measurement, "tags": tags, "fields": fields, "time": -5}
    )
    series, written, stamp = LINE.fullmatch(point.to_line_protocol() + "\n").groups()
    assert (split_series(series), stamp) == ((measurement, tags), "-5")
    assert split_fields(written).keys() == fields.keys()
    assert field_value(key, split_fields(written)[key]) == number
