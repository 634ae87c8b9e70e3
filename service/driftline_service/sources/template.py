"""A template: which points it takes, and the system that it makes of each device."""

import hashlib
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import orjson
from pydantic import Field, StringConstraints, model_validator

from driftline import SpecError
from driftline.settings import Settings, suggestion
from driftline_service import limits
from driftline_service.errors import ServiceError, from_library
from driftline_service.sources.joining import Rules
from driftline_service.store.keys import bucket_of
from driftline_service.system_spec import ID_PATTERN, LabelName, SystemSpec

CHANNEL = "channel"  # the placeholder of a topic that carries one value

# What a reply adds to a template. Passing over them lets a reply be edited and put back.
_REPORTED = ("name", "systems", "counts", "reasons", "unmatched")
_PLACEHOLDER = re.compile(r"\{([^{}/]+)\}")
_ID = re.compile(ID_PATTERN)
_ID_LENGTH, _DIGEST_LENGTH = 128, 16
_NOT_IN_IDS = re.compile(r"[^A-Za-z0-9._:-]")
_ENDS_IN_DIGEST = re.compile(rf":[0-9a-f]{{{_DIGEST_LENGTH}}}\Z")
# A broker cuts off a client that subscribes with one of these.
_NOT_IN_TOPICS = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")

Text = Annotated[str, StringConstraints(min_length=1, max_length=limits.MAX_TEMPLATE_TEXT_LENGTH)]


class LineProtocol(Settings):
    """The lines that a template takes."""

    measurement: Text
    tags: dict[Text, Text] = Field(default={}, description="Only lines with these tags' values.")
    labels: list[LabelName] = Field(
        default=[], description="Tags that become labels, beside those in `system`."
    )


class Mqtt(Settings):
    """The messages that a template takes."""

    topic: Text = Field(description="With `{name}`, `+` or a final `#` for levels that vary.")
    time: Text | None = Field(None, description="The stamp's path. Else `t`, else the arrival.")

    @cached_property
    def placeholders(self) -> list[str]:
        return _PLACEHOLDER.findall(self.topic)

    @cached_property
    def has_one_value(self) -> bool:
        return CHANNEL in self.placeholders

    @property
    def filter(self) -> str:
        """What to subscribe to."""
        return "/".join("+" if "{" in level else level for level in self.topic.split("/"))

    @cached_property
    def _expression(self) -> re.Pattern[str]:
        levels = [
            "[^/]*" if level == "+" else "([^/]*)".join(map(re.escape, _literals(level)))
            for level in self.topic.removesuffix("/#").split("/")
        ]
        rest = "(?:/.*)?" if self.topic.endswith("/#") else ""
        return re.compile(".*" if self.topic == "#" else "/".join(levels) + rest, re.DOTALL)

    def levels_of(self, topic: str) -> dict[str, str] | None:
        """The value of each placeholder, if the topic fits."""
        match = self._expression.fullmatch(topic)
        return match and dict(zip(self.placeholders, match.groups(), strict=True))

    @model_validator(mode="after")
    def _check_topic(self) -> Self:
        if _NOT_IN_TOPICS.search(self.topic):
            raise ValueError("a topic cannot hold control characters")
        if self.topic.startswith("$share/"):
            raise ValueError("a shared subscription would deal one device's samples out of order")
        levels = self.topic.split("/")
        for level in levels[: -1 if levels[-1] == "#" else None]:
            literals = _literals(level)
            if len(literals) > 2 or (level != "+" and set("{}+#") & set("".join(literals))):
                raise ValueError(
                    f"the level {level!r} must be text with at most one {{name}}, or + alone; "
                    "# may only be the last level"
                )
        if len(set(self.placeholders)) < len(self.placeholders):
            raise ValueError("the topic has two placeholders of one name")
        return self


