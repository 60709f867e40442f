"""The parts of a run's report that say how far its signal can be trusted."""

from collections import Counter
from collections.abc import Sequence
from statistics import median

from rtmon.report import figures, maps, wording
from rtmon.report.methods import locking_event
from rtmon.report.page import Block, Facts, Picture, Section, Table
from rtmon.status import Contact, Results, Status

_MOST_CODES = 30


def quality_section(results: Results) -> Section:
    status = results.status
    n_channels = len(status.channel_states)
    correction = "corrected" if status.blink_correction else "not corrected"
    good = f"{n_channels - len(status.bad_channels)} of {n_channels}"
    if not status.checks_channels:
        good = f"{good} were used unchecked, as cleaning.find_bad_channels is false"
    facts = {
        "Good channels": good,
        "Reference": status.reference,
        "Blinks": f"{status.n_blinks}, {correction}",
    } | _contacts(results.contacts)
    troubled = [
        (name, state, wording.clock(status.bad_seconds.get(name, 0)))
        for name, state in status.channel_states.items()
        if state != "good" or status.bad_seconds.get(name)
    ]
    conditions = [
        (f"{contrast.name}: {condition.name}", condition)
        for contrast in status.contrasts
        for condition in (contrast.target, contrast.control)[: 1 + contrast.has_control]
    ]
    rejected = [
        (
            title,
            wording.kept(condition),
            wording.tally(condition.rejected_by_cause),
            wording.tally(condition.rejected_by_channel, 6),
        )
        for title, condition in [*conditions, *((c.name, c) for c in status.other_conditions)]
    ]
    blocks: list[Block] = [
        Facts(facts),
        *_electrodes(results),
        Table(("Channel", "Last state", "Time spent bad (min:s)"), troubled),
        Table(("Trials", "Kept", "Rejected for", "Channels to blame"), rejected),
    ]
    return Section("Signal quality", blocks)


def timing_section(results: Results) -> Section:
    timing = results.status.timing
    measured = wording.number(timing.true_rate_hz, ".3f", "Hz")
    facts = {
        "Sampling rate": f"{timing.nominal_rate_hz:g} Hz declared, {measured} measured",
        "Jitter of timestamps": wording.number(timing.jitter_ms, ".2f", "ms"),
        "Gaps": f"{timing.n_gaps}, with {timing.lost_s:.2f} s lost" if timing.n_gaps else "none",
        "Markers": f"{timing.n_markers}, of which {timing.n_duplicates} were duplicates",
        "Median interval": wording.number(timing.median_interval_s, ".3f", "s"),
    }
    if timing.lag_ms is not None:
        facts["Age of samples on arrival"] = wording.number(timing.lag_ms, ".0f", "ms")
    if timing.stimulus_delay_ms is not None:
        delay = wording.with_error(timing.stimulus_delay_ms, timing.stimulus_jitter_ms, "ms")
        facts["Stimulus after its marker"] = delay
    codes = [
        (
            each.code,
            each.count,
            wording.number(each.median_interval_s, ".2f", "s"),
            each.meaning,
            "; ".join(f"{role} in {contrast}" for contrast, role in each.roles.items()),
        )
        for each in results.status.marker_codes
    ]
    header = ("Marker code", "Count", "Recent interval", "Condition", "Role")
    more = f"The {_MOST_CODES} commonest of {len(codes)} codes." * (len(codes) > _MOST_CODES)
    return Section("Timing and markers", [Facts(facts), Table(header, codes[:_MOST_CODES], more)])


def alerts_section(status: Status) -> Section:
    rows = [
        (
            wording.clock(alert.raised_at),
            "end" if alert.cleared_at is None else wording.clock(alert.cleared_at),
            alert.level,
            f"{alert.message} {alert.remedy}",
        )
        for alert in status.alerts
    ]
    alerts = Table(("From", "Until", "Level", "Alert"), rows) if rows else "No alert was raised."
    return Section("Alerts and notes", [alerts, *status.notes])


def _contacts(contacts: Sequence[Contact]) -> dict[str, str]:
    """The electrodes when the fitting ended, in a line or two."""
    if not contacts:
        return {}
    counts = Counter(contact.grade for contact in contacts)
    said = ", ".join(f"{counts[g]} {g}" for g in ("good", "fair", "poor") if counts[g])
    if counts["poor"]:
        said += f" ({wording.listing(c.channel for c in contacts if c.grade == 'poor')})"
    facts = {"Contacts at the start": said}
    if kohm := {c.channel: c.impedance_kohm for c in contacts if c.impedance_kohm is not None}:
        highest = max(kohm, key=kohm.__getitem__)
        facts["Impedances at the start"] = (
            f"median {median(kohm.values()):.1f} kΩ, highest {kohm[highest]:.1f} kΩ at {highest}"
        )
    return facts


def _electrodes(results: Results) -> list[Picture]:
    channels = results.channels.pick(results.channels.rows("eeg"))
    if not channels.positioned.any():
        return []
    when = f"the last {locking_event(results.paradigm)}" if results.trials else "the end of the run"
    states = [results.status.channel_states[name] for name in channels.names]
    with figures.new_figure(2.6) as figure:
        maps.electrode_map(figure.subplots(), channels, states)
        return [figures.picture(figure, f"The electrodes at {when}, nose up.")]
