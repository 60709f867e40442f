"""A whole recording in memory, with its gaps, and each marker at its sample."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import mne
import numpy as np

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.erp.clock import Clock
from rtmon.erp.clock_steps import MarkerClock
from rtmon.erp.pauses import Pauses
from rtmon.erp.timeline import Timeline
from rtmon.erp.timestamps import repaired
from rtmon.errors import InputError
from rtmon.events import Command, Marker
from rtmon.inputs.recording import Recording
from rtmon.status import Identity

_BETWEEN_EPOCHS_S = 2.5  # a recording's epochs lie further apart than this


class Event(NamedTuple):
    code: str
    onset: float  # s from the first sample, gaps included
    sample: int | None  # None in a gap, or outside the recording
    reaction_time: float | None = None  # s, where the file has it
    is_paused: bool = False


class Preprocessing(NamedTuple):
    """What a FIF file says was done to it. Other formats' headers are not asked."""

    highpass_hz: float = 0.0
    lowpass_hz: float = np.inf
    is_rereferenced: bool = False


@dataclass(frozen=True, eq=False)
class Signal:
    """`data` is (channels, samples) in µV, EEG first and then EOG.

    A segment is a stretch without a gap. In an epoched file each epoch is one, and its event has
    the same place in `events` as it has in `segments`.
    """

    channels: Channels
    rate: float
    data: Floats
    segments: tuple[slice, ...]
    events: tuple[Event, ...]
    epoched: bool = False
    notes: tuple[str, ...] = ()
    identity: Identity = field(default_factory=Identity)
    earlier: Preprocessing = field(default_factory=Preprocessing)
    carries_paradigm: bool = False  # rtmon recorded it

    @property
    def eeg(self) -> Channels:
        return self.channels.pick(self.channels.rows("eeg"))


def load(recording: Recording, marker_offset: float = 0.0) -> Signal:
    """Read a whole recording into memory. Markers meet samples by the monitor's own clock.

    Parameters
    ----------
    recording
        An opened file, from `rtmon.inputs.files.open_recording`.
    marker_offset
        How long each stimulus follows its marker, in s.

    Returns
    -------
    Signal
        (channels, samples) in µV, EEG and then EOG, with the gaps and the events.
    """
    channels = recording.channels
    rows = np.r_[channels.rows("eeg"), channels.rows("eog")]
    if not len(channels.rows("eeg")):
        raise InputError(
            f"{recording.path.name} has no EEG channel. Name them in acquisition.channel_types."
        )
    blocks, stamps, markers, n_samples = [], [], [], 0
    pauses = Pauses()
    for item in repaired(recording.read(), channels.names, recording.rate):
        if isinstance(item, Command):
            pauses.add(item, n_samples)
        elif isinstance(item, Marker):
            markers.append((item, n_samples))
        else:
            with np.errstate(over="ignore"):  # what overflows is invalid either way
                blocks.append(item.data[rows].astype(np.float32))
            stamps.append(item.timestamps)
            n_samples += len(item.timestamps)
    if not n_samples:
        raise InputError(f"{recording.path.name} holds no samples. Check it with `rtmon inspect`.")
    place = _place_in_epochs if recording.epoch_span else _place_by_clock
    starts, events = place(recording, np.concatenate(stamps), markers, marker_offset)
    if recording.reaction_times:
        timed = dict(zip(recording.markers, recording.reaction_times, strict=True))
        events = [
            event._replace(reaction_time=timed.get(marker))
            for event, (marker, _) in zip(events, markers, strict=True)
        ]
    fates = [
        pauses.fate(arrived_at if event.sample is None else event.sample)
        for event, (_, arrived_at) in zip(events, markers, strict=True)
    ]
    segments = tuple(slice(start, stop) for start, stop in pairwise([*starts, n_samples]))
    return Signal(
        channels.pick(rows),
        recording.rate,
        np.hstack(blocks),
        segments,
        tuple(
            e._replace(is_paused=bool(f))
            for e, f in zip(events, fates, strict=True)
            if f != "discarded"
        ),
        epoched=recording.epoch_span is not None,
        notes=recording.notes,
        identity=recording.identity,
        earlier=_preprocessing(recording),
        carries_paradigm=recording.paradigm is not None,
    )


def join(runs: Sequence[Signal]) -> Signal:
    """Runs of one session as one signal, with a gap between each and the next."""
    first = runs[0]
    if len({(run.channels.names, run.rate, run.epoched) for run in runs}) > 1:
        raise InputError("These runs differ in channels or rate. Give their files one by one.")
    segments: list[slice] = []
    events: list[Event] = []
    shift, later = 0, 0.0
    for run in runs:
        segments += [slice(part.start + shift, part.stop + shift) for part in run.segments]
        for event in run.events:
            sample = None if event.sample is None else event.sample + shift
            events.append(event._replace(onset=event.onset + later, sample=sample))
        shift += run.data.shape[1]
        later = max([later + run.data.shape[1] / run.rate, *(event.onset for event in events)])
    return replace(
        first,
        data=np.hstack([run.data for run in runs]) if len(runs) > 1 else first.data,
        segments=tuple(segments),
        events=tuple(events),
        notes=tuple(dict.fromkeys(note for run in runs for note in run.notes)),
    )


def _preprocessing(recording: Recording) -> Preprocessing:
    if not recording.path.name.lower().endswith((".fif", ".fif.gz")):
        return Preprocessing()
    info = mne.io.read_info(recording.path, verbose="error")
    return Preprocessing(info["highpass"], info["lowpass"], bool(info["custom_ref_applied"]))


def _place_by_clock(
    recording: Recording, stamps: Floats, markers: Sequence[tuple[Marker, int]], offset: float
) -> tuple[list[int], list[Event]]:
    timeline = Timeline(memory=len(stamps))
    stretches = Clock(recording.rate, timeline).push(stamps, last=True)
    events, clock = [], MarkerClock()
    for marker, arrived_at in markers:
        time, place = marker.timestamp + offset, None
        if np.isfinite(time) and (
            not arrived_at or clock.is_sure(time, *timeline.newest(arrived_at))
        ):
            place = timeline.locate(time + clock.shift, arrived_at)
        onset = place.onset if place else time - float(stamps[0])
        events.append(
            Event(marker.code, onset, place.sample if place and not place.in_gap else None)
        )
    return [0, *(stretch.gap.at for stretch in stretches if stretch.gap)], events


def _place_in_epochs(
    recording: Recording, stamps: Floats, markers: Sequence[tuple[Marker, int]], offset: float
) -> tuple[list[int], list[Event]]:
    starts = [0, *(np.flatnonzero(np.diff(stamps) > _BETWEEN_EPOCHS_S) + 1).tolist()]
    events = []
    for start, (marker, _) in zip(starts, markers, strict=True):
        time = marker.timestamp + offset
        sample = start + round((time - stamps[start]) * recording.rate)
        events.append(Event(marker.code, time - float(stamps[0]), sample))
    return starts, events
