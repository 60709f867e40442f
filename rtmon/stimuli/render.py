"""A paradigm's sounds as a WAV file and a table of events, for another program to play."""

import wave
from pathlib import Path

import numpy as np

from rtmon.errors import InputError
from rtmon.paradigm import Paradigm
from rtmon.stimuli.mixer import Mixer
from rtmon.stimuli.sequence import Sequence, design_of, duration_s
from rtmon.stimuli.waveforms import checked_level, waveforms
from rtmon.storage.folder import atomically, check_writable
from rtmon.storage.table_writer import write_json, write_table

RATE_HZ = 48_000
_LONGEST_S = 12 * 3600  # a WAV file holds 4 GB
_FILES = ("stimuli.wav", "events.tsv", "paradigm.json")


def render(paradigm: Paradigm, folder: Path) -> None:
    """Write the planned sequence of a prepared paradigm, as the presenter would play it.

    stimuli.wav has one channel of 16 bits. events.tsv has a row for each marker, with its onset in
    s from the first sample. paradigm.json has the seed and the level.
    """
    sound_path, events_path, paradigm_path = paths = [folder / name for name in _FILES]
    mixer = Mixer(RATE_HZ)
    level_db = checked_level(design_of(paradigm).level_db)
    mixer.play(Sequence(paradigm), waveforms(paradigm, RATE_HZ, level_db))
    if duration_s(paradigm) > _LONGEST_S:
        raise InputError("The sequence lasts over 12 hours, which no WAV file holds. Shorten it.")
    if earlier := [path.name for path in paths if path.exists()]:
        raise InputError(
            f"{folder} already holds {earlier[0]}, which rtmon never overwrites. Give --render a "
            "new or empty folder."
        )
    try:
        check_writable(folder)
    except InputError as error:
        raise InputError(str(error).replace("--out", "--render")) from None
    onsets = []
    with atomically(sound_path) as draft, wave.open(str(draft), "wb") as file:
        file.setparams((1, 2, RATE_HZ, 0, "NONE", ""))
        while not mixer.is_finished:
            block = mixer.render(RATE_HZ // 10)
            file.writeframesraw(np.round(block.samples * 32767).astype(np.int16).tobytes())
            onsets += block.onsets
    write_table(
        events_path,
        ("onset", "trial_type", "sound", "polarity"),
        [(frame / RATE_HZ, each.code, each.sound, each.polarity) for each, frame, *_ in onsets],
    )
    write_json(paradigm_path, paradigm.without_name_file().to_dict())
