"""One contrast's trials, averages and evidence."""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rtmon.arrays import Floats, Mask
from rtmon.decoders.contrast import ContrastDecoder, Decoded
from rtmon.engine.alerts.reference import ReferenceWatch
from rtmon.engine.alerts.rejection_rate import RejectionRate
from rtmon.engine.averages import ConditionAverage, Difference, by_part, finite
from rtmon.engine.buffers import Rows
from rtmon.engine.epochs import Epoch
from rtmon.engine.evidence import wording
from rtmon.engine.evidence.binning import Binning
from rtmon.engine.evidence.plan import Plan
from rtmon.engine.evidence.sample import Observation
from rtmon.engine.evidence.search import Search
from rtmon.engine.evidence.verdict import Judge
from rtmon.engine.schedule import Stimulus
from rtmon.erp.epochs import BLOCK, EpochGrid
from rtmon.erp.reference import Reference
from rtmon.erp.rejection import Rejected
from rtmon.events import Problem, Role, Trial
from rtmon.paradigm import Paradigm
from rtmon.paradigm.sections import Contrast
from rtmon.report.wording import listing
from rtmon.status import ContrastStatus, SensoryStatus, Waveforms

_SINGLE_TRIAL_RATE_HZ = 100.0
_LOG_TEN = math.log(10)


class Reading(NamedTuple):
    """What an epoch's head shows. All but `decoded` needs a usable channel in the region."""

    decoded: Decoded
    region_weights: Floats | None = None
    amplitude_uv: float | None = None
    as_recorded_uv: float = math.nan


class Measured(NamedTuple):
    """A trial that is ready to publish, with what is needed to absorb it."""

    trial: Trial
    cut: Epoch | Rejected
    reading: Reading | None = None