class Template(Settings):
    """Creates a system for each device that sends, and feeds it."""

    spec: SystemSpec
    system: Text = Field(description="The id, with `{name}` for a tag or a topic's level.")
    channels: dict[str, Text] = Field(
        default={}, description="The field or dotted JSON path of each channel not named alike."
    )
    line_protocol: LineProtocol | None = None
    mqtt: Mqtt | None = None
    max_systems: int = Field(
        limits.MAX_TEMPLATE_SYSTEMS,
        ge=0,
        le=limits.MAX_SYSTEMS,
        strict=True,
        description="The most systems that it may create.",
    )

    @cached_property
    def placeholders(self) -> list[str]:
        return _PLACEHOLDER.findall(self.system)

    @cached_property
    def spec_channels(self) -> tuple[str, ...]:
        return self.spec.channels

    @cached_property
    def rules(self) -> Rules:
        return Rules.of(self.spec)

    @cached_property
    def fields(self) -> tuple[tuple[str, str], ...]:
        """Each channel, and what the sender calls it."""
        return tuple((name, self.channels.get(name, name)) for name in self.spec.channels)

    def to_json(self) -> bytes:
        return orjson.dumps(self.model_dump(mode="json"))

    def system_id(self, names: Mapping[str, str]) -> str:
        """Different values give different ids: where the text would not, a digest is added."""
        first, *literals = _literals(self.system)
        values = [names[name] for name in self.placeholders]
        text = first + "".join(map(str.__add__, values, literals))
        # It reads back in one way only if each value ends where the next literal first appears.
        is_ambiguous = any(
            (value + after).find(after) < len(value)
            for value, after in zip(values[:-1], literals, strict=False)
        )
        is_reserved = _ENDS_IN_DIGEST.search(text) or not text.strip(".")
        if not values or (_ID.fullmatch(text) and not (is_ambiguous or is_reserved)):
            return text
        digest = hashlib.sha256(orjson.dumps([text, *values])).hexdigest()[:_DIGEST_LENGTH]
        return f"{_NOT_IN_IDS.sub('_', text)[: _ID_LENGTH - _DIGEST_LENGTH - 1]}:{digest}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.line_protocol or self.mqtt):
            raise ValueError("give line_protocol, mqtt or both, to say which points it takes")
        if self.spec.is_complex:
            raise ValueError("spec: neither source carries complex values")
        for name in self.channels:
            if name not in self.spec.channels:
                hint = suggestion(name, self.spec.channels)
                raise ValueError(f"channels: the spec has no channel {name[:200]!r}; {hint}")
        literals = _literals(self.system)
        if not _ID.fullmatch("x".join(literals)):
            raise ValueError(
                "system: outside its {placeholders} an id is up to 128 of A-Z a-z 0-9 . _ : -"
            )
        if not all(literals[1:-1]):
            raise ValueError("system: put a sign such as - between two placeholders")
        levels = [name for name in self.mqtt.placeholders if name != CHANNEL] if self.mqtt else []
        for name in self.placeholders if self.mqtt else ():
            if name not in levels:
                hint = suggestion(name, levels)
                raise ValueError(f"system: {{{name}}} names no device in mqtt.topic; {hint}")
        tags = self.line_protocol.labels if self.line_protocol else []
        _check_labels({"template", *self.spec.labels, *self.placeholders, *levels, *tags})
        return self


class Device(NamedTuple):
    """One sender of points, as one template sees it."""

    name: str  # the template's
    template: Template
    system: str
    # What tells it from other devices: the tags in `system`, or all the topic's named levels.
    identity: dict[str, str]
    labels: dict[str, str]
    key: bytes  # equal for the series or topics of one device
    bucket: int

    @classmethod
    def of(
        cls, name: str, template: Template, identity: dict[str, str], more: Mapping[str, str]
    ) -> Self:
        system = template.system_id(identity)
        labels = {**template.spec.labels, **more, **identity, "template": name}
        labels = {key: text[: limits.MAX_LABEL_VALUE_LENGTH] for key, text in labels.items()}
        # Another template may reach the same id with other names and values.
        whole = {"": "/".join(identity[each] for each in template.placeholders), **identity}
        key = repr((name, system, *identity.values())).encode()
        bucket = bucket_of(system.encode()).number
        return cls(name, template, system, whole, labels, key, bucket)


def _literals(pattern: str) -> list[str]:
    """The text before, between and after the placeholders."""
    return _PLACEHOLDER.split(pattern)[::2]


def _check_labels(names: set[str]) -> None:
    if len(names) > limits.MAX_LABELS:
        raise ValueError(
            f"its systems would have too many labels; the limit is {limits.MAX_LABELS}"
        )
    if max(map(len, names)) > (longest := limits.MAX_LABEL_NAME_LENGTH):
        raise ValueError(f"a placeholder becomes a label, whose name has at most {longest} signs")


def parse_template(fields: Any) -> Template:
    if not isinstance(fields, dict):
        raise ServiceError("invalid_spec", "a template is an object with spec, system and a source")
    try:
        return Template.parse({name: fields[name] for name in fields if name not in _REPORTED})
    except SpecError as error:
        raise from_library(error) from None


def checked_name(name: str) -> str:
    if not _ID.fullmatch(name):
        raise ServiceError(
            "invalid_request", "a template's name is 1 to 128 of the characters A-Z a-z 0-9 . _ : -"
        )
    return name
