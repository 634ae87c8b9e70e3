"""One worker: the application on uvicorn, until it is told to drain and stop."""

import asyncio
import gc
import logging
import socket
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn

from driftline import compile_kernels
from driftline_service.api.app import create_app
from driftline_service.limits import MAX_MESSAGE_BYTES
from driftline_service.server.http import BoundedHttp
from driftline_service.server.startup import ServeError, Site
from driftline_service.server.websocket import PatientWebSocket
from driftline_service.worker.heap import keep_buffers

logger = logging.getLogger(__name__)

DRAIN_SECONDS = 15
CLOSE_SECONDS = 5
# Longer than load balancers keep an idle connection, so that they are the ones to close it.
KEEP_ALIVE_SECONDS = 75


def run_worker(site: Site, on_ready: Callable[[], object], should_stop: Callable[[], bool]) -> None:
    compile_kernels()
    server = _DrainingServer(_configuration(site), on_ready, should_stop)
    # What is loaded by now stays for good. Left to the collector, each full pass over it
    # would hold up every stream.
    gc.freeze()
    keep_buffers()
    server.run(site.sockets)


def _configuration(site: Site) -> uvicorn.Config:
    settings = site.settings
    config = uvicorn.Config(
        create_app(settings),
        lifespan="on",
        http=BoundedHttp,
        ws=PatientWebSocket,
        # Room above the limit lets the application refuse a message by name, and keep the socket.
        ws_max_size=2 * MAX_MESSAGE_BYTES,
        ws_per_message_deflate=False,  # it costs memory for each socket, and measurements resist it
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=CLOSE_SECONDS,
        log_config=None,
        access_log=settings.log_level == "debug",
        server_header=False,
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
    )
    try:
        config.load()
    except (ssl.SSLError, OSError) as error:
        raise ServeError(f"cannot use --tls-cert and --tls-key: {error}") from None
    return config


class _DrainingServer(uvicorn.Server):
    def __init__(
        self,
        config: uvicorn.Config,
        on_ready: Callable[[], object],
        should_stop: Callable[[], bool],
    ) -> None:
        super().__init__(config)
        self._on_ready = on_ready
        self._should_stop = should_stop

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # they belong to whoever runs the worker

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    async def on_tick(self, counter: int) -> bool:
        return await super().on_tick(counter) or self._should_stop()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """uvicorn cuts sockets at once, so first the application acknowledges what it took."""
        for server in self.servers:
            server.close()
        try:
            await asyncio.wait_for(self.config.app.state.drain(), DRAIN_SECONDS)  # type: ignore[union-attr]
        except TimeoutError:
            logger.warning("Some clients had not taken their replies after %d s", DRAIN_SECONDS)
        await super().shutdown(sockets)
