"""A fleet's lines differ in little but their numbers, so a stretch of them is read at once."""

import math
from collections.abc import Callable, Iterator
from itertools import repeat

from driftline_service import limits
from driftline_service.sources.line_syntax import expression_for
from driftline_service.sources.points import Point, Timing
from driftline_service.sources.routing import Routes
from driftline_service.sources.template import Device

_IN_A_ROW = 8  # lines of one shape, after which more are expected
_STRETCH_LENGTH = 16 * limits.KIB
# Each shape needs an expression, and the longest take some 15 ms to compile.
_MOST_SHAPES, _MOST_FIELDS, _LONGEST_FIELDS = 16, 24, 1000

_Wanted = tuple[tuple[str, str], ...]  # a template's channels, each with its field


class AlikeLines:
    """For one request. It takes only lines about which there is nothing to report."""

    def __init__(self, routes: Routes, to_stamp: Callable[[str], int]) -> None:
        self._routes, self._to_stamp = routes, to_stamp
        self._wanted: _Wanted = ()
        self._fields: dict[str, str] = {}
        self._has_stamp = False
        self._in_a_row = self._declined_until = 0
        self._shapes = set[object]()

    def note(self, wanted: _Wanted, written: str, fields: dict[str, str], has_stamp: bool) -> None:
        """A line that was read alone."""
        if self._in_a_row and wanted is self._wanted and fields.keys() == self._fields.keys():
            self._in_a_row += 1
        elif len(written) <= _LONGEST_FIELDS and len(fields) <= _MOST_FIELDS:
            self._wanted, self._fields, self._has_stamp = wanted, fields, has_stamp
            self._in_a_row = int("\\" not in written)

    def read(self, text: str, position: int) -> tuple[list[Device], Iterator[Point], int] | None:
        """The device and the point of each line from here on, and where those lines end."""
        if self._in_a_row < _IN_A_ROW or position < self._declined_until:
            return None
        channels = {field: channel for channel, field in self._wanted}
        lines, end = self._cut(text, position, channels)
        names = [channels[key] for key in self._fields if key in channels]
        if lines and (found := self._convert(lines, names)):
            return *found, end
        self._in_a_row, self._declined_until = 0, end
        return None

    def _cut(
        self, text: str, position: int, channels: dict[str, str]
    ) -> tuple[list[tuple[str, ...]], int]:
        kinds = tuple(
            (key, "unused" if key not in channels else "integer" if value[-1] in "iu" else "float")
            for key, value in self._fields.items()
        )
        self._shapes.add((kinds, self._has_stamp))
        if len(self._shapes) > _MOST_SHAPES or len(channels) < len(self._wanted):
            return [], len(text)
        end = min(position + _STRETCH_LENGTH, len(text))
        lines = expression_for(kinds, self._has_stamp).findall(text, position, end)
        if lines[-1][-1]:
            end -= len(lines.pop()[-1])
        return lines, end

    def _convert(
        self, lines: list[tuple[str, ...]], names: list[str]
    ) -> tuple[list[Device], Iterator[Point]] | None:
        series, *written, stamps, _ = zip(*lines, strict=True)
        routes = [route.devices for route in map(self._routes.get, series) if route]
        devices = [each[0][0] for each in routes if len(each) == 1 and each[0][1] is self._wanted]
        try:
            columns = [[*map(float, column)] for column in written]
            converted = {each: self._to_stamp(each) for each in set(stamps)}
        except ValueError:
            return None
        if len(devices) < len(lines) or not math.isfinite(sum(map(sum, columns))):
            return None
        values = map(dict, map(zip, repeat(names), zip(*columns, strict=True)))
        timing = Timing.STAMPED if self._has_stamp else Timing.ARRIVAL
        return devices, zip(map(converted.__getitem__, stamps), values, repeat(timing))
