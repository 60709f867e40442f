"""A verdict in plain words. It never says that a response is absent."""

from collections.abc import Iterable

from rtmon.engine.evidence.binning import Binning
from rtmon.engine.evidence.controls import Artefact
from rtmon.engine.evidence.plan import MIN_TO_DETECT, MIN_TO_RULE_OUT
from rtmon.engine.evidence.verdict import Judge
from rtmon.events import Problem
from rtmon.paradigm.sections import Filter
from rtmon.report.wording import clock, plural
from rtmon.status import SensoryStatus, Verdict

_SOURCES: dict[Artefact, str] = {
    "leak": "a stimulus artefact, such as an earphone's electrical leak, that begins sooner than "
    "a brain can respond",
    "before": "something that is there before the stimulus",
    "eyes": "blinks or eye movements",
    "muscle": "muscle activity",
    "suppression": "a signal from the equipment, as the EEG is suppressed (mostly under 10 µV)",
    "rhythm": "a rhythm, such as a ventilator's or periodic discharges, that keeps pace with "
    "regular stimuli",
}
REMEDIES: dict[Artefact, str] = {
    "leak": "Move the earphones and their cable away from the electrodes, or use tube earphones. "
    "Check that the markers are not late.",
    "before": "Check that the markers are on time, and that no stimulus can be foreseen.",
    "eyes": "Lower the volume, and close the person's eyes. Fp1 and Fp2, or an EOG, help to "
    "correct blinks.",
    "muscle": "Lower the volume, and support the head.",
    "suppression": "Check the unit and the electrodes, and repeat once the EEG has returned.",
    "rhythm": "Randomise the order of the stimuli, and vary their intervals.",
}
SUPPRESSED = "The EEG is suppressed: it stays under 10 µV most of the time."
NO_CONTROL = (
    "This condition has no control, so it is averaged and measured against its baseline, and "
    "nothing is tested."
)
RESPONSE_LOCKED = "The markers are responses, so there is no sensory response to check."


def difference(judge: Judge, label: str, binning: Binning, doubts: Iterable[str]) -> str:
    """`label` is the component's name, which only the component itself is given."""
    found = judge.examination
    assert found, "there is a difference to describe"
    wave = found.wave
    place = f"near {1000 * wave.latency:z.0f} ms, around {binning.names[wave.site]}"
    if found.artefact:
        sentences = [
            f"The conditions differ {place}, most likely through {_SOURCES[found.artefact]}."
        ]
        if found.artefact == "rhythm":
            sentences.append(f"{_periodic(judge)}.")
        return " ".join([*sentences, "There is no verdict on the brain.", REMEDIES[found.artefact]])
    polarity = "positive" if wave.sign > 0 else "negative"
    if found.finding == "component":
        name = f"The {label}" if label else "A response"
        what = f"{name} was detected at trial {judge.detected_at}: a {polarity} wave {place}."
    else:
        what = (
            f"The conditions differ, most clearly by a {polarity} wave {place}. That does not "
            "show the response that was sought."
        )
    return " ".join([what, *doubts])


def caveats(judge: Judge, binning: Binning, *, is_reversed: bool) -> dict[str, str]:
    """What qualifies a difference, the gravest first: in a few words, and as a sentence."""
    if (found := judge.examination) is None or found.artefact:
        return {}
    doubts = {}
    if judge.seems_swapped:
        doubts["codes may be swapped"] = (
            "Most stimuli are targets, which should be rare: are the codes swapped?"
        )
    if found.may_be_eyes:
        doubts["may be the eyes"] = "It may come from the eyes."
    if judge.period:
        doubts["may be a rhythm"] = (
            f"{_periodic(judge)}: slow rhythms were taken out, but a sharp one in step with them "
            "would look the same."
        )
    if is_reversed and found.finding == "component":
        doubts["the mean is reversed"] = (
            "The mean over the whole window has the opposite sign, so look at the waveform."
        )
    if binning.times[0] >= 0 and not binning.is_response_locked:
        doubts["leak not checked"] = "The epoch begins too late to check for a stimulus artefact."
    if not found.sees_blinks:
        doubts["blinks not checked"] = (
            "This cap has no working electrode by the eyes, so it cannot check for blinks."
        )
    return doubts


def _periodic(judge: Judge) -> str:
    return f"The targets are periodic, with an order that repeats every {judge.period} trials"


