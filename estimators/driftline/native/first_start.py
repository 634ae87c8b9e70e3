"""Compiles every kernel ahead of need, on two processors where there are two."""

import contextlib
import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator

from driftline.native.cache import cache_is_writable
from driftline.native.kernels import roots

_FILL_CACHE = "from driftline.native.first_start import fill_cache; fill_cache(backwards={})"
_POLL_SECONDS = 0.05


def kernels_are_compiled() -> bool:
    """Whether `compile_kernels` will be quick."""
    return all(root.is_compiled() for root in roots)


def compile_kernels() -> None:
    """Load every kernel now, compiling those that are not cached, so that no spec waits later."""
    if not kernels_are_compiled() and cache_is_writable():
        _compile_elsewhere()
    with _collecting_rarely():
        for root in roots:
            root.load()


def fill_cache(*, backwards: bool) -> None:
    """Two processes work from opposite ends, so they meet without having to talk."""
    with _collecting_rarely():
        for root in reversed(roots) if backwards else roots:
            if not root.is_compiled():
                root.load()


def _compile_elsewhere() -> None:
    """A process that has compiled keeps some 100 MB for good.

    Whatever the others fail to do, this process does afterwards, and reports.
    """
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
        processes = []
        for backwards in (False, True)[: os.cpu_count() or 1]:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _FILL_CACHE.format(backwards)],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            processes.append(process)
        # Once one has been through them all, the other only repeats a kernel, maybe a long one.
        while None in (ends := [process.poll() for process in processes]) and 0 not in ends:
            time.sleep(_POLL_SECONDS)


@contextlib.contextmanager
def _collecting_rarely() -> Iterator[None]:
    """The compiler makes millions of objects, and a tenth of its time would go on scanning them."""
    thresholds = gc.get_threshold()
    gc.set_threshold(500_000, *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
