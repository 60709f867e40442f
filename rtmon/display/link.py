"""The viewer's end of the connection, and its copy of a run, built from messages alone."""

import time
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import zmq
from pydantic import ValidationError

from rtmon.arrays import Floats, Mask
from rtmon.display.messages import (
    CONTENTS,
    Averages,
    Condition,
    Contacts,
    Content,
    Event,
    Evidence,
    Heartbeat,
    History,
    Operator,
    Quality,
    RawChunk,
    Setup,
    SignalChunk,
)
from rtmon.errors import InputError
from rtmon.protocol import Message, Subscription
from rtmon.protocol.address import Address
from rtmon.protocol.codec import Command
from rtmon.status import ChannelState

SIGNAL_S = 10.0
_MAX_MARKERS = 2000

_READ_FOR_S = 0.1  # at a stretch, so that the window answers even under a flood
_REPEATED = ("setup", "averages", "history", "evidence", "conditions")
_STREAMED = ("signal", "raw")
_ALWAYS = CONTENTS.keys() - {"raw", "contacts", "operator"}


@dataclass(frozen=True, eq=False)
class Signal:
    """The last ten seconds, as (channels, samples) with NaN where nothing came."""

    data: Floats
    rate: float
    end: float  # the time just after the last sample
    markers: tuple[Event, ...]
    replaced_until: Floats  # (channels,): the last time at which each was a bad channel

    @classmethod
    def joined(cls, old: Self | None, chunk: SignalChunk, bad: Mask | bool = False) -> Self:
        n_channels, n_new = chunk.data.shape
        length = round(SIGNAL_S * chunk.rate)
        end = chunk.start + n_new / chunk.rate
        data = np.full((n_channels, length), np.nan, np.float32)
        markers: tuple[Event, ...] = ()
        replaced_until = np.full(n_channels, -np.inf)
        if old and old.data.shape == data.shape:
            end = end if n_new else old.end
            markers, replaced_until = old.markers, old.replaced_until
            if 0 <= (shift := round((end - old.end) * chunk.rate)) < length:
                data[:, : length - shift] = old.data[:, shift:]
        if n_new:
            data[:, -n_new:] = chunk.data[:, -length:]
        once = {(m.onset, m.code): m for m in markers + chunk.markers if m.onset > end - SIGNAL_S}
        markers = tuple(once.values())[-_MAX_MARKERS:]
        return cls(data, chunk.rate, end, markers, np.where(bad, end, replaced_until))

    @cached_property
    def times(self) -> Floats:
        return self.end - np.arange(self.data.shape[1], 0, -1) / self.rate


@dataclass(frozen=True, eq=False)
class Run:
    """Never changed in place: to freeze the screen is to keep one."""

    heartbeat: Heartbeat | None = None
    setup: Setup | None = None
    signal: Signal | None = None
    evidence: Evidence | None = None
    quality: Quality | None = None
    averages: Mapping[str, Averages] = field(default_factory=dict)
    history: Mapping[str, History] = field(default_factory=dict)
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    raw: Signal | None = None
    contacts: Contacts | None = None

    def updated(self, content: Content) -> Self:
        """This run and one more message. What does not fit the set-up is left out."""
        match content:
            case Heartbeat():
                return replace(self, heartbeat=content)
            case Setup():
                return type(self)(self.heartbeat, content)
            case Evidence():
                return replace(self, evidence=content)
            case Quality():
                return replace(self, quality=content)
            case Contacts():
                return replace(self, contacts=content)
        return self._with_arrays(content, self.setup) if self.setup else self

    @property
    def is_whole(self) -> bool:
        """Whether every topic that the monitor can give has come."""
        if not (self.heartbeat and self.setup):
            return False
        if self.setup.rate is None:
            return True
        by_contrast = len(self.averages) == len(self.history) == len(self.setup.contrasts)
        has_signal = self.signal or not self.heartbeat.elapsed_s
        paired = {name for c in self.setup.contrasts for name in (c.target, c.control)}
        by_condition = set(self.setup.conditions) <= paired | self.conditions.keys()
        return bool(by_contrast and by_condition and self.evidence and self.quality and has_signal)

    def _with_arrays(self, content: Content, setup: Setup) -> Self:
        n_eeg, asked = len(setup.channels), [c.name for c in setup.contrasts]
        match content:
            case RawChunk():
                if len(content.data) == n_eeg + len(setup.eog) and n_eeg:
                    return replace(self, raw=Signal.joined(self.raw, content))
            case SignalChunk() if len(content.data) == n_eeg > 0:
                bad = np.array([name in self.replaced for name in setup.channels])
                return replace(self, signal=Signal.joined(self.signal, content, bad))
            case Averages() if content.contrast in asked and len(content.target_mean) == n_eeg > 0:
                return replace(self, averages={**self.averages, content.contrast: content})
            case History() if content.contrast in asked:
                return replace(self, history={**self.history, content.contrast: content})
            case Condition() if content.condition in setup.conditions:
                if len(content.mean) == n_eeg > 0:
                    return replace(self, conditions={**self.conditions, content.condition: content})
        return self

    @property
    def channel_states(self) -> Mapping[str, ChannelState]:
        return self.quality.channel_states if self.quality else {}

    @cached_property
    def excluded(self) -> frozenset[str]:
        """The channels that were left out by choice, whatever their signal."""
        return frozenset(name for name, state in self.channel_states.items() if state == "excluded")

    @cached_property
    def replaced(self) -> frozenset[str]:
        """The channels whose cleaned signal is not their own: the bad and the excluded."""
        return self.excluded.union(self.quality.bad_channels if self.quality else ())


