"""rtmon head"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rtmon.cli import options
from rtmon.cli.analyze import require_analysis_extra
from rtmon.errors import InputError
from rtmon.storage import expanded


class ConductivitySet(StrEnum):
    MCCANN = "mccann"
    BRAINSTORM = "brainstorm"


class Filling(StrEnum):
    MISSING_BONE = "missing-bone"
    BONE_FLAP = "bone-flap"
    TITANIUM = "titanium"


def head(
    tissues: Annotated[
        str,
        Argument(
            metavar="TISSUES",
            help="A volume of tissue labels, such as charm's final_tissues.nii.gz; or the word "
            "template, for a patient without an MRI.",
        ),
    ],
    electrodes: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of name, x, y and z: world coordinates in mm."),
    ] = None,
    dipoles: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of x, y and z. Default: a grid in the grey matter."),
    ] = None,
    anatomy: Annotated[
        Path | None,
        Option(metavar="DIR", help="This person's FreeSurfer subject, for sources on the cortex."),
    ] = None,
    mask: Annotated[
        list[str] | None,
        Option(
            metavar="TISSUE=FILE",
            help="Of tumour, oedema, csf-cavity, bone-flap, titanium or missing-bone; repeat.",
        ),
    ] = None,
    conductivity: Annotated[
        list[str] | None,
        Option(metavar="LABEL=S_PER_M", help="Of a tissue, by its number or name; repeat."),
    ] = None,
    conductivity_set: Annotated[
        ConductivitySet | None,
        Option(help="Of all other tissues. Default: mccann, and on the template its BEM's."),
    ] = None,
    resolution: Annotated[
        float, Option(metavar="MM", help="The side of the mesh's elements.")
    ] = 2.0,
    spacing: Annotated[float, Option(metavar="MM", help="Of the grid of sources.")] = 5.0,
    defect: Annotated[
        list[str] | None,
        Option(
            metavar="SITES",
            help="A hole in the template's skull: at C3, or within F3,Cz,P3,T7; repeat.",
        ),
    ] = None,
    diameter: Annotated[
        list[float] | None, Option(metavar="MM", help="Of each defect at one site.")
    ] = None,
    filling: Annotated[Filling, Option(help="What is in the defect.")] = Filling.MISSING_BONE,
    cap: Annotated[
        str | None,
        Option(metavar="NAME", help="The template's electrodes. Default: all 10-05 sites."),
    ] = None,
    recording: Annotated[
        Path | None,
        Option(metavar="FILE", help="Take the template's electrodes from this recording."),
    ] = None,
    intact: Annotated[
        bool, Option("--intact", help="Also solve the head without masks and defects.")
    ] = False,
    check: Annotated[
        bool, Option("--check", help="Stop after the checks and the picture of the alignment.")
    ] = False,
    out: options.Out = None,
) -> None:
    """Build a finite-element head with lesions or skull defects."""
    require_analysis_extra()
    from rtmon.analysis.sources.fem.model import Inputs
    from rtmon.runs.head import build_head

    inputs = Inputs(
        tissues=None if tissues.casefold() == "template" else _path(tissues),
        electrodes=electrodes and _path(electrodes),
        cap=cap,
        recording=recording and _path(recording),
        dipoles=dipoles and _path(dipoles),
        anatomy=anatomy and _path(anatomy),
        masks=[_mask(text) for text in mask or ()],
        defects=[sites.replace(",", " ").split() for sites in defect or ()],
        diameters_mm=diameter or (),
        filling=filling.value,
        conductivity_set=conductivity_set and conductivity_set.value,
        conductivities=conductivity or (),
        resolution_mm=resolution,
        spacing_mm=spacing,
    )
    build_head(inputs, out, intact=intact, check=check)


def _path(given: str | Path) -> Path:
    path = expanded(Path(given))
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    return path.absolute()


def _mask(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not path:
        raise InputError(f'--mask takes TISSUE=FILE, as in tumour=tumour.nii.gz, not "{text}".')
    return name, _path(path)
