"""The commands of a live run: demo, streams, run, control, view and keys."""

import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, get_args

from typer import Argument, Exit, Option

from rtmon.cli import options, present
from rtmon.errors import InputError, suggest
from rtmon.limits import check_seconds
from rtmon.runs.interrupts import stop_requests
from rtmon.storage.text import printable


def demo(
    seconds: options.Seconds = None,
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
    patient: options.Patient = None,
    subject: options.Subject = None,
    session: options.Session = None,
    operator: options.Operator = None,
    assess: Annotated[
        bool, Option("--assess", help="A whole bedside visit, with sound if there is a card.")
    ] = False,
    battery: options.BatteryName = None,
) -> None:
    """Monitor a simulated subject. Its LSL stays on this computer."""
    with stop_requests() as stop:
        from rtmon.paradigm.battery import Battery
        from rtmon.runs.demo import run_demo, run_demo_visit
        from rtmon.runs.session import Outputs
        from rtmon.simulation.subject import Mix

        mix = Mix.patient(*patient or ())
        resolved = options.resolve_paradigm(
            paradigm or ("p3-patient" if patient else None), target, control, tmin, tmax
        )
        identity = options.identity(subject=subject, session=session, operator=operator)
        outputs = Outputs(out, publish, keys, insecure, not headless)
        if not (assess or battery):
            unwritten = run_demo(resolved, outputs, seconds, stop, mix, identity).unwritten
        elif paradigm or target or control or (tmin, tmax) != (None, None):
            raise InputError("--assess takes its paradigms from --battery. Leave out the others.")
        else:
            chosen = Battery.load(battery or "bedside")
            unwritten = run_demo_visit(chosen, outputs, seconds, stop, mix, identity).unwritten
    if unwritten:
        raise Exit(1)


def streams() -> None:
    """List the LSL streams in reach, with what rtmon makes of each."""
    from rtmon.inputs.lsl.listing import list_streams
    from rtmon.report.console import say

    for line in list_streams():
        say(line)


def run(
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    tmin: options.Tmin = None,
    tmax: options.Tmax = None,
    seconds: options.Seconds = None,
    stop_on_verdict: Annotated[
        bool,
        Option(
            "--stop-on-verdict",
            help="Stop once each contrast has its component, or its final test.",
        ),
    ] = False,
    out: options.Out = None,
    resume: Annotated[
        Path | None, Option(metavar="DIR", help="Carry on the run in this folder, as it was set.")
    ] = None,
    headless: options.Headless = False,
    publish: options.Publish = None,
    keys: options.Keys = None,
    insecure: options.Insecure = False,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    marker_offset: options.MarkerOffset = None,
    subject: options.Subject = None,
    session: options.Session = None,
    operator: options.Operator = None,
    presents: Annotated[
        bool, Option("--present", help="Play the paradigm's sounds too, and end with them.")
    ] = False,
    name_file: present.NameFile = None,
    sounds: present.Sounds = None,
    device: present.Device = None,
    level: present.Level = None,
    seed: present.Seed = None,
    reference: options.Reference = None,
) -> None:
    """Monitor live EEG from LSL, and record it."""
    with stop_requests() as stop, ExitStack() as held:
        from rtmon.report.console import say
        from rtmon.runs.live import LiveRun, has_verdicts
        from rtmon.runs.live_resume import resuming
        from rtmon.runs.session import Outputs, Session
        from rtmon.storage.folder import VISIT

        check_seconds(seconds)
        if resume and (resume / VISIT).is_file():
            raise InputError(
                f"{resume} is a visit. Carry it on with: rtmon assess --resume {resume}"
            )
        identity = options.identity(subject=subject, session=session, operator=operator)
        earlier = held.enter_context(resuming(resume)) if resume else None
        resolved = options.resolve_paradigm(
            *(paradigm, target, control, tmin, tmax),
            carried=earlier.paradigm if earlier else None,
            reference=reference,
            eeg_stream=eeg,
            marker_stream=markers,
            marker_field=marker_field,
            unit=unit,
            cap=cap,
            positions=positions,
            marker_offset=marker_offset,
        )
        if resolved.acquisition.events:
            raise InputError("acquisition.events is for files. Remove it to take live markers.")
        presenter = None
        if presents:
            from rtmon.runs.presenting import sounding
            from rtmon.stimuli.presenter import prepare

            if markers or marker_field:
                raise InputError(
                    "--present sends its own markers. Leave out --markers and its field."
                )
            if earlier and (own := earlier.sequence):
                seed = own.seed if seed is None else seed
                level, device = own.level_db if level is None else level, device or own.device
            resolved = prepare(
                resolved, seed=seed, name_file=name_file, sounds=sounds, level_db=level
            )
            design = resolved.sequence
            assert design
            presenter = held.enter_context(
                sounding(device or design.device, design.level_db, seed=design.seed)
            )
            resolved = presenter.recorded_in(resolved)
        elif name_file or sounds or device or (level, seed) != (None, None):
            raise InputError("--name-file, --sounds, --device, --level and --seed need --present.")
        if earlier:
            earlier.check(resolved, out, presents=presents)
            identity.check_against(earlier.provenance.identity)
            out, identity = earlier.path.parent, earlier.provenance.identity
        outputs = Outputs(out, publish, keys, insecure, window=not headless, resumed=bool(earlier))
        with Session(resolved, resolved.name, outputs, identity) as live:
            assert live.broadcaster
            address = live.broadcaster.address
            say(f"Publishing on {address}, recording to {live.folder}. Ctrl-C ends.")
            until = partial(has_verdicts, live) if stop_on_verdict else None
            played = None
            if presenter:
                from rtmon.runs.presenting import Presentation, announce, starter

                announce(presenter, starts := starter(headless=headless))
                played = Presentation(presenter, resolved, starts)
            LiveRun(live, stop, seconds=seconds, until=until, earlier=earlier, sounds=played).run()
        has_failed = presenter and presenter.has_failed
    if live.unwritten or has_failed:
        raise Exit(1)


