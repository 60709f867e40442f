"""What a visit has shown, from the results of its paradigms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from rtmon.report.wording import listing
from rtmon.status import ContrastStatus, Results, SensoryStatus

Level: TypeAlias = Literal[
    "component", "other-difference", "sensory", "artefact", "not-detected", "insufficient-data"
]

_NO_PROOF = "That does not show that there is none: sleep, sedation and noise can hide a response."
_MISSING = "The report's table says what is missing."  # a terminal and the window show this too


@dataclass(frozen=True)
class Part:
    """One paradigm of a visit. It has no `results` if it was never begun."""

    folder: str
    question: str
    results: Results | None
    is_done: bool
    asked_by: tuple[str, ...] | None = None  # the contrasts that answer the question, if not all


class Conclusion(NamedTuple):
    level: Level
    headline: str
    text: str


def contrasts_of(parts: Sequence[Part]) -> list[ContrastStatus]:
    return [each for part in parts if part.results for each in part.results.status.contrasts]


def components_found(contrasts: Sequence[ContrastStatus]) -> list[str]:
    return [each.component or each.name for each in contrasts if each.finding == "component"]


def hearing(parts: Sequence[Part]) -> SensoryStatus | None:
    """The sensory test that says most: one that passed, met an artefact, or was long enough."""
    tests = [part.results.status.sensory for part in parts if part.results]
    return max(
        (test for test in tests if test.applies),
        key=lambda t: (
            t.verdict == "detected",
            bool(t.artefact),
            t.verdict == "not-detected",
            t.n_trials,
        ),
        default=None,
    )


def so_far(parts: Sequence[Part]) -> str:
    """What the parts with results have shown, in a few words. Nothing before the first."""
    sensory = hearing(parts)
    found = ["N1"] if sensory and sensory.verdict == "detected" else []
    found += components_found(contrasts_of(parts))
    if found:
        return f"Detected so far: {listing(dict.fromkeys(found))}."
    is_missing = sensory and sensory.verdict == "not-detected"
    return "No N1 so far: check the earphones." if is_missing else ""


def conclusion(parts: Sequence[Part]) -> Conclusion:
    """The highest level that was shown. A level that was not shown is never said to be absent."""
    contrasts, sensory = [each for each in contrasts_of(parts) if each.has_control], hearing(parts)
    findings = {contrast.finding for contrast in contrasts}
    if names := components_found(contrasts):
        headline = f"The brain tells sounds apart: {listing(dict.fromkeys(names))} detected"
        text = "These responses can be automatic. They do not by themselves show awareness."
        return Conclusion("component", headline, text)
    if "other-difference" in findings:
        text = "The report's table says when and where the responses differ. Repeat the visit."
        headline = "The EEG tells sounds apart, but not by a response that was sought"
        return Conclusion("other-difference", headline, text)
    is_whole = all(part.is_done for part in parts) and all(
        contrast.verdict == "not-detected" for contrast in contrasts
    )
    if sensory and sensory.verdict == "detected":
        if is_whole:
            headline = "The brain responds to sound; no response to a change was detected"
            return Conclusion("sensory", headline, f"{_NO_PROOF} Repeat on another day.")
        headline = "The brain responds to sound; whether it tells sounds apart is open"
        return Conclusion("sensory", headline, _MISSING)
    if "artefact" in findings or (sensory and sensory.artefact):
        text = "The report's table names its likely source. Mend that, and repeat the visit."
        return Conclusion("artefact", "Artefact: no verdict", text)
    if is_whole and sensory and sensory.verdict == "not-detected":
        text = (
            f"{_NO_PROOF} Check the earphones, the level and the hearing, and draw no conclusion "
        )
        headline = "No response was detected, not even to sound itself"
        return Conclusion("not-detected", headline, f"{text}about the brain.")
    return Conclusion("insufficient-data", "Not enough data", _MISSING)
