"""A system's id and spec as the service knows them: the library's spec, labels and retention."""

import hashlib
import re
from functools import cached_property
from typing import Annotated, Any

import orjson
from pydantic import Field, StringConstraints

from driftline import Spec, SpecError
from driftline.settings import Settings
from driftline_service import limits
from driftline_service.errors import ServiceError, from_library

ID_PATTERN = r"[A-Za-z0-9._:-]{1,128}"
PATCHABLE = ("detector", "limits", "derived", "labels", "retention")

_ID = re.compile(ID_PATTERN)

LabelName = Annotated[str, StringConstraints(min_length=1, max_length=limits.MAX_LABEL_NAME_LENGTH)]
LabelValue = Annotated[str, StringConstraints(max_length=limits.MAX_LABEL_VALUE_LENGTH)]


class _OwnFields(Settings):
    """Those that mean nothing to a tracker."""

    labels: dict[LabelName, LabelValue] = Field(
        default_factory=dict,
        max_length=limits.MAX_LABELS,
        description="Text labels, for lists and metrics.",
    )
    retention: int = Field(
        10_000,
        ge=1,
        le=limits.MAX_RETENTION,
        strict=True,
        description="Samples kept in full. Older history is kept thinned.",
    )


class SystemSpec(_OwnFields, Spec):
    """What to track, how, and how much of it to keep. Only `model` is required."""

    def with_labels(self, labels: Any) -> "SystemSpec":
        """The rest is not checked again, which is slow."""
        return self.model_copy(update={"labels": _OwnFields.parse({"labels": labels}).labels})

    @cached_property
    def tracking_digest(self) -> bytes:
        """Equal for specs that make the same tracker."""
        return hashlib.sha256(self._tracking_json).digest()

    @cached_property
    def _tracking_json(self) -> bytes:
        return orjson.dumps(self.model_dump(mode="json", exclude={"labels", "retention"}))[:-1]

    def to_json(self, labels: dict[str, str] | None = None) -> bytes:
        """With its own labels, or with these."""
        written = orjson.dumps(self.labels if labels is None else labels)
        return b'%s,"labels":%s,"retention":%d}' % (self._tracking_json, written, self.retention)

    def is_same_as(self, other: "SystemSpec") -> bool:
        """The order of keys does not count, except where it is the order of the parameters."""
        same_fields = self.model_dump(mode="json") == other.model_dump(mode="json")
        return same_fields and self.parameter_names == other.parameter_names

    def patched(self, patch: Any) -> "SystemSpec":
        """Each field of the patch replaces the spec's, and `null` restores its default."""
        if not isinstance(patch, dict):
            raise ServiceError("invalid_spec", f"a patch is an object with {_patchable()}")
        fields = self.model_dump(mode="json") | patch
        spec = parse_spec({name: value for name, value in fields.items() if value is not None})
        for name in patch:
            if name not in PATCHABLE and getattr(spec, name, None) != getattr(self, name, ...):
                raise ServiceError(
                    "invalid_spec",
                    f"{name} cannot be patched, only {_patchable()}; "
                    "to start afresh with another, PUT it with ?replace=true",
                )
        return spec


def _patchable() -> str:
    return f"{', '.join(PATCHABLE[:-1])} or {PATCHABLE[-1]}"


def parse_spec(fields: Any) -> SystemSpec:
    try:
        return SystemSpec.parse(fields)
    except SpecError as error:
        raise from_library(error) from None


def checked_id(system: object) -> str:
    if not (isinstance(system, str) and _ID.fullmatch(system)):
        raise ServiceError(
            "invalid_request", "a system's id is 1 to 128 of the characters A-Z a-z 0-9 . _ : -"
        )
    return system
