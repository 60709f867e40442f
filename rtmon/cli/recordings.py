"""The commands for one recording: replay, inspect, play, simulate and export."""

import shutil
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from rtmon.cli import options
from rtmon.cli.analyze import require_analysis_extra
from rtmon.errors import InputError
from rtmon.storage import expanded

_FASTEST = 1000


def replay(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording, continuous or epoched.")],
    speed: Annotated[
        float | None, Option(metavar="X", help="Show it in the display, at X times real time.")
    ] = None,
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    tmin: options.Tmin = None,
    tmax: options.Tmax = None,
    out: options.Out = None,
    headless: options.Headless = False,
    publish: options.Publish = None,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    events: options.Events = None,
    marker_offset: options.MarkerOffset = None,
    subject: options.Subject = None,
    session: options.Session = None,
    operator: options.Operator = None,
    reference: options.Reference = None,
) -> None:
    """Run a recording through the live engine."""
    from rtmon.inputs.pairing import open_with_paradigm, require_markers
    from rtmon.runs.interrupts import stop_requests
    from rtmon.runs.playback import play_back
    from rtmon.runs.session import Outputs, Session

    if speed is not None and not 0 < speed <= _FASTEST:
        raise InputError(
            f"--speed must be above 0 and at most {_FASTEST}, not {speed:g}. "
            "Leave it out for full speed."
        )
    resolve = partial(
        options.resolve_paradigm,
        *(paradigm, target, control, tmin, tmax),
        reference=reference,
        eeg_stream=eeg,
        marker_stream=markers,
        marker_field=marker_field,
        unit=unit,
        cap=cap,
        positions=positions,
        events=events,
        marker_offset=marker_offset,
    )
    recording, resolved = open_with_paradigm(
        file, lambda carried: resolve(carried=carried), needs_markers=False
    )
    require_markers(recording, "target", target or ())
    require_markers(recording, "control", control or ())
    is_paced = speed is not None
    outputs = Outputs(
        out,
        publish,
        keys,
        insecure,
        window=is_paced and not headless,
        broadcast=is_paced or publish is not None,
        trial_lines=is_paced,
    )
    identity = options.identity(
        recording.identity, subject=subject, session=session, operator=operator
    )
    with stop_requests() as stop, Session(resolved, file.stem, outputs, identity) as replaying:
        play_back(recording, replaying, speed, stop)
    if replaying.unwritten:
        raise Exit(1)


def inspect(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording, continuous or epoched.")],
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    events: options.Events = None,
) -> None:
    """Show a recording's channels, rate, markers and problems."""
    from rtmon.inputs.overview import overview
    from rtmon.inputs.pairing import open_as_acquired
    from rtmon.report.console import SafeStream

    resolve = partial(
        options.resolve_paradigm,
        *(paradigm, target, control),
        eeg_stream=eeg,
        marker_stream=markers,
        marker_field=marker_field,
        unit=unit,
        cap=cap,
        positions=positions,
        events=events,
    )
    recording, resolved = open_as_acquired(file, lambda carried: resolve(carried=carried))
    width = max(shutil.get_terminal_size((100, 24)).columns, 60)
    SafeStream(sys.stdout).write(overview(recording, resolved, width))


def play(
    file: Annotated[Path, Argument(metavar="FILE", help="A recording that `rtmon replay` reads.")],
    speed: Annotated[float, Option(metavar="X", help="How many times real time.")] = 1.0,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The streams are NAME and NAME-markers.")
    ] = "rtmon-play",
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    events: options.Events = None,
) -> None:
    """Send a recording over LSL, as an amplifier would."""
    from rtmon.inputs.files import open_recording
    from rtmon.outputs.sender import send
    from rtmon.report import wording
    from rtmon.report.console import say

    paradigm = options.resolve_paradigm(
        None,
        eeg_stream=eeg,
        marker_stream=markers,
        marker_field=marker_field,
        unit=unit,
        cap=cap,
        positions=positions,
        events=events,
    )
    recording = open_recording(file, paradigm.acquisition)
    for note in recording.notes:
        say(f"Note: {note}")
    say(
        f"Sending {wording.clock(recording.n_samples / recording.rate)} of {file.name} with "
        f'{wording.plural(len(recording.markers), "marker")} as "{name}". It starts when '
        "`rtmon run` connects, or in 10 s."
    )
    with suppress(KeyboardInterrupt):
        send(recording.read(), recording.channels, recording.rate, name, speed=speed)


