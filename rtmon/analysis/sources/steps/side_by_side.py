"""One recording's responses localised with two head models, as part of the step "heads"."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtmon.analysis.sources.figures import source_maps
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.head.model import Head
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.inverse.eloreta import currents, effect, eloreta_kernel
from rtmon.analysis.sources.regions import FRONT_TO_BACK
from rtmon.analysis.sources.statistics import Inference, patient_sources
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.trials import SourceTrials, Span, window_mean
from rtmon.analysis.sources.truth.comparison import on_shared_channels
from rtmon.analysis.step import Outcome, Subject, UnsuitableError
from rtmon.arrays import Floats
from rtmon.report import wording
from rtmon.report.page import Block, Heading, Picture, Table
from rtmon.storage.table_writer import write_table

_HEADS = ("in use", "second")
_ALIKE_COUNTS = 1.5  # with more sources, each carries less of the current
_METHODS = (
    "The recording was localised with both by eLORETA, and each response tested by cluster "
    "permutation: the contrast in its window, and any P1 and N1 of all trials against sign flips "
    "in their search windows."
)


class _Response(NamedTuple):
    name: str
    title: str
    is_pooled: bool
    tested: Span  # fixed beforehand
    mapped: Span


class _Row(NamedTuple):
    """Without significance, all from `region` on is None."""

    response: str
    head: str
    tmin: float
    tmax: float
    p: float
    region: str | None = None
    x_mm: float | None = None
    y_mm: float | None = None
    z_mm: float | None = None
    current: float | None = None  # at the peak, in pA·m
    laterality: float | None = None
    distance_mm: float | None = None  # to the other head's peak


@dataclass(frozen=True, eq=False)
class _Estimate:
    """One response with one head."""

    space: SourceSpace
    current: Floats  # (sources,) in pA·m
    test: Inference

    @property
    def peak(self) -> int:
        return self.space.peak(self.current)

    @property
    def is_placed(self) -> bool:
        return self.test.supports(self.peak)

    @property
    def laterality(self) -> float:
        """(left - right) / (left + right) of the peaks, as a sum would count a lesion's sources."""
        if not self.space.has_regions:
            return np.nan
        sizes = np.abs(np.nan_to_num(self.space.region_peaks(self.current)))
        left, right = sizes[FRONT_TO_BACK].max(axis=1)
        return float((left - right) / (left + right))

    def on_template(self) -> Floats:
        """(3,) the peak's counterpart in m; NaN if it is in no region."""
        if self.space.regions[self.peak] < 0:
            return np.full(3, np.nan)
        template, positions = template_cortex(), self.space.positions
        gaps = np.linalg.norm(self.space.carry(positions, template) - positions[self.peak], axis=1)
        return np.asarray(template.positions[np.nanargmin(gaps)])


def localise_with_both(subject: Subject, head: Head, other: Head) -> Outcome:
    """The contrast, P1 and N1 with the same trials and channels in both heads."""
    responses, notes = _responses(subject)
    by_head = [_localise(subject, each, responses) for each in on_shared_channels(head, other)]
    rows, pictures, sentences = [], [], []
    for response, first, second in zip(responses, *by_head, strict=True):
        distance = _distance_mm(first, second)
        for name, estimate in zip(_HEADS, (first, second), strict=True):
            rows.append(_row(response, name, estimate, distance))
            stem = f"head-{response.name}-{name.replace(' ', '-')}"
            common.write_estimate(subject.folder, stem, estimate.space, estimate.current)
        pictures.append(_maps(response, first, second))
        sentences.append(_sentence(response, first, second, distance))
    write_table(subject.folder / "head-responses.tsv", _Row._fields, rows)
    titles = {response.name: response.title for response in responses}
    table = Table(
        ("Response", "Head", "p", "Peak in", "Current (pA·m)", "Laterality", "Apart (mm)"),
        [
            (
                titles[row.response],
                row.head,
                wording.p_value(row.p),
                row.region or "not placed",
                wording.number(row.current, ".1f"),
                wording.number(row.laterality),
                wording.number(row.distance_mm, ".0f"),
            )
            for row in rows
        ],
        "Each p is corrected for its own sources. Laterality compares the hemispheres' peaks: +1 "
        "is all left, and −1 all right. The difference between the heads is not tested.",
    )
    blocks: list[Block] = [Heading("This recording with both heads"), table, *notes, *pictures]
    summary = {"responses": [row._asdict() for row in rows]}
    return Outcome(blocks, _METHODS, summary, finding=" ".join(sentences))


