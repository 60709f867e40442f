"""The positive control: do the stimuli evoke an early response (P1/N1) at all?

Each trial is matched with the mean of the trials before it: at the time of that response, and at
every other time in its epoch. Without a response the true time is no better than the others,
whatever the EEG is like, so a bet on it is fair.
"""

import math
from collections import deque

import numpy as np
from scipy.signal import detrend
from scipy.signal.windows import hann

from rtmon.arrays import Floats
from rtmon.engine.evidence import controls, wording
from rtmon.engine.evidence.binning import Binning
from rtmon.engine.evidence.controls import Artefact
from rtmon.engine.evidence.sample import MOMENTS, Observation, Sample
from rtmon.engine.evidence.search import Wave
from rtmon.erp.epochs import BLOCK
from rtmon.events import Problem
from rtmon.paradigm import Paradigm
from rtmon.status import SensoryStatus, Verdict

_SPAN_S = (0.04, 0.26)
_N1_S = (0.07, 0.2)
_STAKES = np.array([0.1, 0.25, 0.6])
_CLIP = 2.5
_FEWEST_TRIALS, _ENOUGH_TRIALS = 30, 100
_REMEMBERED = 500
_FEWEST_SHIFTS = 8
_CHECK_AGAIN = 1.3  # once the run has grown by this much
_OVERLAPPING_S = 0.6
_UNLIKELY_BLINK = -3.0  # log odds
_RHYTHM_R = 0.12
_LOSS_SHARE = 0.3  # of its size so far: a response that has only habituated stays above this
_LOSS_NATS = 7.0


