"""One request in line protocol, read into each device's points."""

import sys
import time
from collections.abc import Iterable
from functools import partial

from driftline_service import limits
from driftline_service.errors import limit_exceeded
from driftline_service.sources.alike_lines import AlikeLines
from driftline_service.sources.line_syntax import (
    LINE,
    fault_of,
    split_fields,
    values_of,
)
from driftline_service.sources.points import (
    NANOSECONDS,
    POINT_BYTES,
    Point,
    Timing,
    UnreadableError,
    Values,
    checked_stamp,
    likely_unit,
    quoted,
)
from driftline_service.sources.reports import Reports
from driftline_service.sources.room import Share
from driftline_service.sources.routing import Router, why_ignored
from driftline_service.sources.template import Device

# Nanoseconds in each unit, as the three versions of the API spell them. None is by the size.
PRECISIONS: dict[str, int | None] = {
    **dict.fromkeys(("n", "ns", "nanosecond"), 1),
    **dict.fromkeys(("u", "us", "µ", "µs", "microsecond"), 1000),
    **dict.fromkeys(("ms", "millisecond"), 1000_000),
    **dict.fromkeys(("s", "second"), NANOSECONDS),
    "m": 60 * NANOSECONDS,
    "h": 3600 * NANOSECONDS,
    "auto": None,
}
_DEVICE_BYTES = 3000  # in memory, roughly


class Write:
    """`read` takes in the lines. A bad one is counted and explained, and the others go on."""

    def __init__(self, router: Router, reports: Reports, unit: int | None) -> None:
        self._routes, self._reports = router.series, reports
        self._points = 0
        self._found: dict[bytes, tuple[Device, list[Point]]] = {}  # by device, with its first point
        # For a device with several: its stamped points, merged by stamp, and those without one.
        self._several: dict[bytes, tuple[dict[int, Values], list[Point]]] = {}
        self._stamp = partial(_stamp, unit, time.time_ns())
        self._alike = AlikeLines(self._routes, self._stamp)
        self.faults = 0
        self.first_fault = ""

    async def read(self, body: bytes, share: Share) -> None:
        text = body.decode("utf-8-sig", "surrogateescape") + "\n"
        position = number = 0
        while position < len(text):
            if alike := self._alike.read(text, position):
                devices, points, position = alike
                for device, point in zip(devices, points, strict=True):
                    self._add(device, point)
                number += len(devices)
            else:
                number, position = number + 1, self._read_line(text, position)
            if self._points > limits.MAX_REQUEST_POINTS or number > 2 * limits.MAX_REQUEST_POINTS:
                what = "the request has too many lines"
                raise limit_exceeded(what, "request_points", limits.MAX_REQUEST_POINTS)
            if time.monotonic() > share.turn_ends:
                share.hold(sys.getsizeof(text) + self._size())
                await share.rest()
        share.hold(self._size())

    def by_device(self) -> Iterable[tuple[Device, list[Point]]]:
        found = self._found
        for key, (stamped, unstamped) in self._several.items():
            points = [(t, stamped[t], Timing.STAMPED) for t in sorted(stamped)]
            found[key] = found[key][0], points + unstamped
        return found.values()

    def _size(self) -> int:
        return POINT_BYTES * self._points + _DEVICE_BYTES * len(self._found)

    def _read_line(self, text: str, position: int) -> int:
        """Returns where it ends."""
        longest = limits.MAX_LINE_BYTES
        match = LINE.match(text, position, position + longest + 1)
        end = match.end() if match else text.index("\n", position) + 1
        try:
            if match is None:
                if end - position > longest:
                    raise UnreadableError(f"it is too long; the limit line_bytes is {longest:,}")
                raise UnreadableError(fault_of(text[position : end - 1]))
            if match[1]:
                self._take(*match.groups())
        except UnreadableError as error:
            self._reports.count_unreadable(self._fault(text[position : end - 1], error))
        return end

    def _take(self, series: str, written: str, stamp_text: str | None) -> None:
        route = self._routes[series]
        if not route.devices:
            return route.report_to(self._reports)
        stamp = self._stamp(stamp_text)
        timing = Timing.STAMPED if stamp_text else Timing.ARRIVAL
        fields, is_used = split_fields(written), False
        for device, wanted in route.devices:
            try:
                values = values_of(fields, wanted)
            except UnreadableError as error:
                self._reports.count(device.name, "rejected", 1, self._fault(series, error))
                is_used = True
                continue
            if values:
                self._add(device, (stamp, values, timing))
                is_used = True
                self._alike.note(wanted, written, fields, bool(stamp_text))
        if not is_used:
            for device, wanted in route.devices:
                self._reports.count(device.name, "ignored", 1, why_ignored(wanted, fields))

    def _add(self, device: Device, point: Point) -> None:
        self._points += 1
        key = device.key
        if key not in self._found:
            if len(self._found) >= (most := limits.MAX_REQUEST_SYSTEMS):
                raise limit_exceeded("the request feeds too many systems", "request_systems", most)
            self._found[key] = device, [point]
            return
        if key not in self._several:
            self._several[key] = {}, []
            self._merge(device, self._found[key][1][0])
        self._merge(device, point)

    def _merge(self, device: Device, point: Point) -> None:
        (stamp, values, timing), (stamped, unstamped) = point, self._several[device.key]
        if timing is Timing.ARRIVAL:
            unstamped.append(point)
        elif (earlier := stamped.setdefault(stamp, values)) is not values:
            if any(earlier.get(name, value) != value for name, value in values.items()):
                reason = (
                    f"{device.system}: two lines give a field different values at one stamp, and "
                    "the last was kept. If they are from two devices, add a tag to system"
                )
                self._reports.count(device.name, "duplicates", 1, reason)
            elif values.keys() <= earlier.keys():
                self._reports.count(device.name, "duplicates")
            earlier |= values

    def _fault(self, line: str, error: UnreadableError) -> str:
        reason = f"{quoted(line, 120)}: {error}"
        self.faults += 1
        self.first_fault = self.first_fault or reason
        return reason


def _stamp(unit: int | None, arrival: int, written: str | None) -> int:
    if not written:
        return arrival
    stamp = int(written)
    return checked_stamp(stamp * (unit or likely_unit(stamp)))
