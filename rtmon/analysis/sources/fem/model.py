"""A finite-element head from what a user has: every input read and checked, ready to solve."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtmon import __version__
from rtmon.analysis.sources.fem import craniectomy, tissues
from rtmon.analysis.sources.fem.leadfield import LeadField, check_memory, lead_field
from rtmon.analysis.sources.fem.points import (
    Electrodes,
    check_on_scalp,
    check_sides,
    onto_surface,
    read_dipoles,
    read_electrodes,
)
from rtmon.analysis.sources.fem.refinement import Mended, mend_leaks, refined
from rtmon.analysis.sources.fem.sources import (
    Sources,
    cortex_sources,
    dipole_sources,
    grid_sources,
    make_forward,
    surface_to_scanner,
)
from rtmon.analysis.sources.fem.volume import Volume, read_mask, read_tissues, with_masks
from rtmon.analysis.sources.head.template import template_anatomy, template_to_head
from rtmon.arrays import Floats
from rtmon.channels import caps
from rtmon.channels.sites import known_sites
from rtmon.errors import InputError
from rtmon.inputs.files import open_recording
from rtmon.paradigm.sections import Acquisition
from rtmon.report.wording import plural

_FORMAT = 1
_RANGES_MM = {"resolution": (0.01, 8.0), "spacing": (1.0, 50.0), "diameter": (8.0, 150.0)}
_COARSE_MM = 3.0
_MOST_FOR_BONE = 0.5  # S/m, about the scalp's


@dataclass(frozen=True)
class Inputs:
    """The arguments of `rtmon head`, which docs/heads.md explains. No `tissues` is the template."""

    tissues: Path | None = None
    electrodes: Path | None = None
    cap: str | None = None
    recording: Path | None = None
    dipoles: Path | None = None
    anatomy: Path | None = None
    masks: Sequence[tuple[str, Path]] = ()
    defects: Sequence[Sequence[str]] = ()  # each is a site, or the electrodes around it
    diameters_mm: Sequence[float] = ()  # one for each defect that is a site
    filling: str = "missing-bone"
    conductivity_set: str | None = None
    conductivities: Sequence[str] = ()
    resolution_mm: float = 2.0
    spacing_mm: float = 5.0


@dataclass(frozen=True, eq=False)
class Model:
    inputs: Inputs
    segmentation: Mended  # the head without its masks
    volume: Volume  # and with them
    conductivities: dict[int, float]  # S/m of the labels of both
    electrodes: Electrodes
    sources: Sources

    def solve(
        self, advance: Callable[[str], None] = lambda words: None, *, intact: bool = False
    ) -> LeadField:
        """The lead field; with `intact`, that of the same sources in the head without masks."""
        volume = self.segmentation.volume if intact else self.volume
        return lead_field(
            volume,
            {label: self.conductivities[label] for label in volume.volumes_ml},
            onto_surface(volume, self.electrodes.positions_mm),
            self.sources.positions_mm,
            self.sources.labels,
            self.inputs.resolution_mm,
            advance,
        )

    def forward(self, solved: LeadField) -> mne.Forward:
        to_head = np.eye(4) if self.inputs.tissues else template_to_head()
        return make_forward(solved.gain, self.electrodes, self.sources, to_head)

    def warnings(self) -> list[str]:
        """What may be meant, but is more often a mistake."""
        intact, notes = self.segmentation.volume, []
        skull = intact.has(*tissues.SKULL)
        if not skull.any():
            notes.append("The volume has no bone (label 4, 7 or 8).")
        bone = [value for label, value in self.conductivities.items() if label in tissues.SKULL]
        if max(bone, default=0) > _MOST_FOR_BONE:
            notes.append(f"Bone conducts {max(bone):g} S/m, and 0.01 is usual. Check the unit.")
        if n_high := self.segmentation.n_high_openings:
            notes.append(
                f"The upper skull has {plural(n_high, 'opening')} besides any mask, where the "
                "scalp touches the CSF or the brain. If the patient has none, correct the volume."
            )
        soft = self.volume.has(tissues.OEDEMA, tissues.TUMOUR, tissues.CSF_CAVITY)
        if replaced_ml := (soft & skull).sum() * intact.voxel_ml:
            notes.append(
                f"A tumour, oedema or cavity replaces {replaced_ml:.2g} ml of bone, which lets "
                "more current through the skull. If the bone is sound, trim the mask."
            )
        points = self.sources.positions_mm
        if self.inputs.dipoles and len(points) > 3 and np.abs(points).max() < 10:
            notes.append("All dipoles lie within 10 mm of the origin. Check that they are in mm.")
        if self.inputs.resolution_mm > _COARSE_MM:
            notes.append(
                f"At over {_COARSE_MM:g} mm, sources near the skull are inexact. Use the default "
                "resolution for results."
            )
        return notes

    def record(self, solved: LeadField) -> dict[str, Any]:
        """The content of head.json."""
        given = self.electrodes.positions_mm
        moved_mm = np.linalg.norm(onto_surface(self.volume, given) - given, axis=1)
        present = [
            {
                "label": label,
                "name": tissues.tissue_name(label),
                "s_per_m": self.conductivities[label],
                "volume_ml": round(volume_ml, 3),
            }
            for label, volume_ml in self.volume.volumes_ml.items()
        ]
        return {
            "format": _FORMAT,
            "version": __version__,
            "inputs": asdict(self.inputs) | {"tissues": self.inputs.tissues or "template"},
            "resolution_mm": self.inputs.resolution_mm,
            "voxel_mm": self.volume.voxel_mm.round(4),
            "tissues": present,
            "masks": [each for each in present if each["label"] in tissues.MASKS],
            "leaks_mended": self.segmentation.n_leaks,
            "openings_mm": self.segmentation.openings_mm.round(1),
            "electrodes": [
                {"name": name, "moved_mm": round(moved, 1)}
                for name, moved in zip(self.electrodes.names, moved_mm, strict=True)
            ],
            "sources": {
                "kind": self.sources.kind,
                "count": len(self.sources.labels),
                "in_lesions": self.sources.n_in_lesions,
                "outside_brain": self.sources.n_outside,
            },
            "solver": {
                "nodes": solved.n_nodes,
                "iterations": solved.iterations,
                "residuals": solved.residuals,
            },
            "warnings": self.warnings(),
        }


def prepare(inputs: Inputs) -> Model:
    """Read and check everything, so that no mistake is found after the solving has begun."""
    _check_flags(inputs)
    labels = [tissues.mask_label(name) for name, _ in inputs.masks]
    filling = tissues.mask_label(inputs.filling)
    electrodes = _electrodes(inputs)
    given = read_tissues(inputs.tissues) if inputs.tissues else craniectomy.template_volume()
    present = sorted({*given.volumes_ml, *labels, *(filling for _ in inputs.defects)})
    conductivities = _conductivities(inputs, present)
    check_memory(given, inputs.resolution_mm, 0)

    segmentation = mend_leaks(refined(given, inputs.resolution_mm), given.voxel_mm.max())
    intact = segmentation.volume
    if inputs.electrodes:
        check_on_scalp(intact, electrodes)
        check_sides(electrodes)
    masks = [
        (label, read_mask(path, label, intact))
        for label, (_, path) in zip(labels, inputs.masks, strict=True)
    ]
    diameters = iter(inputs.diameters_mm)
    for sites in inputs.defects:
        diameter_mm = next(diameters) if len(sites) == 1 else None
        masks.append((filling, craniectomy.skull_defect(intact, sites, diameter_mm, electrodes)))
    volume = with_masks(intact, masks)

    sources = _sources(inputs, volume, intact)
    check_memory(volume, inputs.resolution_mm, 3 * len(sources.labels) * len(electrodes.names))
    return Model(inputs, segmentation, volume, conductivities, electrodes, sources)


def _check_flags(inputs: Inputs) -> None:
    if inputs.tissues and (inputs.cap or inputs.recording or not inputs.electrodes):
        raise InputError(
            "A volume of tissues needs --electrodes, in its own coordinates. --cap and "
            "--recording place electrodes on the template only."
        )
    if inputs.electrodes and (inputs.cap or inputs.recording):
        raise InputError("--electrodes has its own positions. Drop --cap and --recording.")
    if inputs.tissues and inputs.defects:
        raise InputError(
            "--defect cuts the template's skull. For a volume of tissues, give "
            "--mask missing-bone=FILE."
        )
    if inputs.anatomy and (inputs.dipoles or not inputs.tissues):
        raise InputError(
            "--anatomy puts the sources on a person's own cortex. Give it with that person's "
            "volume of tissues, and without --dipoles."
        )
    sizes = [len(sites) for sites in inputs.defects]
    if sizes.count(1) != len(inputs.diameters_mm) or {0, 2} & set(sizes):
        raise InputError(
            "Give each --defect one site and a --diameter, as in --defect C3 --diameter 60; or "
            "three or more electrodes around it and no diameter, as in --defect F3,Cz,P3,T7."
        )
    lengths = [("resolution", inputs.resolution_mm), ("spacing", inputs.spacing_mm)]
    for flag, length_mm in (*lengths, *(("diameter", each) for each in inputs.diameters_mm)):
        low, high = _RANGES_MM[flag]
        if not low <= length_mm <= high:
            raise InputError(
                f"--{flag} takes {low:g} to {high:g} mm, not {length_mm:g}. Check its unit."
            )


def _conductivities(inputs: Inputs, present: Sequence[int]) -> dict[int, float]:
    own = tissues.parse_conductivities(inputs.conductivities, present)
    if not inputs.tissues and not inputs.conductivity_set:
        own = craniectomy.TEMPLATE_CONDUCTIVITIES | own
    return tissues.conductivities(present, inputs.conductivity_set or "mccann", own)


def _electrodes(inputs: Inputs) -> Electrodes:
    if inputs.electrodes:
        return read_electrodes(inputs.electrodes)
    cap = caps.cap_named(inputs.cap or caps.TEN_FIVE)
    sites: dict[str, Floats]
    if inputs.recording:
        channels = open_recording(inputs.recording, Acquisition(cap=inputs.cap)).channels
        rows = [row for row in channels.rows("eeg") if channels.positioned[row]]
        sites = {channels.names[row]: channels.positions[row] for row in rows}
        if not sites:
            raise InputError(
                f"No EEG channel of {inputs.recording} has a known position. Name its --cap too."
            )
    else:
        sites = known_sites() if cap == caps.TEN_FIVE else dict(caps.electrodes(cap))
    return craniectomy.template_electrodes(sites)


def _sources(inputs: Inputs, volume: Volume, intact: Volume) -> Sources:
    if inputs.dipoles:
        return dipole_sources(volume, read_dipoles(inputs.dipoles))
    if inputs.anatomy:
        anatomy = inputs.anatomy.resolve()
        return cortex_sources(volume, anatomy, surface_to_scanner(anatomy))
    if inputs.tissues:
        return grid_sources(volume, intact, inputs.spacing_mm)
    return cortex_sources(volume, template_anatomy(), np.eye(4))
