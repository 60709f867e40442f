"""A recording and its health in plain text, for `rtmon inspect`. Nothing is filtered or epoched."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from rtmon.arrays import Floats
from rtmon.channels.caps import recognise
from rtmon.channels.labels import ChannelKind
from rtmon.erp.clock import RATE_TOLERANCE, Clock
from rtmon.erp.timeline import Timeline
from rtmon.erp.timestamps import repaired
from rtmon.errors import InputError
from rtmon.events import Chunk
from rtmon.inputs.recording import Recording
from rtmon.limits import SLOWEST_EEG_HZ
from rtmon.paradigm import Paradigm
from rtmon.paradigm.channel_names import check_channel_names
from rtmon.paradigm.fields import code_in
from rtmon.report.wording import clock, listing, milliseconds, plural
from rtmon.storage.text import printable

_KINDS: dict[ChannelKind, str] = {"eeg": "EEG", "eog": "EOG", "trigger": "Trigger", "misc": "Other"}
_MARGIN = 11
_MOST_CODES = 100
_LONGEST_CODE = 48


@dataclass(frozen=True)
class Survey:
    """`start` is the first sample's timestamp, and `true_rate` what the timestamps show."""

    start: float
    true_rate: float | None
    problems: tuple[str, ...]


def survey(recording: Recording) -> Survey:
    """Read the whole recording, and find its gaps as the engine would."""
    eeg = recording.channels.rows("eeg")
    timing = Clock(recording.rate, Timeline(memory=1))
    lowest, highest = np.full(len(eeg), np.inf), np.full(len(eeg), -np.inf)
    # An XDF stream may be too slow for the engine, and still be worth describing.
    is_timed = recording.epoch_span is None and recording.rate >= SLOWEST_EEG_HZ
    broken = np.zeros(len(eeg), bool)
    start, earliest, latest = np.nan, np.inf, -np.inf
    passed = []
    items = repaired(recording.read(), recording.channels.names, recording.rate)
    for chunk in (item for item in items if isinstance(item, Chunk)):
        data = chunk.data[eeg]
        broken |= ~np.isfinite(data).all(axis=1)
        lowest = np.fmin(lowest, np.fmin.reduce(data, axis=1))
        highest = np.fmax(highest, np.fmax.reduce(data, axis=1))
        start = chunk.timestamps[0] if np.isnan(start) else start
        earliest = np.fmin.reduce(chunk.timestamps, initial=earliest)
        latest = np.fmax.reduce(chunk.timestamps, initial=latest)
        if is_timed:
            passed += [stretch.gap for stretch in timing.push(chunk.timestamps) if stretch.gap]
    passed += [stretch.gap for stretch in timing.push(np.empty(0), last=True) if stretch.gap]

    names = np.array(recording.channels.names)[eeg]
    problems = [
        f"{fault}: {listing(names[found])}."
        for fault, found in (("Flat throughout", highest == lowest), ("NaN or infinite", broken))
        if found.any()
    ]
    if recording.rate < SLOWEST_EEG_HZ:
        problems.append(f"The rate is below the {SLOWEST_EEG_HZ:g} Hz that an ERP needs.")
    if not len(eeg):
        problems.append("No channel is EEG. Set acquisition.channel_types.")
    if passed:
        gaps = (f"{gap.seconds:.2f} s at {clock(gap.at / recording.rate)}" for gap in passed)
        problems.append(f"{plural(len(passed), 'gap')} in the timestamps: {listing(gaps, 5)}.")
    true_rate = timing.true_rate
    if true_rate and abs(true_rate / recording.rate - 1) > RATE_TOLERANCE:
        problems.append(f"The timestamps show {true_rate:.2f} Hz, not {recording.rate:g} Hz.")
    if recording.epoch_span is None:
        problems += _marker_problems(recording, np.array([earliest, latest]))
    return Survey(float(start), true_rate, tuple(problems))


def _marker_problems(recording: Recording, span: Floats) -> Iterator[str]:
    markers = recording.markers
    if not markers:
        yield "There are no markers. Give a table of them with --events."
    margin = 1 / recording.rate
    if outside := sum(not span[0] - margin <= m.timestamp <= span[1] + margin for m in markers):
        yield f"Markers outside the signal: {outside} of {len(markers)}."
    if repeats := len(markers) - len(set(markers)):
        yield f"Markers that repeat another's code and time: {repeats}."


