"""rtmon analyze"""

from enum import StrEnum
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from rtmon.cli import options
from rtmon.errors import InputError, how_to_install

if TYPE_CHECKING:
    from collections.abc import Callable

    from rtmon.paradigm import Paradigm
    from rtmon.runs.analyze import Analysis

_EXTRA = (
    "sklearn",
    "pandas",
    "pyprep",
    "mne_icalabel",
    "autoreject",
    "distributed",
    "mne_bids",
    "statsmodels",
    "pyamg",
)


class Rejection(StrEnum):
    THRESHOLDS = "thresholds"
    AUTOREJECT = "autoreject"
    NONE = "none"


def _flag(metavar: str, help: str, **limits: Any) -> Any:
    return Option(metavar=metavar, help=help, **limits)


def analyze(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="One recording, several, or a BIDS root.")
    ],
    paradigm: options.ParadigmName = None,
    target: options.Target = None,
    control: options.Control = None,
    response: Annotated[
        list[str] | None, _flag("CODE", "Marker of a button press; repeat.")
    ] = None,
    tmin: options.Tmin = None,
    tmax: options.Tmax = None,
    out: options.Out = None,
    only: Annotated[
        list[str] | None,
        _flag(
            "STEP",
            "Run just these steps; repeat, or use commas: measures, onset, clusters, latency, "
            "gabor, morlet, coherence, decoding, cross-decoding, sources, dics, beamformer, "
            "networks, heads, norm.",
        ),
    ] = None,
    skip: Annotated[list[str] | None, _flag("STEP", "Leave these steps out, or ica.")] = None,
    window: Annotated[
        tuple[float, float] | None, _flag("S S", "The first contrast's measuring window.")
    ] = None,
    reference: options.Reference = None,
    modality: Annotated[
        str | None, _flag("KIND", "The stimuli, auditory or visual, for P1 and N1.")
    ] = None,
    highpass: Annotated[
        float | None, _flag("HZ", "The high-pass, in place of the paradigm's; 0 for none.", min=0)
    ] = None,
    rejection: Annotated[Rejection, Option(help="How to reject epochs.")] = Rejection.THRESHOLDS,
    keep_errors: Annotated[
        bool, Option("--keep-errors", help="Keep the trials with a wrong response.")
    ] = False,
    latency: Annotated[
        list[str] | None, _flag("METHOD", "Single-trial methods: M1 to M11, their names, or all.")
    ] = None,
    train_on: Annotated[
        Path | None, _flag("FILE", "Cross-decode from this recording of the same person.")
    ] = None,
    train_paradigm: Annotated[str | None, _flag("NAME|FILE", "Its paradigm.")] = None,
    train_target: Annotated[list[str] | None, _flag("CODE", "Its targets' marker.")] = None,
    train_control: Annotated[list[str] | None, _flag("CODE", "Its controls' marker.")] = None,
    train_also: Annotated[
        list[str] | None,
        _flag("[PARADIGM=]FILE", "A further recording, whose decoder is compared; repeat."),
    ] = None,
    anatomy: Annotated[
        Path | None, _flag("DIR", "This person's FreeSurfer subject, with BEM surfaces.")
    ] = None,
    electrodes: Annotated[
        Path | None, _flag("FILE", "Digitised electrodes: FIF, CapTrak, .elc or .sfp.")
    ] = None,
    trans: Annotated[
        Path | None, _flag("FILE", "The head-to-MRI transform from `mne coreg`.")
    ] = None,
    forward: Annotated[
        Path | None,
        _flag("FILE", "An MNE forward model on the cortex or a grid, as of `rtmon head`."),
    ] = None,
    compare_forward: Annotated[
        Path | None, _flag("FILE", "A second forward model, to compare the head in use with.")
    ] = None,
    tf_window: Annotated[
        tuple[float, float, float, float] | None,
        _flag("HZ HZ S S", "A time-frequency window, in place of those found in the data."),
    ] = None,
    norm: Annotated[
        Path | None, _flag("DIR", "Compare P1 and N1 with this analysed cohort's.")
    ] = None,
    permutations: Annotated[int, _flag("N", "Draws of each permutation test.", min=20)] = 1000,
    seed: Annotated[int, _flag("N", "Seed of all that is random.", min=0, max=2**32 - 1)] = 0,
    task: Annotated[str | None, _flag("NAME", "The task, in a BIDS root with several.")] = None,
    person: Annotated[str | None, _flag("NAME", "Show this subject against the others.")] = None,
    participants: Annotated[
        Path | None, _flag("FILE", "A table of the people; by default BIDS' participants.tsv.")
    ] = None,
    group: Annotated[str | None, _flag("COLUMN", "Compare the groups in this column.")] = None,
    covariate: Annotated[
        list[str] | None, _flag("COLUMN", "Regress on this column, such as age; repeat.")
    ] = None,
    levels: Annotated[
        list[str] | None, _flag("NAMES", "Conditions for a repeated-measures ANOVA, with commas.")
    ] = None,
    jobs: Annotated[int | None, _flag("N", "Recordings to analyse at once.", min=1)] = None,
    scheduler: Annotated[str | None, _flag("ADDRESS", "A Dask cluster to work on.")] = None,
    eeg: options.Eeg = None,
    markers: options.Markers = None,
    marker_field: options.MarkerField = None,
    unit: options.Unit = None,
    cap: options.Cap = None,
    positions: options.Positions = None,
    events: options.Events = None,
    marker_offset: options.MarkerOffset = None,
) -> None:
    """Analyse one recording, or a cohort, offline."""
    require_analysis_extra()
    from rtmon.analysis.options import Options
    from rtmon.runs.analyze import analyze as run

    resolve = partial(
        options.resolve_paradigm,
        *(_anchored(paradigm), target, control, tmin, tmax),
        reference=reference,
        eeg_stream=eeg,
        marker_stream=markers,
        marker_field=marker_field,
        unit=unit,
        cap=cap,
        positions=positions and positions.absolute(),
        events=events and events.absolute(),
        marker_offset=marker_offset,
    )
    chosen = Options(
        seed=seed,
        permutations=permutations,
        highpass_hz=highpass,
        ica="ica" not in _words(skip),
        keep_errors=keep_errors,
        rejection=rejection.value,
        latency_methods=_words(latency) or Options.latency_methods,
        train_on=train_on and train_on.absolute(),
        train_paradigm=_anchored(train_paradigm),
        train_target=tuple(train_target or ()),
        train_control=tuple(train_control or ()),
        train_also=tuple(map(_training, train_also or ())),
        anatomy=anatomy and anatomy.absolute(),
        electrodes=electrodes and electrodes.absolute(),
        trans=trans and trans.absolute(),
        forward=forward and forward.absolute(),
        compare_forward=compare_forward and compare_forward.absolute(),
        tf_window=tf_window,
        norm=norm and norm.absolute(),
    )
    analysis = run(
        files,
        partial(_choose, resolve, response, window, modality),
        chosen,
        out=out,
        only=_words(only),
        skip=[name for name in _words(skip) if name != "ica"],
        task=task,
        person=person,
        jobs=jobs,
        scheduler=scheduler,
        required={"target": target or (), "control": control or ()},
        progress=True,
        participants=participants,
        group=group,
        covariates=covariate or (),
        levels=[name.strip() for names in levels or () for name in names.split(",")],
    )
    _conclude(analysis)


