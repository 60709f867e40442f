"""The protocol's messages, checked so thoroughly that a panel can draw whatever passes.

A field with a default may be missing: a monitor of an earlier release does not send it.
"""

from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, model_validator

from rtmon.arrays import Floats, Ints
from rtmon.events import Problem, Role
from rtmon.limits import MAX_CHANNELS
from rtmon.protocol.codec import RunState
from rtmon.status import (
    Alert,
    ChannelState,
    CodeStatus,
    Contact,
    ContrastStatus,
    LogEntry,
    Phase,
    SensoryStatus,
    TimingStatus,
)

_HUGE = 1e9


def _array(n_axes: int) -> PlainValidator:
    def check(value: Any) -> Floats:
        if not isinstance(value, np.ndarray) or value.ndim != n_axes:
            raise ValueError(f"expected an array with {n_axes} axes")
        with np.errstate(invalid="ignore"):
            floats = value if value.dtype.kind == "f" else value.astype(float)
            return np.where(np.abs(floats) < _HUGE, floats, np.nan)

    return PlainValidator(check)


def _rising(values: Any) -> Any:
    if not (len(values) and np.isfinite(values).all() and (np.diff(values) > 1e-9).all()):
        raise ValueError("times must rise")
    return values


def _agree(*shapes: object) -> None:
    if len(set(shapes)) > 1:
        raise ValueError("the arrays' shapes disagree")


Vector: TypeAlias = Annotated[Floats, _array(1)]
Matrix: TypeAlias = Annotated[Floats, _array(2)]
Times: TypeAlias = Annotated[Vector, AfterValidator(_rising)]
Seconds: TypeAlias = Annotated[float, Field(gt=-_HUGE, lt=_HUGE)]
Span: TypeAlias = Annotated[tuple[Seconds, Seconds], AfterValidator(_rising)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=_HUGE)]


class Content(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def __eq__(self, other: object) -> bool:
        return self is other  # arrays have no truth value, and a repeat is never parsed twice

    def __hash__(self) -> int:
        return id(self)


class Heartbeat(Content):
    state: RunState
    source: str = ""
    elapsed_s: Seconds = 0.0
    signal_age_s: Seconds | None = None
    speed: float | None = None
    control: str | None = None
    problems: tuple[Problem, ...] = ()
    phase: Phase | None = None
    visit: str = ""


class Contrast(Content):
    """A contrast as the paradigm poses it."""

    name: str
    target: str
    control: str
    window: Span
    sign: int
    has_control: bool = True
    target_codes: tuple[str, ...] = ()
    control_codes: tuple[str, ...] = ()


class Setup(Content):
    paradigm: str
    epoch: Span
    contrasts: Annotated[tuple[Contrast, ...], Field(min_length=1)]
    rate: float | None
    channels: Annotated[tuple[str, ...], Field(max_length=MAX_CHANNELS)]
    positions: Matrix
    eog: Annotated[tuple[str, ...], Field(max_length=MAX_CHANNELS)] = ()
    conditions: tuple[str, ...] = ()
    response_locked: bool = False
    subject: str | None = None
    session: str | None = None
    operator: str | None = None
    started_at: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _agree(self.positions.shape, (len(self.channels), 3))
        return self


class Event(Content):
    onset: Seconds
    code: str
    roles: dict[str, Role]


class SignalChunk(Content):
    """A message of the `signal` topic."""

    start: Seconds
    rate: Annotated[float, Field(ge=1, le=1000)]
    markers: tuple[Event, ...]
    data: Matrix


class RawChunk(SignalChunk):
    """A message of the `raw` topic: as recorded, with the EOG after the EEG."""


class Averages(Content):
    contrast: str
    n_target: Count
    n_control: Count
    times: Times
    target_mean: Matrix
    target_sem: Matrix
    target_region_mean: Vector
    target_region_sem: Vector
    control_mean: Matrix
    control_sem: Matrix
    control_region_mean: Vector
    control_region_sem: Vector

    @model_validator(mode="after")
    def _check(self) -> Self:
        arrays = [value for _, value in self if isinstance(value, np.ndarray)]
        _agree(*(array.shape[-1] for array in arrays))
        _agree(*(array.shape for array in arrays if array.ndim == 2))
        return self


class Condition(Content):
    """The average of a condition that is in no contrast."""

    condition: str
    n: Count
    times: Times
    mean: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        _agree(len(self.times), self.mean.shape[1])
        return self


class History(Content):
    contrast: str
    statuses: Annotated[tuple[str, ...], Field(min_length=1)]
    trials_per_row: Annotated[dict[Role, Annotated[Count, Field(ge=1)]], Field(min_length=2)]
    onset: Vector
    is_target: Vector
    status: Vector
    amplitude_uv: Vector
    score: Vector
    adapted_score: Vector
    latency_ms: Vector
    latency_sd_ms: Vector
    log10_evidence: Vector
    times: Times
    target_image: Matrix
    control_image: Matrix

    @model_validator(mode="after")
    def _check(self) -> Self:
        vectors = [v for name, v in self if getattr(v, "ndim", 0) == 1 and name != "times"]
        _agree(*(vector.shape for vector in vectors))
        _agree(len(self.times), self.target_image.shape[1], self.control_image.shape[1])
        if not np.isin(self.status, range(len(self.statuses))).all():
            raise ValueError("a status is not in the list")
        return self

    def kept(self, role: Role) -> Ints:
        """The rows of the kept trials of one role."""
        return np.flatnonzero((self.status == 0) & (self.is_target == (role == "target")))


class Evidence(Content):
    contrasts: tuple[ContrastStatus, ...]
    sensory: SensoryStatus


class Quality(Content):
    channel_states: dict[str, ChannelState]
    bad_channels: tuple[str, ...]
    reference: str
    n_blinks: int
    timing: TimingStatus
    alerts: tuple[Alert, ...]
    notes: tuple[str, ...]
    log: tuple[LogEntry, ...] = ()
    n_restarts: Count = 0
    marker_codes: tuple[CodeStatus, ...] = ()
    checks_channels: bool = True


class Contacts(Content):
    contacts: Annotated[tuple[Contact, ...], Field(max_length=MAX_CHANNELS)]
    mains_uv: float | None = None
    mains_hz: float | None = None


class Operator(Content):
    folder: str | None
    presents: bool = False


CONTENTS: dict[str, type[Content]] = {
    "heartbeat": Heartbeat,
    "setup": Setup,
    "signal": SignalChunk,
    "averages": Averages,
    "history": History,
    "evidence": Evidence,
    "quality": Quality,
    "conditions": Condition,
    "raw": RawChunk,
    "contacts": Contacts,
    "operator": Operator,
}
