"""What the source steps hand to each other, in memory and through a subject's folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np

from rtmon.analysis.measures import AROUND_PEAK_S, SENSORY, measure_sensory
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.head.grid import Grid
from rtmon.analysis.sources.head.model import Head
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.statistics import Inference
from rtmon.analysis.sources.trials import SourceTrials, Span
from rtmon.analysis.step import Cohort, Member, Subject, UnsuitableError, require
from rtmon.analysis.trials import Trials
from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.erp.significance import ALPHA
from rtmon.report import wording
from rtmon.storage.folder import atomically

COHORT_DRAWS = 5  # times the options' permutations: by default 5000, as in Depuydt (2025)
ROLES: tuple[str, ...] = ("target", "control")
CURRENT = "sources-current"  # the estimate of the effect
POOLED_CURRENT = "sources-current-all"  # and that of all trials together

MAP_RATE_HZ = 100.0

_FORMAT = 1
_SENSORY_HALF_WIDTH_S = AROUND_PEAK_S / 2


@dataclass(frozen=True, eq=False)
class Localised:
    """The value of the step "sources"."""

    trials: SourceTrials
    regions: Floats  # (68, channels) kernel
    current: Floats  # (sources, times) of the effect, in pA·m
    times: Floats

    @property
    def head(self) -> Head:
        return self.trials.head


class SensoryPeak(NamedTuple):
    search: Span
    window: Span  # around the peak; where there is none, around the middle of the search
    is_found: bool  # with the component's polarity


def localised(subject: Subject) -> Localised:
    found = subject.earlier.get("sources")
    if not isinstance(found, Localised):
        raise UnsuitableError('It builds on the step "sources", which did not run.')
    return found


def bad_channel_caution(trials: Trials, head: Head) -> str:
    """Names the head's channels that were interpolated; empty if there are none."""
    if not (bad := list(head.find(trials.interpolated))):
        return ""
    advice = (
        " A sound electrode over a skull defect can seem bad for its amplitude. To keep it, set "
        "cleaning.find_bad_channels = false."
    )
    return (
        f"Bad channels: {wording.listing(bad)}."
        + advice * trials.paradigm.cleaning.find_bad_channels
    )


def describe_grid(head: Head) -> str | None:
    """What tells one grid from another in a summary; None on the cortex."""
    if not isinstance(grid := head.cortex, Grid):
        return None
    return f"{len(grid)} sources, {1000 * grid.spacing:.1f} mm apart"


def on_template(cortex: SourceSpace, values: Floats) -> Floats:
    """(sources, ...) values on the 5124 sources that cohorts use."""
    return cortex.carry(values, template_cortex())


def comparable(cohort: Cohort) -> tuple[list[Member], list[str]]:
    """The members that measured the same thing, and a note if any had to be left out."""
    unnamed = [member.name for member in cohort.members if not _reaches_template(member)]
    named = [member for member in cohort.members if member.name not in unnamed]
    why = f"{wording.listing(unnamed)}, whose sources could not be fitted to the template"
    require(len(named) > 1 or not unnamed, f"Too few recordings are left without {why}.")
    paired = [member for member in named if member.summary["has_controls"]]
    members = paired if len(paired) > 1 else [m for m in named if m not in paired]
    require(len(members) > 1, "It needs two recordings that both have controls, or both lack them.")
    notes = [f"Left out: {why}."] * bool(unnamed)
    if others := [member.name for member in named if member not in members]:
        why = "having no controls" if len(paired) > 1 else "being the only one with controls"
        notes.append(f"Left out for {why}: {', '.join(others)}.")
    return members, notes


def _reaches_template(member: Member) -> bool:
    return bool(np.any(read_arrays([member], "sources.npz")[0]["counterparts"] >= 0))


def sensory_peaks(
    trials: Trials, channels: Channels, average: Floats, times: Floats
) -> dict[str, SensoryPeak]:
    """P1 and N1 in anyone's (channels, times) average, under the paradigm of `trials`."""
    modality, sites = trials.modality, trials.paradigm.evidence.sensory_channels
    require(
        not trials.paradigm.stimuli.response_locked,
        "The markers are responses, which evoke no P1 or N1.",
    )
    if modality is None:
        raise UnsuitableError(
            "P1 and N1 depend on the kind of stimulus. Give --modality auditory or visual to "
            "every analysis that is compared."
        )
    region = channels.region(sites)
    require(len(region), f"P1 and N1 need a good channel among {wording.listing(sites)}.")
    (first, _), (last, _) = SENSORY[modality].values()
    needed = (first[0] - _SENSORY_HALF_WIDTH_S, last[1] + _SENSORY_HALF_WIDTH_S)
    require(
        times[0] <= needed[0] + 1e-9 and times[-1] >= needed[1] - 1e-9,
        f"P1 and N1 need all epochs to hold {wording.milliseconds(needed)}.",
    )
    found = measure_sensory(average[region].mean(axis=0)[None], times, modality=modality)
    peaks = {}
    for name, (search, sign) in SENSORY[modality].items():
        latency_ms, amplitude = (found[f"{name}_{of}"].value for of in ("latency", "amplitude"))
        centre = latency_ms / 1000 if np.isfinite(latency_ms) else sum(search) / 2
        window = (centre - _SENSORY_HALF_WIDTH_S, centre + _SENSORY_HALF_WIDTH_S)
        peaks[name] = SensoryPeak(search, window, np.isfinite(latency_ms) and sign * amplitude > 0)
    return peaks


def verdict(result: Inference, what: str) -> str:
    """A test's result as a headline."""
    if 1 / result.draws > ALPHA:
        return f"Too few subjects to test {what}s: no p can fall below {1 / result.draws:.2f}"
    count = len(result.significant)
    return f"{count or 'No'} {what}{' differs' if count <= 1 else 's differ'} beyond chance"


def write_estimate(
    folder: Path, name: str, cortex: SourceSpace, values: Floats, times: Floats | None = None
) -> None:
    """<name>-lh.stc and <name>-rh.stc; of a grid, <name>-vl.stc and <name>.nii.gz."""
    with atomically(folder / name) as draft:
        cortex.save(draft, values, times)


def estimate_file(folder: Path, name: str) -> Path | None:
    """The file that MNE reads an estimate from, if it was written."""
    return next(filter(Path.is_file, (folder / f"{name}-{end}.stc" for end in ("lh", "vl"))), None)


def write_arrays(path: Path, **arrays: Any) -> None:
    """What only a cohort's run reads back."""
    with atomically(path) as draft:
        np.savez(draft, format=_FORMAT, **arrays)


def read_arrays(members: Sequence[Member], name: str) -> list[dict[str, Any]]:
    stored = []
    for member in members:
        with np.load(member.folder / name) as file:
            stored.append(dict(file))
        require(
            stored[-1]["format"] == _FORMAT,
            f"{member.folder / name} comes from another version of rtmon. Use a new --out.",
        )
    return stored


def read_on_template(member: Member, name: str) -> tuple[Floats, Floats]:
    """A member's estimate as (5124, times) values, and its times."""
    estimate = mne.read_source_estimate(estimate_file(member.folder, name))
    nearest = read_arrays([member], "sources.npz")[0]["counterparts"]
    values = np.where(nearest[:, None] >= 0, estimate.data[nearest], np.nan)
    return values, np.round(estimate.times, 6)


def mean_of_known(values: Floats) -> Floats:
    """The mean along the first axis of what is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts, counts, np.nan))