def not_detected(
    rules_out_uv: float | None, sign: int, where: str, is_reversed: bool, control: SensoryStatus
) -> str:
    sentences = ["No response was detected, which does not show that there is none."]
    if rules_out_uv is not None:
        effect = {1: "a positive effect", -1: "a negative effect", 0: "an effect"}[sign]
        sentences.append(f"The data rule out {effect} larger than {rules_out_uv:.1f} µV {where}.")
    if is_reversed:
        sentences.append("The amplitude leans the other way: check that the codes are not swapped.")
    if not control.applies:
        return " ".join(sentences)
    if control.lost_at_s is not None:
        sentences.append(
            f"{faded(control.lost_at_s)} Later stimuli may not have reached the person."
        )
    elif control.artefact == "suppression":
        sentences.append(f"{SUPPRESSED} That hides any response.")
    elif control.verdict == "detected":
        sentences.append("The stimuli did evoke an early sensory response.")
    elif control.verdict == "not-detected":
        sentences.append(
            "No early sensory response was found either, so the stimuli may not have reached the "
            "person: draw no conclusion about the brain."
        )
    else:
        sentences.append(
            "An early sensory response has not been confirmed, so check that the stimuli reached "
            "the person before drawing any conclusion."
        )
    return " ".join(sentences)


def insufficient(judge: Judge, has_region: bool) -> str:
    (n_controls, n_targets), plan = judge.n_kept, judge.plan
    usable = f"{n_targets} target and {n_controls} control trials are usable"
    if len(judge.strata) > 1 and judge.fewest_kept < MIN_TO_DETECT:
        lack = "the test waits for both conditions in every type of block"
    elif not judge.is_interleaved:
        lack = "the conditions came in long runs, so a response cannot be told from a drift"
    elif plan and (missing := judge.trials_to_make_up):
        wanted = f"of {plan.counts[1]} and {plan.counts[0]} planned"
        if min(plan.counts) < MIN_TO_RULE_OUT:
            wanted = f"where the test needs {MIN_TO_RULE_OUT} of each"
        lack = (
            f"only {usable}, {wanted}. Go on: "
            f"{plural(missing, 'more usable trial')} will make up for that"
        )
    elif min(judge.n_kept) < MIN_TO_RULE_OUT:
        lack = usable
    elif not has_region:
        lack = "the cap has no electrode where this response is measured"
    elif plan and plan.n_trials > judge.n_trials:
        lack = f"the run is {plural(plan.n_trials - judge.n_trials, 'trial')} short of the plan"
    else:
        lack = "the evidence is below its threshold, and there has been no final test"
    periodic = f" {_periodic(judge)}. {REMEDIES['rhythm']}"
    return f"There is not enough data for a verdict: {lack}." + periodic * bool(judge.period)


def signal_path(reference: str, band: Filter) -> str:
    """What a bound in µV depends on: either can pass less than half of a broad, slow wave."""
    return (
        f"as the reference ({reference}) and a causal filter of {band.highpass_hz:g} to "
        f"{band.lowpass_hz:g} Hz leave it. That says nothing of other times or places"
    )


def problems(name: str, judge: Judge) -> list[Problem]:
    found = []
    if judge.examination and (artefact := judge.examination.artefact):
        source, *_ = _SOURCES[artefact].split(",")  # short, to leave a screen room for the remedy
        message = f'"{name}" seems to show {source}.'
        found.append(Problem(f"artefact:{name}", message, REMEDIES[artefact]))
    if (missing := judge.trials_to_make_up) and judge.finding != "component":
        message = f'"{name}" has too few usable trials for its plan.'
        remedy = f"Go on: {plural(missing, 'more usable trial')} will make up for that."
        found.append(Problem(f"trials-lost:{name}", message, remedy))
    return found


def sensory(
    verdict: Verdict,
    artefact: Artefact | None,
    n1_uv: float | None,
    n1_ms: float | None,
    lost_at_s: float | None,
) -> str:
    if artefact == "suppression":
        return f"{SUPPRESSED} No early sensory response can be shown in it."
    if artefact:
        return (
            f"The early sensory response cannot be told from {_SOURCES[artefact]}. "
            f"{REMEDIES[artefact]}"
        )
    if verdict == "insufficient-data":
        return "The early sensory response cannot be judged from these data."
    if verdict == "not-detected":
        return (
            "The early sensory response was not detected. Check that the stimuli were perceptible "
            "and the markers on time before reading anything into an undetected response."
        )
    n1 = "" if n1_uv is None else f", with an N1 of {n1_uv:z.1f} µV at {n1_ms:.0f} ms"
    if lost_at_s is not None:
        return f"The stimuli reached the brain at first{n1}. {faded(lost_at_s)}"
    return f"The early sensory response was detected{n1}: the stimuli reached the brain."


def faded(since_s: float) -> str:
    return f"The early sensory response has been missing since about {clock(since_s)}."
