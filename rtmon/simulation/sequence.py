"""The order and timing of a paradigm's stimuli."""

from collections.abc import Iterator

import numpy as np

from rtmon.errors import InputError
from rtmon.paradigm import Paradigm
from rtmon.paradigm.codes import examples

FIRST_ONSET_S = 1.5
_RARE_SHARE = 1 / 3
_STIMULUS_LEAD_S = 0.6  # room for the stimulus ahead of a response


def count_stimuli(paradigm: Paradigm) -> dict[str, int]:
    """How often each marker comes in one run, so that every condition gets its planned count."""
    wanted: dict[str, int] = {}
    for contrast in paradigm.contrasts:
        usual = contrast.traits.usual_counts
        for name, count in zip((contrast.target, contrast.control), usual, strict=True):
            if paradigm.conditions[name].codes:  # a contrast may have no control
                wanted.setdefault(name, paradigm.conditions[name].planned or count)
    if strata := paradigm.contrasts[0].strata:
        return _crossed(paradigm, wanted, [examples(code)[0] for codes in strata for code in codes])
    counts: dict[str, int] = {}
    # Narrow conditions first: a broad one that contains them needs only the remainder.
    for name in sorted(wanted, key=lambda name: len(paradigm.conditions[name].codes)):
        markers = _markers_of(paradigm, name)
        missing = wanted[name] - sum(
            count for marker, count in counts.items() if _belongs(paradigm, name, marker)
        )
        if missing > 0:
            marker = next((marker for marker in markers if marker not in counts), markers[0])
            counts[marker] = counts.get(marker, 0) + missing
    return counts


def schedule(paradigm: Paradigm, rng: np.random.Generator) -> Iterator[tuple[float, str]]:
    """(onset in s, marker) without end, one complete run after another."""
    shortest, longest = sorted(paradigm.stimuli.interval or _usual_interval(paradigm))
    counts = count_stimuli(paradigm)
    first = paradigm.contrasts[0]
    blocks = [
        {marker: count for marker, count in counts.items() if first.stratum(marker) == stratum}
        for stratum in range(len(first.strata))
    ] or [counts]
    onset = FIRST_ONSET_S
    while True:
        for block in blocks:
            for marker in _order(paradigm, block, rng):
                yield onset, marker
                onset += rng.uniform(shortest, longest)


def _crossed(paradigm: Paradigm, wanted: dict[str, int], markers: list[str]) -> dict[str, int]:
    """The counts of a design in which the contrasts are independent of each other."""
    counts = np.full(len(markers), 1.0)
    for contrast in paradigm.contrasts:
        sides = {"target": wanted[contrast.target], "control": wanted[contrast.control]}
        counts *= [sides.get(paradigm.role(contrast, marker) or "", 1) for marker in markers]
    first = paradigm.contrasts[0]
    counts *= (wanted[first.target] + wanted[first.control]) / counts.sum()
    return dict(zip(markers, counts.round().astype(int).tolist(), strict=True))


def _usual_interval(paradigm: Paradigm) -> tuple[float, float]:
    end = max(paradigm.epoch.tmax, 0.3)
    if paradigm.stimuli.response_locked:
        end += _STIMULUS_LEAD_S
    return end + 0.1, end + 0.3


def _belongs(paradigm: Paradigm, condition: str, marker: str) -> bool:
    """Whether the marker plays the condition's part in every contrast that has the condition."""
    return all(
        paradigm.role(contrast, marker) == role
        for contrast in paradigm.contrasts
        for role, name in (("target", contrast.target), ("control", contrast.control))
        if name == condition
    )


def _markers_of(paradigm: Paradigm, condition: str) -> list[str]:
    codes = paradigm.conditions[condition].codes
    markers = [m for code in codes for m in examples(code) if _belongs(paradigm, condition, m)]
    if not markers:
        raise InputError(
            f'No marker can be simulated for the condition "{condition}": whatever matches it '
            "also matches its target. Give it a code of its own."
        )
    return markers


def _order(paradigm: Paradigm, counts: dict[str, int], rng: np.random.Generator) -> list[str]:
    """A shuffled run. In an oddball, standards come first and between any two rare targets."""
    markers = [marker for marker, count in counts.items() for _ in range(count)]
    if paradigm.stimuli.response_locked:  # nobody plans the number or the spacing of errors
        return [markers[drawn] for drawn in rng.integers(len(markers), size=len(markers))]
    rng.shuffle(markers)
    first = paradigm.contrasts[0]
    is_rare = {marker: paradigm.role(first, marker) == "target" for marker in counts}
    if first.strata:
        is_rare = {marker: count < max(counts.values()) for marker, count in counts.items()}
    rare = [marker for marker in markers if is_rare[marker]]
    order = [marker for marker in markers if not is_rare[marker]]
    if not 0 < len(rare) <= _RARE_SHARE * len(markers):
        return markers
    apart = 2 if len(order) >= 3 * len(rare) else 1
    slots = np.sort(rng.choice(len(order) - (apart - 1) * len(rare), len(rare), replace=False))
    for count, (slot, marker) in enumerate(zip(slots, rare, strict=True)):
        order.insert(slot + apart * (count + 1), marker)
    return order