def control(
    folder: Annotated[Path, Argument(metavar="DIR", help="The running monitor's results folder.")],
    command: Annotated[
        str,
        Argument(
            metavar="COMMAND",
            help="start, pause, resume, stop, restart, note, bad, good, codes or test-sound.",
        ),
    ],
    text: Annotated[
        list[str] | None, Argument(metavar="[TEXT]", help="The note, or the channels.")
    ] = None,
    target: options.Target = None,
    control: options.Control = None,
) -> None:
    """Give a command to a running monitor on this computer."""
    from rtmon.events import Command, CommandName
    from rtmon.protocol.control import send
    from rtmon.report.console import say

    names: dict[str, CommandName] = {name: name for name in get_args(CommandName)}
    if (name := names.get(command.lower())) is None:
        raise InputError(f'There is no command "{command}". {suggest(command, names)}')
    channels = [each for word in text or () for each in word.split(",") if each.strip()]
    for words in channels if channels and name in ("bad", "good") else [" ".join(text or ())]:
        codes = tuple(target or ()), tuple(control or ())
        say(send(folder, Command(name, 0.0, printable(words), *codes)))


def view(
    address: Annotated[
        str | None,
        Argument(metavar="[ADDRESS]", help="The monitor. Default: tcp://127.0.0.1:5556."),
    ] = None,
    bedside: Annotated[bool, Option("--bedside", help="Start in the bedside view.")] = False,
    keys: Annotated[
        Path | None, Option(metavar="DIR", help="This viewer's folder from `rtmon keys`.")
    ] = None,
    size: Annotated[
        str | None, Option(metavar="WxH", help="The window's size in pixels, as in 1920x1080.")
    ] = None,
    screenshot: Annotated[
        Path | None, Option(metavar="PNG", help="Save a picture of the run and exit.")
    ] = None,
    operate: Annotated[
        bool, Option("--operate", help="Give commands too, to your own run on this computer.")
    ] = False,
) -> None:
    """Attach a display to a running monitor."""
    from rtmon.display.launch import OPENGL_REMEDY, why_no_window

    pixels = None if size is None else _read_size(size)
    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"A screenshot is a PNG file. Try --screenshot {screenshot}.png")
    if screenshot and not screenshot.parent.is_dir():
        raise InputError(f"There is no folder {screenshot.parent}. Make it, or choose another.")
    if reason := why_no_window():
        raise InputError(reason)

    from rtmon.display.choices import Choices
    from rtmon.display.link import Link

    # Connected before Qt loads, so that even a short run's last state is caught.
    link = Link(address, keys, operate)
    try:
        from rtmon.display import app
    except ImportError as error:
        raise InputError(f"Qt cannot load ({error}). {OPENGL_REMEDY}") from None
    app.view(link, Choices("bedside" if bedside else "operator"), pixels, screenshot)


def _read_size(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{3,4})\s*[x×]\s*(\d{3,4})", text.strip().lower())
    if not (found and 640 <= int(found[1]) <= 7680 and 360 <= int(found[2]) <= 4320):
        raise InputError(f"--size takes 640x360 to 7680x4320, as in 1920x1080, not {text!r}.")
    return int(found[1]), int(found[2])


def keys(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where the keys are kept.")],
    viewer: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A viewer to allow; repeat. Default: one, named viewer."),
    ] = None,
) -> None:
    """Make keys for broadcasting to a network, or allow more viewers."""
    from rtmon.protocol.curve import make_keys

    homes = make_keys(folder, viewer or ["viewer"])
    print(f"On this computer:  rtmon run --publish tcp://0.0.0.0:5556 --keys {folder}")
    for home in homes:
        print(f"Copy {home} to the viewer's computer, and keep it secret.")
        print(f"On that computer:  rtmon view tcp://HOST:5556 --keys {home.name}")
    print(f"To shut a viewer out, delete its file in {folder / 'allowed'}.")
