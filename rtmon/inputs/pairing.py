"""A recording together with the paradigm that it is to be read under."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike

from rtmon.errors import InputError
from rtmon.inputs.files import open_recording
from rtmon.inputs.recording import Recording
from rtmon.inputs.stream_choice import UNQUOTABLE, as_argument
from rtmon.paradigm import Paradigm
from rtmon.paradigm.codes import canonical, matches
from rtmon.paradigm.fields import code_in, fields_of

_MOST_CODES_SHOWN = 12
_MOST_FIELDS_TRIED = 20
_RESPONSES = ("rt", "response*", "r[0-9]*", "boundary", "new segment*", "no * among *")


def open_as_acquired(
    path: str | PathLike[str], choose: Callable[[Paradigm | None], Paradigm]
) -> tuple[Recording, Paradigm]:
    """Open a file under a paradigm's `[acquisition]`. `choose` is given the one that it carries."""
    try:
        first_guess = choose(None)
    except InputError:  # the flags may suit only the paradigm that the file carries
        first_guess = Paradigm.load()
    recording = open_recording(path, first_guess.acquisition)
    paradigm = choose(recording.paradigm)
    if paradigm.acquisition != first_guess.recorded_with(recording.paradigm).acquisition:
        recording = open_recording(path, paradigm.acquisition)
    return recording, paradigm


def open_with_paradigm(
    path: str | PathLike[str],
    choose: Callable[[Paradigm | None], Paradigm],
    *,
    needs_markers: bool = True,
) -> tuple[Recording, Paradigm]:
    """As `open_as_acquired`, with the paradigm fitted to the file, which must have its targets."""
    recording, paradigm = open_as_acquired(path, choose)
    if not (recording.markers or needs_markers):
        note = "The file has no markers, so only its signal is checked. --events gives it some."
        recording = replace(recording, notes=(*recording.notes, note))
    elif paradigm != recording.paradigm:  # a run that saw no target still replays as it went
        targets = [paradigm.conditions[contrast.target].codes for contrast in paradigm.contrasts]
        if not any(_occurs(recording, codes) for codes in targets):
            raise no_match(recording, "target", targets[0])
    if recording.bad_channels:
        exclude = dict.fromkeys((*paradigm.cleaning.exclude, *recording.bad_channels))
        paradigm = paradigm.replace(cleaning={"exclude": list(exclude)})
    return _fit_epoch(recording, paradigm)


def require_markers(recording: Recording, role: str, codes: Sequence[str]) -> None:
    """Refuse codes that the user has typed and that match no marker."""
    if codes and not _occurs(recording, codes):
        raise no_match(recording, role, codes)


def no_match(recording: Recording, role: str, codes: Sequence[str]) -> InputError:
    """The refusal of `codes`, with the file's own codes and flags that would select two of them."""
    wanted = ", ".join(f'"{code}"' for code in codes)
    texts = Counter(marker.code for marker in recording.markers)
    if not texts:
        return InputError(
            f"No marker matches {role} {wanted}: {recording.path.name} has no markers. "
            "Give a table of them with --events, or name the marker stream with --markers."
        )
    counts = _count_codes(texts).most_common(_MOST_CODES_SHOWN)
    listing = ", ".join(f'"{code[:60]}" ({count})' for code, count in counts)
    advice = [_guess(texts, role, codes), *(n for n in recording.notes if "--marker-field" in n)]
    return InputError(
        f"No marker matches {role} {wanted}. The file has: {listing}. {' '.join(advice)}"
    )


def _guess(texts: Counter[str], role: str, wanted: Sequence[str]) -> str:
    """In an oddball, the control is the commonest stimulus and the target the next."""
    field = _likely_field(texts, wanted)
    stimuli = list(_stimuli(texts, field))
    if not stimuli:
        return f"Name one with --{role}."
    start = f"Try --marker-field {as_argument(field)}" if field else "Try"
    control, *others = stimuli
    # A target that the control matches too would take all its trials.
    target = next((code for code in others if not matches(control, [_as_code(code)])), None)
    control = as_argument(_as_code(control))
    if target is None:
        return f"{start} --{role} {control}."
    target = as_argument(_as_code(target))
    if role == "control":
        return f"{start} --control {control}. The next commonest would be --target {target}."
    return f"{start} --target {target}. The commonest would be --control {control}."


def _likely_field(texts: Counter[str], wanted: Sequence[str]) -> str | None:
    """The field that has the wanted code, or else sorts the stimuli into the fewest classes."""
    names = Counter(name for text in texts for name in fields_of(text))
    ranked = []
    for field in (None, *(name for name, _ in names.most_common(_MOST_FIELDS_TRIED))):
        counts = _stimuli(texts, field)
        if 1 < len(counts) <= sum(counts.values()) / 2:  # a time or a trial number never repeats
            lacks_wanted = not any(matches(code, wanted) for code in counts)
            is_partial = sum(counts.values()) < texts.total() / 2 or not names[field or ""]
            is_found = field is None and not any(map(fields_of, counts))
            ranked.append(((lacks_wanted, not is_found, is_partial, len(counts)), field))
    return min(ranked, key=lambda entry: entry[0])[1] if ranked else None


def _count_codes(texts: Counter[str], field: str | None = None) -> Counter[str]:
    counts: Counter[str] = Counter()
    for text, count in texts.items():
        if field is None or field in fields_of(text):
            counts[code_in(text, field)] += count
    return counts


def _stimuli(texts: Counter[str], field: str | None) -> dict[str, int]:
    """The codes that may be stimuli with their counts, the commonest first."""
    counts: Counter[str] = Counter()
    for code, count in _count_codes(texts, field).items():
        if code and not matches(code, _RESPONSES):
            counts[canonical(code)] += count
    if len(counts) > 2:
        del counts["0"]  # many ports send it after each code
    return dict(counts.most_common())


def _as_code(marker: str) -> str:
    """A code for just this marker, with ? for each character that a shell would not pass on."""
    return UNQUOTABLE.sub("?", re.sub(r"[*?[]", r"[\g<0>]", marker))


def _occurs(recording: Recording, codes: Sequence[str]) -> bool:
    return any(matches(code, codes) for code in {marker.code for marker in recording.markers})


def _fit_epoch(recording: Recording, paradigm: Paradigm) -> tuple[Recording, Paradigm]:
    """An epoched file has nothing beyond its own epochs."""
    if recording.epoch_span is None:
        return recording, paradigm
    epoch, offset = paradigm.epoch, paradigm.acquisition.marker_offset
    first, last = (time - offset for time in recording.epoch_span)
    tmin, tmax = max(epoch.tmin, first), min(epoch.tmax, last)
    try:
        fitted = paradigm.replace(tmin=tmin, tmax=tmax)
    except InputError:
        raise InputError(
            f"The epochs of {recording.path.name} run from {first:g} to {last:g} s, which leaves "
            f'out what paradigm "{paradigm.name}" measures. Choose another with --paradigm.'
        ) from None
    if max(tmin - epoch.tmin, epoch.tmax - tmax) > 1.5 / recording.rate:
        note = f"The epoch was cut to {tmin:g} to {tmax:g} s: the file holds no more."
        recording = replace(recording, notes=(*recording.notes, note))
    return recording, fitted
