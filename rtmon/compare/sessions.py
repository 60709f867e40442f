"""Reading results folders, of single runs or of visits, as one person's sessions."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import mne
import numpy as np
from pydantic import TypeAdapter, ValidationError

from rtmon.arrays import Floats
from rtmon.channels.mne_info import VOLTS_PER_UV
from rtmon.errors import InputError
from rtmon.events import Role, Trial
from rtmon.inputs.bids import read_json
from rtmon.paradigm import Paradigm
from rtmon.report import wording
from rtmon.status import ContrastStatus, Identity, Status
from rtmon.storage import expanded
from rtmon.storage.folder import RECORDING, VISIT
from rtmon.storage.table_reader import key, open_table
from rtmon.storage.table_writer import inert

_SUMMARY = "summary.json"
_TEXTS = ("contrast", "marker", "role", "status")
_NUMBERS = ("trial", "amplitude_uv", "score", "adapted_score")
_ROLES: dict[str, Role] = {"target": "target", "control": "control"}
_AGAIN = "Make the folder again from its recording, with `rtmon replay`."
_ROUNDING_UV = 0.06  # a spreadsheet may have kept one decimal


@dataclass(frozen=True, eq=False)
class Run:
    """One results folder. `trials` are the kept ones, with their amplitudes and scores."""

    folder: Path
    paradigm: Paradigm
    status: Status
    trials: tuple[Trial, ...]
    identity: Identity


@dataclass(frozen=True, eq=False)
class Session:
    """A run, or the runs of a visit, under a label that no other session has."""

    label: str
    folder: Path
    runs: tuple[Run, ...]
    notes: tuple[str, ...] = ()

    @property
    def identity(self) -> Identity:
        return self.runs[0].identity


def read_sessions(folders: Sequence[Path]) -> list[Session]:
    """One person's sessions, in the order given.

    Folders with one session label and different paradigms make one session.
    """
    read = [_read_session(expanded(folder)) for folder in folders]
    runs = [run for session in read for run in session.runs]
    for folder, count in Counter(run.folder.resolve() for run in runs).items():
        if count > 1:
            raise InputError(f"{folder} is given {count} times. Give each folder once.")
    subjects = {name.strip().casefold(): run for run in runs if (name := run.identity.subject)}
    if len(subjects) > 1:
        named = (f'"{run.identity.subject}" in {run.folder}' for run in subjects.values())
        raise InputError(
            f"These are different subjects: {wording.listing(named, 4)}. `rtmon compare` is for "
            "one person, and `rtmon analyze` for several. To put a label right, replay its "
            "recording with --subject."
        )
    sessions: list[Session] = []
    for new in read:
        for place, old in enumerate(sessions):
            is_same = new.identity.session and new.identity.session == old.identity.session
            if is_same and not _paradigms(old) & _paradigms(new):
                sessions[place] = replace(
                    old, runs=old.runs + new.runs, notes=old.notes + new.notes
                )
                break
        else:
            sessions.append(new)
    if len(sessions) < 2:
        raise InputError(
            "A comparison needs two sessions or more, and this is one. Give the results folders "
            "of one person's runs or visits, with the one to compare against first."
        )
    return _labelled(sessions)


def read_run(folder: Path) -> Run:
    """summary.json and trials.tsv, of this release or an earlier one."""
    path = folder / _SUMMARY
    summary = read_json(path)
    if summary.get("format") != 1 or not isinstance(summary.get("paradigm"), dict):
        raise InputError(
            f"{path} is not the summary of a run in format 1. Check the folder, or upgrade rtmon."
        )
    paradigm = Paradigm.from_dict(summary["paradigm"], str(path))
    try:
        status = TypeAdapter(Status).validate_python(summary)
        identity = TypeAdapter(Identity).validate_python(summary)
    except ValidationError as error:
        found = error.errors()[0]
        where = ".".join(map(str, found["loc"]))
        raise InputError(f"{path} is damaged at {where}: {found['msg']}. {_AGAIN}") from None
    names = [contrast.name for contrast in paradigm.contrasts]
    if names != [contrast.name for contrast in status.contrasts]:
        raise InputError(f"{path} has other contrasts than its paradigm. {_AGAIN}")
    trials = _read_trials(folder / "trials.tsv", names)
    for setting, contrast in zip(paradigm.contrasts, status.contrasts, strict=True):
        markers = {trial.marker for trial in trials if trial.contrast == contrast.name}
        if not _agree(contrast, trials) or None in map(setting.stratum, markers):
            raise InputError(
                f'{folder / "trials.tsv"} does not hold the trials of "{contrast.name}" that '
                f"{_SUMMARY} describes: one of them was changed. {_AGAIN}"
            )
    return Run(folder, paradigm, status, trials, identity)


def read_waves(run: Run, contrast: ContrastStatus) -> tuple[Floats, dict[Role, Floats]] | None:
    """The times, and each role's (times,) average in µV over the contrast's channels.

    None if erp-ave.fif is missing or damaged.
    """
    with suppress(Exception):  # MNE raises anything at a damaged file
        stored = mne.read_evokeds(run.folder / "erp-ave.fif", verbose="error")
        evokeds = {evoked.comment: evoked for evoked in stored}
        waves = {}
        for role in _ROLES.values():
            if (evoked := evokeds.get(f"{contrast.name}/{role}")) is not None:
                rows = evoked.data[[evoked.ch_names.index(name) for name in contrast.region]]
                waves[role] = np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan) / VOLTS_PER_UV
        return stored[0].times, waves
    return None


def _read_session(folder: Path) -> Session:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give the folders that rtmon wrote results to.")
    notes = []
    runs = [folder] if (folder / _SUMMARY).is_file() else []
    if (folder / VISIT).is_file():
        # By length first, so that 10-… follows 9-….
        parts = sorted(folder.iterdir(), key=lambda part: (len(part.name.split("-")[0]), part.name))
        runs = [part for part in parts if (part / _SUMMARY).is_file()]
        unfinished = (p for p in parts if p not in runs and (p / RECORDING).is_file())
        notes = [f"{part} has no {_SUMMARY}, and was left out." for part in unfinished]
    if not runs:
        is_unfinished = (folder / RECORDING).is_file()
        raise InputError(
            f"{folder} has no {_SUMMARY}. "
            + (_AGAIN if is_unfinished else "Give folders of `rtmon run`, `replay` or `assess`.")
        )
    read = tuple(map(read_run, runs))
    return Session(read[0].identity.session or folder.resolve().name, folder, read, tuple(notes))


def _read_trials(path: Path, contrasts: Sequence[str]) -> tuple[Trial, ...]:
    titles = {title: key(title) for title in (*_TEXTS, *_NUMBERS)}
    table = open_table(path, set(titles.values()).issubset) if path.is_file() else None
    if table is None:
        raise InputError(f"{path} is missing, or lacks one of {', '.join(titles)}. {_AGAIN}")
    at = {title: table.column(folded) or 0 for title, folded in titles.items()}
    rows = [row for row in table.rows if row[1][at["status"]].casefold() == "ok"]
    numbers = np.array([table.numbers(rows, at[title]) for title in _NUMBERS]).T
    # A spreadsheet drops the apostrophe that keeps a name from being a formula.
    names = {inert(name).lstrip("'"): name for name in contrasts}
    trials = []
    for (line, cells), (number, *values) in zip(rows, numbers.tolist(), strict=True):
        contrast, marker, role = (cells[at[title]].lstrip("'") for title in _TEXTS[:3])
        if contrast not in names or role.casefold() not in _ROLES or not np.isfinite(number):
            raise InputError(f"{path}, line {line}: this is no trial of {_SUMMARY}. {_AGAIN}")
        known = (value if np.isfinite(value) else None for value in values)
        side = _ROLES[role.casefold()]
        trials.append(Trial(int(number), names[contrast], None, None, marker, side, "ok", *known))
    return tuple(sorted(trials, key=lambda trial: trial.trial))


def _agree(contrast: ContrastStatus, trials: Sequence[Trial]) -> bool:
    for role, condition in (("target", contrast.target), ("control", contrast.control)):
        own = [t.amplitude_uv for t in trials if (t.contrast, t.role) == (contrast.name, role)]
        if len(own) != condition.n_kept:
            return False
        if condition.amplitude_uv is not None and not (
            own and abs(np.array(own, float).mean() - condition.amplitude_uv) <= _ROUNDING_UV
        ):
            return False
    return True


def _paradigms(session: Session) -> set[str]:
    return {run.paradigm.name for run in session.runs}


def _labelled(sessions: Sequence[Session]) -> list[Session]:
    """A label that comes twice gets its folder's name, and failing that its place in the order."""
    plain = Counter(session.label for session in sessions)
    labels = []
    for session in sessions:
        label, folder = session.label, session.folder.resolve()
        if plain[label] > 1:
            label = (
                f"{folder.parent.name}/{label}"
                if label == folder.name
                else f"{label} ({folder.name})"
            )
        labels.append(label)
    if len(set(labels)) < len(labels):
        labels = [f"{session.label} ({place})" for place, session in enumerate(sessions, 1)]
    return [replace(session, label=label) for session, label in zip(sessions, labels, strict=True)]
