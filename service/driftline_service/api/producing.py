"""A socket's messages of samples: taken as they come, answered in order, and never too many."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable

from driftline_service import limits
from driftline_service.api.connections import Connection, until_first_ends
from driftline_service.api.json_text import INLINE_BYTES
from driftline_service.api.problems import error_message
from driftline_service.errors import ServiceError, limit_exceeded, shutting_down
from driftline_service.worker.messages import Message, Producer
from driftline_service.worker.queues import Queues

# Fills the message from the frame, or answers it, or raises. False: it needs no reply at all.
Interpreter = Callable[[str | bytes, Message], Awaitable[bool]]
# Fills the message if the frame plainly holds samples, and does nothing else. It may raise.
Filler = Callable[[str | bytes, Message], bool]


def socket_limits(message_samples: int) -> dict[str, int]:
    return {
        "message_bytes": limits.MAX_MESSAGE_BYTES,
        "message_samples": message_samples,
        "in_flight": limits.MAX_IN_FLIGHT_MESSAGES,
    }


class Session:
    """`system` is that of every message, or empty if `interpret` finds it in each.

    Most messages are queued where they are read, by `fill`. The rest go through `interpret`.
    """

    def __init__(
        self,
        connection: Connection,
        queues: Queues,
        fill: Filler,
        interpret: Interpreter,
        system: str = "",
    ) -> None:
        self._connection = connection
        self._queues = queues
        self._fill, self._interpret = fill, interpret
        self._system = system
        self._producer = Producer(self._answer_soon)
        self._in_flight: deque[Message] = deque()
        self._in_flight_bytes = 0
        self._loop = asyncio.get_running_loop()
        self._answering: asyncio.Handle | asyncio.Task[None] | None = None
        self._has_answered = asyncio.Event()
        self._failed: asyncio.Future[ServiceError] = self._loop.create_future()

    async def run(self) -> None:
        """Whatever ends the socket, each message that was taken gets its reply first."""
        await until_first_ends(
            self._connection.stop_request, self._take_all(), self._wait_for_failure()
        )
        while self._in_flight:
            await self._next_answers()
        if self._failed.done():
            await self._connection.close(self._failed.result())
        elif self._connection.stop_request.done():
            await self._connection.close(shutting_down())

    async def _wait_for_failure(self) -> None:
        await asyncio.shield(self._failed)

    def _take_at_once(self, frame: str | bytes) -> bool:
        if self._is_full() or len(frame) > INLINE_BYTES:
            return False
        message = Message(self._producer, self._system, len(frame))
        try:
            if not self._fill(frame, message):
                return False
        except Exception:  # `interpret` meets it again, where it can be answered
            return False
        if self._queues.overload(message.system, message.size):
            return False
        self._queues.submit(message)
        self._in_flight.append(message)
        self._in_flight_bytes += message.size
        return True

    async def _next_frame(self) -> str | bytes | None:
        line = self._connection.line
        line.take_at_once = self._take_at_once
        try:
            return await self._connection.receive()
        finally:
            line.take_at_once = None

    async def _take_all(self) -> None:
        while (frame := await self._next_frame()) is not None:
            while self._is_full():
                await self._next_answers()
            if self._take_at_once(frame):
                del frame  # or an idle socket would keep its last
                continue
            message = Message(self._producer, self._system, len(frame))
            try:
                if len(frame) > limits.MAX_MESSAGE_BYTES:
                    what = f"the message has {len(frame):,} bytes"
                    raise limit_exceeded(what, "message_bytes", limits.MAX_MESSAGE_BYTES)
                if not await self._interpret(frame, message):
                    continue
            except ServiceError as error:
                message.answer(error.with_traceback(None))
                if error.is_temporary:
                    self._producer.failure = self._producer.failure or error
            del frame
            if message.reply is None:
                while self._queues.overload(message.system, message.size):
                    await self._queues.progress()
                self._queues.submit(message)
            self._in_flight.append(message)
            self._in_flight_bytes += message.size

    def _is_full(self) -> bool:
        return (
            len(self._in_flight) >= limits.MAX_IN_FLIGHT_MESSAGES
            or self._in_flight_bytes >= limits.MAX_IN_FLIGHT_BYTES
        )

    async def _next_answers(self) -> None:
        self._has_answered.clear()
        await self._has_answered.wait()

    def _answer_soon(self) -> None:
        """At once only for a lone message: the replies of one round trip share a write."""
        if self._answering is not None:
            return
        if len(self._in_flight) == 1 and self._in_flight[0].reply is not None:
            self._answer()
        else:
            self._answering = self._loop.call_soon(self._answer)

    async def _answer_once_writable(self) -> None:
        await self._connection.line.writable.wait()
        self._answer()

    def _answer(self) -> None:
        line, in_flight, replies = self._connection.line, self._in_flight, []
        if not line.writable.is_set():
            self._answering = self._loop.create_task(self._answer_once_writable())
            return
        self._answering = None
        while in_flight and (reply := in_flight[0].reply) is not None:
            message = in_flight.popleft()
            self._in_flight_bytes -= message.size
            if isinstance(reply, ServiceError):
                self._note(reply)
                reply = error_message(reply, system=message.system or None)
            replies.append(reply)
        if replies:
            line.write_texts(replies)
            self._has_answered.set()

    def _note(self, error: ServiceError) -> None:
        """Losing Redis ends any socket, and losing a system ends one that serves only it."""
        ends_socket = error.is_temporary or (self._system and error.close_code > 4500)
        if ends_socket and not self._failed.done():
            self._failed.set_result(error)