class SensoryTest:
    """Bets twice: on the sensory region, which learns fast, and on the whole cap."""

    def __init__(self, paradigm: Paradigm, binning: Binning) -> None:
        self._binning, self._is_preceded = binning, paradigm.stimuli.preceded
        self._span = np.flatnonzero((binning.times >= _SPAN_S[0]) & (binning.times < _SPAN_S[1]))
        n_shifts = len(binning.times) - len(self._span) + 1
        self._shifts = np.add.outer(np.arange(n_shifts), np.arange(len(self._span)))
        line = np.vander(np.arange(len(self._span)), 2)
        self._detrend = np.eye(len(line)) - line @ np.linalg.pinv(line)  # drift shares the line
        self._region = binning.members[
            :, binning.eeg.region(paradigm.evidence.sensory_channels)
        ].any(axis=1)
        self._threshold = -math.log(paradigm.evidence.sensory_alpha or paradigm.evidence.alpha)
        self._sum = np.zeros((len(binning.names), len(self._span)))
        self._squares = np.zeros(2)
        self._log_wealth = np.full((2, len(_STAKES)), -math.log(2 * len(_STAKES)))
        self._trials: deque[Observation] = deque(maxlen=_REMEMBERED)
        self._intervals: deque[float] = deque(maxlen=_ENOUGH_TRIALS)
        self._last_time = -math.inf
        self._n_trials = 0
        self._next_check = float(_FEWEST_TRIALS)
        self._has_passed = self._saw_eyes = False
        self._artefact: Artefact | None = None
        self._leak_uv = 0.0
        self._n1: tuple[float, float] | tuple[None, None] = None, None
        self._loss = LossDetector()

    def add(self, binned: Floats, weight: float, time: float) -> None:
        if self._binning.is_response_locked:
            return
        # A trial that shares samples with the one before would find its own noise in the mean.
        if len(self._span) < 4 or abs(time - self._last_time) < _SPAN_S[1] - _SPAN_S[0]:
            return
        if self._n_trials:
            self._intervals.append(time - self._last_time)
        self._last_time = time
        self._n_trials += 1
        self._trials.append(Observation(True, weight, binned=binned))
        matches = self._bet(weight * np.nan_to_num(binned[self._binning.sites]))
        had_passed = self._has_passed
        if self._n_trials >= _FEWEST_TRIALS:
            self._has_passed |= self._log_evidence >= self._threshold
        best = self._log_wealth.max(axis=1).argmax()
        self._loss.add(matches, int(best), time, is_armed=self.verdict == "detected")
        is_due = self._n_trials >= self._next_check and self._n_trials % BLOCK == 0
        if is_due or self._has_passed > had_passed:
            self._check()

    @property
    def verdict(self) -> Verdict:
        if self._has_passed:
            return "insufficient-data" if self._artefact else "detected"
        return "not-detected" if self._n_trials >= _ENOUGH_TRIALS else "insufficient-data"

    def status(self) -> SensoryStatus:
        ten, is_found = math.log(10), self.verdict == "detected"
        n1_uv, n1_ms = self._n1 if is_found else (None, None)
        lost_at = self._loss.since if is_found else None
        explanation = wording.sensory(self.verdict, self._artefact, n1_uv, n1_ms, lost_at)
        applies = not self._binning.is_response_locked
        return SensoryStatus(
            self.verdict,
            self._n_trials,
            self._log_evidence / ten,
            self._threshold / ten,
            n1_amplitude_uv=n1_uv,
            n1_latency_ms=n1_ms,
            lost_at_s=lost_at,
            artefact=self._artefact,
            explanation=explanation if applies else wording.RESPONSE_LOCKED,
            applies=applies,
        )

    def problems(self, *, has_response: bool) -> list[Problem]:
        """`has_response`: a contrast has shown that the stimuli reach the brain."""
        problems = []
        if self._leak_uv:
            message = f"A step of {self._leak_uv:.0f} µV comes with each stimulus."
            problems.append(
                Problem("stimulus-artefact", message, wording.REMEDIES["leak"], size=self._leak_uv)
            )
        remedy = "Check that the stimuli reach the person (earphones, volume, screen)"
        if self.verdict == "detected" and self._loss.since is not None:
            message = wording.faded(self._loss.since)
            remedy += ", and whether the person has fallen asleep."
            problems.append(Problem("sensory-response-lost", message, remedy))
        elif self._artefact == "suppression" and self._n_trials >= _ENOUGH_TRIALS:
            remedy = wording.REMEDIES["suppression"]
            problems.append(Problem("suppression", wording.SUPPRESSED, remedy))
        elif self.verdict == "not-detected" and not has_response:
            message = "The stimuli have evoked no early sensory response (P1/N1) so far."
            remedy += " and that the markers are on time."
            problems.append(Problem("no-sensory-response", message, remedy))
        return problems

    @property
    def _log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self._log_wealth, axis=None))

    def _bet(self, trial: Floats) -> Floats:
        """Settle the bets on (sites, bins), and return its two matches at the true time."""
        shifted = trial[:, self._shifts]
        regional = _unit(self._sum[self._region].sum(axis=0))
        matches = np.stack(
            [
                shifted[self._region].sum(axis=0) @ regional,
                np.einsum("skt,st->k", shifted, _unit(self._sum)),
            ]
        )
        if matches.shape[1] < _FEWEST_SHIFTS:
            matches = np.hstack([matches, -matches])
        self._sum += trial[:, self._span] @ self._detrend
        self._squares += np.mean(matches**2, axis=1)
        scales = np.sqrt(self._squares / self._n_trials)[:, None] + 1e-9
        scores = np.clip(matches / scales, -_CLIP, _CLIP)
        bets = scores[:, None] * _STAKES[:, None]
        self._log_wealth += bets[..., self._span[0]] - np.log(np.exp(bets).mean(axis=2))
        return np.asarray(scores[:, self._span[0]])

    def _check(self) -> None:
        """Run the negative controls, and measure the N1."""
        self._next_check = min(_CHECK_AGAIN * self._n_trials, self._n_trials + _ENOUGH_TRIALS)
        sample, binning = Sample.of(self._trials), self._binning
        self._leak_uv = float(controls.leak_uv(sample, binning).max())
        if not self._has_passed:
            is_suppressed = controls.is_suppressed(sample.binned[:, binning.sites])
            self._artefact = "suppression" if is_suppressed else None
        if not self._has_passed or self._loss.since is not None:
            return
        average = sample.estimate(sample.binned[:, binning.sites]).mean
        wave = self._wave(average)
        artefact, blink_odds = controls.check(wave, sample, binning)
        # One look that happens to miss the eyes does not clear them.
        were_eyes, self._saw_eyes = (
            self._saw_eyes,
            artefact == "eyes" or blink_odds > _UNLIKELY_BLINK,
        )
        self._artefact = (
            artefact
            or ("eyes" if were_eyes or self._saw_eyes else None)
            or self._rhythm(wave, sample)
            or self._before(wave, sample)
        )
        self._n1 = (
            _n1(average[self._region].mean(axis=0), binning.times)
            if self._region.any()
            else (None, None)
        )

    def _wave(self, average: Floats) -> Wave:
        """The average's main pattern in the span, with its size at its largest site."""
        maps, _, courses = np.linalg.svd(
            average[:, self._span] @ self._detrend, full_matrices=False
        )
        shape = np.zeros(average.shape[1])
        # Without its trend, a broad wave swings as far the other way at the ends of the span.
        peak = int(np.abs(courses[0] * hann(len(self._span) + 2)[1:-1]).argmax())
        shape[self._span] = courses[0] / courses[0, peak]
        site, latency = int(np.abs(maps[:, 0]).argmax()), self._binning.times[self._span[peak]]
        in_time, pattern = shape / (shape @ shape), maps[:, 0]
        return Wave(math.nan, 1, latency, site, np.abs(shape), in_time, pattern, pattern)

    def _rhythm(self, wave: Wave, sample: Sample) -> Artefact | None:
        """A rhythm near the pace of the stimuli drifts through the epoch, and so makes each trial
        like the one before. Only varied intervals would break that."""
        courses = np.diff(wave.in_space @ sample.residuals(sample.binned[:, self._binning.sites]))
        courses /= np.linalg.norm(courses, axis=1, keepdims=True) + 1e-12
        likeness = np.sum(courses[1:] * courses[:-1], axis=1)
        is_clear = likeness.mean() > 3 * likeness.std() / math.sqrt(len(likeness))
        return "rhythm" if is_clear and likeness.mean() > _RHYTHM_R else None

    def _before(self, wave: Wave, sample: Sample) -> Artefact | None:
        """As much is locked to the stimulus before it as after, with no other stimulus there."""
        before = np.flatnonzero(self._binning.times < 0)
        if self._is_preceded or len(before) < 4 or np.median(self._intervals) < _OVERLAPPING_S:
            return None
        courses = wave.in_space @ sample.binned[:, self._binning.sites]
        early = sample.estimate(detrend(courses[:, before]))
        size = np.ptp(sample.estimate(detrend(courses[:, self._span])).mean)
        is_clear = np.abs(early.z).max() > controls.CLEAR_Z
        return "before" if is_clear and np.ptp(early.mean) > size else None


