"""Where things are in Redis.

A system belongs to one of 256 buckets. All keys of a bucket share a hash tag, so that one script
can change a system and its bucket together, also in a Cluster.

None is a stream. In Valkey 9.1.2, an XADD of over 4 kB can leave a stream pointing at freed memory,
which crashes the server or spoils its next snapshot (valkey-io/valkey, report 4705).
"""

import zlib

FORMAT = 1  # of what a system's keys hold; each head carries it
PREFIX = b"driftline:v1"  # stays when FORMAT rises, or releases would not see each other's systems


class BucketKeys:
    def __init__(self, number: int) -> None:
        self.number = number
        self.prefix = b"%s:{%02x}" % (PREFIX, number)
        self.cards = self.prefix + b":cards"  # hash: system -> Card
        self.latest = self.prefix + b":latest"  # hash: system -> Latest
        self.alarms = self.prefix + b":alarms"  # sorted set: recent alarms, by when they came


BUCKETS = tuple(BucketKeys(number) for number in range(256))


def bucket_of(system: bytes) -> BucketKeys:
    return BUCKETS[zlib.crc32(system) % len(BUCKETS)]


class SystemKeys:
    """`all` is the order in which every script takes them; a plain commit needs only `few`."""

    __slots__ = ("bucket", "head", "id", "system", "tail")

    def __init__(self, system: str) -> None:
        self.id, self.system = system, system.encode()
        self.bucket = bucket_of(self.system)
        # hash: format, version, specs, snapshot, stamps; also the channel
        self.head = self._key(b"head")
        self.tail = self._key(b"tail")  # string: the records after the snapshot

    @property
    def alarms(self) -> bytes:
        return self._key(b"alarms")  # sorted set: its alarms, by id

    @property
    def few(self) -> tuple[bytes, ...]:
        return self.head, self.tail, self.bucket.latest

    @property
    def all(self) -> tuple[bytes, ...]:
        pages = self._key(b"pages")  # hash: the seq at which a page ends -> its records
        ends = self._key(b"ends")  # sorted set: "end layout" of each page, by its end
        thinned = self._key(b"thinned")  # string: a sparse selection of records, back to the first
        bucket = self.bucket
        return (*self.few, pages, thinned, self.alarms, bucket.cards, bucket.alarms, ends)

    def _key(self, part: bytes) -> bytes:
        return b"%s:%s:%s" % (self.bucket.prefix, part, self.system)