def overview(recording: Recording, paradigm: Paradigm, width: int) -> str:
    """Its rate, duration, channels, markers with their roles in `paradigm`, notes and problems."""
    found = survey(recording)
    problems = [*found.problems, *_paradigm_problems(recording, paradigm)]
    sections = [
        ("File", [str(recording.path)]),
        *_signal(recording, found),
        *_channels(recording),
        ("Paradigm", [paradigm.name + (", stored in the file" if recording.paradigm else "")]),
        ("Markers", [str(len(recording.markers)), *_marker_table(recording, paradigm, found)]),
        ("Notes", recording.notes),
        ("Problems", problems or ["None found."]),
    ]
    return "".join(f"{line}\n" for title, items in sections for line in _wrap(title, items, width))


def _signal(recording: Recording, found: Survey) -> Iterator[tuple[str, Sequence[str]]]:
    rate, seconds = f"{recording.rate:g} Hz", recording.n_samples / recording.rate
    if found.true_rate and abs(found.true_rate - recording.rate) >= 0.005:
        rate += f" ({found.true_rate:.2f} Hz by its timestamps)"
    yield "Rate", [rate]
    yield "Duration", [f"{clock(seconds)} ({seconds:.1f} s, {recording.n_samples} samples)"]
    if recording.epoch_span:
        yield "Epochs", [f"{len(recording.markers)}, from {milliseconds(recording.epoch_span)}"]


def _channels(recording: Recording) -> Iterator[tuple[str, Sequence[str]]]:
    channels = recording.channels
    eeg = channels.pick(channels.rows("eeg"))
    placed = f"{eeg.positioned.sum()} of {len(eeg)} EEG channels have a position"
    labels = f"; {cap} labels" if (cap := recognise(eeg.names)) else ""
    yield "Channels", [f"{len(channels)} ({placed}{labels})"]
    for kind, title in _KINDS.items():
        if names := channels.pick(channels.rows(kind)).names:
            yield f"  {title}", [f"{len(names)}: {', '.join(names)}"]


def _marker_table(recording: Recording, paradigm: Paradigm, found: Survey) -> Iterator[str]:
    times, roles_of = defaultdict(list), cache(paradigm.roles)
    for marker in recording.markers:
        key = code_in(marker.code), roles_of(marker.code)
        times[key].append(marker.timestamp - found.start)
    keys = sorted(times, key=lambda key: (-len(times[key]), key[0]))[:_MOST_CODES]
    codes = [code for code, _ in keys]
    shown = [printable(c if len(c) <= _LONGEST_CODE else f"{c[:_LONGEST_CODE]}…") for c in codes]
    for key, text in zip(keys, shown, strict=True):
        parts = zip(paradigm.contrasts, key[1], strict=False)  # other conditions follow
        roles = [f"{role} in {contrast.name}" for contrast, role in parts if role]
        quoted = f'"{text}"'.ljust(max(map(len, shown)) + 2)
        first = "" if recording.epoch_span else f"  first at {min(times[key]):7.2f} s"
        yield f"{quoted} {len(times[key]):5}{first}  {', '.join(roles)}"
    if len(times) > len(codes):
        yield f"and {plural(len(times) - len(codes), 'rarer code')}"


def _paradigm_problems(recording: Recording, paradigm: Paradigm) -> Iterator[str]:
    codes = {marker.code for marker in recording.markers}
    eeg = recording.channels.pick(recording.channels.rows("eeg"))
    for contrast in paradigm.contrasts:
        roles = {paradigm.role(contrast, code) for code in codes}
        needed = ("target", "control") if contrast.has_control else ("target",)
        if codes and (missing := [role for role in needed if role not in roles]):
            flags = " and ".join(f"--{role}" for role in missing)
            yield (
                f'No marker is a {" or ".join(missing)} in "{contrast.name}". '
                f"Name the codes with {flags}, or choose another --paradigm."
            )
        if len(eeg) and not len(eeg.region(contrast.channels)):
            sites = listing(contrast.channels)
            yield f'No electrode is at {sites}, where "{contrast.name}" is measured.'
    try:
        yield from check_channel_names(paradigm, recording.channels)[1]
    except InputError as error:
        yield str(error)


def _wrap(title: str, items: Sequence[str], width: int) -> Iterator[str]:
    for i, item in enumerate(items):
        yield from textwrap.wrap(
            printable(item),
            width,
            initial_indent=("" if i else title).ljust(_MARGIN),
            subsequent_indent=" " * (_MARGIN + 2),
            break_long_words=False,
            break_on_hyphens=False,
        )
