r"""InfluxDB's line protocol: `measurement[,tag=value...] field=value[,field=value...] [stamp]`.

A backslash escapes a comma or a space in a measurement, those and `=` in tags and in the keys of
fields, and `"` or `\` in a string. A string may span lines.
"""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

from driftline_service.sources.points import UnreadableError, Values, quoted, to_value

_KEY = r"(?:[^\\,= \n]++|\\.)++"
_SERIES = r"(?:[^\\ \n]++|\\.)++"
_NUMBER = r"[-+]?+(?:[0-9]++(?:[iu]|(?:\.[0-9]*+)?+EXP)|\.[0-9]++EXP)".replace(
    "EXP", r"(?:[eE][-+]?+[0-9]++)?+"
)
_STRING = r'"(?:[^"\\]++|\\[\s\S])*+"'
_VALUE = rf"(?:{_NUMBER}|{_STRING}|true|false|True|False|TRUE|FALSE|[tTfF])"

# Its groups are the series, the fields and the stamp. They are None for a blank line or a comment.
LINE = re.compile(
    rf"[ \t]*+(?:#[^\n]*+|\r?+(?=\n)|"
    rf"({_SERIES}) ++({_KEY}={_VALUE}(?:,{_KEY}={_VALUE})*+)(?: ++(-?[0-9]{{1,30}}+))?+[ \t\r]*+)\n"
)

_KINDS = {"float": r"([-+.0-9eE]++)", "integer": r"([-+]?+[0-9]++)[iu]", "unused": _VALUE}
_FIELD = re.compile(rf'({_KEY})=({_STRING}|[^,"]++)')
_TAG = re.compile(rf",({_KEY})=((?:[^\\,]++|\\.)++)")
_MEASUREMENT = re.compile(r"(?:[^\\,]++|\\.)++")
_ESCAPED_IN_KEY, _ESCAPED_IN_MEASUREMENT = re.compile(r"\\([,= ])"), re.compile(r"\\([, ])")
_LOOSE_FIELD = re.compile(rf"({_KEY})=({_STRING}|[^, ]*)")
_SOUND_START = re.compile(rf"[ \t]*+{_SERIES} ++(?:{_KEY}={_VALUE}\r*+,)*+")
_UNDECODED = re.compile(r"[\udc80-\udcff]")


def split_series(series: str) -> tuple[str, dict[str, str]]:
    """The measurement and the tags."""
    if _UNDECODED.search(series):
        raise UnreadableError("its measurement or tags are not UTF-8")
    if not (measurement := _MEASUREMENT.match(series)):
        raise UnreadableError("it has no measurement")
    tags, position = {}, measurement.end()
    while position < len(series):
        if not (tag := _TAG.match(series, position)):
            raise UnreadableError(f"{quoted(series[position + 1 :])} is not tag=value")
        tags[_unescaped(tag[1])], position = _unescaped(tag[2]), tag.end()
    name = measurement[0]
    return _ESCAPED_IN_MEASUREMENT.sub(r"\1", name) if "\\" in name else name, tags


def split_fields(fields: str) -> dict[str, str]:
    """Each field's value as it is written, from a line that `LINE` has matched."""
    if '"' in fields or "\\" in fields:
        return {_unescaped(key): value for key, value in _FIELD.findall(fields)}
    parts = iter(fields.replace("=", ",").split(","))
    return dict(zip(parts, parts, strict=True))


@lru_cache(maxsize=256)
def expression_for(kinds: tuple[tuple[str, str], ...], has_stamp: bool) -> re.Pattern[str]:
    """For `findall`: lines with just these fields, and then all that follows them.

    A field is a key and its kind: `float`, `integer`, or `unused`. The groups are the series, each
    field that is used, the stamp, and what follows. Whether a float is sound is left to `float`.
    """
    fields = ",".join(f"{re.escape(key)}={_KINDS[kind]}" for key, kind in kinds)
    stamp = " (-?[0-9]{1,30}+)" if has_stamp else "()"
    return re.compile(rf"([^\\ \n]++) {fields}{stamp}\r?+\n|(?s:(.+))")


def values_of(fields: dict[str, str], wanted: Iterable[tuple[str, str]]) -> Values:
    """By channel, for each pair of a channel and its field."""
    try:  # most lines have every field, as a plain number
        plain: Values = {channel: float(fields[field]) for channel, field in wanted}
        if math.isfinite(sum(plain.values())):  # type: ignore[arg-type]
            return plain
    except (KeyError, ValueError):
        pass
    return {c: field_value(field, fields[field]) for c, field in wanted if field in fields}


def field_value(field: str, written: str) -> float | None:
    if written[0] == '"':
        return to_value(field, written[1:-1])
    if written[0] in "tTfF":
        return float(written[0] in "tT")
    value = float(written.rstrip("iu"))
    return value if value - value == 0 else None  # 1e999 is a missing value


def fault_of(line: str) -> str:
    """Why `LINE` does not match."""
    sound = _SOUND_START.match(line)
    position = sound.end() if sound else len(line)
    while field := _LOOSE_FIELD.match(line, position):
        if not re.fullmatch(_VALUE, field[2].rstrip("\r")):
            return f"the field {quoted(field[1])} has {quoted(field[2])}, which is no value"
        position = field.end() + 1
        if line[field.end() : position] != ",":
            return f"the stamp {quoted(line[position:])} is not a whole number"
    return "expected measurement[,tag=value] field=value[,field=value] [stamp]"


def _unescaped(key: str) -> str:
    return _ESCAPED_IN_KEY.sub(r"\1", key) if "\\" in key else key
