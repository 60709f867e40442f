"""The report of a live run or a replay."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from rtmon.report import conditions, maps, operator, plots, quality, wording
from rtmon.report.methods import describe_run, locking_event, versions
from rtmon.report.page import Block, Callout, Facts, Picture, Section, Table, Tone, write_page
from rtmon.status import ConditionStatus, ContrastStatus, Results, Status, Waveforms

TONES: dict[wording.Outcome, Tone] = {
    "component": "good",
    "other-difference": "neutral",
    "artefact": "warning",
    "not-detected": "neutral",
    "insufficient-data": "unsure",
}


def write_report(path: Path, results: Results) -> None:
    """Write report.html: the verdicts first, then what they rest on."""
    paradigm, status = results.paradigm, results.status
    facts = (
        results.source,
        f"{wording.clock(status.elapsed_s)} of signal",
        f"{wording.plural(len(status.channel_states), 'channel')} at {results.rate:g} Hz",
    )
    title = paradigm.description or paradigm.name
    whose = operator.identity_line(results.identity)
    parts = [*sections(results), versions_section(versions())]
    write_page(path, title, " · ".join(filter(None, facts)), parts, whose)


def sections(results: Results) -> list[Section]:
    status = results.status
    return [
        Section("Results", _verdicts(status)),
        *(
            Section(
                f"{'Contrast' if contrast.has_control else 'Average'} {contrast.name}",
                _contrast(results, contrast, waves),
            )
            for contrast, waves in zip(status.contrasts, results.waveforms, strict=True)
        ),
        conditions.conditions_section(results),
        _log_section(status),
        quality.quality_section(results),
        quality.timing_section(results),
        quality.alerts_section(status),
        Section("Methods", [describe_run(results)]),
    ]


def versions_section(found: dict[str, str]) -> Section:
    return Section("Versions", [", ".join(f"{name} {number}" for name, number in found.items())])


def _verdicts(status: Status) -> list[Block]:
    blocks: list[Block] = [
        Callout(
            f"{c.name}: {wording.headline(c)}",
            c.explanation,
            TONES[wording.outcome(c)] if c.has_control else "neutral",
        )
        for c in status.contrasts
    ]
    if interventions := operator.interventions(status):
        caution = "The error rate holds for one attempt, not for the best of several. "
        is_tested = any(contrast.has_control for contrast in status.contrasts)
        blocks.append(
            Callout(interventions, f"{caution * is_tested}See the operator's log.", "unsure")
        )
    if status.sensory.applies:
        blocks.append(status.sensory.explanation)
    said = {f"artefact:{c.name}" for c in status.contrasts}
    blocks += [
        Callout(alert.message, alert.remedy, alert.level)
        for alert in status.alerts
        if alert.cleared_at is None and alert.key not in said
    ]
    return blocks


def _log_section(status: Status) -> Section:
    rows = [
        (
            wording.clock(entry.time_s),
            f"{at:%H:%M:%S}" if (at := operator.moment(entry.at)) else "",
            operator.command(entry),
        )
        for entry in status.log
    ]
    table = Table(("In the run", "Time of day", "Command"), rows)
    return Section("Operator's log", [table] if rows else [])


def _contrast(results: Results, contrast: ContrastStatus, waves: Waveforms) -> list[Block]:
    paused = f"{wording.plural(contrast.n_paused, 'trial')} came during a pause, and did not count."
    if not contrast.n_target + contrast.n_control:
        counted = contrast.n_counted
        said = [f"None of {wording.plural(counted, 'trial')} was kept."] * bool(counted)
        return [*said, *[paused] * bool(contrast.n_paused)] or ["No trial came."]
    trials = [trial for trial in results.trials if trial.contrast == contrast.name]
    measured = bool(np.isfinite(waves.single_trials).any())
    event = locking_event(results.paradigm)
    blocks = [
        plots.waveforms(contrast, waves, event) if measured else "Its channels gave no signal.",
        _measures(contrast),
        contrast.n_paused > 0 and paused,
        contrast.has_control and _parts(contrast),
        _maps(results, contrast, waves),
        measured and plots.single_trials(contrast, waves, trials, event),
        plots.scores(trials),
        contrast.has_control and plots.evidence(contrast, waves),
        contrast.has_control and _tests(contrast),
    ]
    return [block for block in blocks if block]


def _maps(results: Results, contrast: ContrastStatus, waves: Waveforms) -> Picture | None:
    """A bad channel is left out: its average may rest on a few noisy trials."""
    channels, bad = results.channels.pick(results.channels.rows("eeg")), results.status.bad_channels
    mapped, what = waves.target.mean, f"The average of {contrast.target.name}"
    if contrast.n_control:
        mapped, what = mapped - waves.control.mean, "Target minus control"
    rows = np.flatnonzero(np.isfinite(mapped).all(axis=1) & ~np.isin(channels.names, bad))
    if not maps.can_map(good := channels.pick(rows)):
        return None
    drawn = plots.maps_over_time(good, waves.times, mapped[rows], contrast.window, what)
    left_out = f" Left out as bad: {wording.listing(bad)}." * bool(bad)
    return replace(drawn, caption=drawn.caption + left_out)


def _measures(contrast: ContrastStatus) -> Table:
    def row(condition: ConditionStatus) -> tuple[str, ...]:
        return (
            condition.name,
            wording.kept(condition),
            wording.with_error(condition.amplitude_uv, condition.sme_uv, "µV", 2),
            wording.with_error(condition.area_latency_ms, condition.area_latency_sme_ms, "ms", 0),
            wording.number(condition.split_half),
            wording.number(condition.plus_minus_rms_uv, unit="µV"),
        )

    rows = [row(contrast.target)]
    if contrast.has_control:
        difference = wording.with_error(contrast.amplitude_uv, contrast.sme_uv, "µV", 2)
        rows += [row(contrast.control), ("difference", "", difference, "", "", "")]
    return Table(
        ("", "Kept", "Mean amplitude", "50% area latency", "Split-half r", "Noise (RMS)"),
        rows,
        f"Measured from {wording.milliseconds(contrast.window)}, ± the standardised measurement "
        "error.",
    )


def _parts(contrast: ContrastStatus) -> Table:
    rows = [
        (
            f"{part.first_trial} to {part.last_trial}",
            f"{part.n_target} and {part.n_control}",
            wording.with_error(part.amplitude_uv, part.sme_uv, "µV"),
        )
        for part in contrast.parts
    ]
    caption = "By part of the run, as a response may come and go. These are not tested one by one."
    return Table(("Trials", "Targets and controls kept", "Difference"), rows, caption)


def _tests(contrast: ContrastStatus) -> Facts:
    final = "not run"
    if contrast.final_p is not None:
        final = f"{wording.p_statement(contrast.final_p)}, at a level of {contrast.final_alpha:.3g}"
    facts = {
        "Sequential test": f"log₁₀ evidence {contrast.log10_evidence:z.2f} at the end, against a "
        f"threshold of {contrast.log10_threshold:.2f}",
        "Final test": final,
    }
    if contrast.rules_out_uv is not None:
        facts["Ruled out at 95%"] = (
            f"a mean of over {contrast.rules_out_uv:z.1f} µV from "
            f"{wording.milliseconds(contrast.window)}, in this reference and filter"
        )
    if contrast.trials_needed:
        facts["Further trials needed"] = f"about {contrast.trials_needed}, if the effect holds"
    return Facts(facts)
