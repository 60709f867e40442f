"""The receiving end."""

import math
import time
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Self

import zmq
from zmq.utils.monitor import parse_monitor_message

from rtmon.errors import InputError, suggest
from rtmon.protocol.address import Address
from rtmon.protocol.codec import (
    EXTRA_TOPICS,
    TOPICS,
    MalformedMessageError,
    Message,
    OtherVersionError,
    decode,
)
from rtmon.protocol.curve import client_keys

_MAX_FRAME_BYTES = 256 * 2**20
_REDIAL_S = 1.0
_POLL_S = 0.1
_BEHIND_S = 1.0  # without once finding the queue empty
_RECONNECT_S = 2.0
_REFUSALS = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_HANDSHAKES = _REFUSALS | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_SUCCEEDED


class Subscription(Iterator[Message]):
    """A connection that waits for its monitor, reconnects, and skips malformed messages.

    `obstacle` says why nothing arrives, if that is known. Use it from one thread.
    """

    def __init__(
        self,
        address: str | None = None,
        topics: Iterable[str] = TOPICS,
        keys: Path | None = None,
        timeout: float | None = None,
    ) -> None:
        self.address = Address.to_connect(address)
        self.obstacle: str | None = None
        self.n_malformed = 0
        self._topics = frozenset(topics)
        self._keys = None if keys is None else client_keys(keys)
        self._timeout = math.inf if timeout is None else timeout
        self._ended = False
        self._caught_up_at = time.monotonic()
        self._behind_until = -math.inf
        self._give_up_at = math.inf
        self._context = zmq.Context()
        self._context.linger = 0
        self._dial()

    def receive(self, timeout: float = 0.0) -> Message | None:
        """The next message, heartbeats included, or None after `timeout` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            self._note_backlog()
            wait = min(max(deadline - time.monotonic(), 0), _POLL_S)
            if not self._socket.poll(math.ceil(1000 * wait)):
                self._mind_connection()
            elif message := self._read():
                return message
            if time.monotonic() >= deadline:
                return None

    def ask_again(self, topic: str) -> None:
        """Have the monitor send all that it has on `topic`, as it does for a newcomer."""
        self._socket.subscribe(topic)

    def close(self) -> None:
        self._ended = True
        self._context.destroy()

    def __next__(self) -> Message:
        deadline = time.monotonic() + self._timeout
        while not self._ended:
            message = self.receive(min(deadline - time.monotonic(), _POLL_S))
            if message is None and self._refused:
                raise InputError(self.obstacle)
            if message is None and time.monotonic() > self._give_up_at:
                self.close()
            if message and message.topic == "heartbeat" and message.fields.get("state") == "ended":
                self.close()
            if message and message.topic in self._topics:
                return message
            if not self._ended and time.monotonic() >= deadline:
                silence = f"Nothing came from {self.address} for {self._timeout:g} s."
                raise TimeoutError(f"{silence} {self.obstacle or ''}".strip())
        raise StopIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        # Leaving a `for` loop early is ordinary use, and needs no ceremony.
        if hasattr(self, "_context"):
            self.close()

    def _dial(self) -> None:
        socket = self._socket = self._context.socket(zmq.SUB)
        socket.ipv6 = self.address.is_ipv6
        socket.maxmsgsize = _MAX_FRAME_BYTES
        # After a pulled cable, only these probes find that the connection is dead.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
        if self._keys:
            socket.curve_serverkey, socket.curve_publickey, socket.curve_secretkey = self._keys
        for topic in {*self._topics, "heartbeat"}:
            socket.subscribe(topic)
        self._events = socket.get_monitor_socket(_HANDSHAKES | zmq.EVENT_DISCONNECTED)
        self._failed_at: float | None = None
        self._refused = self._is_connected = False
        socket.connect(str(self.address))

    def _read(self) -> Message | None:
        try:
            message = decode(self._socket.recv_multipart())
        except MalformedMessageError as error:
            self.n_malformed += 1
            if isinstance(error, OtherVersionError):
                self.obstacle = f"{error} Install the same rtmon on both sides."
            return None
        self.obstacle = None
        return message

    def _note_backlog(self) -> None:
        if not self._socket.poll(0):
            now = time.monotonic()
            if now - self._caught_up_at > _BEHIND_S:
                self._behind_until = now
            self._caught_up_at = now

    def _note_disconnection(self) -> None:
        """A monitor drops messages for a reader that is behind, the `ended` heartbeat too.

        Any other reader would have heard of the end, so it waits for the run to be resumed.
        """
        now = time.monotonic()
        if self._is_connected and now - self._behind_until < 2 * _BEHIND_S:
            self._give_up_at = now + _RECONNECT_S
        self._is_connected = False

    def _mind_connection(self) -> None:
        while self._events.poll(0):
            event = parse_monitor_message(self._events.recv_multipart())["event"]
            if event == zmq.EVENT_DISCONNECTED:
                self._note_disconnection()
                continue
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._is_connected, self._give_up_at = True, math.inf
                self.obstacle, self._failed_at, self._refused = None, None, False
                continue
            # To a client with the wrong server key a monitor says nothing: it hangs up, each time.
            hung_up_again = bool(self._keys and self._failed_at)
            self._refused = bool(event & _REFUSALS) or hung_up_again
            self._failed_at = self._failed_at or time.monotonic()
            self.obstacle = f"{self.address} refused the connection. " + (
                "Check that these keys are that monitor's, and on its list of allowed viewers."
                if self._keys
                else "If that monitor runs with --keys, give this side its keys too."
            )
        # ZeroMQ reconnects after a loss, but gives up for good after a refusal.
        if self._failed_at and time.monotonic() > self._failed_at + _REDIAL_S:
            self._socket.disable_monitor()
            self._events.close()
            self._socket.close()
            self._dial()


def subscribe(
    address: str | None = None,
    topics: Iterable[str] | str = TOPICS,
    *,
    keys: str | PathLike[str] | None = None,
    timeout: float | None = None,
) -> Subscription:
    """Iterate over a monitor's messages until its run ends. The monitor may start later.

    Parameters
    ----------
    address
        Where the monitor publishes; by default tcp://127.0.0.1:5556.
    topics
        One or several topics of docs/protocol.md; by default all but the extra ones.
    keys
        A viewer's folder from `rtmon keys`, for an encrypted connection.
    timeout
        After this many seconds without a message, iterating raises `TimeoutError`.

    Returns
    -------
    Subscription
        An iterator of `Message`: `message.topic`, and `message[name]` for a field or an array.
    """
    wanted = [topics] if isinstance(topics, str) else list(topics)
    for topic in wanted:
        if topic not in (known := TOPICS + EXTRA_TOPICS):
            raise InputError(f'There is no topic "{topic}". {suggest(topic, known)}')
    return Subscription(address, wanted, None if keys is None else Path(keys), timeout)
