"""A few intervals that cover every stamp a system has taken.

A stamp outside them is certainly new, which settles nearly every sample without a look at the
past. One high-water mark would not do: a single stamp from the far future would cover all others.
Spans are a sorted flat list: first, last, first, last, ...
"""

from bisect import bisect_left
from collections.abc import Sequence
from operator import sub

_MOST_SPANS = 6


def covers(spans: list[int], stamp: int) -> bool:
    place = bisect_left(spans, stamp)
    return place < len(spans) and (place % 2 == 1 or spans[place] == stamp)


def extend(spans: list[int], later: Sequence[int]) -> None:
    """As `include` for each, where they rise from beyond the last span."""
    lasts, firsts = [*spans[1::2], *later], [*spans[2::2], *later]
    widths = [*map(sub, firsts, lasts)]
    widest = sorted(range(len(widths) - 1), key=widths.__getitem__)[2 - _MOST_SPANS :]
    del spans[1:]
    for gap in sorted(widest):
        spans += lasts[gap], firsts[gap]
    spans += lasts[-2], later[-1], later[-1]


def include(spans: list[int], stamp: int) -> None:
    """Where that makes too many, the narrowest gap closes, but never one beside this stamp.

    If the stamp is wild, the next ones will fall into one of those two.
    """
    if spans and stamp > spans[-1]:
        return extend(spans, [stamp])
    place = bisect_left(spans, stamp)
    if place % 2 == 1 or (place < len(spans) and spans[place] == stamp):
        return
    spans[place:place] = stamp, stamp
    if len(spans) > 2 * _MOST_SPANS:
        gaps: list[float] = list(map(sub, spans[2::2], spans[1::2]))
        beside = slice(max(place // 2 - 1, 0), place // 2 + 1)
        gaps[beside] = [float("inf")] * len(gaps[beside])
        start = 2 * gaps.index(min(gaps)) + 1
        del spans[start : start + 2]
