"""Fields that come apart, resends, and clocks that misbehave."""

import random
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from driftline_service import limits
from driftline_service.sources import spans
from driftline_service.sources.joining import Joiner, JoinState, Rules
from driftline_service.sources.points import NANOSECONDS, Timing
from driftline_service.sources.streak import Streak
from driftline_service.sources.template import Device, parse_template
from driftline_service.system_spec import parse_spec
from tests.support.remote import MODEL
from tests.support.templates import START, stamped

ROWS = stamped(60)
HELD = {"model": MODEL, "hold": {"u": None}}


def shifted(rows, seconds):
    return [row | {"t": row["t"] + seconds} for row in rows]


@pytest.mark.parametrize("seed", range(3))
def test_any_cut_with_any_resends_gives_the_same_samples(fleet, seed):
    rng, sent = random.Random(seed), {"u": 0, "y": 0}
    fleet.create()
    while min(sent.values()) < len(ROWS):
        channel = rng.choice("uy")
        start, sent[channel] = sent[channel], sent[channel] + rng.randint(1, 9)
        fleet.write(ROWS[max(start - rng.randrange(12), 0) : sent[channel]], only=channel)
    fleet.assert_learned(ROWS)
    counts = fleet.get()["counts"]
    assert counts["duplicates"] == counts["points"] - 2 * len(ROWS) > 0


def test_a_stamp_that_was_taken_is_a_duplicate_whatever_its_values(fleet):
    fleet.create(spec={"model": MODEL, "retention": 10})
    rows = stamped(1500)
    for part in rows[:700], rows[700:], rows, stamped(20, seed=1), rows[-1:]:
        fleet.write(part)
    fleet.assert_learned(rows)
    assert fleet.get()["counts"]["duplicates"] == 1521


def test_a_lost_field_costs_one_sample(fleet):
    fleet.create().write(ROWS, only="y")
    assert "samples are waiting for 'u'" in fleet.reasons()
    fleet.write(ROWS[:30] + ROWS[31:], only="u")
    fleet.assert_learned([*ROWS[:30], ROWS[30] | {"u": None}, *ROWS[31:]])
    assert fleet.get()["counts"]["incomplete"] == 1
    assert "a sample never got 'u'" in fleet.reasons()


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(ROWS[:20] + shifted(ROWS[20:21], 10**9) + ROWS[21:], id="far future"),
        pytest.param(ROWS[:20] + shifted(ROWS[20:21], -START) + ROWS[21:], id="1970"),
        pytest.param(ROWS[:30] + shifted(ROWS[30:], -START), id="reset"),
        pytest.param(ROWS[:30] + shifted(ROWS[30:], -25.5), id="set back into its past"),
    ],
)
def test_a_wild_stamp_or_a_reset_clock_blocks_nothing_and_resends_stay_harmless(
    fleet, rows, is_split
):
    fleet.create()
    for k, row in enumerate(rows):
        for channel in "yu" if is_split else [None]:
            fleet.write([row], only=channel)
        if k % 7 == 0:
            fleet.write(rows[max(k - 15, 0) : k + 1])
    fleet.write(rows)
    fleet.assert_learned(rows)


def test_a_wild_stamp_on_one_field_costs_one_sample(fleet):
    fleet.create()
    for k, row in enumerate(ROWS[:30]):
        fleet.write(shifted([row], 10**9 * (k == 10)), only="u")
        fleet.write([row], only="y")
    fleet.assert_learned([*ROWS[:10], ROWS[10] | {"u": None}, *ROWS[11:30]])


def test_a_replaced_system_takes_its_past_again(fleet):
    fleet.create().write(ROWS)
    assert fleet.system().put(replace=True).status_code == 200
    fleet.write(ROWS)
    fleet.write(ROWS)
    assert fleet.system().get("/history")["t"] == [row["t"] for row in ROWS]


@pytest.mark.parametrize("order", ["uy", "yu"])
def test_a_held_input_that_comes_with_every_sample_is_waited_for(fleet, order):
    fleet.create(spec=HELD)
    for row in ROWS[:20]:
        for channel in order:
            fleet.write([row], only=channel)
    fleet.assert_learned(ROWS[:20], **HELD)


def test_a_held_input_with_its_own_stamps_delays_nothing(fleet):
    fleet.create(spec=HELD)
    rows = []
    for k, row in enumerate(ROWS[:20]):
        changes = [{"u": row["u"], "t": row["t"] - 0.5}] if k % 3 == 0 else []
        for each in (*changes, {"y": row["y"], "t": row["t"]}):
            fleet.write([each])
            rows.append(each)
        assert fleet.taken() == len(rows)
    fleet.write(rows)
    fleet.assert_learned(rows, **HELD)


def test_a_held_input_that_comes_late_is_not_lost(fleet):
    outputs = [{"y": row["y"], "t": row["t"]} for row in ROWS]
    late = {"u": 5.0, "t": ROWS[25]["t"]}
    fleet.create(spec=HELD).write([ROWS[0], *outputs[1:30]])
    for part in [late], outputs[30:40], [ROWS[0] | {"y": 0}, late], outputs[40:]:
        fleet.write(part)
    fleet.assert_learned([ROWS[0], *outputs[1:30], outputs[30] | {"u": 5}, *outputs[31:]], **HELD)