class LossDetector:
    """Notices that a response has gone, by a cumulative sum (Page, 1954)."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, 2))  # count, sum and squares of the matches while it was there
        self._doubted = np.zeros((3, 2))
        self._sum, self._doubted_since = 0.0, 0.0
        self.since: float | None = None

    def add(self, matches: Floats, best: int, time: float, *, is_armed: bool) -> None:
        if not self._sum:
            self._doubted_since = time
        if self.since is None:
            self._doubted += matches**MOMENTS
        if is_armed:
            count, total, squares = self._moments[:, best]
            mean = max(total / count, 0)
            variance = max(squares / count - mean**2, 0.25)
            step = mean * (_LOSS_SHARE * mean - matches[best]) / variance
            self._sum = float(np.clip(self._sum + step, 0, _LOSS_NATS))
        if self._sum == _LOSS_NATS and self.since is None:
            self.since, self._doubted[:] = self._doubted_since, 0
        elif not self._sum:
            self._moments += self._doubted
            self.since, self._doubted[:] = None, 0


def _unit(template: Floats) -> Floats:
    return np.asarray(template / (np.linalg.norm(template) or 1.0))


def _n1(wave: Floats, times: Floats) -> tuple[float, float] | tuple[None, None]:
    """The deepest trough in µV and ms, between bins by a parabola; None if none is negative."""
    inner = np.flatnonzero((times[1:-1] >= _N1_S[0]) & (times[1:-1] <= _N1_S[1])) + 1
    troughs = inner[(wave[inner] < wave[inner - 1]) & (wave[inner] <= wave[inner + 1])]
    if not (wave[troughs] < 0).any():
        return None, None
    around = troughs[wave[troughs].argmin()] + np.arange(-1, 2)
    parabola = np.polyfit(times[around], wave[around], 2)
    latency = -parabola[1] / (2 * parabola[0])
    return float(np.polyval(parabola, latency)), 1000 * float(latency)