class ContrastTracker:
    """`read` runs ahead, `measure` makes the trial, and `absorb` follows its publication."""

    def __init__(
        self,
        paradigm: Paradigm,
        contrast: Contrast,
        binning: Binning,
        grid: EpochGrid,
        reference: Reference,
        *,
        whole_file: bool,
    ) -> None:
        self.contrast, self._binning, self._grid = contrast, binning, grid
        self._eeg = eeg = binning.eeg
        self._signal_path = wording.signal_path(reference.description, paradigm.filter)
        self._region = eeg.region(contrast.channels)
        self._window = grid.within(contrast.span)
        self._planned = paradigm.planned_trials(contrast)
        self._decoder = ContrastDecoder(paradigm, contrast, eeg, grid.head_times)
        self._unlearnt: list[tuple[Decoded, bool]] = []
        alpha = paradigm.evidence.alpha / len(paradigm.contrasts)
        counts = [
            paradigm.conditions[name].planned or 0 for name in (contrast.control, contrast.target)
        ]
        self.judge = Judge(
            alpha,
            contrast.sign,
            Plan(*counts) if all(counts) and not whole_file else None,
            Search(contrast, paradigm.filter, binning, grid, reference),
            n_strata=len(contrast.strata) or 1,
            keeps_all=whole_file,
            expects_rare=bool(contrast.component) and 0 < 2 * counts[1] <= counts[0],
        )
        self._rejection_rate = RejectionRate(paradigm, contrast, eeg.names)
        self._conditions = {
            role: ConditionAverage(
                name,
                paradigm.conditions[name].planned,
                eeg.names,
                grid,
                self._window,
                contrast.sign,
            )
            for role, name in (("target", contrast.target), ("control", contrast.control))
        }
        self._difference = Difference(len(self.judge.strata))
        self._reference = ReferenceWatch(contrast, reference, self._difference)
        self._coarse = slice(None, None, max(int(grid.rate / _SINGLE_TRIAL_RATE_HZ), 1))
        self._single_trials = Rows(len(grid.times[self._coarse]), dtype=np.float32)
        self._log10_evidence = Rows()
        self._amplitudes = Rows(2)  # of controls and of targets, NaN where a trial is not that
        self._readings: dict[int, Reading] = {}  # by serial, until the epoch is whole
        self._n_trials = self._n_paused = 0

    def read(self, serial: int, head: Epoch) -> None:
        self._decoder.use_channels(head.spatial.good)
        weights = head.spatial.region_weights(self._region)
        means = () if weights is None else head.means(weights, self._window)
        self._readings[serial] = Reading(self._decoder.decode(head.working), weights, *means)

    def measure(self, stimulus: Stimulus, role: Role, cut: Epoch | Rejected) -> Measured:
        reading = self._readings.pop(stimulus.serial, None)
        self._n_trials += 1
        marker = stimulus.marker
        row = partial(
            Trial,
            trial=self._n_trials,
            contrast=self.contrast.name,
            onset=stimulus.onset,
            timestamp=finite(marker.timestamp),
            marker=marker.code,
            role=role,
        )
        if isinstance(cut, Rejected):
            return Measured(row(status=cut.cause), cut)
        assert reading, "a whole epoch has had its head"
        if reading.region_weights is None and len(self._region):
            return Measured(row(status="bad-channels"), Rejected("bad-channels"))
        decoded = reading.decoded
        trial = row(
            status="ok",
            amplitude_uv=reading.amplitude_uv,
            score=decoded.score,
            adapted_score=decoded.adapted_score,
            latency_ms=decoded.latency_ms,
            latency_sd_ms=decoded.latency_sd_ms,
            weight=cut.weight,
            latency_best_ms=decoded.latency_best_ms,
            presence=decoded.presence,
        )
        return Measured(trial, cut, reading)

    def absorb(self, measured: Measured, binned: Floats | None) -> None:
        trial, cut, reading = measured
        condition, is_target = self._conditions[trial.role], trial.role == "target"
        single_trial: Floats | float = np.nan
        amplitudes, stratum = [math.nan, math.nan], self.contrast.stratum(trial.marker) or 0
        if trial.status == "paused":
            self._n_paused += 1
        elif isinstance(cut, Rejected):
            condition.reject(cut)
        elif reading:
            condition.add(cut.finished, cut.spatial.usable)
            if reading.region_weights is not None and trial.amplitude_uv is not None:
                wave = reading.region_weights @ cut.finished
                condition.add_region(wave, trial.amplitude_uv, trial.latency_ms)
                self._difference.add(stratum, is_target, trial.amplitude_uv)
                self._reference.add(stratum, is_target, reading.as_recorded_uv)
                single_trial, amplitudes[is_target] = wave[self._coarse], trial.amplitude_uv
            self._unlearnt.append((reading.decoded, is_target))
        # A pause must not bring the final test nearer, or it would choose that test's moment.
        if trial.status not in ("duplicate", "paused"):
            self._rejection_rate.add(is_target, cut if isinstance(cut, Rejected) else None)
            values = (trial.amplitude_uv, trial.score, trial.adapted_score)
            known = tuple(math.nan if value is None else value for value in values)
            self.judge.add(
                trial.trial, Observation(is_target, trial.weight or 0, known, binned, stratum)
            )
            # Only between blocks, so that no score depends on a label that is being bet on.
            if self.judge.n_trials % BLOCK == 0 and self._unlearnt:
                self._decoder.learn(*zip(*self._unlearnt, strict=True))
                self._unlearnt.clear()
                self._reference.review()
        self._single_trials.append(single_trial)
        self._amplitudes.append(amplitudes)
        self._log10_evidence.append(self.judge.log_evidence / _LOG_TEN)

    def conclude(self) -> None:
        self.judge.conclude(self._n_trials)

    @property
    def is_expecting(self) -> bool:
        """Whether the plan has trials still to come."""
        return self._rejection_rate.n_trials < (self._planned or 1) or bool(
            self.judge.trials_to_make_up
        )

    def expect_channels(self, good: Mask) -> None:
        """Fit the decoder to these channels now, so that the next trial need not wait for it."""
        self._decoder.use_channels(good)

    def problems(self) -> list[Problem]:
        problems = [*self._decoder.problems, *self._rejection_rate.problems()]
        problems += [*self._reference.problems, *wording.problems(self.contrast.name, self.judge)]
        (start, end), times = self.contrast.span, self._grid.times
        if max(times[0] - start, end - times[-1]) > 1.5 / self._grid.rate:
            message = (
                f'"{self.contrast.name}" is measured from {max(start, times[0]):.3g} to '
                f"{min(end, times[-1]):.3g} s only: the epoch cuts its window short."
            )
            remedy = "Lengthen the epoch with --tmin and --tmax."
            problems.append(Problem(f"window-cut:{self.contrast.name}", message, remedy))
        if not len(self._region):
            problems.append(
                Problem(
                    f"no-region:{self.contrast.name}",
                    f'"{self.contrast.name}" is measured at {", ".join(self.contrast.channels)}, '
                    "and this signal has none of them, so it has no amplitude.",
                    "Name the cap with --cap or --positions, or choose other channels in the "
                    "paradigm.",
                )
            )
        return problems

    def status(self, sensory: SensoryStatus) -> ContrastStatus:
        judge, found = self.judge, self.judge.examination
        target, control = self._conditions["target"], self._conditions["control"]
        amplitude, sme = self._difference.estimate()
        is_reversed = self.contrast.sign * (amplitude or 0) < 0
        caveats = wording.caveats(judge, self._binning, is_reversed=is_reversed)
        rules_out, explanation = self._interpret(amplitude, sme, sensory, caveats.values())
        times = self._grid.times[self._window]
        return ContrastStatus(
            name=self.contrast.name,
            window=(float(times[0]), float(times[-1])),
            region=tuple(self._eeg.names[row] for row in self._region),
            n_trials=self._n_trials,
            n_planned=self._planned,
            n_target=target.n_kept,
            n_control=control.n_kept,
            amplitude_uv=amplitude,
            sme_uv=sme,
            verdict=judge.verdict,
            explanation=explanation,
            detected_at_trial=judge.detected_at,
            detected_by=judge.detected_by,
            log10_evidence=judge.log_evidence / _LOG_TEN,
            log10_threshold=judge.log_threshold / _LOG_TEN,
            final_p=judge.final_p,
            final_alpha=judge.final_alpha,
            rules_out_uv=rules_out,
            trials_needed=judge.trials_needed(),
            target=target.status(),
            control=control.status(),
            finding=judge.finding,
            component=self.contrast.traits.label or None,
            finding_latency_ms=1000 * found.wave.latency if found else None,
            finding_channel=self._binning.names[found.wave.site] if found else None,
            artefact=found.artefact if found else None,
            is_concluded=judge.is_concluded,
            trials_to_make_up=judge.trials_to_make_up,
            # A part of a run holds one type of block, whose difference is not the effect.
            parts=() if self.contrast.strata else by_part(self._amplitudes.array),
            n_paused=self._n_paused,
            has_control=self.contrast.has_control,
            caveats=tuple(caveats),
        )

    def waveforms(self) -> Waveforms:
        return Waveforms(
            self.contrast.name,
            self._grid.times,
            self._conditions["target"].average(),
            self._conditions["control"].average(),
            self._grid.times[self._coarse],
            self._single_trials.array,
            self._log10_evidence.array,
        )

    def _interpret(
        self,
        amplitude: float | None,
        sme: float | None,
        sensory: SensoryStatus,
        caveats: Iterable[str],
    ) -> tuple[float | None, str]:
        """The effect that the data rule out, if nothing was detected, and the verdict in words."""
        judge, sign = self.judge, self.contrast.sign
        if not self.contrast.has_control:
            return None, wording.NO_CONTROL
        if judge.examination:
            label = self.contrast.traits.label
            return None, wording.difference(judge, label, self._binning, caveats)
        if judge.verdict == "insufficient-data":
            return None, wording.insufficient(judge, bool(len(self._region)))
        size = margin = math.nan
        if amplitude is not None and sme is not None:
            size = sign * amplitude if sign else abs(amplitude)
            margin = sme * float(stdtrit(judge.fewest_kept - 1, 0.95 if sign else 0.975))
        rules_out = finite(max(size, 0.0) + margin)
        start_ms, end_ms = 1000 * self._grid.times[self._window][[0, -1]]
        region = listing(self._eeg.names[row] for row in self._region)
        where = (
            f"in the mean from {start_ms:.0f} to {end_ms:.0f} ms at {region}, {self._signal_path}"
        )
        return rules_out, wording.not_detected(
            rules_out, sign, where, size < -1.5 * margin, sensory
        )
