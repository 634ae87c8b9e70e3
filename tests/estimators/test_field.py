"""The defaults on imperfect data: simulated field cases, bad runs, and real records."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.accuracy import conditions, field, records
from benchmarks.accuracy.plants import PLANTS
from driftline import Tracker
from tests.support.axis import MASS, axis_log, axis_spec
from tests.support.needs import data_file
from tests.support.streams import part


@pytest.fixture
def folder():
    return data_file(PLANTS["dryer"].file).parents[1]


@pytest.mark.parametrize("name", field.CASES)
def test_a_field_case_holds_in_eight_runs_of_ten(name):
    assert field.held(name, range(10)) >= 8


@pytest.mark.parametrize("seed", range(4))
def test_an_axis_keeps_its_mass_through_long_cruises(seed):
    path = Tracker(**axis_spec()).update(axis_log(seed))
    np.testing.assert_allclose(path.theta[6000:, 0], MASS, rtol=0.05)


@pytest.mark.parametrize("length", [4, 30, 90, 250, 1000])
@pytest.mark.parametrize(("channel", "value"), [("u", 65535), ("y", -9999), ("y", 0)])
def test_a_run_of_bad_samples_leaves_no_trace(channel, value, length):
    (record,) = conditions.records_of("slow disturbance", "constant", 1, [0])
    clean = {name: np.tile(column, 3) for name, column in record.columns.items()}
    clean["u"][3000:] *= 1.2
    spoiled = {name: column.copy() for name, column in clean.items()}
    spoiled[channel][1500 : 1500 + length] = value
    path, expected = (Tracker(model=conditions.MODEL).update(each) for each in (spoiled, clean))
    back = slice(1520 + length, 3000)
    np.testing.assert_allclose(path.theta[back, :2], expected.theta[back, :2], atol=0.03)
    np.testing.assert_allclose(path.noise_std[back], expected.noise_std[back], rtol=0.35)
    heard, usual = (next(a.seq for a in each.alarms if a.seq >= 3000) for each in (path, expected))
    assert heard <= usual + 3


@pytest.mark.parametrize("length", [90, 1000, 2500])
def test_a_meter_that_read_a_plausible_value_for_long_leaves_no_trace(length):
    (record,) = conditions.records_of("slow disturbance", "constant", 1, [0])
    columns = {name: np.tile(column, 4) for name, column in record.columns.items()}
    columns["u"][1500 : 1500 + length] = 9
    path = Tracker(model=conditions.MODEL).update(columns)
    np.testing.assert_allclose(path.theta[1600 + length :, 0], 1, atol=0.03)


@pytest.mark.parametrize("length", [8, 60, 500])
@pytest.mark.parametrize(("channel", "value"), [("u", -9999), ("y", -9999), ("u", None)])
@pytest.mark.parametrize("kind", ["arx", "output_error"])
def test_a_dynamic_plant_is_itself_again_after_a_dead_sensor(kind, channel, value, length):
    """Without a value, the sensor sticks at its last."""
    rng, pole = np.random.default_rng(0), 0.92
    u, noise = 5 + conditions.slow(rng, 4000, 6), 0.03 * rng.standard_normal(4000)
    noise = lfilter([0.4], [1, -pole], noise) if kind == "arx" else noise
    record = {"u": u, "y": 20 + lfilter([0, 2 - 2 * pole], [1, -pole], u - 5) + noise}
    record[channel][2000 : 2000 + length] = value or record[channel][1999]
    model = {"kind": kind, "output": "y", "inputs": ["u"], "na": 1, "nb": 1}
    a, b, _ = Tracker(model=model).update(record).theta[2200 + length :].T
    np.testing.assert_allclose(b / (1 - a), 2, rtol=0.05)


@pytest.mark.parametrize("rate", [10, 100])
@pytest.mark.parametrize("condition", ["missing terms", "slow disturbance"])
def test_a_plant_s_usual_misfit_is_seldom_an_alarm(condition, rate):
    records = conditions.records_of(condition, "constant", rate, range(4))
    alarms = [Tracker(model=conditions.MODEL).update(each.columns).alarms for each in records]
    assert sum(map(len, alarms)) <= 8


def test_samples_that_are_set_aside_are_a_warning_while_they_last():
    (record,) = conditions.records_of("blackouts", "constant", 1, [0])
    tracker, seen = Tracker(model=conditions.MODEL), []
    for start, stop in (0, 5), (5, 340), (340, 358), (358, 600):
        tracker.update(part(record.columns, start, stop))
        seen.append(tracker.estimate.warnings)
    assert seen == [["settling"], [], ["bad_data"], []]


@pytest.mark.parametrize(("kind", "fewest"), [("arx", 65), ("armax", 60), ("output_error", 40)])
def test_misread_inputs_of_real_plants_are_heard(folder, kind, fewest):
    found = [records.input_faults(replace(plant, kind=kind), folder) for plant in PLANTS.values()]
    assert sum(heard for heard, _ in found) >= fewest
    assert kind != "arx" or sum(len(record.changes) for _, record in found) <= 10


def test_snow_on_a_solar_array_is_reported_on_its_day(folder):
    _, days = records.snow(folder)
    assert 7 in days
    assert sum(day < 7 for day in days) <= 1


@pytest.mark.parametrize("name", ["dryer", "furnace", "exchanger"])
def test_a_right_model_is_seldom_called_poor(folder, name):
    assert records.track(PLANTS[name].model, PLANTS[name].read(folder)).poorly_fitted <= 0.2


def test_wrong_models_are_called_poor(folder):
    shares = {name: record.poorly_fitted for name, record in records.wrong_models(folder)}
    assert min(shares.values()) >= 0.8, shares


@pytest.mark.parametrize("share", [0.3, 0.6, 0.9])
def test_the_fit_is_the_share_of_the_variance_that_the_inputs_explain(share):
    u, v, noise = np.random.default_rng(0).standard_normal((3, 20_000))
    y = 50 + np.sqrt(share) * u + np.sqrt(1 - share) * noise
    path = Tracker(model=conditions.MODEL).update({"u": u, "v": v, "y": y})
    assert np.mean(path.fit[5000:]) == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize(("jitter", "warnings"), [(0.05, []), (0.9, ["uneven_clock"])])
def test_uneven_stamps_are_a_warning_for_a_model_with_lags(jitter, warnings):
    rng = np.random.default_rng(0)
    u, t = rng.standard_normal(500), rng.uniform(1 - jitter, 1 + jitter, 500).cumsum()
    tracker = Tracker(model={"kind": "arx", "output": "y", "inputs": ["u"], "na": 1, "nb": 1})
    tracker.update({"t": t, "u": u, "y": rng.normal(np.roll(u, 1), 0.1)})
    assert tracker.estimate.warnings == warnings
