"""The order, timing and markers of a paradigm's sounds. Nothing here touches audio.

Each order that keeps the spacing is equally likely, which the permutation and sequential tests
assume. Intervals are drawn without regard to the condition.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtmon.errors import InputError, suggest
from rtmon.paradigm import Paradigm
from rtmon.paradigm.codes import canonical, examples, matches
from rtmon.paradigm.sounds import StimulusSequence

LEAD_S = 1.5  # of silence before the first sound, and after a break
_MOST_STIMULI = 100_000
_FITTING_ROUNDS = 200


@dataclass(frozen=True, slots=True)
class Stimulus:
    """One presentation of a sound.

    Attributes
    ----------
    code
        Its marker; None for a standard that only follows a break.
    sound, polarity
        The name of its sound, and +1 or −1.
    interval_s
        From its start to the start of the next.
    wait_s
        Further silence before it.
    is_trial
        Whether it is in a contrast, and so has a row in trials.tsv.
    place
        Its index in the `Sequence`; None for a sound that opens a block or follows a break.
    """

    code: str | None
    sound: str
    polarity: int
    interval_s: float
    wait_s: float = 0.0
    is_trial: bool = False
    place: int | None = None


class _Item(NamedTuple):
    block: int
    code: str
    sound: str
    conditions: frozenset[str]


class Sequence:
    """All that a paradigm plays, as its seed decides.

    Parameters
    ----------
    paradigm
        From `prepare`, so that it has a seed and the durations of its files.
    make_up
        Whether up to half as many stimuli again follow the planned ones, which stay the same.
    """

    def __init__(self, paradigm: Paradigm, *, make_up: bool = False) -> None:
        self.paradigm, self._design = paradigm, design_of(paradigm)
        self._seed = self._design.seed or 0
        self._random = np.random.default_rng(self._seed)
        self._stimuli: list[Stimulus] = []
        self._standards: dict[int, str] = {}  # by the place at which a block starts
        self._polarity: dict[str | tuple[str, str], int] = {}
        items = _items(paradigm)
        counts = _planned_counts(paradigm, items)
        self._add_run(items, counts, is_planned=True)
        if make_up:
            self._add_run(items, {key: n // 2 for key, n in counts.items()}, is_planned=False)

    def place_after(self, n_trials: int) -> int:
        """Where the sequence goes on once `n_trials` have been presented."""
        places = [0, *(place + 1 for place, each in enumerate(self._stimuli) if each.is_trial)]
        return places[n_trials] if n_trials < len(places) else len(self._stimuli)

    def stimuli(self, start: int = 0) -> list[Stimulus]:
        """What is played from the place `start` on. Within a block, standards lead up to it."""
        played: list[Stimulus] = []
        for place, stimulus in enumerate(self._stimuli[start:], start):
            opens_block = place in self._standards
            if not (opens_block or place == start):
                played.append(stimulus)
                continue
            # Without a code of its own, a block's opening is among its planned standards.
            needs_opening = self._design.opening_code or not opens_block
            first, *rest = [*self._opening(place), stimulus] if needs_opening else [stimulus]
            wait_s = LEAD_S if place == start else self._design.block_gap
            played += [replace(first, wait_s=wait_s), *rest]
        return played

    def _opening(self, place: int) -> list[Stimulus]:
        sound = self._standards[max(start for start in self._standards if start <= place)]
        random = np.random.default_rng([self._seed, place, 1])
        return [
            Stimulus(self._design.opening_code, sound, (-1) ** n, self._interval_s(sound, random))
            for n in range(self._design.opening)
        ]

    def _add_run(
        self, items: list[_Item], counts: dict[frozenset[str], int], *, is_planned: bool
    ) -> None:
        drawn = []
        for conditions, count in counts.items():
            alike = [item for item in items if item.conditions == conditions]
            order = self._random.permutation(len(alike))
            drawn += [alike[order[n % len(alike)]] for n in range(count)]
        blocks = sorted({item.block for item in drawn})
        for block in blocks:
            members = [item for item in drawn if item.block == block]
            [(usual, _)] = Counter(item.conditions for item in members).most_common(1)
            standards = [item for item in members if item.conditions == usual]
            others = [item for item in members if item.conditions != usual]
            opens_block = is_planned or len(self._design.blocks) > 1
            n_opening = self._design.opening if opens_block and not self._design.opening_code else 0
            n_first = max(n_opening, self._design.spacing)
            if is_planned:
                self._check_room(len(standards), len(others), n_first)
            if opens_block:
                self._standards[len(self._stimuli)] = standards[0].sound
            for item in self._mixed(standards, others, n_first):
                self._add(item)

    def _check_room(self, n_standards: int, n_others: int, n_first: int) -> None:
        spacing = self._design.spacing
        # With fewer to spare, most rare sounds would come at the least spacing: periodically.
        needed = n_first + spacing * max(n_others - 1, 0) + (n_others + 1) // 2 * bool(spacing)
        if n_standards < needed:
            raise InputError(
                f'Paradigm "{self.paradigm.name}" has {n_standards} standards for {n_others} other '
                f"sounds in a block, and a random order needs {needed}. Lower sequence.spacing or "
                "sequence.opening, or plan more standards."
            )

    def _mixed(self, standards: list[_Item], others: list[_Item], n_first: int) -> list[_Item]:
        """A uniform draw from the orders with `n_first` standards first, and the spacing."""
        spacing, random = self._design.spacing, self._random
        while others and len(standards) < n_first + spacing * (len(others) - 1):
            others = others[:-1]  # half a block may have no room for half of them
        n_all = len(standards) + len(others)
        n_free = max(n_all - n_first - spacing * max(len(others) - 1, 0), 0)
        places = np.sort(random.choice(n_free, len(others), replace=False))
        is_other = np.isin(np.arange(n_all), n_first + places + spacing * np.arange(len(others)))
        shuffled = [
            [pool[n] for n in random.permutation(len(pool))] for pool in (standards, others)
        ]
        return [shuffled[flag].pop() for flag in is_other.tolist()]

    def _add(self, item: _Item) -> None:
        # A leak cancels only between repeats of one sound. Its first takes turns with the others.
        key = (item.code, item.sound)
        if key in self._polarity:
            self._polarity[key] *= -1
        else:
            self._polarity[key] = self._polarity[item.code] = -self._polarity.get(item.code, -1)
        interval_s = self._interval_s(item.sound, self._random)
        self._stimuli.append(
            Stimulus(
                *(item.code, item.sound, self._polarity[key], interval_s),
                is_trial=any(self.paradigm.role(c, item.code) for c in self.paradigm.contrasts),
                place=len(self._stimuli),
            )
        )

    def _interval_s(self, sound: str, random: np.random.Generator) -> float:
        shortest, longest = self._design.interval
        least = max(shortest, length_s(self.paradigm, sound) + self._design.gap)
        return least + random.uniform(0, longest - shortest)


def duration_s(paradigm: Paradigm) -> float:
    """How long the planned sequence of a prepared paradigm lasts."""
    return sum(each.wait_s + each.interval_s for each in Sequence(paradigm).stimuli())


def design_of(paradigm: Paradigm) -> StimulusSequence:
    """The paradigm's `[sequence]`, without which it cannot be presented."""
    if paradigm.sequence is None:
        raise InputError(
            f'Paradigm "{paradigm.name}" describes no sounds, so rtmon cannot present it. Add '
            "[sounds] and [sequence] to its file (docs/sounds.md), or choose a shipped one such "
            "as p3 with --paradigm."
        )
    return paradigm.sequence


