"""The methods paragraph of a run, made from the settings in force, and the versions in use."""

import platform
from importlib import metadata

from rtmon import __version__
from rtmon.events import last_marks
from rtmon.paradigm import Paradigm
from rtmon.paradigm.sections import Contrast, Rejection
from rtmon.report import wording
from rtmon.status import ContrastStatus, Results

_LIBRARIES = ("numpy", "scipy", "mne", "onnxruntime", "pylsl")
_TESTS = (
    "Trials were weighted by their noise. Each contrast was tested sequentially, on amplitudes and "
    "decoder scores, with a test that stays valid under continuous monitoring; and at the planned "
    "end by a permutation test that also searched over latency and scalp. Together, the tests of "
    "all contrasts hold the rate of false detections to {:g}. A difference was named as the "
    "component only if it had its time, sign and scalp, and no artefact accounted for it."
)


def describe_run(results: Results) -> str:
    paradigm, status = results.paradigm, results.status
    sentences = [
        f"EEG from {wording.plural(len(status.channel_states), 'channel')} at {results.rate:g} Hz "
        f"was analysed with rtmon {__version__}.",
        _filter(paradigm, results.rate),
        _cleaning(results),
        describe_epochs(paradigm),
        describe_rejection(paradigm.rejection),
        *(
            _contrast(paradigm, contrast, state)
            for contrast, state in zip(paradigm.contrasts, status.contrasts, strict=True)
        ),
        "Errors are standardised measurement errors (SME).",
        _TESTS.format(paradigm.evidence.alpha) * any(c.has_control for c in status.contrasts),
    ]
    return " ".join(filter(None, sentences))


def locking_event(paradigm: Paradigm) -> str:
    """What time zero of an epoch is."""
    return "response" if paradigm.stimuli.response_locked else "stimulus"


def describe_epochs(paradigm: Paradigm) -> str:
    epoch, offset = paradigm.epoch, paradigm.acquisition.marker_offset
    shift = f", taken to follow its marker by {1000 * offset:g} ms" if offset else ""
    baseline = "No baseline was subtracted."
    if epoch.baseline_span:
        baseline = f"The mean of {wording.milliseconds(epoch.baseline_span)} was subtracted."
    span = wording.milliseconds((epoch.tmin, epoch.tmax))
    return f"Epochs ran from {span} around each {locking_event(paradigm)}{shift}. {baseline}"


def describe_rejection(rejection: Rejection) -> str:
    rules = [
        text.format(threshold)
        for threshold, text in (
            (rejection.step_uv, "a step of over {:g} µV"),
            (rejection.absolute_uv, "a value beyond ±{:g} µV"),
            (rejection.peak_to_peak_uv, "a range of over {:g} µV"),
            (rejection.flat_uv, "a range of under {:g} µV for 100 ms"),
        )
        if threshold
    ]
    if not rules:
        return "No epoch was rejected for its amplitude."
    relative = " The upper limits grew with each channel's usual range." * (rejection.relative)
    return f"An epoch was rejected for {', or '.join(rules)}.{relative}"


def describe_contrast(paradigm: Paradigm, contrast: Contrast) -> str:
    """Such as: target (codes 2, 3) minus standard (code 1)."""
    sides = [
        f"{name} (markers {wording.listing(paradigm.conditions[name].codes)})"
        for name in (contrast.target, contrast.control)
        if paradigm.conditions[name].codes
    ]
    return " minus ".join(sides)


def _filter(paradigm: Paradigm, rate: float) -> str:
    settings = paradigm.filter
    band = f"high-pass at {settings.highpass_hz:g} Hz"
    if settings.lowpass_hz < rate / 2:
        band = f"band-pass of {settings.highpass_hz:g} to {settings.lowpass_hz:g} Hz"
    notches = " and ".join(f"{hz:g}" for hz in settings.notch_hz if hz < rate / 2)
    notched = f", and notched at {notches} Hz" if notches else ""
    return f"It was filtered with a causal Butterworth {band} (order {settings.order}){notched}."


def _cleaning(results: Results) -> str:
    cleaning, status = results.paradigm.cleaning, results.status
    sentences = [f"Reference: {status.reference}."]
    if cleaning.exclude:
        sentences.append(f"Left out from the start: {wording.listing(cleaning.exclude, 64)}.")
    marks = last_marks((entry.command, entry.text) for entry in status.log)
    if marked := [name for name, mark in marks.items() if mark == "bad"]:
        sentences.append(f"The operator marked as bad: {wording.listing(marked, 64)}.")
    if cleaning.find_bad_channels:
        sentences.append(
            "Bad channels were found automatically throughout the run (bad at last: "
            f"{wording.listing(status.bad_channels, 64)})."
        )
    sentences.append(f"Blinks were {'' if status.blink_correction else 'not '}corrected.")
    return " ".join(sentences)


def _contrast(paradigm: Paradigm, contrast: Contrast, state: ContrastStatus) -> str:
    if not state.region:
        return f'The cap had none of the channels of the contrast "{contrast.name}".'
    expected = {1: "a positive", -1: "a negative", 0: "either"}[contrast.sign]
    trials = f"{state.n_target} and {state.n_control} kept trials, with {expected} sign expected"
    return (
        f'The contrast "{contrast.name}", {describe_contrast(paradigm, contrast)}, was measured as '
        f"the mean of {wording.milliseconds(state.window)} at {wording.listing(state.region, 64)}, "
        f"in {trials if state.has_control else wording.plural(state.n_target, 'kept trial')}."
    )


def versions(*more: str) -> dict[str, str]:
    """The versions of rtmon, of Python, and of the installed libraries that shape a result."""
    found = {"rtmon": __version__, "python": platform.python_version()}
    for library in (*_LIBRARIES, *more):
        try:
            found[library] = metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
    return found
