"""The cleaned trials of one contrast, which every analysis starts from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np

from rtmon.analysis.measures import Estimate, mean_amplitude
from rtmon.arrays import Floats, Ints, Mask
from rtmon.channels import Channels
from rtmon.channels.mne_info import VOLTS_PER_UV
from rtmon.erp.reference import OTHER_REFERENCE, reference_warning
from rtmon.paradigm import Paradigm
from rtmon.paradigm.sections import Contrast, Modality
from rtmon.report.wording import listing

EVENT_ID = {"target": 1, "control": 2}
_BALANCED = 0.75  # at this ratio, under a tenth of the other effect leaks into local-global


@dataclass(frozen=True, eq=False)
class Trials:
    """Kept trials in recording order, with the events "target" and "control".

    `epochs` are in volts: EEG alone, filtered, referenced and baseline-corrected, with bad channels
    interpolated or dropped. `broadband()` makes the same trials anew without the low-pass, at about
    250 Hz at most and, from a continuous recording, longer on both sides. Change only copies.
    """

    paradigm: Paradigm
    contrast: Contrast
    channels: Channels  # the rows of `epochs`
    epochs: mne.BaseEpochs
    broadband: Callable[[], mne.BaseEpochs]
    interpolated: tuple[str, ...] = ()
    reference: str = "as recorded"
    subtracted: Floats | None = None  # (trials, times) µV: adding it undoes the re-referencing
    carries_paradigm: bool = False  # rtmon made the recording

    @cached_property
    def microvolts(self) -> Floats:
        """(trials, channels, times)."""
        return np.asarray(self.epochs.get_data(copy=False) / VOLTS_PER_UV)

    @property
    def times(self) -> Floats:
        return np.asarray(self.epochs.times)

    @property
    def is_target(self) -> Mask:
        return np.asarray(self.epochs.events[:, 2] == EVENT_ID["target"])

    @property
    def counts(self) -> tuple[int, int]:
        """How many targets and controls there are. Either may be 0."""
        return int(self.is_target.sum()), int((~self.is_target).sum())

    @property
    def members(self) -> dict[str, Mask]:
        """Which trials have each role, for the roles that have any."""
        roles = {"target": self.is_target, "control": ~self.is_target}
        return {role: member for role, member in roles.items() if member.any()}

    @property
    def region(self) -> Ints:
        """The rows of the contrast's channels; empty where the cap has none."""
        return self.channels.region(self.contrast.channels)

    @property
    def modality(self) -> Modality | None:
        """The paradigm's. If it has none, rtmon's own recordings are taken to be of sounds."""
        return self.paradigm.modality or ("auditory" if self.carries_paradigm else None)

    @property
    def span(self) -> tuple[float, float]:
        """The contrast's window in s after the stimulus, cut to the epoch."""
        start, end = self.contrast.span
        return max(start, float(self.times[0])), min(end, float(self.times[-1]))

    @property
    def reaction_times(self) -> Floats:
        """(trials,) in s; NaN where there was no response."""
        metadata = self.epochs.metadata
        if metadata is None or "reaction_time" not in metadata:
            return np.full(len(self.epochs), np.nan)
        return np.asarray(metadata["reaction_time"], float)

    def amplitude(self, as_recorded: bool) -> Estimate:
        """The contrast's mean amplitude in µV, before or after the re-referencing."""
        waves = self.microvolts[:, self.region].mean(axis=1)
        if as_recorded and self.subtracted is not None:
            waves = waves + self.subtracted
        first, *others = (waves[member] for member in self.members.values())
        return mean_amplitude(first, self.times, self.span, *others)

    @cached_property
    def warnings(self) -> list[str]:
        """Why the contrast's difference may mislead."""
        return list(filter(None, (self._reference_warning(), self._strata_warning())))

    def _strata_warning(self) -> str:
        """The live tests compare within each type of block. The analysis pools them."""
        if len(self.contrast.strata) < 2:
            return ""
        strata = [self.contrast.stratum(marker) for marker in self.epochs.metadata["marker"]]
        counts = [strata.count(number) for number in range(len(self.contrast.strata))]
        if min(counts) >= _BALANCED * max(counts):
            return ""
        return (
            f"The types of block have {listing(map(str, counts))} kept trials, and the analysis "
            "pools them, so other contrasts' effects mix into this one. Go by `rtmon replay`, "
            "which gives them equal weight."
        )

    def _reference_warning(self) -> str:
        """A warning if the reference hides the contrast's component, or else nothing."""
        if self.subtracted is None or not len(self.region):
            return ""
        n = min(int(member.sum()) for member in self.members.values())
        amplitudes = self.amplitude(as_recorded=True), self.amplitude(as_recorded=False)
        return warn_of_reference(*amplitudes, n, self.contrast, self.reference)


def warn_of_reference(
    recorded: tuple[float, float],
    referenced: tuple[float, float],
    n: int,
    contrast: Contrast,
    reference: str,
) -> str:
    """The warning with its remedy, from amplitudes and their errors over n trials or people."""
    label = contrast.traits.label
    warning = reference_warning(recorded, referenced, n, contrast.sign, label, reference)
    return f"{warning} {OTHER_REFERENCE}" if warning else ""
