"""rtmon train"""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtmon.cli import options
from rtmon.errors import InputError, suggest

_MODELS = ("linear", "eegnet")


def train(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Recordings; sub-01 in a name is a subject.")
    ],
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    tmin: options.Tmin = None,
    tmax: options.Tmax = None,
    out: Annotated[
        Path | None, Option(metavar="DIR|FILE.onnx", help="Where to write. Default: a new folder.")
    ] = None,
    model: Annotated[
        str, Option(metavar="KIND", help="linear, or eegnet (needs torch and many trials).")
    ] = "linear",
    licence: Annotated[
        str, Option(metavar="TEXT", help="The recordings' licence, for the model's card.")
    ] = "not stated",
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    events: options.Events = None,
    marker_offset: options.MarkerOffset = None,
) -> None:
    """Fit a decoder to your own recordings, for the first contrast."""
    from rtmon.training.command import train_files

    if model.lower() not in _MODELS:
        raise InputError(f'There is no --model "{model}". {suggest(model, _MODELS)}')
    if events and len(files) > 1:
        raise InputError("--events times one recording. Give one file, or files with markers.")
    resolve = partial(
        options.resolve_paradigm,
        *(paradigm, target, control, tmin, tmax),
        eeg_stream=eeg,
        marker_stream=markers,
        marker_field=marker_field,
        unit=unit,
        cap=cap,
        positions=positions,
        events=events,
        marker_offset=marker_offset,
    )
    network = model.lower() == "eegnet"
    train_files(files, lambda own: resolve(carried=own), out, network=network, licence=licence)
