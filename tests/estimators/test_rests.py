"""A dynamic plant that rests for a long time, as an `arx` model with the default settings."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import lfilter

from driftline import ARX, Tracker
from tests.support.streams import part

POLE, GAIN, NOISE = 0.9, 5, 0.05
START, END, LENGTH = 2000, 22_000, 23_000  # of the rest, and of the stream
CHANGE = 10_000


def new_tracker(**fields):
    return Tracker(model=ARX(output="y", inputs=["u"], na=1, nb=1), **fields)


def resting_input(rng, level):
    u = np.repeat(rng.standard_normal(LENGTH // 10), 10)
    u[START:END] = level
    return u


def noisy_sensor(seed=0, level=0.7, gain_after=1):
    rng = np.random.default_rng(seed)
    u = resting_input(rng, level)
    gain = GAIN * np.where(np.arange(LENGTH) < CHANGE, 1, gain_after)
    y = lfilter([0, 1 - POLE], [1, -POLE], gain * u)
    return {"u": u, "y": y + NOISE * rng.standard_normal(LENGTH)}


def changes(path):
    return [alarm for alarm in path.alarms if alarm.kind == "change" and alarm.seq > START]


IMPERFECTIONS = {
    "none": lambda rng, u, y: (u, y),
    "spikes": lambda rng, u, y: (u, y + 30 * NOISE * (rng.random(LENGTH) < 0.001)),
    "rounding": lambda rng, u, y: (u, y.round(1)),
    "dropouts": lambda rng, u, y: (u, np.where(rng.random(LENGTH) < 0.02, np.nan, y)),
    "wandering level": lambda rng, u, y: (u, y + 0.005 * rng.standard_normal(LENGTH).cumsum()),
    "noisy input": lambda rng, u, y: (u + 0.01 * rng.standard_normal(LENGTH), y),
}


@pytest.mark.parametrize("level", [0, 0.7])
@pytest.mark.parametrize("imperfection", IMPERFECTIONS)
def test_sensor_noise_at_rest_leaves_the_dynamics_as_they_were(imperfection, level):
    u, y = IMPERFECTIONS[imperfection](np.random.default_rng(1), **noisy_sensor(level=level))
    path = new_tracker().update({"u": u, "y": y})
    pole, b, _ = path.theta[START:END].T
    np.testing.assert_allclose(pole, POLE, atol=0.02)
    np.testing.assert_allclose(b / (1 - pole), GAIN, rtol=0.15)
    assert changes(path) == []


def test_an_input_that_is_only_ever_noise_does_not_prevent_the_hold():
    ambient = 20 + 0.01 * np.random.default_rng(1).standard_normal(LENGTH)
    tracker = Tracker(model=ARX(output="y", inputs=["u", "ambient"], na=1, nb=1))
    path = tracker.update(noisy_sensor() | {"ambient": ambient})
    np.testing.assert_allclose(path.theta[START:END, 0], POLE, atol=0.02)
    assert changes(path) == []


@pytest.mark.parametrize("seed", range(24))
def test_a_step_test_with_long_holds_keeps_its_pole(seed):
    u = np.arange(LENGTH) // 2000 % 2 * 1.0
    noise = NOISE * np.random.default_rng(seed).standard_normal(LENGTH)
    path = new_tracker().update({"u": u, "y": lfilter([0, 0.5], [1, -POLE], u) + noise})
    np.testing.assert_allclose(path.theta[9999::2000, 0], POLE, atol=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_hold_does_not_hide_a_plant_that_runs_away(seed):
    rng = np.random.default_rng(seed)
    u, y = resting_input(rng, 0), np.zeros(CHANGE + 6000)
    for k in range(1, len(y)):
        y[k] = (POLE if k < CHANGE else 1.002) * y[k - 1] + 0.5 * u[k - 1] + rng.normal(0, 0.1)
    samples, tracker = {"u": u, "y": y + rng.normal(0, NOISE, len(y))}, new_tracker()
    assert changes(tracker.update(part(samples, 0, CHANGE + 2000)))[-1].seq > CHANGE
    assert "y[-1]" not in tracker.estimate.unexcited
    path = tracker.update(part(samples, CHANGE + 2000, len(y)))
    assert path.theta[-1, 0] == pytest.approx(1.002, abs=0.005)


def test_the_held_coefficients_are_reported_as_unexcited():
    tracker, samples = new_tracker(), noisy_sensor()
    tracker.update(part(samples, 0, END))
    assert {"y[-1]", "u[-1]"} <= set(tracker.estimate.unexcited)
    tracker.update(part(samples, END, LENGTH))
    assert tracker.estimate.status == "tracking"


def test_predictions_at_rest_still_come_from_the_measured_past():
    samples = noisy_sensor()
    path = new_tracker().update(samples)
    pole, b, intercept = path.theta[:-1].T
    expected = pole * samples["y"][:-1] + b * samples["u"][:-1] + intercept
    np.testing.assert_allclose(path.prediction[START + 1 :], expected[START:])


def test_a_step_during_the_rest_is_reported():
    first, *_ = changes(new_tracker().update(noisy_sensor(gain_after=2)))
    assert CHANGE <= first.seq < CHANGE + 20


def test_a_pole_that_disturbances_reveal_is_tracked_through_the_rest():
    rng = np.random.default_rng(0)
    u = resting_input(rng, 0)
    drive = lfilter([0, 0.5], [1], u) + NOISE * rng.standard_normal(LENGTH)
    before, after = (lfilter([1], [1, -pole], drive) for pole in (POLE, 0.5))
    y = np.concatenate([before[:CHANGE], after[CHANGE:]])
    path = new_tracker().update({"u": u, "y": y})
    assert path.theta[END - 1, 0] == pytest.approx(0.5, abs=0.1)


def test_rls_without_forgetting_remains_least_squares():
    samples = noisy_sensor()
    tracker = new_tracker(estimator={"kind": "rls", "forgetting": 1}, detector={"kind": "none"})
    X = np.column_stack([samples["y"], samples["u"], np.ones(LENGTH)])[:-1]
    expected, *_ = np.linalg.lstsq(X, samples["y"][1:])
    np.testing.assert_allclose(tracker.update(samples).theta[-1], expected, rtol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_a_change_that_a_rest_at_zero_hid_is_reported_when_the_input_moves(seed):
    (alarm,) = changes(new_tracker().update(noisy_sensor(seed, level=0, gain_after=0.5)))
    assert END <= alarm.seq < END + 50  # the input takes a new value every 10


def test_units_change_nothing():
    samples = noisy_sensor()
    plain = new_tracker().update(samples)
    scaled = new_tracker().update({"u": 1e-6 * samples["u"], "y": 1e13 * samples["y"]})
    np.testing.assert_allclose(scaled.theta[100:] / [1, 1e19, 1e13], plain.theta[100:], atol=1e-6)


def test_cuts_and_snapshots_change_nothing():
    samples = noisy_sensor(gain_after=2)
    whole, tracker, pieces = new_tracker().update(samples), new_tracker(), []
    cuts = [0, *range(START, START + 300, 7), *range(CHANGE, CHANGE + 30), END, END + 2, LENGTH]
    for start, stop in pairwise(cuts):
        pieces.append(tracker.update(part(samples, start, stop)))
        tracker = Tracker.restore(tracker.snapshot())
    np.testing.assert_array_equal(np.vstack([piece.table for piece in pieces]), whole.table)
    assert [alarm for piece in pieces for alarm in piece.alarms] == whole.alarms != []
