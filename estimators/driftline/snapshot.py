"""The format of a snapshot: JSON that names each array, the arrays, and a checksum.

    "DRIFTLN\\0" | format (u32) | header length (u32) | header | arrays (little-endian) | CRC-32

That is format 1. Format 2 has no header, and in place of the arrays a whole snapshot, deflated.

Each part of the state has its own version. When a method's saved fields change, raise its version
and teach `migration.py` to convert the old arrays, which the header lists by name.
"""

import json
import re
import struct
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from driftline.errors import SnapshotError, SpecError
from driftline.limits import STATE_BYTES
from driftline.machine import Machine
from driftline.migration import ADDED_PARTS, Arrays, migrate, named_arrays, saved_size
from driftline.spec import Spec

_PLAIN, _DEFLATED = 1, 2
FORMAT = _DEFLATED  # the newest
_MOST_INFLATED_BYTES = 4 * STATE_BYTES
_MAGIC = b"DRIFTLN\0"
_PREFIX = struct.Struct("<8sII")
_CHECKSUM = struct.Struct("<I")
_HEADER_START = re.compile(rb'\{"next_alarm_id":([1-9][0-9]{0,17}),')


def write(machine: Machine, next_alarm_id: int) -> bytes:
    header = b'{"next_alarm_id":%d,%s' % (next_alarm_id, _description(machine))
    arrays = (part.astype("<f8", copy=False).data for part in machine.saved)
    return _pack(_PLAIN, header, *arrays)


def deflate(snapshot: bytes) -> bytes:
    return _pack(_DEFLATED, b"", zlib.compress(snapshot))


def _pack(version: int, header: bytes, *arrays: bytes | memoryview) -> bytes:
    pieces = (_PREFIX.pack(_MAGIC, version, len(header)), header, *arrays)
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    return b"".join((*pieces, _CHECKSUM.pack(checksum)))


def _description(machine: Machine) -> bytes:
    """A header from its second field on."""
    structure = machine.structure
    if not structure.description:
        parts = [
            {"name": name, "version": machine.versions[name], "arrays": arena.contents()}
            for name, arena in machine.arenas.items()
        ]
        described = {"spec": machine.spec.model_dump(mode="json"), "parts": parts}
        structure.description = json.dumps(described, separators=(",", ":"))[1:].encode()
    return structure.description


@dataclass(frozen=True)
class Contents:
    machine: Machine
    next_alarm_id: int


def read(snapshot: bytes, spare: Machine | None = None) -> Contents:
    """`spare` is filled and returned, if it would have written the same header."""
    version, text, arrays = _unpack(memoryview(snapshot))
    if version == _DEFLATED:
        _, text, arrays = _unpack(memoryview(_inflate(arrays)))
    if spare and (contents := _refill(spare, text, arrays)):
        return contents
    try:
        header = json.loads(text)
    except (ValueError, RecursionError):
        raise SnapshotError("the snapshot's header is not JSON") from None
    try:
        machine = Machine(Spec.parse(header["spec"]), next_seq=0)
        _load_parts(machine, header["parts"], arrays)
        if type(header["next_alarm_id"]) is not int or header["next_alarm_id"] < 1:
            raise SnapshotError("the snapshot's next alarm id is not a count")
        return Contents(machine, header["next_alarm_id"])
    except SpecError as refusal:
        raise SnapshotError(
            f"the snapshot's spec is not one that this release knows: {refusal}", "newer_snapshot"
        ) from None
    except SnapshotError:
        raise
    except (KeyError, TypeError, ValueError) as fault:
        raise SnapshotError(f"the snapshot's header is malformed: {fault!r}") from None


def _refill(machine: Machine, header: bytes, arrays: memoryview) -> Contents | None:
    start = _HEADER_START.match(header)
    if not start or header[start.end() :] != _description(machine):
        return None
    parts = machine.saved
    if len(arrays) != sum(part.nbytes for part in parts):
        return None
    numbers = np.frombuffer(arrays, "<f8")
    for part in parts:
        part[:], numbers = numbers[: part.size], numbers[part.size :]
    return Contents(machine, int(start[1]))


def _load_parts(machine: Machine, parts: list[dict[str, Any]], arrays: memoryview) -> None:
    names = [part["name"] for part in parts]
    if sorted([*names, *(ADDED_PARTS & machine.arenas.keys() - names)]) != sorted(machine.arenas):
        raise SnapshotError("the snapshot's parts are not those of its spec")
    words, outdated = np.frombuffer(arrays, "<f8"), dict[str, Arrays]()
    for part in parts:
        name, contents = part["name"], part["arrays"]
        arena, size = machine.arenas[name], saved_size(contents)
        if part["version"] > machine.versions[name]:
            raise _newer(f"its {name} has version {part['version']}")
        is_current = part["version"] == machine.versions[name]
        if len(words) < size or (is_current and contents != arena.contents()):
            raise SnapshotError(f"the snapshot's {name} does not match its spec")
        if is_current:
            arena.saved[:] = words[:size]
        else:
            outdated[name] = named_arrays(contents, words[:size])
        words = words[size:]
    migrate(machine, outdated)


def _inflate(deflated: memoryview) -> bytes:
    try:
        return zlib.decompressobj().decompress(deflated, _MOST_INFLATED_BYTES)
    except zlib.error:
        raise SnapshotError("the snapshot is damaged: it cannot be inflated") from None


def _unpack(data: memoryview) -> tuple[int, bytes, memoryview]:
    if len(data) < _PREFIX.size + _CHECKSUM.size or data[: len(_MAGIC)] != _MAGIC:
        raise SnapshotError("this is not a Driftline snapshot")
    _, version, header_length = _PREFIX.unpack_from(data)
    if version > FORMAT:
        raise _newer(f"it has format {version}, and this release reads up to {FORMAT}")
    body = data[: -_CHECKSUM.size]
    if _CHECKSUM.pack(zlib.crc32(body)) != data[-_CHECKSUM.size :]:
        raise SnapshotError("the snapshot is damaged: its checksum does not match")
    end = _PREFIX.size + header_length
    return version, bytes(body[_PREFIX.size : end]), body[end:]


def _newer(reason: str) -> SnapshotError:
    return SnapshotError(f"the snapshot comes from a newer release: {reason}", "newer_snapshot")
