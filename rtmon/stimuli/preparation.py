"""Completing a paradigm with the user's files and a seed, and checking that it can be played."""

import math
import secrets
from pathlib import Path
from typing import Any, Literal

from rtmon.errors import InputError
from rtmon.limits import MAX_TEXT_BYTES
from rtmon.paradigm import Paradigm
from rtmon.paradigm.sounds import LARGEST_SEED, LONGEST_SOUND_S, WITHHELD
from rtmon.stimuli.sequence import Sequence, code_of, design_of, length_s, marker_delay_s
from rtmon.stimuli.waveforms import checked_level, measured
from rtmon.storage import anchored, expanded
from rtmon.storage.table_reader import open_table

_FILE = ("file", "filename", "path", "sound", "stimfile")
_CONDITION = ("condition", "trialtype", "code")
_ONSET_S = ("onset", "onsets", "criticalonset", "criticalonsets")
_ONSET_MS = ("onsetms", "criticalonsetms")


def files_needed(paradigm: Paradigm) -> Literal["name_file", "sounds"] | None:
    """The argument of `prepare` without which this paradigm cannot be played, if there is one."""
    if paradigm.sequence and not paradigm.sounds:
        return "sounds"
    lacks_name = any(s.name_file and s.file in (None, WITHHELD) for s in paradigm.sounds.values())
    return "name_file" if lacks_name else None


def prepare(
    paradigm: Paradigm,
    *,
    seed: int | None = None,
    name_file: Path | None = None,
    sounds: Path | None = None,
    level_db: float | None = None,
) -> Paradigm:
    """The paradigm as it will be played, or an `InputError` that says why it cannot be.

    The result holds all that decides the sequence, and preparing it again changes nothing.

    Parameters
    ----------
    seed
        Of the order and the intervals. Default: the paradigm's, or a new one.
    name_file
        A recording of the person's name. It is refused if the paradigm plays none.
    sounds
        A table of files, with their conditions and critical onsets. They replace all of the
        paradigm's own sounds.
    level_db
        The RMS of every sound, in dB FS. Default: the paradigm's, or a quiet one.
    """
    design, fields = design_of(paradigm), paradigm.to_dict()
    seed = design.seed if seed is None else seed
    if seed is not None and not 0 <= seed <= LARGEST_SEED:
        raise InputError(f"--seed takes 0 to {LARGEST_SEED}, not {seed}.")
    fields["sequence"]["seed"] = secrets.randbelow(1_000_000) if seed is None else seed
    level_db = checked_level(design.level_db if level_db is None else level_db)
    fields["sequence"]["level_db"] = level_db
    if sounds is not None:
        fields["sounds"], block = _read_table(expanded(Path(sounds)), paradigm)
        fields["sequence"]["blocks"] = [block]
    if name_file is not None:
        _give_name(fields, Path(name_file))
    origin = f'Paradigm "{paradigm.name}"'
    paradigm = Paradigm.from_dict(fields, origin)
    if needed := files_needed(paradigm):
        what = {
            "name_file": "the person's name. Record it, and give the file with --name-file",
            "sounds": "your own recordings. Give --sounds a table with the columns file, "
            "condition and onset (docs/sounds.md)",
        }
        raise InputError(f"{origin} plays {what[needed]}.")
    for name, sound in paradigm.sounds.items():
        if sound.file:
            fields["sounds"][name] = measured(sound).model_dump()
    paradigm = Paradigm.from_dict(fields, origin)
    _check_times(paradigm)
    Sequence(paradigm)  # which refuses counts and spacings that no order has
    return paradigm


def _give_name(fields: dict[str, Any], path: Path) -> None:
    names = [sound for sound in fields["sounds"].values() if sound["name_file"]]
    if not names:
        raise InputError(
            f'Paradigm "{fields["name"]}" plays no name. Leave out --name-file, or choose '
            "--paradigm own-name."
        )
    file = anchored(path)
    for sound in names:
        if sound["file"] not in (None, file):  # what was measured may be of another file
            sound |= {"start": 0.0, "duration": None, "onset": None}
        sound["file"] = file


def _check_times(paradigm: Paradigm) -> None:
    for name, sound in paradigm.sounds.items():
        label, length = sound.file or f'The sound "{name}"', length_s(paradigm, name)
        if not 0 <= marker_delay_s(paradigm, name) < length:
            raise InputError(
                f"{label} plays from {sound.start:g} to {sound.start + length:.3f} s, and its "
                f"onset is {sound.onset or 0:g}. Give the onset in seconds from its beginning."
            )
        if length > LONGEST_SOUND_S:
            raise InputError(f"{label} lasts over {LONGEST_SOUND_S:g} s. Give times in seconds.")
        for part in sound.series[:-1]:
            if length_s(paradigm, part) > (sound.step or 0):
                raise InputError(f'{label} has a step that is shorter than "{part}". Lengthen it.')


def _read_table(path: Path, paradigm: Paradigm) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """A sound for each row, and the names of those that have each label."""
    wanted = (_FILE, _CONDITION, _ONSET_S + _ONSET_MS)
    table = open_table(path, lambda keys: all(keys & {*names} for names in wanted), MAX_TEXT_BYTES)
    if table is None or not (rows := list(table.rows)):
        raise InputError(
            f"{path} is no table of sounds. It needs the columns file, condition and onset (in s, "
            "or onset_ms), and a row for each sound."
        )
    file_at, label_at, onset_at = (table.column(*names) or 0 for names in wanted)
    is_in_ms = table.column(*_ONSET_S) is None
    if is_in_ms:
        table.refuse_thousands(rows, onset_at)
    onsets = table.numbers(rows, onset_at) / (1000 if is_in_ms else 1)
    sounds: dict[str, Any] = {}
    block: dict[str, list[str]] = {}
    for (line, cells), onset in zip(rows, onsets.tolist(), strict=True):
        where = f"{path}, line {line}"
        if not (cells[file_at] and cells[label_at]) or math.isnan(onset):
            raise InputError(
                f"{where}: a file, a condition or an onset is missing. An onset of 0 marks the "
                "beginning of the file."
            )
        if not 0 <= onset <= LONGEST_SOUND_S:
            raise InputError(
                f'{where}: the onset "{cells[onset_at]}" is not within 0 to {LONGEST_SOUND_S:g} s. '
                "For milliseconds, name the column onset_ms."
            )
        if cells[label_at] not in block:
            try:
                code_of(paradigm, cells[label_at])
            except InputError as error:
                raise InputError(f"{where}: {error}") from None
        file = Path(anchored(cells[file_at].replace("\\", "/"), path.parent))
        name = file.name if file.name not in sounds else f"{file.name} ({len(sounds) + 1})"
        sounds[name] = {"file": str(file), "onset": onset, "name_file": False}
        block.setdefault(cells[label_at], []).append(name)
    return sounds, block
