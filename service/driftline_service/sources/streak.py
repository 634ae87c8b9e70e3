"""The usual run of points: each a whole sample of one device, and later than all before it.

Joining would do nothing with such a point but note its stamp. So the stamp is appended to the
system's encoded `JoinState`, which takes it into account when it is next decoded.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from operator import itemgetter
from typing import Any

from driftline_service.sources.joining import JoinState
from driftline_service.sources.points import NANOSECONDS, Point, Timing
from driftline_service.sources.template import Device
from driftline_service.worker.system import System

_LONGEST = 32  # stamps, since every commit stores them all
_pack_stamp = struct.Struct("<q").pack


class Streak:
    """It follows a state that `is_steady`, and lasts until the system's next join."""

    __slots__ = ("_device", "_latest", "_pack", "_pick", "_room", "_timing")

    def __init__(self, device: Device, state: JoinState) -> None:
        self._device, self._latest, self._room = device, state.spans[-1], _LONGEST
        self._timing = Timing.ARRIVAL if state.unstamped == state.latest else Timing.STAMPED
        self._pick, self._pack = _row_makers(device.template.spec_channels)

    def take(self, system: System, device: Device, point: Point) -> bytes | None:
        """The point's row, which the system must then take or be dropped. Or else no change."""
        stamp, values, timing = point
        if device is not self._device or timing is not self._timing or stamp <= self._latest:
            return None
        try:
            row = self._pack(*self._pick(values), stamp / NANOSECONDS, 1.0)
        except (KeyError, struct.error):  # a channel is absent, or its value is missing
            return None
        if not self._room:
            system.stamps, self._room = JoinState.decode(system.stamps).encode(), _LONGEST
        system.stamps += _pack_stamp(stamp)
        self._latest = stamp
        self._room -= 1
        return row


@lru_cache(maxsize=256)
def _row_makers(channels: tuple[str, ...]) -> tuple[Callable[..., Any], Callable[..., bytes]]:
    pick = itemgetter(*channels) if len(channels) > 1 else dict.values
    return pick, struct.Struct(f"{len(channels) + 2}d").pack
