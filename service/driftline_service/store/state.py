"""What is stored of a system besides its records, and how each part is written down."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import orjson

from driftline import DriftlineError
from driftline.alarm_message import alarm_message
from driftline_service.errors import newer_format, unreadable_state
from driftline_service.store.keys import FORMAT
from driftline_service.store.records import Layout
from driftline_service.system_spec import SystemSpec

Json = dict[str, Any]


@dataclass(slots=True)
class Card:
    """What lists and scrapes show of a system, and only a new spec or an alarm changes."""

    epoch: str
    labels: dict[str, str] = field(default_factory=dict)
    breached: dict[str, bool] = field(default_factory=dict)  # for each name that has a limit
    alarm_counts: dict[str, int] = field(default_factory=dict)  # by kind
    alarm_times: dict[str, float] = field(default_factory=dict)  # by kind: when the last came
    last_alarm: Json | None = None

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        card = cls(**orjson.loads(encoded))
        if card.last_alarm and "message" not in card.last_alarm:
            card.last_alarm["message"] = alarm_message(card.last_alarm)
        return card

    @property
    def last_alarm_id(self) -> int:
        return sum(self.alarm_counts.values())

    def note(self, alarm: Json, now: float) -> None:
        kind = alarm["kind"]
        self.alarm_counts[kind] = self.alarm_counts.get(kind, 0) + 1
        self.alarm_times[kind] = now
        self.last_alarm = alarm
        if kind in ("limit", "limit_cleared"):
            self.breached.update(dict.fromkeys(alarm["parameters"], kind == "limit"))


class Latest(NamedTuple):
    """What every commit changes. The estimate is the JSON that clients get."""

    next_seq: int
    last_sample_at: float  # 0 before the first
    estimate: bytes

    def encode(self) -> bytes:
        return b"%d %.6f %s" % self

    @classmethod
    def decode(cls, encoded: bytes) -> Self:
        next_seq, last_sample_at, estimate = encoded.split(b" ", 2)
        if b'"warnings":[]' not in estimate and b'"warnings":["' not in estimate:
            estimate = _with_warnings(estimate)
        return cls(int(next_seq), float(last_sample_at), estimate)


class Glance(NamedTuple):
    """Enough of a system to answer for its estimate, and to tell that it has changed."""

    version: bytes
    card: Card
    latest: Latest


@dataclass(frozen=True)
class Description:
    version: bytes
    card: Card
    latest: Latest
    run: bytes  # new whenever history starts afresh
    layout: Layout
    spec: SystemSpec
    put_spec: SystemSpec  # as last put, without later patches
    stamps: bytes  # what the sources remember of it; empty if none has fed it


class StoredSystem(NamedTuple):
    """Everything from which a worker's copy is rebuilt: a snapshot, and the records after it."""

    glance: Glance
    layout: Layout
    spec: SystemSpec  # without the labels, which the card has too
    stamps: bytes
    snapshot: bytes
    tail: bytes
    thinned_bytes: int


def decode_spec(encoded: bytes) -> SystemSpec:
    rest, labels = _cut_labels(encoded)
    spec = _decode_spec(rest)
    return spec.with_labels(orjson.loads(labels)) if labels else spec


def shared_spec(encoded: bytes) -> SystemSpec:
    """Without its labels. A fleet's specs differ in nothing else, so one object serves them all."""
    return _decode_spec(_cut_labels(encoded)[0])


def _cut_labels(encoded: bytes) -> tuple[bytes, bytes]:
    """They come last but for the retention."""
    tracking, found, own = encoded.rpartition(b',"labels":{')
    if not found:
        return encoded, b""
    labels, _, retention = own[:-1].rpartition(b"}")
    return b"%s%s}" % (tracking, retention), b"{%s}" % labels


@lru_cache(maxsize=64)
def _decode_spec(encoded: bytes) -> SystemSpec:
    return SystemSpec.parse(orjson.loads(encoded))


def with_message(alarm: bytes) -> bytes:
    """A stored alarm as clients get it. Those of version 0.1 were stored without their sentence."""
    if b',"message":"' in alarm:  # no parameter of that name has text for a value
        return alarm
    with decoding():
        return b'%s,"message":%s}' % (alarm[:-1], orjson.dumps(alarm_message(orjson.loads(alarm))))


def _with_warnings(estimate: bytes) -> bytes:
    """Version 0.1 stored neither these nor a fit. The next sample brings the true ones."""
    warnings = b'["settling"]' if b'"status":"warming_up"' in estimate else b"[]"
    return b'%s,"fit":null,"warnings":%s}' % (estimate[:-1], warnings)


def check_format(stored: bytes | None) -> None:
    if stored is None or not stored.isdigit() or int(stored) < 1:
        raise unreadable_state("it has no format number")
    if int(stored) > FORMAT:
        raise newer_format(f"format {int(stored)}, where this one reads {FORMAT}")


class decoding:
    """Stored bytes that make no sense become a refusal, which concerns their system alone."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error and isinstance(error, ValueError | TypeError | AttributeError | LookupError):
            if isinstance(error, DriftlineError) and error.code == "newer_snapshot":
                raise newer_format(error) from None
            cause = error if isinstance(error, DriftlineError) else "a part is missing or damaged"
            raise unreadable_state(cause) from error
