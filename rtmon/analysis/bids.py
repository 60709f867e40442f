"""Exporting a recording to BIDS."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import NamedTuple

import mne
import mne_bids
import numpy as np

from rtmon.analysis.loading import Signal, load
from rtmon.channels import Channels
from rtmon.channels.caps import cap_named, locate, recognise
from rtmon.channels.mne_info import VOLTS_PER_UV, make_info
from rtmon.erp.pauses import Pauses
from rtmon.erp.timestamps import repaired
from rtmon.errors import InputError
from rtmon.events import Chunk, Command
from rtmon.inputs.bids import MONITORED_FIELD, OFFSET_FIELD, read_json
from rtmon.inputs.recording import Recording
from rtmon.paradigm import Paradigm
from rtmon.paradigm.codes import canonical
from rtmon.report.operator import moment
from rtmon.storage.folder import check_writable, earlier_results, write_text
from rtmon.storage.table_reader import MISSING
from rtmon.storage.table_writer import write_json, write_table
from rtmon.storage.text import printable

_GAP = "BAD boundary"  # MNE neither filters nor epochs across it


class _Event(NamedTuple):
    sample: int
    code: str
    reaction_time: float | None = None
    n_samples: int = 0
    text: str = ""


def as_label(text: str) -> str:
    """`text` with only what BIDS allows in a label: "Zoë-07" gives "Zoe07"."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def export_bids(
    recording: Recording,
    paradigm: Paradigm,
    root: Path,
    subject: str,
    task: str,
    session: str | None = None,
    run: int | None = None,
    line_hz: float | None = None,
) -> Path:
    """Add the unfiltered EEG and EOG to a new or existing data set, and return the file's path."""
    for flag, label in (("subject", subject), ("task", task), ("session", session)):
        if label is not None and not re.fullmatch("[A-Za-z0-9]+", label):
            raise InputError(f'--{flag} cannot be "{label}": BIDS allows only letters and digits.')
    if recording.epoch_span:
        raise InputError(
            f"{recording.path.name} is epoched, and BIDS holds continuous EEG. Export the "
            "recording that it was cut from."
        )
    if root.is_file() or (root.is_dir() and earlier_results(root)):
        raise InputError(f"{root} is no BIDS data set. Give --out one, or a new folder.")
    path = mne_bids.BIDSPath(subject, session, task, run=run, datatype="eeg", root=root)
    if any(path.directory.glob(f"{path.basename}_e*")):
        raise InputError(
            f"{root} has {path.basename} already, and rtmon never overwrites. Give another "
            "--subject, --session or --run."
        )
    check_writable(root)
    # Without its commands, a recording keeps the markers that a restart discarded.
    plain = replace(
        recording, read=lambda: (item for item in recording.read() if not isinstance(item, Command))
    )
    signal = load(plain, paradigm.acquisition.marker_offset)
    events = _with_commands(_events(signal), recording, signal.data.shape[1])
    # mne-bids would number the markers anew, and give template positions as measured ones.
    raw = to_raw(signal).set_annotations(None).set_montage(None, verbose="error")
    if started := moment(recording.identity.started_at):
        raw.set_meas_date(started.astimezone(UTC))
    marked = (*paradigm.cleaning.exclude, *recording.bad_channels, *recording.marked_bad)
    bad = set(map(signal.channels.named, marked))
    raw.info["bads"] = [name for row, name in enumerate(raw.ch_names) if row in bad]
    raw.info["line_freq"] = line_hz
    written = mne_bids.write_raw_bids(
        raw, path, format="BrainVision", allow_preload=True, verbose="error"
    )
    header = Path(written.fpath)
    # It also takes the maker of the file format for the maker of the amplifier.
    about = header.with_suffix(".json")
    operator = {"Operator": recording.identity.operator} if recording.identity.operator else {}
    own = {"Manufacturer": "n/a", MONITORED_FIELD: recording.monitored}
    write_json(about, read_json(about) | own | operator)
    _write_vmrk(header, events)
    _write_events(path, events, signal.rate, paradigm.acquisition.marker_offset)
    _write_electrodes(path, signal.eeg, paradigm.acquisition.cap)
    return header


def to_raw(signal: Signal) -> mne.io.RawArray:
    """With markers and gaps as annotations. Markers that fell in a gap are left out."""
    volts = np.multiply(signal.data, VOLTS_PER_UV, dtype=float)
    raw = mne.io.RawArray(volts, make_info(signal.channels, signal.rate), verbose="error")
    events = _events(signal)
    onsets, codes = [e.sample / signal.rate for e in events], [e.code for e in events]
    return raw.set_annotations(mne.Annotations(onsets, 0, codes), verbose="error")


def _events(signal: Signal) -> list[_Event]:
    events = [_Event(part.start, _GAP) for part in signal.segments[1:]]
    for event in signal.events:
        if event.sample is not None:
            # Alone in a table, a marker such as "none" would be read as an empty cell.
            prefix = "Comment/" if event.code.strip().casefold() in MISSING else ""
            events.append(_Event(event.sample, prefix + printable(event.code), event.reaction_time))
    return sorted(events, key=lambda event: event.sample)


