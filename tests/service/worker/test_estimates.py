"""The quick way to an estimate's JSON against the plain one."""

import numpy as np
import orjson
import pytest

from driftline import Tracker
from driftline.tracker import update_each
from driftline_service.worker.estimates import EstimateWriter, template_for
from tests.support.methods import every

INPUT = 'valve %s, "%"'
REGRESSION = {"kind": "regression", "output": "y", "inputs": [INPUT]}
ARX = REGRESSION | {"kind": "arx", "na": 2, "nb": 1}
ARRIVAL = 1766280000.25


def eventful_samples():
    """A change, a rest, missing values, an overflow, and times that come and go."""
    random = np.random.default_rng(0)
    u, t = random.standard_normal(700), np.arange(700.0)
    u[300:550] = 0.7
    y = np.where(t < 150, 2.0, 5.0) * u + 1 + 0.05 * random.standard_normal(700)
    y[[40, 41, 200]], y[620] = np.nan, 1e300
    t[60:70], t[80] = np.nan, np.inf
    return {INPUT: u, "y": y, "t": t}


def assert_same_text(**spec):
    tracker = Tracker(**spec)
    template = template_for(tracker)
    writer, swept = (EstimateWriter(b"plant", each, template) for each in (tracker, tracker.copy()))
    for rows in np.array_split(tracker.to_rows(eventful_samples()), 500):
        table = tracker.update_rows(rows, derived=True).table
        written = writer.write_after(tracker.next_seq - 1, rows, table, ARRIVAL)
        expected = {"system": "plant"} | tracker.estimate.to_dict()
        expected["t"] = ARRIVAL if expected["t"] is None else expected["t"]
        assert written == orjson.dumps(expected)
        if template:
            for row in rows[:, None]:
                table, _, remarked = update_each([swept.tracker], row)
            seqs, arrivals = [tracker.next_seq - 1], np.array([ARRIVAL])
            assert template.write_each([swept], seqs, row, table, arrivals, remarked) == [written]


@pytest.mark.parametrize("estimator", every("estimator", first_only=True))
def test_it_holds_for_every_estimator(estimator):
    assert_same_text(model=REGRESSION, estimator=estimator)


@pytest.mark.parametrize(
    "spec",
    [
        {"model": ARX, "derived": {"100%": "2 * intercept"}, "sample_time": 1},
        {"model": REGRESSION, "bounds": {INPUT: [0, 3]}},
        {"model": REGRESSION | {"complex": True}},
        {"model": REGRESSION | {"kind": "process", "max_dead_time": 1}, "sample_time": 1},
    ],
)
def test_it_holds_with_derived_quantities_bounds_and_complex_values(spec):
    assert_same_text(**spec)
