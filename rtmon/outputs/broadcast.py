"""The publishing end of the ZeroMQ protocol: it never waits for a subscriber."""

import math
import secrets
import time
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import zmq

from rtmon.errors import InputError
from rtmon.events import Trial
from rtmon.outputs.topics import RunView, Topics, heartbeat, operator, setup
from rtmon.protocol.address import Address
from rtmon.protocol.codec import EXTRA_TOPICS, TOPICS, Payload, RunState, as_fields, encode
from rtmon.protocol.curve import serve_securely

__all__ = ["Broadcaster", "RunView"]

# A publisher cannot tell who fell behind, so the state is repeated whether it changed or not.
_COSTLY = ("evidence", "quality", "averages", "conditions", "history", "contacts")
_STATE = ("setup", "operator", *_COSTLY)
_TRACES = ("signal", "raw")
_PERIODS_S = {"heartbeat": 0.25} | dict.fromkeys(_STATE, 0.5) | dict.fromkeys(_TRACES, 0.035)
_PERIODS_S["contacts"] = 0.25
_AFTER_A_TRIAL_S = 0.2  # the shortest period, for state that a trial has changed
_LOOK_EVERY_S = 0.005
_HAND_OVER_S = 0.0004
_MAX_QUEUED = 500  # messages for each subscriber, after which its newest are dropped
_LINGER_MS = 1000


