"""Trials made ready for a head: the same channels, the average reference, equal counts."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self, TypeAlias

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import resample_poly

from rtmon.analysis.measures import within
from rtmon.analysis.sources.head.model import Head
from rtmon.arrays import Floats, Ints, Mask
from rtmon.erp.measures import area_latency
from rtmon.errors import InputError

Span: TypeAlias = tuple[float, float]  # seconds after the stimulus

MIN_TRIALS = 4

_FRACTIONS = {"early": 0.25, "middle": 0.5, "late": 0.75}
_HALF_WIDTH_S = 0.025


@dataclass(frozen=True, eq=False)
class SourceTrials:
    """What every source method starts from. Get one from `from_epochs`.

    Filters are fitted to all of `data` and never see a label, which is what makes permutation
    tests exact. Conditions are compared on the rows in `chosen`, because magnitudes, phase
    coherence and connectivity all grow with the noise that fewer trials leave.
    """

    head: Head
    data: Floats  # (trials, channels, times) in volts
    times: Floats
    chosen: dict[str, Ints]  # equally many rows for "target" and, if there are any, "control"

    @classmethod
    def from_epochs(
        cls, epochs: mne.BaseEpochs, head: Head, target: str = "target", control: str = "control"
    ) -> Self:
        """Take two conditions from MNE's epochs, against the average reference.

        Parameters
        ----------
        epochs
            Cleaned and baseline-corrected, with 4 or more trials of each condition.
        head
            It must share 19 or more channels with the epochs. Only those are kept.
        target, control
            Names in `epochs.event_id`. There need be no controls.
        """
        good = [epochs.ch_names[row] for row in mne.pick_types(epochs.info, eeg=True)]
        modelled = head.modelled(good)
        names = list(modelled)
        data = epochs.get_data(names, verbose="error")
        if not np.isfinite(data).all() or not np.ptp(data, axis=1).any():
            raise InputError("The trials are flat or hold values that are not numbers. Clean them.")
        data -= data.mean(axis=1, keepdims=True)
        targets, controls = (
            np.flatnonzero(epochs.events[:, 2] == epochs.event_id.get(name, np.nan))
            for name in (target, control)
        )
        return cls(
            head.pick(list(modelled.values())), data, epochs.times, _equalise(targets, controls)
        )

    @property
    def rate(self) -> float:
        return float(np.round(1 / (self.times[1] - self.times[0]), 6))

    @property
    def count(self) -> int:
        """The number of trials in each condition."""
        return len(self.chosen["target"])

    @cached_property
    def info(self) -> mne.Info:
        """The channels as MNE's inverse methods want them."""
        info = mne.create_info(self.head.channels, self.rate, "eeg", verbose="error")
        blank = mne.EvokedArray(self.data[0], info, verbose="error")
        return blank.set_eeg_reference(projection=True, verbose="error").info

    def averages(self) -> dict[str, Floats]:
        """(channels, times) for each condition."""
        return {role: self.data[rows].mean(axis=0) for role, rows in self.chosen.items()}

    def pooled(self) -> Self:
        """All trials as one condition, "target"."""
        return replace(self, chosen={"target": np.arange(len(self.data))})

    def at_most(self, rate: float) -> Self:
        """These trials at no more than about this sampling rate."""
        ratio = Fraction(rate / self.rate).limit_denominator(64)
        if not 0 < ratio < 1:
            return self
        data = resample_poly(self.data, ratio.numerator, ratio.denominator, axis=2, padtype="edge")
        times = self.times[0] + np.arange(data.shape[2]) / (self.rate * float(ratio))
        return replace(self, data=data, times=times)


def samples(times: Floats, span: Span) -> Mask:
    """The samples in a span, which must overlap the trials."""
    if span[1] < times[0] or span[0] > times[-1]:
        raise InputError(
            f"{span[0]:g} to {span[1]:g} s lies outside the trials, which last from "
            f"{times[0]:.3g} to {times[-1]:.3g} s. Widen the epoch."
        )
    return within(times, span)


def second_moment(data: Floats) -> Floats:
    """(channels, channels) mean outer product of (trials, channels, times), real or complex."""
    total = sum(trial @ trial.conj().T for trial in data)
    return np.asarray(np.real(total) / (data.shape[0] * data.shape[2]))


def rank_of(moment: Floats) -> dict[str, int]:
    """The dimensions that the reference, ICA and interpolation have left, in MNE's form."""
    variances = np.linalg.eigvalsh(moment)
    return {"eeg": int(np.sum(variances > 1e-9 * variances[-1]))}


def _equalise(targets: Ints, controls: Ints) -> dict[str, Ints]:
    if len(targets) < MIN_TRIALS or 0 < len(controls) < MIN_TRIALS:
        raise InputError(
            f"Sources need {MIN_TRIALS} trials of each condition, and there are {len(targets)} "
            f"targets and {len(controls)} controls."
        )
    if not len(controls):
        return {"target": targets}
    # Neighbours in time share their noise level. The control before a target beats the one after.
    rows, columns = linear_sum_assignment((targets[:, None] - 0.75 - controls) ** 2)
    return {"target": targets[rows], "control": np.sort(controls[columns])}


def component_windows(wave: Floats, times: Floats, span: Span, sign: int = 0) -> dict[str, Span]:
    """50 ms around the 25, 50 and 75% area latencies of a difference wave, and the whole span.

    Area counts on the side of `sign`; on both sides where that is 0 or the wave never goes there.
    """
    inside = samples(times, span)
    heights = np.maximum(sign * wave[inside], 0)
    if not heights.any():
        heights = np.abs(wave[inside]) + np.finfo(float).tiny
    windows = {}
    for name, fraction in _FRACTIONS.items():
        centre = float(area_latency(heights, times[inside], fraction))
        windows[name] = (centre - _HALF_WIDTH_S, centre + _HALF_WIDTH_S)
    return windows | {"whole": span}


def window_mean(values: Floats, times: Floats, span: Span) -> Floats:
    """The mean of (..., times) within a span."""
    return np.asarray(values[..., samples(times, span)].mean(axis=-1))
