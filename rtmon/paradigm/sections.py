"""The sections of a paradigm file. docs/paradigms.md describes each key."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rtmon.channels.labels import ChannelKind
from rtmon.errors import suggest
from rtmon.limits import MAX_EPOCH_S
from rtmon.paradigm.codes import matches
from rtmon.paradigm.components import COMPONENTS, UNNAMED, Component


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _reference(value: Any) -> Any:
    word = _lower(value)
    return word if word in ("auto", "average", "recorded") else _listed(value)


def _component(value: Any) -> Any:
    if isinstance(name := _lower(value), str) and name not in COMPONENTS:
        raise ValueError(f'there is no component "{value}". {suggest(name, COMPONENTS)}')
    return name


NO_CONTROL = "no control"  # the condition, without codes, of a contrast that names no control

Modality: TypeAlias = Literal["auditory", "visual"]
SENSORY_SITES: dict[Modality, tuple[str, ...]] = {
    "auditory": ("F3", "Fz", "F4", "C3", "Cz", "C4"),
    "visual": ("O1", "Oz", "O2", "PO7", "PO8"),
}

Name: TypeAlias = Annotated[str, Field(min_length=1)]
Names: TypeAlias = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
Positive: TypeAlias = Annotated[float, Field(gt=0)]
Threshold: TypeAlias = Annotated[float, Field(ge=0)]
LEAST_ALPHA = 0.001
Alpha: TypeAlias = Annotated[float, Field(ge=LEAST_ALPHA, le=0.2)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
    )


class Condition(Section):
    """A class of stimuli."""

    codes: Names
    planned: Annotated[int, Field(gt=0)] | None = None


class Contrast(Section):
    """A question: does `target` differ from `control` in this window and region?"""

    name: Name
    target: Name
    control: Name = NO_CONTROL
    window: tuple[float, float]
    channels: Annotated[Names, Field(min_length=1)]
    component: Annotated[str | None, BeforeValidator(_component)] = None
    polarity: Annotated[
        Literal["positive", "negative", "either"] | None, BeforeValidator(_lower)
    ] = None
    onset: float = 0.0
    decoder: Name | None = None
    strata: tuple[Annotated[Names, Field(min_length=1)], ...] = ()

    @property
    def has_control(self) -> bool:
        return self.control != NO_CONTROL

    @property
    def span(self) -> tuple[float, float]:
        """The window in seconds after the stimulus, where `window` counts from `onset`."""
        return round(self.onset + self.window[0], 9), round(self.onset + self.window[1], 9)

    @property
    def sign(self) -> int:
        """The expected sign of target minus control, or 0 where either will do."""
        if self.polarity is not None:
            return {"positive": 1, "negative": -1, "either": 0}[self.polarity]
        return self.traits.sign

    def stratum(self, marker: str) -> int | None:
        """The number of the first of the `strata` that has this marker; 0 if there are none."""
        found = (number for number, codes in enumerate(self.strata) if matches(marker, codes))
        return next(found, None) if self.strata else 0

    @property
    def traits(self) -> Component:
        """The component's row in the table."""
        return COMPONENTS[self.component] if self.component else UNNAMED

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and (
            row := COMPONENTS.get(str(_component(fields.get("component"))))
        ):
            return {"window": row.window, "channels": row.sites} | fields
        return fields

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.window[0] >= self.window[1]:
            raise ValueError(f"window must be [start, end] in seconds, not {list(self.window)}")
        if self.target == self.control:
            raise ValueError(f'target and control are both "{self.target}"; name two conditions')
        return self


class Epoch(Section):
    tmin: float = -0.2
    tmax: float = 0.8
    baseline: tuple[float, float] | Literal[False] | None = None

    @property
    def baseline_span(self) -> tuple[float, float] | None:
        """The baseline in force: by default, all of the epoch before the stimulus."""
        if self.baseline is None:
            return (self.tmin, 0.0) if self.tmin < 0 else None
        return self.baseline or None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.tmin >= self.tmax:
            raise ValueError(f"tmin ({self.tmin:g} s) must come before tmax ({self.tmax:g} s)")
        if max(self.tmax, 0) - min(self.tmin, 0) > MAX_EPOCH_S:
            raise ValueError(
                f"{self.tmin:g} to {self.tmax:g} s is over the limit of {MAX_EPOCH_S:g} s; "
                "give times in seconds, not milliseconds"
            )
        if self.baseline and not self.tmin <= self.baseline[0] < self.baseline[1] <= self.tmax:
            raise ValueError(
                f"baseline {list(self.baseline)} must lie within {self.tmin:g} to {self.tmax:g} s"
            )
        return self


class Filter(Section):
    highpass_hz: Positive = 0.1
    lowpass_hz: Positive = 30.0
    order: Annotated[int, Field(ge=1, le=8)] = 2
    notch_hz: Annotated[tuple[Positive, ...], BeforeValidator(_listed)] = (50.0, 60.0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.highpass_hz >= self.lowpass_hz:
            raise ValueError(
                f"highpass_hz ({self.highpass_hz:g}) must be below lowpass_hz ({self.lowpass_hz:g})"
            )
        return self


class Cleaning(Section):
    reference: Annotated[
        Literal["auto", "average", "recorded"] | Annotated[tuple[Name, ...], Field(min_length=1)],
        BeforeValidator(_reference),
    ] = "auto"
    find_bad_channels: bool = True
    correct_blinks: bool = True
    exclude: Names = ()


class Rejection(Section):
    """Thresholds in µV; 0 turns a rule off."""

    step_uv: Threshold = 75.0
    absolute_uv: Threshold = 100.0
    peak_to_peak_uv: Threshold = 150.0
    flat_uv: Threshold = 0.5
    relative: bool = False  # whether the upper ones grow with the person's background


class Evidence(Section):
    alpha: Alpha = 0.05
    sensory_alpha: Annotated[float, Field(ge=1e-5, le=0.2)] | None = None
    sensory_channels: Names = SENSORY_SITES["auditory"]


class Stimuli(Section):
    interval: tuple[Positive, Positive] | None = None
    other_codes: Names = ()
    response_codes: Names = ()
    preceded: bool = False
    response_locked: bool = False  # the markers are responses, which evoke no sensory wave
    modality: Annotated[Modality | None, BeforeValidator(_lower)] = None


class Acquisition(Section):
    """What to believe about the input, in place of what it says of itself."""

    eeg_stream: Name | None = None
    marker_stream: Name | None = None
    unit: Name | Positive | None = Field(default=None, union_mode="smart")
    labels: Names = ()
    channel_types: dict[Name, Annotated[ChannelKind, BeforeValidator(_lower)]] = {}
    cap: Name | None = None
    positions: Name | None = None
    events: Name | None = None
    eeg_clock: Annotated[Literal["lsl", "unix"], BeforeValidator(_lower)] = "lsl"
    marker_offset: Annotated[float, Field(ge=-2, le=2)] = 0.0
    recorded_reference: Name | None = None
    stimulus_channel: Name | None = None
    marker_field: Name | None = None
    marker_repeat_gap: Annotated[float, Field(ge=0, le=2)] = 0.06

    def over(self, earlier: Self) -> Self:
        """`earlier`, with every key that is not at its default here."""
        given = {key: getattr(self, key) for key in self.model_dump(exclude_defaults=True)}
        return earlier.model_copy(update=given)