def require_analysis_extra() -> None:
    if missing := [module for module in _EXTRA if not find_spec(module)]:
        raise InputError(
            f"This command needs the extra `analysis` ({missing[0]} is missing). "
            + how_to_install("analysis")
        )


def _anchored(paradigm: str | None) -> str | None:
    """A cluster's workers have another working directory."""
    return str(Path(paradigm).absolute()) if paradigm and Path(paradigm).suffix else paradigm


def _training(given: str) -> tuple[str | None, Path]:
    paradigm, equals, path = given.partition("=")
    if not equals or Path(given).exists():
        paradigm, path = "", given
    return _anchored(paradigm or None), Path(path).absolute()


def _words(values: list[str] | None) -> tuple[str, ...]:
    return tuple(" ".join(values or ()).replace(",", " ").lower().split())


def _choose(
    resolve: "Callable[..., Paradigm]",
    responses: list[str] | None,
    window: tuple[float, float] | None,
    modality: str | None,
    carried: "Paradigm | None",
) -> "Paradigm":
    """The paradigm of the shared flags, with this command's own."""
    paradigm = resolve(carried=carried)
    if responses:
        paradigm = paradigm.replace(stimuli={"response_codes": responses})
    if window:
        first, *others = paradigm.to_dict()["contrasts"]
        paradigm = paradigm.replace(contrasts=[first | {"window": window}, *others])
    if modality:
        paradigm = paradigm.replace(stimuli={"modality": modality})
    return paradigm


def _conclude(analysis: "Analysis") -> None:
    from rtmon.report.console import say

    for contrast in analysis.document["contrasts"]:
        for name, step in contrast["steps"].items():
            if step["status"] == "left-out":
                say(f"{contrast['name']}, {name}: Left out. {step['reason']}")
            elif step.get("finding"):
                say(f"{contrast['name']}, {name}: {step['finding']}")
    for warning in analysis.document["warnings"]:
        say(f"Note: {warning}")
    for error in analysis.errors:
        say(f"Error: {error}")
    say(f"Results are in {analysis.folder}")
    if analysis.errors:
        raise Exit(1)
