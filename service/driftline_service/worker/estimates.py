"""A tracker's estimate as the JSON that clients get."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import itemgetter, mod
from typing import NamedTuple

import numpy as np
import orjson

from driftline import Path, Tracker
from driftline.results import NOISE_STD
from driftline_service.store.records import Floats


class EstimateWriter:
    """Every ack has an estimate, and building one takes longer than tracking a sample does.

    Once a system has warmed up, little but the numbers differs from one to the next. They are
    then put into the spec's `template`, if it has one, straight from the path's last row.
    """

    __slots__ = ("system", "template", "tracker")

    def __init__(self, system: bytes, tracker: Tracker, template: "Template | None") -> None:
        self.system = system  # an id needs no escaping
        self.tracker = tracker
        self.template = template

    def write(self, default_t: float | None) -> bytes:
        fields = {"system": self.system.decode(), **self.tracker.estimate.to_dict()}
        if fields["t"] is None:
            fields["t"] = default_t
        return bytes(memoryview(orjson.dumps(fields)))  # it is kept, and orjson's takes 4 KiB

    def write_after(self, seq: int, rows: Floats, table: Floats, arrival: float) -> bytes:
        """The same text, for a tracker that has just made `table` from `rows`."""
        results, t, template = table[-1].tolist(), rows.item(-1, -2), self.template
        if template is None or template.is_warming_up(results):
            return self.write(arrival)
        results.append(t if math.isfinite(t) else arrival)
        numbers = orjson.dumps(template.arrange(results))[1:-1].split(b",")
        return template.text_for(self.tracker) % (self.system, seq, *numbers)


class _Names(NamedTuple):
    parameter_names: tuple[str, ...]
    derived_names: tuple[str, ...]
    is_complex: bool = False


class Template:
    def __init__(self, names: _Names) -> None:
        self._names = names
        width = 4 + 2 * len(names.parameter_names) + 2 * len(names.derived_names)
        columns = Path.from_table(names, np.arange(width, dtype=np.float64)[None], 0)
        order = [width, *columns.theta[0], *columns.stderr[0]]
        order += [columns.noise_std[0], columns.prediction[0]]
        for name in names.derived_names:
            order += [columns.derived[name][0], columns.derived_stderr[name][0]]
        self._order = [*map(int, order), int(columns.fit[0])]
        self.arrange = itemgetter(*self._order)  # from a row of the table, and then t
        self._theta = slice(self._order[1], self._order[1] + len(names.parameter_names))
        self._usual_text = _text(names, (), ())

    def is_warming_up(self, results: list[float]) -> bool:
        return math.isnan(results[NOISE_STD]) or all(map(math.isnan, results[self._theta]))

    def text_for(self, tracker: Tracker) -> bytes:
        unexcited, warnings = tracker.unexcited, tracker.warnings
        if unexcited or warnings:
            return _text(self._names, tuple(unexcited), tuple(warnings))
        return self._usual_text

    def write_each(
        self,
        writers: Sequence[EstimateWriter],
        seqs: Sequence[int],
        rows: Floats,
        table: Floats,
        arrivals: Floats,
        remarked: Iterable[int],
    ) -> list[bytes]:
        """As `write_after`, for trackers that have each made one row in `update_each`."""
        t = np.where(np.isfinite(rows[:, -2]), rows[:, -2], arrivals)
        arranged = np.column_stack([table, t]).take(self._order, axis=1).ravel()
        numbers = iter(orjson.dumps(arranged, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b","))
        texts, ids = [self._usual_text] * len(writers), [writer.system for writer in writers]
        for k in remarked:
            texts[k] = self.text_for(writers[k].tracker)
        estimates = list(
            map(mod, texts, zip(ids, seqs, *[numbers] * len(self._order), strict=True))
        )
        for k in np.isnan(table[:, NOISE_STD] + table[:, self._theta.start]).nonzero()[0].tolist():
            if self.is_warming_up(table[k].tolist()):
                estimates[k] = writers[k].write(float(arrivals[k]))
        return estimates


def template_for(tracker: Tracker) -> Template | None:
    """None where more than the numbers differs from one estimate to the next."""
    spec = tracker.spec
    has_bounds = spec.bounds or spec.model.kind == "process"  # which has bounds of its own
    if has_bounds or spec.is_complex or tracker.estimate.details:
        return None
    return _template(_Names(spec.parameter_names, spec.derived_names))


_template = lru_cache(maxsize=256)(Template)


@lru_cache(maxsize=1024)
def _text(names: _Names, unexcited: tuple[str, ...], warnings: tuple[str, ...]) -> bytes:
    by_parameter = _object(names.parameter_names, b"%s")
    return (
        b'{"system":"%s","seq":%d,"t":%s,"status":'
        + _literal("unexcited" if unexcited else "tracking")
        + (b',"parameters":' + by_parameter + b',"stderr":' + by_parameter)
        + (b',"noise_std":%s,"prediction":%s,"unexcited":' + _literal(unexcited))
        + b',"at_bound":[],"derived":'
        + _object(names.derived_names, b'{"value":%s,"stderr":%s}')
        + (b',"fit":%s,"warnings":' + _literal(warnings) + b"}")
    )


def _literal(value: object) -> bytes:
    return bytes(memoryview(orjson.dumps(value))).replace(b"%", b"%%")


def _object(names: Iterable[str], value: bytes) -> bytes:
    return b"{" + b",".join(_literal(name) + b":" + value for name in names) + b"}"
