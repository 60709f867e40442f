"""The step "norm": one person's P1 and N1, at the scalp and the cortex, against a cohort's."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from rtmon.analysis.sources.figures import source_maps
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.head.files import match_names, reading
from rtmon.analysis.sources.normative import FEWEST_PEOPLE, FEWEST_TO_TEST, Norm, single_case_test
from rtmon.analysis.sources.regions import REGIONS, with_lobe
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.trials import Span, window_mean
from rtmon.analysis.step import Member, Outcome, Subject, UnsuitableError, require
from rtmon.analysis.steps.stored import AVERAGES
from rtmon.analysis.trials import EVENT_ID, Trials
from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.channels.mne_info import VOLTS_PER_UV
from rtmon.erp.significance import ALPHA
from rtmon.report import maps, wording
from rtmon.report.page import Block, Callout, Table
from rtmon.storage.table_writer import write_table

_SHOWN = 3
_NAMED = 4


class _Average(NamedTuple):
    """Of all one person's trials."""

    member: Member
    names: list[str]
    microvolts: Floats  # (channels, times)
    times: Floats


class _Row(NamedTuple):
    component: str
    level: str  # scalp or source
    site: str
    value: float  # µV, or pA·m
    norm: float  # the mean; of currents, the geometric one
    t: float
    p: float


def run(subject: Subject) -> Outcome:
    trials, options = subject.trials, subject.options
    if options.norm is None:
        raise UnsuitableError("It runs when --norm names a cohort's results.")
    everyone, notes = _everyone(subject, Norm.read(options.norm))
    kept = [
        row
        for row, name in enumerate(trials.channels.names)
        if all(name in each.names for each in everyone)
    ]
    channels = trials.channels.pick(np.array(kept, int))
    waves = [each.microvolts[[each.names.index(n) for n in channels.names]] for each in everyone]
    windows = [
        _windows(trials, channels, wave, each.times)
        for each, wave in zip(everyone, waves, strict=True)
    ]
    # (people, components, channels or sources), the person first.
    scalp = np.array(
        [
            [window_mean(wave, each.times, span) for span in own.values()]
            for each, wave, own in zip(everyone, waves, windows, strict=True)
        ]
    )
    if why_not := _why_no_sources(subject, [each.member for each in everyone[1:]]):
        notes.append(f"Sources were not compared: {why_not}")
    sources = None if why_not else _currents([each.member for each in everyone], windows)
    rows = _test(channels, list(windows[0]), scalp, sources)
    write_table(subject.folder / "norm.tsv", _Row._fields, rows)

    # t is highest where people vary least, so the size of a deviation says better where it lies.
    ranked = sorted(rows, key=lambda row: -np.nan_to_num(abs(row.value - row.norm)))
    n, deviant = len(everyone) - 1, [row for row in ranked if row.p <= ALPHA]
    finding = _finding(ranked, n)
    shown = [row for own in _grouped(ranked).values() for row in own[:_SHOWN]]
    noise = [
        np.std(w[:, e.times <= 0]) for e, w in zip(everyone, waves, strict=True) if e.times[0] < 0
    ]
    if deviant and len(noise) > 1 and noise[0] > max(noise[1:]):
        finding += " This average is noisier than any of theirs, which alone can cause that."
    blocks: list[Block] = [
        Callout(
            finding,
            "A deviation does not say what caused it: a skull defect, age or the stimuli may. "
            "Finding none does not show that the responses are normal.",
            "unsure" if deviant or n < FEWEST_TO_TEST else "neutral",
        ),
        *notes,
        *_figures(channels, windows[0], scalp, sources),
        Table(
            ("Component", "At", "This person", "Norm", "t", "Corrected p"),
            [
                (
                    row.component.upper(),
                    row.site,
                    *(wording.number(each, ".1f", _unit(row)) for each in (row.value, row.norm)),
                    wording.number(row.t, ".1f"),
                    wording.p_value(row.p),
                )
                for row in shown
            ],
            "The largest differences. norm.tsv has all, and each p is corrected for them all.",
        ),
    ]
    regions = " and the log of each region's peak current" * (sources is not None)
    return Outcome(
        blocks,
        "P1 and N1 were taken from the average of all trials, over 40 ms around each person's own "
        f"peak. The amplitude at each electrode{regions} was compared with {n} other people by "
        "Crawford and Howell's t. The family-wise error rate was held at 5% by its rank among "
        "everyone's largest t against the rest.",
        {
            "subjects": [each.member.name for each in everyone[1:]],
            "windows": windows[0],
            "has_sources": sources is not None,
            "testable": n >= FEWEST_TO_TEST,
            "deviations": [row._asdict() for row in deviant],
        },
        finding=finding,
    )


def _everyone(subject: Subject, norm: Norm) -> tuple[list[_Average], list[str]]:
    """The person and then the others, and a note if the cohort holds the person too."""
    trials = subject.trials
    names, average = list(trials.channels.names), trials.microvolts.mean(axis=0)
    person = _Average(Member(subject.name, subject.folder, {}, ()), names, average, trials.times)
    others, same = [], []
    for other in (_read(member, names) for member in norm.members(trials.contrast.name)):
        is_copy = other.microvolts.shape == average.shape and np.allclose(
            other.microvolts, average, atol=1e-3
        )
        if is_copy or other.member.name == subject.name:
            same.append(other.member.name)
        else:
            others.append(other)
    require(
        len(others) >= FEWEST_PEOPLE,
        f"Besides this person the cohort has {len(others)}, and a norm needs {FEWEST_PEOPLE}.",
    )
    notes = [f"Left out of the norm as this same recording: {wording.listing(same)}."] * bool(same)
    return [person, *others], notes


