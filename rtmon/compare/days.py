"""One contrast in one session: its measures, and why it may not compare with another day's."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from rtmon.arrays import Floats, Ints
from rtmon.compare import estimates
from rtmon.compare.estimates import Estimate
from rtmon.compare.sessions import Run
from rtmon.events import Trial
from rtmon.paradigm.sections import Contrast
from rtmon.report import wording
from rtmon.status import ContrastStatus

Measure: TypeAlias = Literal[
    "amplitude_uv", "latency_ms", "auc", "noise_uv", "kept_percent", "bad_channels"
]

_FEWEST_TO_TEST = 5  # kept trials of each condition, in each stratum
_WHOLE_SHARE = 0.98  # of the plan: a few markers may be lost
_SAME_LEVEL_DB = 5.0
_SAME_TIME_S = 0.0101
_SAME_RATIO = 1.5  # of the intervals between stimuli, or of the shares of targets


@dataclass(frozen=True, eq=False)
class Day:
    """`contrast` and `status` are those of one of the run's contrasts."""

    session: str
    run: Run
    contrast: Contrast
    status: ContrastStatus

    @property
    def has_component(self) -> bool:
        return wording.outcome(self.status) == "component"

    @property
    def stopped_early(self) -> bool:
        """Whether the run may have been ended because of this contrast's finding."""
        status = self.status
        if status.detected_by != "sequential" or not status.detected_at_trial:
            return False
        # A run that went on for as long again did not end on its finding.
        full = _WHOLE_SHARE * status.n_planned if status.n_planned else math.inf
        return status.n_counted < min(full, 2 * status.detected_at_trial)

    @property
    def lost_channels(self) -> set[str]:
        """The measured channels that were bad for most of the run."""
        run = self.run.status
        lasted = min(run.elapsed_s, self.status.n_trials * (run.timing.median_interval_s or 1))
        return {name for name in self.status.region if run.bad_seconds.get(name, 0) > lasted / 2}

    @cached_property
    def trials(self) -> list[Trial]:
        return [trial for trial in self.run.trials if trial.contrast == self.contrast.name]

    @cached_property
    def measures(self) -> dict[Measure, Estimate]:
        status, n_strata = self.status, len(self.contrast.strata) or 1
        amplitudes, scores = self.column("amplitude_uv"), self.column("score")
        is_target, strata = self._cells % 2 == 1, self._cells // 2
        cells, signs = (self._cells, [-1, 1]) if status.has_control else (strata, [1])
        has, scored = np.isfinite(amplitudes), np.isfinite(scores)
        weights = [sign / n_strata for sign in signs] * n_strata
        amplitude = estimates.weighted_means(amplitudes[has], cells[has], weights)
        seen = status.target.n_seen + status.control.n_seen
        kept = len(self.trials) / seen if seen else math.nan
        return {
            "amplitude_uv": amplitude,
            "latency_ms": self._latency(amplitudes[has & is_target]),
            "auc": estimates.auc(scores[scored], is_target[scored], strata[scored], n_strata),
            "noise_uv": estimates.residual_sd(amplitudes[has], cells[has]),
            "kept_percent": Estimate(
                100 * kept, 100 * math.sqrt(kept * (1 - kept) / max(seen, 1)), seen - 1
            ),
            "bad_channels": Estimate(len(self.run.status.bad_channels)),
        }

    @property
    def fault(self) -> str:
        """Why its measures say nothing about the person, if they do not."""
        if self.status.finding == "artefact":
            return f"{self.session} has an artefact"
        if not self.status.region:
            return f"{self.session} has none of the contrast's channels"
        counts = np.bincount(self._cells, minlength=2 * (len(self.contrast.strata) or 1))
        if (counts if self.status.has_control else counts[1::2]).min() < _FEWEST_TO_TEST:
            return f"{self.session} kept under {_FEWEST_TO_TEST} trials of a condition"
        return ""

    def column(self, name: str) -> Floats:
        return np.array([getattr(trial, name) for trial in self.trials], float)

    @cached_property
    def _cells(self) -> Ints:
        """Twice each trial's stratum, plus 1 for a target."""
        strata = {
            code: self.contrast.stratum(code) or 0 for code in {t.marker for t in self.trials}
        }
        return np.array([2 * strata[t.marker] + (t.role == "target") for t in self.trials], np.intp)

    def _latency(self, amplitudes: Floats) -> Estimate:
        """Noise has a latency too, so there is none without the component."""
        target = self.status.target
        if not (self.has_component and target.area_latency_ms is not None):
            return Estimate()
        if target.area_latency_sme_ms is None or not target.sme_uv:
            return Estimate(target.area_latency_ms)
        # Its bootstrap takes trials as independent: widen it as much as the amplitude's error.
        mean = estimates.weighted_means(amplitudes, np.zeros(len(amplitudes), np.intp), [1.0])
        error = target.area_latency_sme_ms * mean.error / target.sme_uv
        return Estimate(target.area_latency_ms, error, len(amplitudes) - 1)


class Mismatch(NamedTuple):
    """Something that differs between two days, as it was on each."""

    what: str
    first: str
    later: str
    is_decisive: bool  # it alone could change the measures, so no change is tested


