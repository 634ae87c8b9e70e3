"""Prints what a fleet costs, and how that grows with systems, sockets and uptime."""

import argparse
import asyncio
import resource

from benchmarks.scale.cluster import measure_clusters
from benchmarks.scale.fleet import compare_fleets
from benchmarks.scale.mqtt import compare_mqtt
from benchmarks.scale.rig import fresh_rig
from benchmarks.scale.soak import SYSTEMS, soak
from benchmarks.scale.sockets import measure_sockets
from benchmarks.scale.tables import print_comparisons, print_table, print_verdict

FLAT, NEARLY_LINEAR = 1.05, 1.5


def fleet(scale):
    print_comparisons([*compare_fleets(round(10_000 * scale)), compare_mqtt(round(1000 * scale))])


def cluster(scale):
    counts = round(10_000 * scale), round(100_000 * scale)
    fleets = dict(zip(map("{:,}".format, counts), measure_clusters(counts), strict=True))
    print_table("Systems on a Cluster of three, two workers", fleets)
    small, large = fleets.values()
    for row in (row for row in small if row.endswith("a system")):
        print_verdict(f"{row}, at ten times the fleet", large[row] / small[row], NEARLY_LINEAR)


def sockets(scale):
    counts = round(100 * scale), round(1000 * scale)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * counts[-1] + 100), hard))
    print_table("Sockets", {f"{n:,}": _on_fresh_rig(measure_sockets, n) for n in counts})


def uptime(scale):
    quarters = _on_fresh_rig(soak, 600 * scale)
    print_table(f"{600 * scale:.0f} s on {SYSTEMS} systems at full retention", quarters)
    _, second, _, last = quarters.values()  # in the first, buffers reach their size
    for row in ("worker memory, median, MB", "Redis memory, median, MB"):
        what = f"{row.partition(',')[0]}, last quarter over second"
        print_verdict(what, last[row] / second[row], FLAT)


PARTS = {part.__name__: part for part in (fleet, cluster, sockets, uptime)}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--scale", type=float, default=1, help="multiplies every count and time")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}")
    for name in options.parts or PARTS:
        PARTS[name](options.scale)


def _on_fresh_rig(measurement, size):
    with fresh_rig() as rig:
        return asyncio.run(measurement(rig, size))


if __name__ == "__main__":
    main()
