"""Plain commits that are ready together share one script, which costs Redis far less than many."""

from collections.abc import Callable

from driftline_service.limits import KIB
from driftline_service.store.keys import BucketKeys, SystemKeys
from driftline_service.store.pipeline import Call, Pipeline, Script

_APPEND = Script("append")
# Redis serves nobody else while it runs one.
_MOST_KEYS, _LARGE_RECORDS_BYTES = 3 * 256, 16 * KIB

# The system, its expected version, its encoded `Latest`, its records, and its stamps if changed.
Append = tuple[SystemKeys, bytes, bytes, bytes, bytes]


class Appends:
    """A call takes commits until its round trip begins. In a Cluster it holds one bucket's."""

    def __init__(self, pipeline: Pipeline, new_version: Callable[[], bytes]) -> None:
        self._pipeline, self._new_version = pipeline, new_version
        self._open: dict[BucketKeys | None, Call] = {}
        self.is_by_bucket = pipeline.is_cluster

    def add(self, append: Append) -> Call:
        """The call's first argument is the new version, and its reply the systems left undone."""
        keys, expected, latest, records, stamps = append
        group = keys.bucket if self.is_by_bucket else None
        call = self._open.get(group)
        if call is None:
            call = self._open[group] = self._pipeline.open(
                _APPEND, [keys.head, keys.tail, keys.bucket.latest], [self._new_version()]
            )
            call.on_sent = lambda: self._close(group, call)
        else:
            call.keys += keys.head, keys.tail, keys.bucket.latest
        call.arguments += expected, keys.system, latest, records, stamps
        if len(call.keys) >= _MOST_KEYS or len(records) > _LARGE_RECORDS_BYTES:
            del self._open[group]
        return call

    def finish(self) -> None:
        """Have the next commits begin another call, unless calls are by bucket, and so small."""
        if call := self._open.get(None):
            call.pack()

    def _close(self, group: BucketKeys | None, call: Call) -> None:
        if self._open.get(group) is call:
            del self._open[group]