def test_lines_without_stamps_join_as_they_come(fleet):
    rows = [{"u": row["u"], "y": row["y"]} for row in ROWS]
    halves = [fleet.line(row, only=channel) for row in rows[30:] for channel in "yu"]
    fleet.create().write(rows[:30])
    fleet.post(*halves)
    fleet.assert_learned(rows)


class Stream:
    """A joiner whose state is stored between points, on a clock that the test sets."""

    def __init__(self):
        self.spec, self.state, self.times = parse_spec({"model": MODEL}), b"", []

    def send(self, t, arrival, channels="uy", timing=Timing.STAMPED):
        joiner = Joiner(JoinState.decode(self.state), Rules.of(self.spec))
        stamp, values = round(t * NANOSECONDS), dict.fromkeys(channels, 1.0)
        if timing is Timing.STAMPED and joiner.may_have_taken(stamp):
            joiner.repeat(stamp, values, arrival)
        else:
            joiner.add(stamp, values, timing, arrival)
        joiner.finish(arrival)
        self.state = joiner.state.encode()
        self.times += [row[-2] for row in joiner.rows]
        return joiner


@pytest.mark.parametrize(("pace", "taken_again"), [(1, range(60, 900)), (10, [])])
def test_taken_stamps_are_a_reset_clock_only_if_they_keep_its_pace(pace, taken_again):
    stream = Stream()
    for t in range(900):
        stream.send(t, arrival=t)
    for t in range(900):
        stream.send(t, arrival=1000 + t / pace)
    assert stream.times == [*range(900), *taken_again]


def test_a_batch_that_is_resent_for_minutes_is_no_reset_clock():
    stream = Stream()
    for arrival in range(0, 600, 10):
        for t in range(70):
            stream.send(t, arrival)
    assert stream.times == list(range(70))


def test_samples_wait_for_a_dead_channel_only_so_long_and_so_many(monkeypatch):
    stream = Stream()
    stream.send(10**9, arrival=0, channels="y")
    for t in range(0, 1000, 100):
        joiner = stream.send(t, arrival=t, channels="y")
    assert stream.times == [0, 100, 200]
    assert [entry.stamp // NANOSECONDS for entry in joiner.state.waiting] == [
        *range(300, 1000, 100)
    ]
    monkeypatch.setattr(limits, "MAX_WAITING_VALUES", 4)
    assert len(stream.send(901, arrival=901, channels="y").state.waiting) == 2


def test_unstamped_values_that_are_far_apart_are_not_one_sample():
    stream = Stream()
    stream.send(0, 0, "y", Timing.ARRIVAL)
    assert stream.send(10, 10, "u", Timing.ARRIVAL).lacking == [["u"]]
    assert stream.send(10.01, 10.01, "y", Timing.ARRIVAL).rows == [[1, 1, 10, 1]]


@given(st.lists(st.integers(-50, 50), max_size=40))
def test_the_spans_stay_few_and_cover_every_stamp(stamps):
    found = []
    for k, stamp in enumerate(stamps):
        spans.include(found, stamp)
        assert found == sorted(found)
        assert len(found) <= 12
        assert all(spans.covers(found, earlier) for earlier in stamps[: k + 1])


@pytest.mark.parametrize("timing", [Timing.STAMPED, Timing.ARRIVAL])
@pytest.mark.parametrize("spec", [{"model": MODEL}, HELD])
def test_a_streak_leaves_the_state_that_joining_would(spec, timing):
    template = parse_template({"spec": spec, "system": "a", "mqtt": {"topic": "a"}})
    device, rules = Device.of("only", template, {}, {}), Rules.of(template.spec)
    rng, stamp, values = random.Random(0), START * NANOSECONDS, {"y": 1.0, "u": 2.0}
    joiner = Joiner(JoinState(), rules)
    joiner.add(stamp, values, timing, 0.0)
    assert joiner.state.is_steady(rules)
    streak, system = Streak(device, joiner.state), SimpleNamespace(stamps=joiner.state.encode())
    for _ in range(100):
        for unusual in (stamp, values), (stamp + 1, {"y": 1.0}), (stamp + 1, values | {"u": None}):
            assert streak.take(system, device, (*unusual, timing)) is None
        stamp += rng.choice([1, 2, rng.randrange(1, 10**11)])
        joiner.add(stamp, values, timing, 0.0)
        row = streak.take(system, device, (stamp, values, timing))
        assert np.frombuffer(row).tolist() == joiner.rows[-1]
        assert JoinState.decode(system.stamps) == joiner.state
    assert len(system.stamps) < 600


def test_the_spans_keep_the_widest_gaps_and_the_latest():
    found = [0, 0]
    spans.extend(found, [50, 51, 90, 92, 122, 125, 145, 149, 150])
    assert found == [0, 0, 50, 51, 90, 92, 122, 125, 145, 149, 150, 150]
    spans.include(found, 153)
    assert found[-4:] == [145, 150, 153, 153]