def _read(member: Member, names: Sequence[str]) -> _Average:
    """With its channels under the person's `names`."""
    with reading(member.folder / AVERAGES, "a recording's averages"):
        stored = mne.read_evokeds(member.folder / AVERAGES)
        roles = [each for each in stored if each.comment.endswith(tuple(f"/{r}" for r in EVENT_ID))]
        pooled = mne.combine_evoked(roles, "nave")
    shared = match_names(names, pooled.ch_names)
    microvolts = pooled.get_data(list(shared.values())) / VOLTS_PER_UV
    return _Average(member, list(shared), microvolts, pooled.times)


def _windows(trials: Trials, channels: Channels, average: Floats, times: Floats) -> dict[str, Span]:
    peaks = common.sensory_peaks(trials, channels, average, times)
    return {name: peak.window for name, peak in peaks.items()}


def _why_no_sources(subject: Subject, members: Sequence[Member]) -> str:
    if "sources" not in subject.earlier:
        return "this recording has none."
    files = [common.estimate_file(member.folder, common.POOLED_CURRENT) for member in members]
    if lacking := [member.name for member, file in zip(members, files, strict=True) if not file]:
        return f'{wording.listing(lacking, 3)} lack them. Run the step "sources" on the cohort.'
    head, theirs = common.localised(subject).head, {each.summary["head"] for each in members}
    if not head.cortex.has_regions:
        return "this head's sources have no regions."
    # The denser a grid, the less of a current each of its sources carries.
    if {each.summary.get("grid") for each in members} != {common.describe_grid(head)}:
        return "currents on a grid compare only on the same grid. Use one, or the cortex, for all."
    if not (subject.options.forward or subject.options.trans) and theirs != {head.name}:
        return f"the cohort used the {wording.listing(theirs)}. Analyse it again on this machine."
    return ""


def _currents(members: Sequence[Member], windows: Sequence[dict[str, Span]]) -> Floats:
    currents = []
    for member, own in zip(members, windows, strict=True):
        values, times = common.read_on_template(member, common.POOLED_CURRENT)
        currents.append([window_mean(values, times, span) for span in own.values()])
    return np.array(currents)


def _test(
    channels: Channels, components: Sequence[str], scalp: Floats, sources: Floats | None
) -> list[_Row]:
    """One family: both components, at all electrodes and regions."""
    sites = [("scalp", name) for name in channels.names]
    values = scalp
    if sources is not None:
        peaks = np.apply_along_axis(template_cortex().region_peaks, 2, sources)
        # Magnitudes are skewed, and their logarithms much less.
        values = np.concatenate([scalp, np.log(np.where(peaks > 0, peaks, np.nan))], axis=2)
        sites += [("source", name) for name in REGIONS]
    person, *others = values.reshape(len(values), -1)
    result = single_case_test(person, np.array(others))
    labels = [(component, *site) for component in components for site in sites]
    pairs = np.c_[person, np.mean(others, axis=0)]
    is_log = np.array([label[1] == "source" for label in labels])
    pairs[is_log] = np.exp(pairs[is_log])
    numbers = np.c_[pairs, result.t, result.p].tolist()
    return [_Row(*label, *own) for label, own in zip(labels, numbers, strict=True)]


def _grouped(rows: Sequence[_Row]) -> dict[tuple[str, str], list[_Row]]:
    """By component and level, P1 first."""
    keys = sorted({row[:2] for row in rows}, key=lambda key: (key[0] != "p1", key[1]))
    return {key: [row for row in rows if row[:2] == key] for key in keys}


def _finding(ranked: Sequence[_Row], n: int) -> str:
    if n < FEWEST_TO_TEST:
        return (
            f"P1 and N1 are shown beside those of {n} others, but are not testable: that needs a "
            f"norm of {FEWEST_TO_TEST} people."
        )
    parts = []
    for (component, level), rows in _grouped(ranked).items():
        sites, top = [row.site for row in rows if row.p <= ALPHA], rows[0]
        if sites and level == "scalp":
            parts.append(f"{component.upper()} at {wording.listing(sites, _NAMED)}")
        elif sites:
            parts.append(
                f"{component.upper()}'s current, which differs most in {with_lobe(top.site)}, at "
                f"{top.value / top.norm:.1f} times the norm"
            )
    if parts:
        return f"Against {n} others, these deviate (corrected p ≤ 0.05): {'; '.join(parts)}."
    where = "electrode" + " or region" * any(row.level == "source" for row in ranked)
    return f"Against {n} others, P1 and N1 deviate significantly at no {where}."


def _figures(
    channels: Channels, windows: dict[str, Span], scalp: Floats, sources: Floats | None
) -> list[Block]:
    def beside_the_norm(values: Floats) -> dict[str, Floats]:
        return {
            f"{component.upper()}\n{whose}": shown
            for row, component in enumerate(windows)
            for whose, shown in (
                ("this person", values[0, row]),
                ("norm", common.mean_of_known(values[1:, row])),
            )
        }

    spans = " and ".join(map(wording.milliseconds, windows.values()))
    blocks: list[Block] = []
    if maps.can_map(channels):
        caption = f"All trials together. This person's windows are {spans}."
        blocks.append(maps.scalp_maps(channels, beside_the_norm(scalp), "µV", caption))
    if sources is not None:
        # Each by its own peak, or the strongest map would leave the others blank.
        scaled = {
            f"{title}\n{np.nanmax(values):.0f} pA·m": (
                template_cortex(),
                values / np.nanmax(values),
            )
            for title, values in beside_the_norm(sources).items()
        }
        caption = "eLORETA's current in the same windows, and its peak. The norm is a mean."
        blocks.append(source_maps(scaled, "Share of the row's peak", caption))
    return blocks


def _unit(row: _Row) -> str:
    return "µV" if row.level == "scalp" else "pA·m"
