"""Parsing clients' JSON within the limits, without holding up other clients."""

import asyncio
import json
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import orjson

from driftline_service import limits
from driftline_service.errors import ServiceError, limit_exceeded

# orjson keeps the GIL from start to end, which for this much is under 10 ms.
INLINE_BYTES = 1 * limits.MIB

# Parsing needs the GIL, so more threads would only take it from the event loop more often.
_parser = ThreadPoolExecutor(1, thread_name_prefix="json")

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}",'))
_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{")], _DEPTH_CHANGE[list(b"]}")] = 1, -1


async def parse_json(text: str | bytes) -> Any:
    """NaN, Infinity and 1e999 are taken as the floats that they are: programs do write them."""
    if len(text) > INLINE_BYTES:
        return await asyncio.get_running_loop().run_in_executor(_parser, _parse_large, text)
    return parse_short_json(text)


def parse_short_json(text: str | bytes) -> Any:
    """For at most `INLINE_BYTES`."""
    if _has_many_openings(text):
        _check_structure(text)
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        return _parse_leniently(text)


def _has_many_openings(text: Any) -> bool:
    """Whether it could be nested too deeply."""
    signs, room = "[{" if isinstance(text, str) else b"[{", limits.MAX_JSON_DEPTH
    if len(text) < limits.KIB:
        return bool(text.count(signs[0]) + text.count(signs[1]) > room)
    for sign in signs:  # `find` is thirty times as quick as `count`
        place = -1
        while room >= 0 and (place := text.find(sign, place + 1)) >= 0:
            room -= 1
    return room < 0


def _parse_large(text: str | bytes) -> Any:
    _check_structure(text)
    # Each call back into Python is a point at which the event loop can have the GIL.
    return _parse_leniently(text, lambda number: float(number), lambda number: int(number))


def _parse_leniently(
    text: str | bytes, to_float: Callable[[str], float] = float, to_int: Callable[[str], int] = int
) -> Any:
    try:
        return json.loads(text, parse_float=to_float, parse_int=to_int)
    except (ValueError, RecursionError) as error:
        raise ServiceError("invalid_json", f"this is not valid JSON: {error}") from None


def _check_structure(text: str | bytes) -> None:
    data = text.encode() if isinstance(text, str) else text
    if b"\\" in data:
        data = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    signs = np.frombuffer(data.translate(None, _NOT_STRUCTURE), np.uint8)
    is_quote = signs == ord('"')
    signs = signs[~(np.logical_xor.accumulate(is_quote) | is_quote)]

    changes = _DEPTH_CHANGE[signs[signs != ord(",")]]
    if len(signs) - len(changes) >= limits.MAX_JSON_VALUES:
        raise limit_exceeded("the JSON has too many values", "json_values", limits.MAX_JSON_VALUES)
    if len(changes) > 2 * limits.MAX_JSON_CONTAINERS:
        what = "the JSON has too many lists and objects"
        raise limit_exceeded(what, "json_containers", limits.MAX_JSON_CONTAINERS)
    if changes.cumsum(dtype=np.int32).max(initial=0) > limits.MAX_JSON_DEPTH:
        raise limit_exceeded("the JSON is nested too deeply", "json_depth", limits.MAX_JSON_DEPTH)
