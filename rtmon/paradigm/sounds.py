"""The sections that say what a paradigm plays. docs/sounds.md describes each key."""

from collections.abc import Mapping
from typing import Annotated, Self, TypeAlias

from pydantic import BeforeValidator, Field, model_validator

from rtmon.errors import suggest
from rtmon.paradigm.sections import Name, Names, Positive, Section, _listed

LONGEST_SOUND_S = 60.0
LOWEST_LEVEL_DB, HIGHEST_LEVEL_DB = -80.0, -20.0
LARGEST_SEED = 2**32 - 1
WITHHELD = "(withheld)"  # in results, in place of the path of the person's name

_Seconds: TypeAlias = Annotated[float, Field(ge=0, le=LONGEST_SOUND_S)]
_Frequency: TypeAlias = Annotated[float, Field(ge=20, le=16_000)]
_Count: TypeAlias = Annotated[int, Field(ge=0, le=1000)]


class Sound(Section):
    """A tone or chord, a file, or a series of other sounds. Times are in s."""

    frequencies_hz: Annotated[
        tuple[_Frequency, ...], BeforeValidator(_listed), Field(max_length=32)
    ] = ()
    amplitudes: Annotated[tuple[Positive, ...], BeforeValidator(_listed)] = ()
    file: Name | None = None
    name_file: bool = False  # the file is the person's name, which the user gives
    start: _Seconds = 0.0
    duration: _Seconds | None = None
    ramp: Annotated[float, Field(ge=0.001, le=1)] = 0.005
    gain_db: Annotated[float, Field(ge=-60, le=0)] = 0.0
    series: Names = ()
    step: _Seconds | None = None
    onset: _Seconds | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(map(bool, (self.frequencies_hz, self.file or self.name_file, self.series))) != 1:
            raise ValueError("a sound needs just one of frequencies_hz, file and series")
        if self.frequencies_hz and self.duration is None:
            raise ValueError("a tone needs its duration, in seconds")
        if self.series and not self.step:
            raise ValueError("a series needs its step, in seconds from onset to onset")
        if self.amplitudes and len(self.amplitudes) != len(self.frequencies_hz):
            raise ValueError("amplitudes needs one number for each of frequencies_hz")
        if self.duration is not None and self.duration < 2 * self.ramp:
            raise ValueError(f"a duration of {self.duration:g} s has no room for both ramps")
        if self.start and not (self.file or self.name_file):
            raise ValueError("start is a time in a file; remove it from a tone or a series")
        if self.series and (self.duration or self.gain_db):
            raise ValueError("a series takes its duration and gain_db from its sounds")
        return self


class StimulusSequence(Section):
    """The order and timing of the sounds. Their numbers are the conditions' planned ones."""

    interval: tuple[_Seconds, _Seconds]
    gap: _Seconds = 0.05
    spacing: _Count = 0
    opening: _Count = 0
    opening_code: Name | None = None
    blocks: tuple[Annotated[dict[Name, Names], Field(min_length=1)], ...] = ()
    block_gap: _Seconds = 5.0
    aliases: dict[Name, Name] = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0, le=LARGEST_SEED)] | None = None
    level_db: Annotated[float, Field(ge=LOWEST_LEVEL_DB, le=HIGHEST_LEVEL_DB)] | None = None
    device: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0.05 <= self.interval[0] <= self.interval[1]:
            raise ValueError(
                f"interval must be [shortest, longest], from 0.05 s, not {list(self.interval)}"
            )
        return self


def check_sound_names(sounds: Mapping[str, Sound], sequence: StimulusSequence | None) -> None:
    """Raise ValueError if a series or a block names a sound that is not there."""
    parts = [part for sound in sounds.values() for part in sound.series]
    blocks = sequence.blocks if sequence else ()
    for name in (*parts, *(name for block in blocks for each in block.values() for name in each)):
        if name not in sounds:
            advice = suggest(name, sounds) if sounds else f"Describe it under [sounds.{name}]."
            raise ValueError(f'there is no sound "{name}". {advice}')
    if nested := [part for part in parts if sounds[part].series]:
        raise ValueError(f'the series "{nested[0]}" is part of a series; list its sounds there')