def mismatches(first: Day, later: Day) -> list[Mismatch]:
    """How the recording or the paradigm differs between two days."""
    days = first, later
    found = [*_of_recording(first, later), *_of_stimuli(first, later)]
    for (what, one, is_decisive), (_, other, _) in zip(*map(_settings, days), strict=True):
        if one != other:
            found.append(Mismatch(what, one, other, is_decisive))
    return found


def _settings(day: Day) -> Iterator[tuple[str, str, bool]]:
    """What is either the same or not: its name, its value in words, and whether it is decisive."""
    paradigm, status = day.run.paradigm, day.run.status
    band, baseline = paradigm.filter, paradigm.epoch.baseline_span
    reference = status.reference
    if reference == "as recorded" and paradigm.acquisition.recorded_reference:
        reference = paradigm.acquisition.recorded_reference
    yield "paradigm", paradigm.name, True
    yield "reference", reference, True
    yield "filter", f"{band.highpass_hz:g} to {band.lowpass_hz:g} Hz, order {band.order}", True
    yield "baseline", wording.milliseconds(baseline) if baseline else "none", True
    yield "measured channels", wording.listing(sorted(day.status.region), 256), True
    strata = len(day.contrast.strata)
    design = "target minus control" if day.status.has_control else "no control"
    yield "contrast", design + f" in {strata} strata" * (strata > 1), True
    codes = (
        paradigm.conditions[name].codes for name in (day.contrast.target, day.contrast.control)
    )
    yield "marker codes", " against ".join(map(wording.listing, codes)), False
    yield "notch filter", wording.listing(f"{hz:g} Hz" for hz in band.notch_hz), False
    yield "sampling rate", f"{status.timing.nominal_rate_hz:g} Hz", False
    yield "unit", str(paradigm.acquisition.unit or "as declared"), False
    yield "blink correction", "on" if status.blink_correction else "off", False
    rules = (f"{name} {value}" for name, value in paradigm.rejection.model_dump().items())
    yield "rejection limits", wording.listing(rules), False
    yield "decoder", day.contrast.decoder or "the shipped one", False


def _of_recording(first: Day, later: Day) -> Iterator[Mismatch]:
    days = first, later
    caps = [set(day.run.status.channel_states) for day in days]
    if caps[0] != caps[1]:
        one, other = (
            wording.plural(len(own), "channel")
            + f" with {wording.listing(sorted(more), 3)}" * bool(more)
            for own in caps
            for more in [own - (caps[0] & caps[1])]
        )
        # Only named electrodes are the same reference on another cap.
        is_named = all(day.run.status.reference not in ("average", "as recorded") for day in days)
        yield Mismatch("cap", one, other, not is_named)
    lost = [day.lost_channels for day in days]
    if changed := lost[0] ^ lost[1]:
        one, other = (wording.listing(sorted(names)) for names in lost)
        is_decisive = 2 * len(changed) >= len(first.status.region)
        yield Mismatch("bad channels among the measured ones", one, other, is_decisive)
    sample_s = max(1 / day.run.status.timing.nominal_rate_hz for day in days)
    if np.abs(np.subtract(first.status.window, later.status.window)).max() > 1.01 * sample_s:
        one, other = (wording.milliseconds(day.status.window) for day in days)
        yield Mismatch("window", one, other, True)
    offsets = [day.run.paradigm.acquisition.marker_offset for day in days]
    if abs(offsets[0] - offsets[1]) > _SAME_TIME_S:
        yield Mismatch(
            "marker offset", f"{1e3 * offsets[0]:g} ms", f"{1e3 * offsets[1]:g} ms", True
        )


def _of_stimuli(first: Day, later: Day) -> Iterator[Mismatch]:
    """A response grows with the interval, and with the rarity of its stimulus."""
    days = first, later
    one, other = (day.run.status.timing.median_interval_s for day in days)
    if one and other and max(one, other) > _SAME_RATIO * min(one, other):
        yield Mismatch("interval between stimuli", f"{one:.2f} s", f"{other:.2f} s", True)
    # A file may have moved, and a paradigm that another program played has no sounds.
    sounds = [
        {n: s.model_dump(exclude={"file"}) for n, s in d.run.paradigm.sounds.items()} for d in days
    ]
    if all(sounds) and sounds[0] != sounds[1]:
        changed = sorted(
            n for n in {*sounds[0], *sounds[1]} if sounds[0].get(n) != sounds[1].get(n)
        )
        yield Mismatch("sounds", "the earlier one", f"another {wording.listing(changed, 3)}", True)
    before, after = (day.run.paradigm.sequence for day in days)
    if before and after and before.level_db and after.level_db:
        if change_db := abs(after.level_db - before.level_db):
            levels = f"{before.level_db:g} dB FS", f"{after.level_db:g} dB FS"
            yield Mismatch("sound level", *levels, change_db > _SAME_LEVEL_DB)
        if before.device and after.device and before.device != after.device:
            yield Mismatch("sound device", before.device, after.device, False)
    targets = np.array([day.status.target.n_seen for day in days])
    seen = targets + [day.status.control.n_seen for day in days]
    if targets.all():
        shares, pooled = targets / seen, targets.sum() / seen.sum()
        by_chance = 3 * math.sqrt(pooled * (1 - pooled) * np.sum(1 / seen))
        if shares.max() > _SAME_RATIO * shares.min() and np.ptp(shares) > by_chance:
            yield Mismatch("share of targets", f"{shares[0]:.0%}", f"{shares[1]:.0%}", True)
