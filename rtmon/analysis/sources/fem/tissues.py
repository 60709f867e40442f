"""The tissues of a head model: their labels, names, conductivities and colours.

Labels 1 to 10 are those of SimNIBS's charm. Higher ones differ between its versions, and so are
not assumed. Conductivities follow Depuydt (2025), who has none for undivided bone (SimNIBS's is
used) or for missing bone (the scalp's).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from rtmon.errors import InputError, suggest
from rtmon.storage.table_reader import key

AIR, WHITE, GREY, CSF, BONE, SCALP, EYES, COMPACT_BONE, SPONGY_BONE, BLOOD, MUSCLE = range(11)
# Where masks overlap, the higher label wins.
OEDEMA, TUMOUR, CSF_CAVITY, BONE_FLAP, MISSING_BONE, TITANIUM = MASKS = range(100, 106)

BRAIN = (WHITE, GREY)
SKULL = (BONE, COMPACT_BONE, SPONGY_BONE)
IN_PLACE_OF_BONE = (BONE_FLAP, MISSING_BONE)

_CONDUCTIVITY_RANGE = (1e-5, 1e8)  # S/m, from an insulator to any metal


class Tissue(NamedTuple):
    name: str
    mccann: float  # S/m, the weighted means of McCann et al. (2019)
    brainstorm: float  # S/m, Brainstorm's defaults
    colour: str
    other_names: str = ""


TISSUES = {
    WHITE: Tissue("white-matter", 0.22, 0.14, "#F4F1EA", "white wm"),
    GREY: Tissue("grey-matter", 0.47, 0.33, "#A9A9AE", "grey gray gray-matter gm brain"),
    CSF: Tissue("csf", 1.71, 1.79, "#BFDDF2"),
    BONE: Tissue("bone", 0.01, 0.01, "#E3D6A8", "skull"),
    SCALP: Tissue("scalp", 0.41, 0.43, "#EBC3AE", "skin"),
    EYES: Tissue("eyes", 0.33, 0.33, "#CFE6DA", "eye eye-balls"),
    COMPACT_BONE: Tissue("compact-bone", 0.006, 0.008, "#E3D6A8", "compact"),
    SPONGY_BONE: Tissue("spongy-bone", 0.048, 0.025, "#CDBB82", "spongy spongiform-bone"),
    BLOOD: Tissue("blood", 0.57, 0.33, "#C9A0B4"),
    MUSCLE: Tissue("muscle", 0.32, 0.33, "#D6A08E"),
    OEDEMA: Tissue("oedema", 0.8, 0.8, "#00A884", "edema"),
    TUMOUR: Tissue("tumour", 0.5, 0.5, "#C0249C", "tumor glioma"),
    CSF_CAVITY: Tissue("csf-cavity", 1.71, 1.79, "#2F79B5", "cavity resection resection-cavity"),
    BONE_FLAP: Tissue("bone-flap", 0.5, 0.5, "#E69F00", "flap"),
    MISSING_BONE: Tissue("missing-bone", 0.41, 0.43, "#E03C31", "missing craniectomy hole defect"),
    TITANIUM: Tissue("titanium", 2.38e6, 2.38e6, "#6060D8"),
}

_OTHER_COLOUR = "#A98BF0"
_LABELS = {
    key(name): label
    for label, tissue in TISSUES.items()
    for name in (tissue.name, *tissue.other_names.split())
}


def tissue_name(label: int) -> str:
    """The name of any label, air and the user's own included."""
    if label in TISSUES:
        return TISSUES[label].name
    return "air" if label == AIR else f"label {label}"


def tissue_colour(label: int) -> str:
    return TISSUES[label].colour if label in TISSUES else _OTHER_COLOUR


def mask_label(name: str) -> int:
    """The label of the mask that a user means by `name`."""
    label = CSF_CAVITY if key(name) == "csf" else _LABELS.get(key(name))
    if label is None or label not in MASKS:
        raise InputError(
            f'There is no mask "{name}". {suggest(name, (TISSUES[each].name for each in MASKS))}'
        )
    return label


def parse_conductivities(given: Sequence[str], present: Sequence[int]) -> dict[int, float]:
    """S/m by label, from texts such as "7=0.01" or "compact-bone=0.01" for `present` labels."""
    found: dict[int, float] = {}
    for text in given:
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            value = float(number.removesuffix("S/m"))
        except ValueError:
            value = math.nan
        low, high = _CONDUCTIVITY_RANGE
        if not low <= value <= high:
            raise InputError(
                f'--conductivity takes LABEL=S_PER_M with {low:g} to {high:g} S/m, not "{text}". '
                "Write it as in compact-bone=0.01."
            )
        for label in _labels_named(name, present):
            if found.setdefault(label, value) != value:
                raise InputError(f"--conductivity gives {tissue_name(label)} twice. Keep one.")
    return found


def conductivities(
    present: Sequence[int], chosen_set: str, own: dict[int, float]
) -> dict[int, float]:
    """S/m of each present label: the user's `own`, or else that of a column of TISSUES."""
    known = {label: getattr(tissue, chosen_set) for label, tissue in TISSUES.items()} | own
    known |= {MISSING_BONE: known[SCALP], CSF_CAVITY: known[CSF]} | own
    if unknown := [label for label in present if label not in known]:
        raise InputError(
            f"The volume has labels that are not charm's 1 to 10: {', '.join(map(str, unknown))}. "
            f"Relabel them, or give each a conductivity, as in --conductivity {unknown[0]}=0.33."
        )
    return {label: known[label] for label in present}


def _labels_named(name: str, present: Sequence[int]) -> list[int]:
    label = int(name) if name.isdecimal() else _LABELS.get(key(name))
    if label is None:
        names = (tissue.name for tissue in TISSUES.values())
        raise InputError(f'--conductivity knows no tissue "{name}". {suggest(name, names)}')
    groups: dict[str, Sequence[int]] = {"skull": SKULL, "bone": SKULL, "brain": BRAIN}
    if labels := [each for each in groups.get(key(name), [label]) if each in present]:
        return labels
    listed = ", ".join(f"{each} ({tissue_name(each)})" for each in present)
    raise InputError(
        f'--conductivity names "{name}", which this head does not have. Its labels are {listed}.'
    )