def simulate(
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    channels: Annotated[
        str, Option(metavar="N|NAMES", help="3 to 256 channels, or names such as Fz,Cz,Pz.")
    ] = "128",
    rate: Annotated[float, Option(metavar="HZ", help="The sampling rate.")] = 500.0,
    effect: Annotated[
        float, Option(metavar="X", help="The size of the response: 1 is usual, 0 is none.")
    ] = 1.0,
    seed: Annotated[int, Option(metavar="N", help="Another seed is another subject.")] = 0,
    seconds: Annotated[
        float | None, Option(metavar="N", help="Length. Default: the paradigm's planned trials.")
    ] = None,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The streams are NAME and NAME-markers.")
    ] = "rtmon-simulated",
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write this .xdf or .fif file and send nothing.")
    ] = None,
    patient: options.Patient = None,
) -> None:
    """Send a simulated subject over LSL, or write one to a file."""
    from rtmon.runs.simulate import send_subject, write_subject
    from rtmon.simulation.subject import Mix, SimulatedSubject

    cap = int(channels) if channels.isdecimal() else channels.replace(",", " ").split()
    if not (channels.isdecimal() or any(map(str.isalpha, channels))):
        raise InputError(f'--channels takes a count or names such as Fz,Cz,Pz, not "{channels}".')
    resolved = options.resolve_paradigm(paradigm, target, control)
    subject = SimulatedSubject(
        resolved, cap, rate, seed, Mix.patient(*patient or (), effect=effect)
    )
    if out:
        write_subject(subject, seconds, out)
    else:
        send_subject(subject, seconds, name)


def export(
    file: Annotated[Path, Argument(metavar="FILE", help="A continuous recording.")],
    out: Annotated[Path, Option(metavar="DIR", help="The root of a BIDS data set, new or not.")],
    subject: Annotated[
        str | None, Option(metavar="LABEL", help="Such as 01. Default: the recording's own.")
    ] = None,
    session: Annotated[
        str | None, Option(metavar="LABEL", help="Such as followup. Default: the recording's own.")
    ] = None,
    task: Annotated[
        str | None, Option(metavar="LABEL", help="Default: the paradigm's name.")
    ] = None,
    run: Annotated[int | None, Option(metavar="N", min=0, help="The run's number.")] = None,
    line_frequency: Annotated[
        float | None, Option(metavar="HZ", min=1, help="Of the mains: 50 or 60.")
    ] = None,
    paradigm: options.ParadigmName = None,
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    events: options.Events = None,
    marker_offset: options.MarkerOffset = None,
) -> None:
    """Add a recording to a BIDS data set."""
    require_analysis_extra()
    from rtmon.analysis.bids import as_label, export_bids
    from rtmon.inputs.pairing import open_as_acquired
    from rtmon.report.console import say

    resolve = partial(
        options.resolve_paradigm,
        paradigm,
        eeg_stream=eeg,
        marker_stream=markers,
        marker_field=marker_field,
        unit=unit,
        cap=cap,
        positions=positions,
        events=events,
        marker_offset=marker_offset,
    )
    recording, resolved = open_as_acquired(file, lambda carried: resolve(carried=carried))
    notes = list(recording.notes)

    def label(flag: str, typed: str | None, own: str | None) -> str | None:
        if typed is not None or not own:
            return typed
        if not (valid := as_label(own.removeprefix(f"{flag[:3]}-"))):
            raise InputError(
                f'The {flag} "{own}" has none of the letters and digits that BIDS allows. '
                f"Give --{flag}."
            )
        if valid != own:
            notes.append(f'The {flag} "{own}" is {flag[:3]}-{valid} in BIDS.')
        return valid

    session = label("session", session, recording.identity.session)
    if (subject := label("subject", subject, recording.identity.subject)) is None:
        raise InputError(f"{file.name} names no subject. Give one with --subject, such as 01.")
    task = task or as_label(resolved.name)
    subject, root = subject.removeprefix("sub-"), expanded(out)
    path = export_bids(recording, resolved, root, subject, task, session, run, line_frequency)
    for note in notes:
        say(f"Note: {note}")
    say(f"Wrote {path}")
