"""Refusing, before any time is spent on cleaning, options that a recording cannot meet."""

from collections.abc import Sequence
from functools import cache

from rtmon.analysis.opening import Chooser, Source
from rtmon.analysis.options import Options
from rtmon.analysis.sources.head.choice import check_head
from rtmon.analysis.sources.normative import Norm
from rtmon.analysis.timefrequency import check_window, highest_morlet_hz
from rtmon.errors import InputError
from rtmon.inputs.pairing import open_with_paradigm


def check_recordings(
    sources: Sequence[Source], choose: Chooser, options: Options, steps: Sequence[str]
) -> None:
    """Check the head models, the time-frequency window and the norm, as far as `steps` use them."""
    has_head = "sources" in steps and (options.forward or options.trans or options.compare_forward)
    window = options.tf_window if "morlet" in steps else None
    has_norm = "norm" in steps and options.norm
    if not (has_head or window or has_norm):
        return
    read_norm = cache(Norm.read)
    checked: list[tuple[Options, Sequence[str]]] = []  # most recordings share their head model
    for source in sources:
        try:
            recording, paradigm = open_with_paradigm(source.paths[0], choose)
        except InputError:  # the analysis reports that, and goes on with a cohort's others
            continue
        eeg = recording.channels.pick(recording.channels.rows("eeg"))
        own = options.for_recording(source.name)
        try:
            if has_head and (own, eeg.names) not in checked:
                check_head(own, eeg.names)
                checked.append((own, eeg.names))
            if window:
                epoch = paradigm.epoch.tmin, paradigm.epoch.tmax
                check_window(window, epoch, highest_morlet_hz(recording.rate))
            if has_norm and own.norm:
                read_norm(own.norm).check(paradigm, eeg, own)
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from None