def _responses(subject: Subject) -> tuple[list[_Response], list[str]]:
    """Those that the recording has, and why it lacks any."""
    trials = subject.trials
    title = "The difference" if trials.counts[1] else "The targets' response"
    responses = [_Response("contrast", title, False, trials.span, trials.span)]
    average = trials.microvolts.mean(axis=0)
    try:
        peaks = common.sensory_peaks(trials, trials.channels, average, trials.times)
    except UnsuitableError as reason:
        return responses, [f"P1 and N1 were left out. {reason}"]
    notes = []
    for name, peak in peaks.items():
        if peak.is_found:
            responses.append(_Response(name, name.upper(), True, peak.search, peak.window))
        else:
            search = wording.milliseconds(peak.search)
            notes.append(f"{name.upper()} has no peak of its polarity from {search}.")
    return responses, notes


def _localise(subject: Subject, head: Head, responses: list[_Response]) -> list[_Estimate]:
    space, draws, seed = head.cortex, subject.options.permutations, subject.options.seed
    trials = SourceTrials.from_epochs(subject.trials.epochs, head)
    kernel, slow = space.without_wall(eloreta_kernel(trials)), trials.at_most(common.MAP_RATE_HZ)
    estimates = []
    for response in responses:
        own = slow.pooled() if response.is_pooled else slow
        current = window_mean(effect(currents(own, kernel)), own.times, response.mapped)
        test = patient_sources(own, kernel, response.tested, space.adjacency, draws, seed)
        estimates.append(_Estimate(space, current, test))
    return estimates


def _distance_mm(first: _Estimate, second: _Estimate) -> float:
    """Between the peaks: directly if the heads share a frame, or else on the template."""
    if not (first.is_placed and second.is_placed):
        return np.nan
    if first.space.shares_frame(second.space):
        apart = first.space.positions[first.peak] - second.space.positions[second.peak]
    else:
        apart = first.on_template() - second.on_template()
    return 1000 * float(np.linalg.norm(apart))


def _row(response: _Response, head: str, estimate: _Estimate, distance_mm: float) -> _Row:
    about = (response.name, head, *response.mapped, estimate.test.smallest_p)
    if not estimate.is_placed:
        return _Row(*about)
    space, peak = estimate.space, estimate.peak
    x, y, z = (1000 * space.positions[peak]).tolist()
    current = float(estimate.current[peak])
    return _Row(*about, space.region_name(peak), x, y, z, current, estimate.laterality, distance_mm)


def _sentence(response: _Response, first: _Estimate, second: _Estimate, distance_mm: float) -> str:
    if not (first.test.significant or second.test.significant):
        return f"{response.title} is not significant with either head."

    def outcome(estimate: _Estimate) -> str:
        if estimate.is_placed:
            return f"peaks {estimate.space.place(estimate.peak)}"
        return "cannot be placed" if estimate.test.significant else "is not significant"

    if outcome(first) == outcome(second):
        sentence = f"With both heads, {_lowered(response.title)} {outcome(first)}"
    else:
        sentence = (
            f"With the head in use, {_lowered(response.title)} {outcome(first)}; with the second, "
            f"it {outcome(second)}"
        )
    return sentence + (
        f"; the peaks are {distance_mm:.0f} mm apart." if distance_mm >= 0.5 else "."
    )


def _lowered(title: str) -> str:
    return title.replace("The ", "the ")


def _maps(response: _Response, *estimates: _Estimate) -> Picture:
    unit, scale = "Current (pA·m)", "on one scale"
    fewer, more = sorted((each.space for each in estimates), key=len)
    if fewer.kind != more.kind or len(more) > _ALIKE_COUNTS * len(fewer):
        unit, scale = "Share of the row's peak", "each on its own scale, as their sources differ"
        estimates = tuple(
            replace(e, current=e.current / np.abs(e.current).max()) for e in estimates
        )
    maps = {
        name.capitalize() + "\nmay be noise" * (not each.is_placed): (each.space, each.current)
        for name, each in zip(_HEADS, estimates, strict=True)
    }
    span = wording.milliseconds(response.mapped)
    return source_maps(maps, unit, f"{response.title} from {span} with both heads, {scale}.")
