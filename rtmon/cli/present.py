"""The command that plays a paradigm's sounds, and the flags that choose them."""

import math
import sys
import time
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread
from typing import TYPE_CHECKING, Annotated, TypeAlias

from typer import Exit, Option

from rtmon.cli import options
from rtmon.cli.options import _text
from rtmon.errors import InputError
from rtmon.limits import check_seconds

if TYPE_CHECKING:
    from rtmon.paradigm import Paradigm
    from rtmon.stimuli.presenter import Presenter

Seed: TypeAlias = Annotated[
    int | None, _text("--seed", "N", "Of the sounds' order and intervals. Default: a new one.")
]
NameFile: TypeAlias = Annotated[
    Path | None, _text("--name-file", "FILE", "A recording of the person's name.")
]
Sounds: TypeAlias = Annotated[
    Path | None, _text("--sounds", "TABLE", "Your own sounds: file, condition and onset.")
]
Device: TypeAlias = Annotated[
    str | None, _text("--device", "NAME", "The sound output: its number, or words of its name.")
]
Level: TypeAlias = Annotated[
    float | None, _text("--level", "DB", "The sounds' RMS in dB FS, at most -20. Default: -30.")
]

_TICK_S = 0.1
_CONSUMER_S = 5.0


def present(
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    seed: Seed = None,
    name_file: NameFile = None,
    sounds: Sounds = None,
    device: Device = None,
    level: Level = None,
    seconds: options.Seconds = None,
    stream: Annotated[
        str, Option("--name", metavar="NAME", help="The marker stream's name.")
    ] = "rtmon-sounds",
    render: Annotated[
        Path | None, _text("--render", "DIR", "Play nothing; write stimuli.wav and events.tsv.")
    ] = None,
    list_devices: Annotated[bool, Option("--list-devices", help="List the sound devices.")] = False,
    measure_delay: Annotated[
        bool, Option("--measure-delay", help="Measure the device's delay, and keep it.")
    ] = False,
    source: Annotated[
        str | None, _text("--input", "NAME", "The cable or microphone for --measure-delay.")
    ] = None,
) -> None:
    """Play a paradigm's sounds, and send their markers over LSL."""
    from rtmon.report.console import say
    from rtmon.stimuli.presenter import duration_s, prepare
    from rtmon.stimuli.render import render as write_sounds
    from rtmon.stimuli.waveforms import checked_level
    from rtmon.storage import expanded

    if bool(render) + list_devices + measure_delay > 1:
        raise InputError("Give only one of --render, --list-devices and --measure-delay.")
    if source is not None and not measure_delay:
        raise InputError("--input is for --measure-delay. Add that, or leave it out.")
    if seconds is not None and render:
        raise InputError("--render always writes the whole plan. Leave out --seconds.")
    check_seconds(seconds)
    if list_devices:
        return _list_devices()
    if measure_delay:
        return _measure_delay(device, source, checked_level(level))
    resolved = options.resolve_paradigm(paradigm, target, control)
    prepared = prepare(resolved, seed=seed, name_file=name_file, sounds=sounds, level_db=level)
    assert prepared.sequence
    say(f"{prepared.name}: {duration_s(prepared) / 60:.1f} minutes, seed {prepared.sequence.seed}.")
    if render:
        write_sounds(prepared, expanded(render))
        return say(f"Wrote stimuli.wav and events.tsv to {render}.")
    level, device = checked_level(prepared.sequence.level_db), device or prepared.sequence.device
    return _play(prepared, stream, device, level, seconds or math.inf)


def confirm_level(presenter: "Presenter", stop: Event) -> None:
    """Play the test sound. In a terminal, wait for Enter, or until `stop` is set."""
    from rtmon.report.console import say

    presenter.test_sound()
    if not (sys.stdin and sys.stdin.isatty()):
        return
    say("That was the test sound. Enter starts; T and Enter plays it again; Ctrl-C ends.")

    def ask() -> None:
        # Unbuffered, as a thread that holds the buffer's lock would abort Python's exit.
        with suppress(OSError), open(sys.stdin.fileno(), "rb", 0, closefd=False) as keys:
            while keys.readline().strip():
                presenter.test_sound()

    asking = Thread(target=ask, daemon=True)
    asking.start()
    while asking.is_alive() and not (stop.is_set() or presenter.has_failed):
        presenter.keep_alive()
        asking.join(_TICK_S)


def _play(
    paradigm: "Paradigm", stream: str, device: str | None, level_db: float, seconds: float
) -> None:
    from rtmon.report.console import say
    from rtmon.runs.interrupts import stop_requests
    from rtmon.stimuli.presenter import Presenter

    assert paradigm.sequence
    presenter = Presenter(stream, device=device, level_db=level_db, seed=paradigm.sequence.seed)
    with stop_requests() as stop, presenter:
        for note in (*presenter.notes, f'The markers are the LSL stream "{stream}".'):
            say(note)
        confirm_level(presenter, stop)
        deadline = time.monotonic() + _CONSUMER_S
        while not (presenter.has_consumer or time.monotonic() > deadline or stop.wait(_TICK_S)):
            presenter.keep_alive()
        if not stop.is_set():
            say("Playing." if presenter.has_consumer else "Playing, but nothing takes the markers.")
            presenter.play(paradigm, make_up=False)
        deadline, said, has_failed = time.monotonic() + seconds, set(), False
        while not (presenter.is_finished or has_failed or time.monotonic() > deadline):
            if stop.wait(_TICK_S):
                break
            presenter.keep_alive()
            has_failed = presenter.has_failed
            for problem in presenter.problems():
                if problem.message not in said:
                    said.add(problem.message)
                    say(f"{problem.message} {problem.remedy}")
    say(f"Presented {presenter.n_presented} trials.")
    if has_failed:
        raise Exit(1)


def _list_devices() -> None:
    from rtmon.report.console import say
    from rtmon.stimuli.delay import stored_delay_s
    from rtmon.stimuli.device import devices

    say("Outputs, for --device:")
    for found in (outputs := devices("output")):
        delay_s = stored_delay_s(found.name)
        delay = "delay not measured" if delay_s is None else f"delay {1000 * delay_s:.1f} ms"
        say(f"{found.index:4}  {found.name}; {delay}" + "; the default" * found.is_default)
    if not outputs:
        say("   None. Connect one, and check that the system's sound settings show it.")
    if inputs := devices("input"):
        say("Inputs, for --input:")
    for found in inputs:
        say(f"{found.index:4}  {found.name}" + "; the default" * found.is_default)


def _measure_delay(device: str | None, source: str | None, level_db: float) -> None:
    from rtmon.report.console import say
    from rtmon.runs.interrupts import stop_requests
    from rtmon.stimuli.delay import delays_file, measure_delay, store_delay, stored_delay_s
    from rtmon.stimuli.device import find_device

    output, listener = find_device(device, "output"), find_device(source, "input")
    stored_delay_s(output.name)  # a damaged file is refused before the chirps, not after them
    say(f'Playing chirps on "{output.name}" for 10 s, and listening on "{listener.name}".')
    with stop_requests() as stop:
        delay = measure_delay(output, listener, level_db, stop)
    if delay is None:
        return say("Stopped; nothing was kept.")
    store_delay(output.name, delay.delay_s)
    return say(
        f"The delay is {1000 * delay.delay_s:.1f} ms (SD {1000 * delay.sd_s:.2f} ms over "
        f"{delay.n_chirps} chirps). It is kept in {delays_file()}, and markers will include it."
    )
