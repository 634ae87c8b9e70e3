"""The default detector against its targets. `python -m benchmarks.accuracy` has the whole table."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.accuracy import alarms, records
from benchmarks.accuracy.plants import PLANTS
from benchmarks.accuracy.scenarios import NOISE, clean, constant, second_order
from driftline import ARX, OutputError, Regression, Tracker
from tests.estimators.references.glr import best_step, first_trip
from tests.support.needs import data_file
from tests.support.streams import BATCH, part


def rngs(count):
    return [np.random.default_rng(seed) for seed in range(20, 20 + count)]


@pytest.mark.parametrize(("degrees", "most"), [(None, 20), (5, 40)])
def test_a_million_samples_without_a_change_raise_few_alarms(degrees, most):
    assert alarms.false_alarms(alarms.glr, 1_000_000, degrees=degrees, seed=20).total() <= most


@pytest.mark.parametrize("estimator", ["auto", "rls", "window"])
@pytest.mark.parametrize("every", [300, 3000])
def test_false_alarms_come_at_the_rate_asked_for_at_any_scale(estimator, every):
    run = constant(*rngs(1), n=2, length=40 * every)
    spec = {
        "estimator": {"kind": estimator},
        "detector": {"kind": "glr", "false_alarm_every": every},
    }
    small, plain, large = (
        [alarm.seq for alarm in run.rescaled(1.0, scale).track(**spec).alarms]
        for scale in (1e-3, 1.0, 1e3)
    )
    assert small == plain == large
    assert 20 <= len(plain) <= 80


@pytest.mark.parametrize("plant", ["4 white inputs", "8 white inputs", "ARX, white input"])
@pytest.mark.parametrize(("size", "share", "delay"), [(1, 0.95, 35), (3, 0.99, 8)])
def test_a_step_is_found_soon_named_and_reported_once(plant, size, share, delay):
    finding = alarms.find_steps(alarms.glr, size, 40, plant=plant, seed=20)
    assert finding.found >= share
    assert finding.delay <= delay
    assert finding.named >= 0.9
    assert finding.single >= 0.9


def test_an_alarm_says_when_and_by_how_much():
    run = constant(*rngs(1), length=1200).stepped(1000, 2, -0.6)
    (alarm,) = alarms.glr(run)
    assert (alarm.kind, alarm.parameters) == ("change", ["x2"])
    assert alarm.change_seq == pytest.approx(1000, abs=2)
    assert alarm.before["x2"] == pytest.approx(0.8, abs=0.02)
    assert alarm.after["x2"] == pytest.approx(0.2, abs=0.15)


def test_the_fitted_step_is_the_one_that_an_exhaustive_search_finds():
    misfits = []
    for rng in rngs(10):
        run = constant(rng, length=1100).stepped(1000, rng.integers(4), 1.0)
        alarm = run.track(estimator=BATCH, detector={"kind": "glr", "react": False}).alarms[-1]
        start, parameter, sizes = best_step(run.x[: alarm.seq + 1], run.y[: alarm.seq + 1])
        name = alarm.parameters[0]
        assert name == f"x{parameter}"
        assert alarm.change_seq == start
        if len(alarm.parameters) == 1:  # the search tries no pairs
            misfits.append(min(abs(alarm.after[name] - alarm.before[name] - s) for s in sizes))
    assert len(misfits) >= 8
    assert np.abs(misfits).max() < 0.005


def test_a_small_step_is_reported_as_its_score_passes_the_threshold():
    lags = []
    for rng in rngs(8):
        run = constant(rng, 3, 700).stepped(600, rng.integers(3), 0.12)
        alarm = run.track(estimator=BATCH, detector={"kind": "glr", "react": False}).alarms[0]
        lags.append(alarm.seq - first_trip({}, run.x, run.y, 600))
    assert min(lags) >= -1
    assert np.median(lags) <= 3


def test_several_parameters_that_jump_at_once_are_one_alarm_and_are_all_relearned():
    for rng in rngs(10):
        run = constant(rng, 6, 1200).stepped(1000, [0, 2, 5], [0.5, -0.4, 0.6])
        path = run.track()
        assert [alarm.kind for alarm in path.alarms] == ["change"]
        assert np.abs(path.theta - run.theta)[1060:].max() < 0.1


def test_steps_that_follow_each_other_closely_are_each_an_alarm():
    level = np.repeat([0, 8, 16, 24, 32], [300, 25, 25, 25, 100])
    path = Tracker(model=Regression(output="y")).update({"y": rngs(1)[0].normal(level)})
    assert [alarm.change_seq for alarm in path.alarms] == [300, 325, 350, 375]


def test_a_chain_of_steps_under_a_held_input_does_not_become_one_alarm():
    u, level = np.arange(6000) // 1000 % 2, np.maximum(np.arange(6000) - 4000, 0) // 200
    y = rngs(1)[0].normal(u + level, NOISE)
    path = Tracker(model=Regression(output="y", inputs=["u"])).update({"u": u, "y": y})
    assert sum(alarm.kind == "change" for alarm in path.alarms) >= 4


def test_a_gross_step_is_not_kept_waiting_by_the_drift_of_another_parameter():
    for rng in rngs(8):
        run = clean(rng)
        seqs = np.array([alarm.seq for alarm in alarms.glr(run) if alarm.kind == "change"])
        assert np.median([seqs[seqs >= at][0] - at for at in run.changes]) <= 6


def test_a_false_alarm_seldom_costs_precision():
    run = constant(*rngs(1), length=60_000)
    path = run.track(detector={"kind": "glr", "false_alarm_every": 10_000})
    assert len(path.alarms) >= 3
    assert np.std((path.theta - run.theta)[10_000:]) < 0.002


def test_a_parameter_that_cannot_be_told_from_the_culprit_is_named_too():
    run = constant(*rngs(1), length=1200).stepped(1000, 0, 0.5)
    run.x[900:, 1] = run.x[900:, 0]
    assert set(alarms.glr(run)[0].parameters) == {"x0", "x1"}


@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_new_noise_level_is_a_noise_alarm(factor):
    found = []
    for rng in rngs(20):
        run = constant(rng, length=2500)
        run.noise[1500:] *= factor
        found += alarms.glr(run)
    levels = [alarm.after["noise_std"] for alarm in found if alarm.kind == "noise"]
    assert 19 <= len(levels) <= len(found) <= 24
    assert np.median(levels) == pytest.approx(factor * NOISE, rel=0.15)


@pytest.mark.parametrize(("min_change", "fewest", "most"), [(0.07, 18, 20), (0.15, 0, 2)])
def test_min_change_divides_steps_of_a_tenth(min_change, fewest, most):
    runs = [constant(rng, length=1800).stepped(1500, 0, 0.1) for rng in rngs(20)]
    raised = [alarm for run in runs for alarm in alarms.glr(run, min_change=min_change)]
    assert fewest <= sum(alarm.seq >= 1500 for alarm in raised) <= most


def test_a_step_below_min_change_is_still_relearned():
    run = constant(*rngs(1), length=1100).stepped(1000, 0, 0.4)
    path = run.track(detector={"kind": "glr", "min_change": 1})
    assert path.alarms == []
    assert path.theta[1030, 0] == pytest.approx(1.4, abs=0.06)


def test_without_react_the_estimator_is_left_alone():
    run = constant(*rngs(1), length=1500).stepped(1000, 0, 0.5)
    watched = run.track(detector={"kind": "glr", "react": False})
    assert [alarm.kind for alarm in watched.alarms] == ["change"]
    np.testing.assert_array_equal(watched.theta, run.track(detector={"kind": "none"}).theta)


def test_a_spike_that_comes_back_as_a_lag_is_no_change():
    model = ARX(output="y", inputs=["u"], na=2, nb=2, delay=0)
    for rng in rngs(10):
        run = second_order(rng, 0.8, 2500).fed_back(2)
        y = run.y
        y[[1000, 1500, 2000]] += 5, -20, 2
        path = Tracker(model=model).update({"u": run.x[:, 2], "y": y})
        assert path.alarms == []
        assert np.abs(path.theta - run.theta)[900:].max() < 0.1


def test_a_step_without_noise_is_found_exactly():
    run = replace(second_order(*rngs(1), 0.5, 1200), noise=np.zeros(1200))
    run = run.stepped(800, 2, 0.1).fed_back(2)
    path = run.track()
    assert [(a.kind, a.change_seq, a.parameters) for a in path.alarms] == [("change", 800, ["x2"])]
    np.testing.assert_allclose(path.theta[850:], run.theta[850:], atol=1e-9)


def test_a_flat_start_raises_no_alarm_and_leaves_honest_intervals():
    for rng in rngs(10):
        run = constant(rng, 3, 1000).about(2)
        run.x[:200], run.noise[:200] = run.x[200], 0.0
        path = run.track()
        assert path.alarms == []
        assert np.all(np.abs(path.theta - run.theta)[215:] < 6 * path.stderr[215:])


def test_a_level_that_was_exactly_flat_is_watched():
    path = Tracker(model=Regression(output="y")).update({"y": [2.0] * 200 + [5.0] * 200})
    assert [(alarm.kind, alarm.change_seq) for alarm in path.alarms] == [("change", 200)]


def test_a_rarer_false_alarm_costs_little_delay():
    watch = partial(alarms.glr, false_alarm_every=1e10)
    finding = alarms.find_steps(watch, 3, 20, seed=20)
    assert finding.found == 1
    assert finding.delay <= 14


def test_a_misread_input_of_the_dryer_is_one_alarm_that_names_the_channel():
    dryer = PLANTS["dryer"]
    record = records.misread(dryer, dryer.read(data_file(dryer.file).parents[1]), 600, 1.5)
    (alarm,) = (alarm for alarm in record.path.alarms if alarm.seq >= 600)
    assert alarm.seq <= 640
    assert {"u[-3]", "u[-4]"} <= set(alarm.parameters) <= {"u[-3]", "u[-4]", "intercept"}


@pytest.mark.parametrize(("size", "spec"), [(60, {}), (4, {"estimator": {"kind": "rls"}})])
def test_a_wild_value_among_the_first_does_not_leave_it_deaf(size, spec):
    run = constant(*rngs(1), size, 6200).about(0).stepped(6000, 0, 1.0)
    run.noise[4] = -9999
    assert any(6000 <= alarm.seq < 6060 for alarm in run.track(**spec).alarms)


def test_removing_it_just_after_an_alarm_leaves_a_feedback_model_running():
    rng, gain = rngs(1)[0], np.repeat([1.0, 2.0], 1500)
    u = rng.standard_normal(3000)
    samples = {"u": u, "y": rng.normal(lfilter([0, 1], [1, -0.6], gain * u), NOISE)}
    model = OutputError(output="y", inputs=["u"], na=1, nb=1)
    end = Tracker(model=model).update(samples).alarms[-1].seq + 1
    tracker = Tracker(model=model)
    tracker.update(part(samples, 0, end))
    tracker.reconfigure(detector={"kind": "none"})
    assert np.isfinite(tracker.update(part(samples, end)).prediction[2:]).all()


@pytest.mark.parametrize("size", [1, 2])
def test_a_snapshot_changes_nothing_on_data_without_noise(size):
    run = replace(constant(*rngs(1), size, 3000), noise=np.zeros(3000))
    run.x[300:] = np.sign(run.x[300:])  # from here on, errors can be exactly zero
    whole, tracker = Tracker(model=run.model), Tracker(model=run.model)
    whole.update(run.columns)
    for start in range(0, 3000, 100):
        tracker = Tracker.restore(tracker.snapshot())
        tracker.update(part(run.columns, start, start + 100))
    assert tracker.snapshot() == whole.snapshot()


def test_a_detector_that_replaces_it_inherits_nothing_that_a_snapshot_lacks():
    for rng in rngs(10):
        run = constant(rng, 1, 2000).stepped(1000, 0, 0.15).stepped(1600, 0, 1.0)
        tracker, later = Tracker(model=run.model), part(run.columns, 1200)
        assert tracker.update(part(run.columns, 0, 1200)).alarms
        tracker.reconfigure(detector={"kind": "window_residual"})
        restored = Tracker.restore(tracker.snapshot())
        np.testing.assert_array_equal(tracker.update(later).table, restored.update(later).table)
