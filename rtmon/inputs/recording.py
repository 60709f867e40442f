"""A recording of any format, in the terms of the engine."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from rtmon.channels import Channels
from rtmon.events import Chunk, Command, Marker, last_marks
from rtmon.paradigm import Paradigm
from rtmon.status import Identity


@dataclass(frozen=True)
class Recording:
    """An opened file. Its samples stay on disk until `read` is iterated.

    `read` starts anew at each call and yields samples and markers in the order to push them:
    as they arrived if rtmon monitored the run, and otherwise each marker just ahead of its
    samples. An epoched file's epochs come one by one, with over 5 s between their timestamps.
    """

    path: Path
    channels: Channels
    rate: float
    n_samples: int
    markers: tuple[Marker, ...]
    read: Callable[[], Iterator[Chunk | Marker]]
    notes: tuple[str, ...] = ()  # what was assumed, salvaged or left out
    epoch_span: tuple[float, float] | None = None  # first and last time of an epoched file
    paradigm: Paradigm | None = None  # the one that the file carries
    monitored: bool = False  # whether someone may have stopped the run on seeing its results
    reaction_times: tuple[float | None, ...] | None = None  # s, per marker, from trial metadata
    bad_channels: tuple[str, ...] = ()  # EEG channels that the file marks as bad
    identity: Identity = field(default_factory=Identity)
    commands: tuple[Command, ...] = ()  # `read` yields them too, each where it was given

    @property
    def marked_bad(self) -> list[str]:
        """The channels that the operator marked bad, and left so."""
        marks = last_marks((each.code, each.text) for each in self.commands)
        return [
            name
            for name, mark in marks.items()
            if mark == "bad" and self.channels.named(name) is not None
        ]
