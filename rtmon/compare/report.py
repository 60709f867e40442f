"""compare.tsv, and the report of one person's sessions."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from rtmon.compare.change import Comparison, Row
from rtmon.compare.days import Day, Measure
from rtmon.compare.sessions import read_waves
from rtmon.erp.significance import ALPHA
from rtmon.report import figures, operator, palette, wording
from rtmon.report.methods import locking_event, versions
from rtmon.report.page import Block, Callout, Picture, Section, Table, write_page
from rtmon.report.run import versions_section
from rtmon.storage.table_writer import write_table

_COLUMNS = ("session", "contrast", "measure", "value", "error", "change", "p")
_MORE_COLUMNS = ("change_error", "p_adjusted", "against", "note")
# Each with its title, unit and decimals.
_SHOWN: dict[Measure, tuple[str, str, int]] = {
    "amplitude_uv": ("Amplitude", "µV", 2),
    "latency_ms": ("Latency", "ms", 0),
    "auc": ("Decoder AUC", "", 2),
    "noise_uv": ("Noise", "µV", 1),
}
_MOST_IN_A_HEADLINE = 2
_METHODS = (
    "Amplitude is the mean in the contrast's window and channels, of targets minus controls, with "
    "equal weight for each stratum. Latency is the 50% area latency of the targets' average, given "
    "only where the component was found. The AUC is that of the pretrained decoder's scores, and "
    "noise is the SD of single trials' amplitudes. Errors are standard errors from each run's own "
    "trials, widened where those drift. Each change was tested against the first session by "
    "Welch's t-test. Holm's correction over all amplitudes and latencies, of all contrasts and "
    f"sessions, holds the rate of a false report of change to {ALPHA:g}. The AUC falls with noise "
    "alone, so its change is not tested."
)


def write_comparison(folder: Path, comparison: Comparison) -> None:
    """Write compare.tsv and report.html."""
    rows = [
        (
            *(row.day.session, row.contrast, row.measure, row.estimate.value, row.estimate.error),
            *(row.change.value, row.p, row.change.error, row.p_adjusted, row.first.session),
            row.obstacle or None,
        )
        for row in comparison.rows
    ]
    write_table(folder / "compare.tsv", (*_COLUMNS, *_MORE_COLUMNS), rows)
    sessions = comparison.sessions
    labels = [session.label for session in sessions]
    colours = dict(zip(labels, palette.condition_colours(len(labels)), strict=True))
    results: list[Block] = [headline(comparison), *findings(comparison)]
    results += [Callout(caution, tone="warning") for caution in comparison.cautions]
    sections = [
        Section("Results", results),
        Section("Sessions", [_sessions(comparison)]),
        *(
            Section(f"Contrast {name}", _contrast(name, comparison, colours))
            for name in comparison.days
        ),
        Section("Methods", [_METHODS]),
        versions_section(versions()),
    ]
    subjects = [run.identity.subject for session in sessions for run in session.runs]
    subject = next(filter(None, subjects), None)
    whose = operator.subject(subject) + " (not checked in every session)" * (
        bool(subject) and not all(subjects)
    )
    subtitle = f"Change is against {labels[0]}, the first folder that was given."
    whose += f" · Sessions {wording.listing(labels, 6)}"
    sessions = comparison.sessions
    if demos := [each.label for each in sessions if any(r.identity.simulated for r in each.runs)]:
        whose += f" · SIMULATED EEG in {wording.listing(demos, 6)}"
    write_page(folder / "report.html", "Change over sessions", subtitle, sections, whose)


def headline(comparison: Comparison) -> Callout:
    """What can be said of all sessions, contrasts and measures at once."""
    amplitudes = _later_amplitudes(comparison)
    tested = [row for row in amplitudes if row.p >= 0]
    if changed := [row for row in comparison.rows if row.has_changed]:
        said = "; ".join(map(_change, changed[:_MOST_IN_A_HEADLINE]))
        more = len(changed) - _MOST_IN_A_HEADLINE
        found = f"Change detected: {said}" + f"; and {more} more" * (more > 0)
        if unheard := comparison.unheard:
            return Callout(
                f"{found}; but in {wording.listing(unheard)} the stimuli may not have reached "
                "the person",
                "No early sensory response was found there. Check the earphones, the level and "
                "the hearing before you read this as a change in the brain.",
                "warning",
            )
        return Callout(
            found,
            "The sessions differ by more than their noise. That does not say why: arousal, "
            "sedation, loudness and the fit of the cap also change a response from day to day.",
        )
    if not tested:
        why, *others = list(dict.fromkeys(r.obstacle for r in amplitudes if r.obstacle)) or [""]
        return Callout(
            f"Change could not be tested: {why or 'no contrast is in two sessions'}",
            "The other comparisons have their own reasons." * bool(others),
            "unsure",
        )
    n_possible = len(comparison.days) * (len(comparison.sessions) - 1)
    partly = f" in the {len(tested)} of {n_possible} comparisons that could be made"
    unlike = dict.fromkeys(
        r.contrast for r in tested if r.day.has_component != r.first.has_component
    )
    though = f", though the verdicts differ for {wording.listing(unlike, 4)}" * bool(unlike)
    return Callout(
        "No change detected" + partly * (len(tested) < n_possible) + though,
        "That does not show that nothing changed: the intervals say how large a change may be.",
    )


def findings(comparison: Comparison) -> list[str]:
    """A sentence for each later amplitude, and for each latency that changed."""
    said = []
    for row in comparison.rows:
        if row.day is row.first or not (row.measure == "amplitude_uv" or row.has_changed):
            continue
        title, unit, digits = _SHOWN[row.measure]
        start = f"{row.contrast}, {row.day.session} against {row.first.session}:"
        if not row.p >= 0:
            said.append(f"{start} not tested, as {row.obstacle or 'the trials do not vary'}.")
            continue
        change, margin = row.change.value, row.change.margin
        low, high = (f"{change + side * margin:+z.{digits}f}" for side in (-1, 1))
        sentence = (
            f"{start} {title.lower()} {change:+z.{digits}f} {unit} (95% interval {low} to {high}; "
            f"corrected {wording.p_statement(row.p_adjusted)})."
        )
        if row.day.has_component != row.first.has_component and not row.has_changed:
            sentence += (
                " A response was found in only one of them, which alone does not show a change."
            )
        said.append(sentence)
    return said


def _later_amplitudes(comparison: Comparison) -> list[Row]:
    return [r for r in comparison.rows if r.measure == "amplitude_uv" and r.day is not r.first]


def _change(row: Row) -> str:
    sign, what = row.day.contrast.sign, "amplitude"
    direction = "more positive" if row.change.value > 0 else "more negative"
    if row.measure == "latency_ms":
        what, direction = "latency", "longer" if row.change.value > 0 else "shorter"
    elif sign and (row.day if sign * row.change.value > 0 else row.first).has_component:
        direction = "larger" if sign * row.change.value > 0 else "smaller"
    later, first = (
        day.session + " (ended early)" * day.stopped_early for day in (row.day, row.first)
    )
    return f"{row.contrast} {what} is {direction} in {later} than in {first}"


def _sessions(comparison: Comparison) -> Table:
    rows = [
        (
            session.label,
            f"{at:%Y-%m-%d %H:%M}"
            if (at := operator.moment(run.identity.started_at))
            else "unknown",
            run.identity.operator or "",
            run.paradigm.name,
            f"{len(run.status.channel_states)}, {len(run.status.bad_channels)} bad",
            run.status.reference,
            wording.sensory(run.status.sensory),
            run.folder.resolve().name,
        )
        for session in comparison.sessions
        for run in session.runs
    ]
    header = ("Session", "Recorded", "Operator", "Paradigm", "Channels", "Reference", "Sensory")
    return Table((*header, "Folder"), rows)


def _contrast(name: str, comparison: Comparison, colours: dict[str, str]) -> list[Block]:
    days, rows = comparison.days[name], [row for row in comparison.rows if row.contrast == name]
    measured = [
        (
            day.session,
            wording.headline(day.status) + ", ended early" * day.stopped_early,
            f"{len(day.trials)}/{day.status.target.n_seen + day.status.control.n_seen}",
            *(
                wording.with_error(*day.measures[measure][:2], "", digits)
                for measure, (_, _, digits) in _SHOWN.items()
            ),
        )
        for day in days
    ]
    changes = [
        (
            row.day.session,
            _title(row.measure),
            wording.with_error(*row.change[:2], "", _SHOWN[row.measure][2]),
            "not tested" if row.obstacle else wording.p_value(row.p),
            wording.p_value(row.p_adjusted) if row.p >= 0 else "",
        )
        for row in rows
        if (row.obstacle or row.p >= 0) and math.isfinite(row.change.value)
    ]
    blocks = [
        *_waveforms(days, colours),
        _course(days, colours),
        Table(("Session", "Verdict", "Kept", *map(_title, _SHOWN)), measured, "± standard error."),
        Table(
            ("Session", "Measure", f"Change from {days[0].session}", "p", "Corrected p"), changes
        ),
    ]
    return [block for block in blocks if block]


def _title(measure: Measure) -> str:
    title, unit, _ = _SHOWN[measure]
    return f"{title} ({unit})" if unit else title


def _waveforms(days: Sequence[Day], colours: dict[str, str]) -> list[Block]:
    read = {
        day: read_waves(day.run, day.status) for day in days if day.trials and day.status.region
    }
    lost = [day.session for day, found in read.items() if found is None]
    blocks: list[Block] = [f"erp-ave.fif is missing or damaged in {wording.listing(lost)}."] * bool(
        lost
    )
    shown = {day: found for day, found in read.items() if found and "target" in found[1]}
    if not shown:
        return blocks
    first = next(iter(shown))
    is_paired = any("control" in waves for _, waves in shown.values())
    with figures.new_figure(2.7 + 0.04 * len(shown)) as figure:
        row = figure.subplots(1, 1 + is_paired, sharey=True, squeeze=False)[0]
        for day, (times, waves) in shown.items():
            style = {"color": colours[day.session], "label": figures.label(day.session)}
            row[0].plot(1000 * times, waves["target"], **style)
            if "control" in waves:
                row[1].plot(1000 * times, waves["target"] - waves["control"], **style)
        titles = (figures.label(first.status.target.name), "Target minus control")
        for axes, title in zip(row, titles, strict=False):
            event = locking_event(first.run.paradigm)
            figures.time_axis(axes, shown[first][0], first.status.window, event=event)
            axes.set_title(title)
        row[0].set_ylabel("µV, positive up")
        figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper left", ncols=4)
        pooled = " They pool the strata, which the amplitudes weigh equally."
        region = f"{wording.listing(first.status.region)} in {first.session}"
        caption = f"Each session's averages at its channels ({region}), window in grey."
        caption += pooled * bool(first.contrast.strata)
        return [figures.picture(figure, caption), *blocks]


def _course(days: Sequence[Day], colours: dict[str, str]) -> Picture | None:
    shown = [m for m in _SHOWN if any(math.isfinite(day.measures[m].value) for day in days)]
    if not shown:
        return None
    with figures.new_figure(2.1) as figure:
        for axes, measure in zip(
            figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True
        ):
            for place, day in enumerate(days):
                estimate, colour = day.measures[measure], colours[day.session]
                margin = np.nan_to_num(estimate.margin)
                axes.errorbar(place, estimate.value, margin, fmt="o", ms=4, color=colour)
            if (
                level := {"amplitude_uv": 0.0, "auc": 0.5, "noise_uv": 0.0}.get(measure)
            ) is not None:
                axes.axhline(level, color=palette.NEUTRAL, linewidth=0.6)
            step = math.ceil(len(days) / 8)
            names = [figures.label(day.session, 12) for day in days[::step]]
            axes.set_xticks(
                range(0, len(days), step), names, rotation=45, ha="right", rotation_mode="anchor"
            )
            axes.set(title=_title(measure), xlim=(-0.6, len(days) - 0.4))
            axes.yaxis.set_major_locator(MaxNLocator(4))
        return figures.picture(figure, "Each session's measures, with 95% confidence intervals.")