def length_s(paradigm: Paradigm, name: str) -> float:
    """How long a sound lasts. A file counts as 0 until `prepare` has measured it."""
    sound = paradigm.sounds[name]
    if sound.series and sound.step:
        return (len(sound.series) - 1) * sound.step + length_s(paradigm, sound.series[-1])
    return sound.duration or 0.0


def marker_delay_s(paradigm: Paradigm, name: str) -> float:
    """From a sound's start to its marker. A series is marked where its last sound would be."""
    sound = paradigm.sounds[name]
    if sound.onset is not None:
        return sound.onset - sound.start
    if sound.series and sound.step:
        return (len(sound.series) - 1) * sound.step + marker_delay_s(paradigm, sound.series[-1])
    return 0.0


def code_of(paradigm: Paradigm, label: str) -> str:
    """The marker for a sound that is labelled with a condition's name, or with a code."""
    by_folded = {canonical(name): name for name in paradigm.conditions}
    name = label if label in paradigm.conditions else by_folded.get(canonical(label))
    if name is not None:
        # A marker answers to each of its tags, so one can serve a condition and its aliases.
        aliases = design_of(paradigm).aliases
        names = [name, *(new for new in paradigm.conditions if aliases.get(new) == name)]
        return "/".join(dict.fromkeys(_own_code(paradigm, each) for each in names))
    if _conditions_of(paradigm, label) or matches(label, paradigm.stimuli.other_codes):
        return label
    known = [*paradigm.conditions, *paradigm.stimuli.other_codes]
    raise InputError(
        f'"{label}" is neither a condition nor a code of paradigm "{paradigm.name}". '
        + suggest(label, known)
    )