def _with_commands(events: list[_Event], recording: Recording, n_samples: int) -> list[_Event]:
    """Adds each command, and a bad stretch for each pause and for all before the last restart.

    Markers in those stretches are renamed, so that no program takes them for trials.
    """
    if not recording.commands:
        return events
    pauses, added, sample, paused_at, restarted_at = Pauses(), [], 0, 0, 0
    for item in repaired(recording.read(), recording.channels.names, recording.rate):
        if isinstance(item, Chunk):
            sample += len(item.timestamps)
        elif isinstance(item, Command):
            was_paused = pauses.is_paused
            pauses.add(item, sample)
            if was_paused and not pauses.is_paused:
                added.append(_Event(paused_at, "BAD_paused", n_samples=sample - paused_at))
            paused_at = paused_at if was_paused else sample
            restarted_at = sample if item.code == "restart" else restarted_at
            text = item.to_text() if item.code == "codes" else item.text
            added.append(_Event(min(sample, n_samples - 1), f"operator_{item.code}", text=text))
    if pauses.is_paused and paused_at < n_samples:
        added.append(_Event(paused_at, "BAD_paused", n_samples=n_samples - paused_at))
    if restarted_at:
        added.append(_Event(0, "BAD_discarded", n_samples=restarted_at))
    for event in events:
        fate = event.code != _GAP and pauses.fate(event.sample)
        added.append(event._replace(code=f"{fate}_marker", text=event.code) if fate else event)
    return sorted(added, key=lambda event: event.sample)


def _write_events(
    path: mne_bids.BIDSPath, events: Sequence[_Event], rate: float, marker_offset: float
) -> None:
    if not events:
        return
    columns: dict[str, Sequence[object]] = {
        "onset": [event.sample / rate for event in events],
        "duration": [event.n_samples / rate or 0 for event in events],
        "trial_type": [event.code for event in events],
        "value": [_trigger_code(event.code) for event in events],
        "sample": [event.sample for event in events],
    }
    if any(event.reaction_time for event in events):
        columns["response_time"] = [event.reaction_time for event in events]
    about = {
        "onset": {"Description": "Of the stimulus.", "Units": "s", OFFSET_FIELD: marker_offset},
        "trial_type": {"Description": "The marker as it was recorded."},
        "value": {"Description": "The trigger code, if the marker has one."},
        "sample": {"Description": "The onset in samples. The first sample is 0."},
    }
    if any(event.text for event in events):
        columns["text"] = [event.text or None for event in events]
        about["text"] = {"Description": "What a command says, or a marker that did not count."}
    table = path.directory / f"{path.basename}_events.tsv"
    write_table(table, list(columns), zip(*columns.values(), strict=True))
    write_json(table.with_suffix(".json"), about)


def _trigger_code(marker: str) -> int | None:
    """2 for "2", "Stimulus/S  2" and "target/2". A number made up for text could be another's."""
    code = canonical(marker.rpartition("/")[2])
    return int(code) if re.fullmatch("-?[0-9]{1,18}", code) else None


def _write_vmrk(header: Path, events: Sequence[_Event]) -> None:
    """pybv's own has no type for a gap, and does not escape commas."""
    events = [_Event(0, _GAP), *events]
    lines = [
        "Brain Vision Data Exchange Marker File, Version 1.0",
        "\n[Common Infos]",
        "Codepage=UTF-8",
        f"DataFile={header.stem}.eeg",
        "\n[Marker Infos]",
        *(
            f"Mk{n}={_vmrk_entry(e.code)},{e.sample + 1},{e.n_samples or 1},0"
            for n, e in enumerate(events, 1)
        ),
    ]
    write_text(header.with_suffix(".vmrk"), "\n".join(lines) + "\n")


def _vmrk_entry(marker: str) -> str:
    """A marker's type and description, which readers join with a slash."""
    if marker == _GAP:
        return "New Segment,"
    if code := re.fullmatch("(r?)([0-9]+)", canonical(marker)):
        return f"Response,R{code[2]:>3}" if code[1] else f"Stimulus,S{code[2]:>3}"
    text = marker.replace(",", r"\1")
    return text.replace("/", ",", 1) if "/" in text else f"Comment,{text}"


def _write_electrodes(path: mne_bids.BIDSPath, eeg: Channels, cap: str | None) -> None:
    """BIDS keeps electrodes.tsv for recorded positions, so a cap's template ones are left out."""
    template = locate(eeg.names, cap_named(cap) if cap else recognise(eeg.names))
    is_own = eeg.positioned & (eeg.positions != template).any(axis=1)
    if not is_own.any():
        return
    fsaverage = mne.channels.make_standard_montage("fsaverage_1005")
    to_mri = np.linalg.inv(mne.channels.compute_native_head_t(fsaverage)["trans"])
    points = np.where(is_own[:, None], mne.transforms.apply_trans(to_mri, eeg.positions), np.nan)
    table = path.directory / f"{path.basename}_space-fsaverage_electrodes.tsv"
    write_table(table, ("name", "x", "y", "z"), zip(eeg.names, *points.T, strict=True))
    landmarks = fsaverage.get_positions()
    about = {
        "EEGCoordinateSystem": "fsaverage",
        "EEGCoordinateUnits": "m",
        "EEGCoordinateSystemDescription": "The recording's positions, fitted to fsaverage's scalp.",
        "AnatomicalLandmarkCoordinateSystem": "fsaverage",
        "AnatomicalLandmarkCoordinateUnits": "m",
        "AnatomicalLandmarkCoordinates": {
            name[:3].upper(): landmarks[name] for name in ("nasion", "lpa", "rpa")
        },
    }
    session = path.copy().update(task=None, run=None).basename
    write_json(path.directory / f"{session}_space-fsaverage_coordsystem.json", about)
