"""Flags that several commands share, and the paradigm that they add up to."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from typer import Option

from rtmon.errors import InputError
from rtmon.limits import MAX_LABEL_CHARACTERS

if TYPE_CHECKING:
    from rtmon.paradigm import Paradigm
    from rtmon.status import Identity


def _text(flag: str, metavar: str, help: str) -> Any:
    return Option(flag, metavar=metavar, help=help, show_default=False)


ParadigmName: TypeAlias = Annotated[
    str | None,
    _text(
        "--paradigm",
        "NAME|FILE",
        "p3, p3-patient, own-name, local-global, p3-phoneme, mmn, n400, n400-written, p600, "
        "language-passive, n170, ern or a TOML file. "
        "Default: the recording's own, or p3.",
    ),
]
BatteryName: TypeAlias = Annotated[
    str | None, _text("--battery", "NAME|FILE", "The paradigms of a visit. Default: bedside.")
]
Target: TypeAlias = Annotated[
    list[str] | None, _text("--target", "CODE", "Marker of the first contrast's targets; repeat.")
]
Control: TypeAlias = Annotated[
    list[str] | None, _text("--control", "CODE", "Marker of the first contrast's controls; repeat.")
]
Patient: TypeAlias = Annotated[
    list[str] | None,
    _text(
        "--patient",
        "KIND",
        "Simulate a patient: delta, suppression, discharges, leak, late, frontal, none "
        "(only hears) or deaf; repeat to combine.",
    ),
]
Subject: TypeAlias = Annotated[
    str | None, _text("--subject", "ID", "Who is recorded. Use a code: it goes into every result.")
]
Session: TypeAlias = Annotated[str | None, _text("--session", "LABEL", "Such as day-3.")]
Operator: TypeAlias = Annotated[str | None, _text("--operator", "NAME", "Who runs it.")]
Reference: TypeAlias = Annotated[
    str | None, _text("--reference", "NAMES", "average, recorded, or channels such as TP9,TP10.")
]
Tmin: TypeAlias = Annotated[float | None, _text("--tmin", "S", "Start of the epoch.")]
Tmax: TypeAlias = Annotated[float | None, _text("--tmax", "S", "End of the epoch.")]
Out: TypeAlias = Annotated[
    Path | None, _text("--out", "DIR", "Folder for the results. Default: a new one here.")
]
Headless: TypeAlias = Annotated[bool, Option("--headless", help="Open no window.")]
Seconds: TypeAlias = Annotated[float | None, _text("--seconds", "N", "Stop after this long.")]
Publish: TypeAlias = Annotated[
    str | None, _text("--publish", "ADDRESS", "Where to broadcast. Default: tcp://127.0.0.1:5556.")
]
Keys: TypeAlias = Annotated[
    Path | None, _text("--keys", "DIR", "CURVE keys from `rtmon keys`, to broadcast to a network.")
]
Insecure: TypeAlias = Annotated[
    bool, Option("--insecure", help="Broadcast to a network unencrypted, to anyone.")
]
Eeg: TypeAlias = Annotated[
    str | None, _text("--eeg", "NAME", "The EEG stream: its name, source id or NAME@HOST.")
]
Markers: TypeAlias = Annotated[
    str | None, _text("--markers", "NAME", "The marker stream, named in the same way.")
]
MarkerField: TypeAlias = Annotated[
    str | None,
    _text("--marker-field", "NAME", "The markers' channel, or field of text, that holds the code."),
]
Unit: TypeAlias = Annotated[
    str | None, _text("--unit", "UNIT", "The samples' true unit: V, mV, uV, nV, or µV per count.")
]
Cap: TypeAlias = Annotated[str | None, _text("--cap", "NAME", "The cap, such as biosemi128.")]
Positions: TypeAlias = Annotated[
    Path | None, _text("--positions", "FILE", "A file of electrode positions.")
]
Events: TypeAlias = Annotated[
    Path | None, _text("--events", "FILE", "A table of events, in place of the file's markers.")
]
MarkerOffset: TypeAlias = Annotated[
    float | None, _text("--marker-offset", "S", "How long the stimulus follows its marker.")
]


def given(**acquisition: str | float | Path | None) -> dict[str, str | float]:
    """The keys of `[acquisition]` that flags have set."""
    return {
        key: str(value.absolute()) if isinstance(value, Path) else value
        for key, value in acquisition.items()
        if value is not None
    }


def identity(carried: "Identity | None" = None, **flags: str | None) -> "Identity":
    """What a recording carries, and over that --subject, --session and --operator."""
    from dataclasses import replace

    from rtmon.status import Identity

    texts: dict[str, Any] = {key: text.strip() for key, text in flags.items() if text is not None}
    for key, text in texts.items():
        if not (0 < len(text) <= MAX_LABEL_CHARACTERS and text.isprintable()):
            raise InputError(
                f"--{key} takes one line of 1 to {MAX_LABEL_CHARACTERS} characters, not "
                f"{text[:MAX_LABEL_CHARACTERS]!r}."
            )
    return replace(carried or Identity(), **texts)


def resolve_paradigm(
    name: str | None,
    target: list[str] | None = None,
    control: list[str] | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    carried: "Paradigm | None" = None,
    reference: str | None = None,
    **acquisition: str | float | Path | None,
) -> "Paradigm":
    """The named paradigm, else the one that a recording carries, else p3; then the flags."""
    from rtmon.paradigm import Paradigm, preferring

    named = reference.split(",") if reference and "," in reference else reference
    return preferring(None if name is None else Paradigm.load(name), carried).replace(
        target=target or (),
        control=control or (),
        tmin=tmin,
        tmax=tmax,
        acquisition=given(**acquisition),
        cleaning={"reference": named} if named else {},
    )