def _own_code(paradigm: Paradigm, condition: str) -> str:
    """The condition's first code among those that are in the fewest other conditions."""
    codes = paradigm.conditions[condition].codes
    found = {
        marker: _conditions_of(paradigm, marker) for code in codes for marker in examples(code)
    }
    if fitting := [code for code in found if condition in found[code]]:
        return min(fitting, key=lambda code: len(found[code]))
    raise InputError(
        f'No marker belongs to the condition "{condition}": what matches it also matches its '
        "target, or is in none of the strata. Give it a code of its own."
    )


def _conditions_of(paradigm: Paradigm, code: str) -> frozenset[str]:
    others = paradigm.other_conditions
    names = {name for name in others if matches(code, others[name].codes)}
    for contrast in paradigm.contrasts:
        if role := paradigm.role(contrast, code):
            names.add(contrast.target if role == "target" else contrast.control)
    return frozenset(names)


def _items(paradigm: Paradigm) -> list[_Item]:
    design = design_of(paradigm)
    if design.opening_code and _conditions_of(paradigm, design.opening_code):
        raise InputError(
            f'sequence.opening_code "{design.opening_code}" is a condition\'s code. Choose '
            "another, or remove it to count the opening among the standards."
        )
    parts = {part for sound in paradigm.sounds.values() for part in sound.series}
    whole = [name for name in paradigm.sounds if name in paradigm.conditions or name not in parts]
    named: dict[str, tuple[str, ...]] = {name: (name,) for name in whole}
    items = []
    for number, block in enumerate(design.blocks or (named,)):
        for label, sounds in block.items():
            code = code_of(paradigm, label)
            conditions = _conditions_of(paradigm, code)
            items += [_Item(number, code, sound, conditions) for sound in sounds]
    return items


def _planned_counts(paradigm: Paradigm, items: list[_Item]) -> dict[frozenset[str], int]:
    """How many stimuli each combination of conditions gets, so that all have their planned count.

    Iterative proportional fitting makes crossed conditions independent. A sound in no planned
    condition comes as often as the median one that is in one.
    """
    sizes = Counter(item.conditions for item in items)
    planned = {name: each.planned for name, each in paradigm.conditions.items() if each.planned}
    where = f'Paradigm "{paradigm.name}"'
    for name, condition in paradigm.conditions.items():
        if condition.codes and name not in planned and name not in paradigm.other_conditions:
            raise InputError(f'{where} does not say how often "{name}" comes. Give it `planned`.')
        if name in planned and not any(name in conditions for conditions in sizes):
            raise InputError(
                f'{where} has no sound for the condition "{name}". Give it one under '
                f"[sounds.{name}], or in the table of --sounds."
            )
    if max(planned.values()) > _MOST_STIMULI:
        raise InputError(f"{where} plans over {_MOST_STIMULI:,} of one condition. Plan fewer.")
    is_in = np.array([[name in conditions for conditions in sizes] for name in planned])
    n_sounds = np.array(list(sizes.values()), float)
    counts = n_sounds.copy()
    for _ in range(_FITTING_ROUNDS):
        for members, wanted in zip(is_in, planned.values(), strict=True):
            counts[members] *= wanted / max(counts[members].sum(), 1e-9)
    is_free = ~is_in.any(axis=0)
    counts[is_free] *= np.median((counts / n_sounds)[~is_free])
    whole = counts.round().astype(int)
    if (is_in @ whole).tolist() != list(planned.values()):
        listed = ", ".join(f"{name} {count}" for name, count in planned.items())
        raise InputError(
            f"{where} has conditions that share sounds, and no sequence gives all their planned "
            f"counts ({listed}). Make the counts agree."
        )
    return dict(zip(sizes, whole.tolist(), strict=True))