class Link:
    """Keeps `run` up to date. When another monitor takes over the address, it starts afresh.

    With `operate`, a monitor on this computer names the `folder` through which it takes commands.
    """

    def __init__(
        self, address: str | None, keys: Path | None = None, operate: bool = False
    ) -> None:
        self.operates = operate and Address.to_connect(address).is_loopback
        self._connect = partial(Subscription, address, keys=keys)
        self.subscription = self._connect(_ALWAYS | {"operator"} if self.operates else _ALWAYS)
        self.run = Run()
        self.run_id: object = None
        self.folder: Path | None = None
        self.presents = False  # whether the run plays its own sounds
        self.heard_at: float | None = None  # the last heartbeat, on the monotonic clock
        self._on_demand: dict[str, Subscription] = {}
        self._last: dict[tuple[str, str], Message] = {}
        self._seq: dict[str, int] = {}
        self._context = zmq.Context()

    def receive(self) -> None:
        """Take in what has arrived."""
        for topic, subscription in ((None, self.subscription), *self._on_demand.items()):
            deadline = time.monotonic() + _READ_FOR_S
            while time.monotonic() < deadline and (message := subscription.receive()):
                is_wanted = message.topic == topic if topic else message.topic in CONTENTS
                if is_wanted and not self._is_repeat(message):
                    with suppress(ValidationError):
                        fields = message.fields | message.arrays
                        self._take(message, CONTENTS[message.topic].model_validate(fields))

    def demand(self, topics: Set[str]) -> None:
        """Take just these of `raw` and `contacts`, which the monitor builds only if one does."""
        for topic in self._on_demand.keys() - topics:
            self._on_demand.pop(topic).close()
            self.run = replace(self.run, **{topic: None})  # type: ignore[arg-type]
        for topic in topics - self._on_demand.keys():
            self._on_demand[topic] = self._connect([topic])

    @property
    def is_whole(self) -> bool:
        """Whether all has come that is taken and that the monitor can give."""
        beat = self.run.heartbeat
        can_give = beat and beat.phase and beat.elapsed_s and beat.state != "ended"
        awaited = self._on_demand if can_give else ()
        return self.run.is_whole and all(getattr(self.run, topic) for topic in awaited)

    @property
    def control(self) -> Address | None:
        """Where replay keys go. Only a replay on this computer takes them."""
        if self.run.heartbeat and self.run.heartbeat.control:
            with suppress(InputError):
                address = Address.to_connect(self.run.heartbeat.control)
                if address.is_loopback and self.subscription.address.is_loopback:
                    return address
        return None

    def send(self, command: Command) -> None:
        if address := self.control:
            with self._context.socket(zmq.PUSH) as socket:
                socket.linger = 500
                socket.connect(str(address))
                socket.send_string(command, zmq.NOBLOCK)

    def close(self) -> None:
        self.demand(set())
        self.subscription.close()
        self._context.term()

    def _take(self, message: Message, content: Content) -> None:
        topic = message.topic
        if isinstance(content, Operator):
            # It is kept across a new `run` id, which a restart gives to the same folder.
            self.folder = Path(content.folder) if content.folder and self.operates else None
            self.presents = content.presents
            return
        if message.fields.get("run") != self.run_id:
            if topic not in ("heartbeat", "setup"):
                return
            self.run, self.run_id, self._last = Run(), message.fields.get("run"), {}
        before, self.run = self.run, self.run.updated(content)
        if self.run is before:
            return
        if isinstance(content, Heartbeat):
            self.heard_at = time.monotonic()
            self.folder = None if content.state == "ended" else self.folder
        elif topic == "setup":
            self._last.clear()
            # Traces that came before it were left out, and a paused replay sends no more.
            self.subscription.ask_again("signal")
            if "raw" in self._on_demand:
                self._on_demand["raw"].ask_again("raw")
        elif topic in _STREAMED:
            # The state is repeated, but the signal is not: ask for what was dropped.
            if message["seq"] != self._seq.get(topic, 0) + 1:
                self._on_demand.get(topic, self.subscription).ask_again(topic)
            self._seq[topic] = message["seq"]
        if topic in _REPEATED:
            self._last[_subject(message)] = message

    def _is_repeat(self, message: Message) -> bool:
        last = self._last.get(_subject(message))
        return (
            last is not None
            and last.fields | {"seq": 0} == message.fields | {"seq": 0}
            and _bytes(last) == _bytes(message)
        )


def _subject(message: Message) -> tuple[str, str]:
    return message.topic, str(message.fields.get("contrast", message.fields.get("condition")))


def _bytes(message: Message) -> dict[str, bytes]:
    return {name: array.tobytes() for name, array in message.arrays.items()}