class Broadcaster:
    """Binds at once; use it from one thread. Topics that nobody takes are never built."""

    def __init__(
        self, address: str | None = None, keys: Path | None = None, insecure: bool = False
    ) -> None:
        endpoint = Address.parse(address)
        if not (endpoint.is_loopback or keys or insecure):
            raise InputError(
                f"{endpoint} can be reached from other computers, and EEG is health data. "
                "Make keys with `rtmon keys DIR` and add --keys DIR, or add --insecure to let "
                "anyone on the network read it."
            )
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        try:
            self.address = _bind(self._socket, endpoint, keys)
        except InputError:
            self._release(linger_ms=0)
            raise
        self._run = secrets.token_hex(8)
        self._seq: Counter[str] = Counter()
        self._prefixes: set[bytes] = set()
        self._due: dict[str, float] = {}  # the topics that someone takes
        self._topics: Topics | None = None
        self._state: RunState | None = None
        self._next_look = self._last_look = -math.inf

    @property
    def has_viewer(self) -> bool:
        """Whether anyone takes the signal, as a display does."""
        return "signal" in self._due

    @property
    def has_operator(self) -> bool:
        """Whether the window of an earlier run at this address is still open."""
        return b"operator" in self._prefixes

    def trial(self, trial: Trial) -> None:
        self._send("trial", encode(as_fields(trial)))
        # Leave the processor to ZeroMQ's thread while it delivers, but never starve `tick`.
        if self._prefixes and self._ends_its_stimulus(trial):
            time.sleep(_HAND_OVER_S)
        now = time.monotonic()
        self._next_look = min(now + _LOOK_EVERY_S, self._last_look + 4 * _LOOK_EVERY_S)
        for topic in self._due.keys() & {"evidence", "averages", "history"}:
            self._due[topic] = min(self._due[topic], now + _AFTER_A_TRIAL_S)

    def tick(self, run: RunView) -> None:
        """Send what is due. Call it after every chunk, and at least every 0.1 s."""
        now = time.monotonic()
        if now < self._next_look:
            return
        self._last_look, self._next_look = now, now + _LOOK_EVERY_S
        self.follow(run)
        due = [topic for topic, when in self._due.items() if when <= now]
        # The other topics take microseconds; of these, one a call keeps every call short.
        costly = sorted((t for t in due if t in _COSTLY), key=self._due.__getitem__)
        for topic in due:
            if topic not in costly[1:]:
                self._publish(topic, run, now)

    def close(self, run: RunView | None) -> None:
        """Send the final state and the end, and give subscribers a second to take them."""
        if self._socket.closed:
            return None
        if run is None:
            return self._release(linger_ms=0)
        try:
            self.follow(run)
            if self._topics:
                self._topics.forget()
            for topic in (*_STATE, *_TRACES):
                if topic in self._due:
                    self._publish(topic, run, time.monotonic())
            self._send("heartbeat", heartbeat(replace(run, state="ended", control=None)))
        finally:
            self._release(_LINGER_MS)

    def follow(self, run: RunView) -> None:
        """Take note of new subscribers, a new monitor and a new state."""
        while int(self._socket.get(zmq.EVENTS)) & zmq.POLLIN:
            self._note_subscription(self._socket.recv())
        if run.monitor and (self._topics is None or self._topics.trials is not run.monitor.trials):
            if self._topics:  # trials count from 1 again, so viewers must start afresh
                self._run, self._seq = secrets.token_hex(8), Counter()
            self._topics = Topics(run.monitor, run.paradigm)
            self._due = dict.fromkeys(self._due, -math.inf)
        if run.state != self._state and "heartbeat" in self._due:
            self._state, self._due["heartbeat"] = run.state, -math.inf

    def _ends_its_stimulus(self, trial: Trial) -> bool:
        """Whether no other contrast's trial can follow at once."""
        topics = self._topics
        return topics is not None and trial.contrast == topics.monitor.paradigm.contrasts[-1].name

    def _note_subscription(self, event: bytes) -> None:
        kind, prefix = event[:1], event[1:]
        named = [topic for topic in TOPICS + EXTRA_TOPICS if _takes([prefix], topic)]
        if kind == b"\x01" and named:
            self._prefixes.add(prefix)
            self._due |= dict.fromkeys(named, -math.inf)
            if self._topics:
                self._topics.rewind(topic for topic in _TRACES if topic in named)
        elif kind == b"\x00":  # comes when the last subscriber to this prefix has left
            self._prefixes.discard(prefix)
        self._due = {t: self._due[t] for t in _PERIODS_S if _takes(self._prefixes, t)}

    def _publish(self, topic: str, run: RunView, now: float) -> None:
        self._due[topic] = now + _PERIODS_S[topic]
        for payload in self._build(topic, run, now):
            self._send(topic, payload)

    def _build(self, topic: str, run: RunView, now: float) -> list[Payload]:
        match topic, self._topics:
            case "heartbeat", _:
                return [heartbeat(run)]
            case "setup", _:
                return [setup(run)]
            case "operator", _:
                return [operator(run)]
            case (("signal" | "raw"), Topics() as topics):
                return topics.signal(topic)
            case "contacts", Topics() as topics:
                return topics.contacts()
            case "conditions", Topics() as topics:
                return topics.conditions()
            case "evidence", Topics() as topics:
                return topics.evidence(now)
            case "quality", Topics() as topics:
                return topics.quality(now)
            case "averages", Topics() as topics:
                return topics.averages()
            case "history", Topics() as topics:
                return topics.history()
        return []

    def _send(self, topic: str, payload: Payload) -> None:
        self._seq[topic] += 1
        # Large arrays are shared, not copied: a repeat in a stalled queue takes no memory.
        self._socket.send_multipart(payload.frames(topic, self._run, self._seq[topic]), copy=False)

    def _release(self, linger_ms: int) -> None:
        self._socket.close(linger_ms)
        self._context.term()


def _takes(prefixes: Collection[bytes], topic: str) -> bool:
    """Subscribing to everything does not have the extra topics built."""
    name = topic.encode()
    return name in prefixes if topic in EXTRA_TOPICS else name.startswith(tuple(prefixes))


def _bind(socket: zmq.Socket[bytes], endpoint: Address, keys: Path | None) -> str:
    socket.xpub_verbose = True  # report every newcomer, not only a topic's first
    socket.sndhwm = _MAX_QUEUED
    socket.maxmsgsize = 4096  # all that comes in is handshakes and subscriptions
    socket.ipv6 = endpoint.is_ipv6
    if keys:
        serve_securely(socket, keys)
    try:
        socket.bind(str(endpoint))
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise InputError(
                f"{endpoint} is in use, perhaps by another rtmon. Stop that program, or choose "
                f"another port: --publish {Address(endpoint.host, endpoint.port % 65535 + 1)}"
            ) from None
        raise InputError(
            f"Cannot publish on {endpoint}: {error.strerror}. Give one of this computer's own IP "
            "addresses, and a port above 1023."
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
