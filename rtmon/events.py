"""What goes into a `Monitor` and what comes out of it as it happens."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Literal, TypeAlias

from pydantic import TypeAdapter

from rtmon.arrays import Floats

Role: TypeAlias = Literal["target", "control"]
CommandName: TypeAlias = Literal[
    "start", "pause", "resume", "stop", "restart", "note", "bad", "good", "codes", "test-sound"
]
UNDERRUN = "rtmon/underrun"  # the marker with which a presenter says that its sound broke off


@dataclass(frozen=True, slots=True)
class Chunk:
    """Consecutive samples.

    Attributes
    ----------
    data : (channels, samples)
        In µV, with the rows in the order of the monitor's channels.
    timestamps : (samples,)
        In s, on the same clock as the markers.
    """

    data: Floats
    timestamps: Floats


@dataclass(frozen=True, slots=True)
class Marker:
    """An event, such as a stimulus or a button press.

    Attributes
    ----------
    code
        The text that is matched against the paradigm's codes.
    timestamp
        In s, on the same clock as the samples.
    """

    code: str
    timestamp: float


@dataclass(frozen=True, slots=True)
class Command(Marker):
    """What the operator did. It acts on the stimuli that follow the samples pushed so far.

    Attributes
    ----------
    code
        Which command it is.
    text
        The words of a "note", or the channel of "bad" and "good".
    target, control
        The marker codes that "codes" gives the first contrast.
    at
        The time of day, in ISO 8601.
    """

    code: CommandName
    timestamp: float = 0.0
    text: str = ""
    target: tuple[str, ...] = ()
    control: tuple[str, ...] = ()
    at: str = ""

    def to_text(self) -> str:
        """As JSON, without the timestamp."""
        given = asdict(self) | {"timestamp": None}
        return json.dumps({key: value for key, value in given.items() if value})

    @staticmethod
    def from_text(text: bytes, timestamp: float = 0.0) -> "Command | None":
        """None for what is no command."""
        try:
            return replace(_command_reader().validate_json(text), timestamp=timestamp)
        except ValueError:
            return None


def last_marks(commands: Iterable[tuple[CommandName, str]]) -> dict[str, CommandName]:
    """The latest "bad" or "good" for each channel, from commands with their texts."""
    return {text: name for name, text in commands if name in ("bad", "good")}


@cache
def _command_reader() -> TypeAdapter[Command]:
    return TypeAdapter(Command)


@dataclass(frozen=True, slots=True)
class Trial:
    """One marker's outcome in one contrast: a row of trials.tsv. What is not known is None.

    Attributes
    ----------
    trial, contrast
        The trial's number, from 1, and its contrast's name.
    onset, timestamp
        In s: the stimulus from the first sample, with `marker_offset`; the marker as it was sent.
    marker, role
        The marker's code, and "target" or "control".
    status
        "ok", or why the trial was not kept.
    amplitude_uv
        The mean over the contrast's window and channels.
    score, adapted_score
        Of the pretrained decoder, and of the one that learns from this person's earlier trials.
        Higher is more like a target.
    latency_ms, latency_sd_ms
        The component's estimated latency from the stimulus, and its uncertainty.
    """

    trial: int
    contrast: str
    onset: float | None
    timestamp: float | None
    marker: str
    role: Role
    status: str
    amplitude_uv: float | None = None
    score: float | None = None
    adapted_score: float | None = None
    latency_ms: float | None = None
    latency_sd_ms: float | None = None
    weight: float | None = None
    latency_best_ms: float | None = None
    presence: float | None = None


@dataclass(frozen=True, slots=True)
class Problem:
    """Something wrong, in plain words. `key` stays the same for as long as it lasts."""

    key: str
    message: str
    remedy: str
    level: Literal["warning", "error"] = "warning"
    size: float = 0.0  # how bad it is, so that an alert that has cleared can keep its worst words
