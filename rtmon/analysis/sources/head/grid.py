"""Sources in a volume: their neighbours, their regions, and their maps as NIfTI images."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import sparse
from scipy.spatial import KDTree

from rtmon.analysis.sources.fem.sources import surface_to_scanner
from rtmon.analysis.sources.fem.tissues import AIR, BRAIN, GREY, MASKS
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.analysis.sources.head.cortex import Cortex, read_surface, template_cortex
from rtmon.analysis.sources.head.registration import FEWEST_SOURCES, register
from rtmon.analysis.sources.head.space import SourceSpace, time_axis
from rtmon.analysis.sources.regions import HEMISPHERES, REGIONS, with_lobe
from rtmon.arrays import Floats, Ints, Mask

_WIDEST_SPACING_M = 0.015  # sources that lie further apart are single dipoles
_DIAGONAL = 1.8  # spacings, which takes in the 26 neighbours in a cubic grid
_BACKGROUND_VOXELS = 80  # along the longest side

# The regions beside the cerebellum, the brainstem, the deep nuclei and the hippocampus.
_BORDERING = (
    "fusiform lingual lateraloccipital inferiortemporal parahippocampal entorhinal insula "
    "isthmuscingulate lateralorbitofrontal medialorbitofrontal"
)
_NOT_CORTEX_M = 0.009  # from the white surface, beside those regions
_REACH_M = 0.012  # and elsewhere
_NEARER = 1 / 3  # how much nearer to the cortex than to anything else a named source is
_SAME_POSE_M = 0.008
_LEAST_IN_BRAIN = 0.95

_BY_TEMPLATE = (
    "Region names are approximate: they are those of the template's cortex, fitted to the grid. "
    "On known brains one in four was wrong, and one in ten had the wrong lobe."
)
_BY_ANATOMY = 'Region names are those of the nearest vertex of the FreeSurfer subject "{}".'
_ELSEWHERE = 'The FreeSurfer subject "{}" was not used, as it was not found to fit the grid.'
_UNNAMED = "No region is named, as the sources do not have the shape of a whole brain."


@dataclass(frozen=True, eq=False)
class Grid(SourceSpace):
    """The sources of a volume or discrete source space, each with three free directions."""

    kind = "grid"

    subject: str | None
    vertices: Ints
    positions: Floats  # (sources, 3), metres in the MRI's frame
    regions: Ints  # (sources,) index into REGIONS, or -1 where the cortex is not sure
    cortex: Cortex | None  # which names them, in the same frame
    naming: str  # a sentence on how far the names hold
    tissues: Volume | None = None

    @classmethod
    def named(
        cls,
        positions: Floats,
        anatomy: Path | None = None,
        *,
        subject: str | None = None,
        vertices: Ints | None = None,
        tissues: Volume | None = None,
    ) -> Self:
        """Name sources after the nearest cortex.

        Parameters
        ----------
        positions : (sources, 3)
            In m, in any right-handed frame.
        anatomy
            The person's FreeSurfer folder. It is used if the frame is its surfaces' or its
            scanner's, and otherwise the template is.
        subject, vertices
            As in MNE's source space.
        tissues
            A label volume in the same frame, to draw maps over.
        """
        cortex, naming = _fitted_cortex(positions, anatomy, tissues)
        vertices = np.arange(len(positions)) if vertices is None else vertices
        regions = _regions(positions, cortex)
        return cls(subject, vertices, positions, regions, cortex, naming, tissues)

    @cached_property
    def spacing(self) -> float:
        """The usual distance from a source to the next, in m."""
        distances, _ = self._tree.query(self.positions, k=2)
        return min(float(np.median(distances[:, 1])), _WIDEST_SPACING_M)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Diagonal neighbours count, or a coarse grid would break the cortex into pieces."""
        pairs = self._tree.query_pairs(_DIAGONAL * self.spacing, output_type="ndarray")
        shape = (len(self), len(self))
        links = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape)
        return links + links.T

    @property
    def searched(self) -> Mask:
        """All: to hide the cerebellum would place its activity in the cortex beside it."""
        return np.ones(len(self), bool)

    @property
    def methods(self) -> str:
        return f"The {len(self)} sources were free dipoles in the volume. {self.naming}"

    @property
    def caution(self) -> str:
        few = f" A map can only choose among {len(self)} dipoles." * (len(self) < FEWEST_SOURCES)
        return self.naming + few

    def region_name(self, source: int) -> str:
        region = self.regions[source]
        return str(REGIONS[region]) if region >= 0 else f"unnamed, {self.coordinates(source)}"

    def place(self, source: int) -> str:
        at = f"at {self.coordinates(source)}"
        if self.regions[source] >= 0:
            return f"in or near {with_lobe(self.region_name(source))}, {at}"
        return f"{at}, outside the named cortex" if self.cortex else at

    def counterparts(self, other: SourceSpace) -> Ints:
        """For each source of `other`, the one that stands for it here, or -1 where none does.

        For a vertex of a cortex, that is the nearest named source in its hemisphere.
        """
        if not (self.cortex and isinstance(other, Cortex)):
            return self.coincident(other)
        vertices, named = self.cortex.counterparts(other), np.flatnonzero(self.regions >= 0)
        on_right = np.char.endswith(REGIONS, HEMISPHERES[1])[self.regions[named]]
        tree = KDTree(np.c_[self.positions[named], on_right])
        distances, nearest = tree.query(np.c_[self.cortex.positions[vertices], other.hemispheres])
        is_near = (vertices >= 0) & (distances < _DIAGONAL * self.spacing)
        return np.where(is_near, named[nearest], -1)

    def at(self, points: Floats) -> Ints:
        """The source whose cell holds each of (..., 3) points in m, or -1."""
        reach = np.sqrt(3) / 2 * self.spacing
        distances, nearest = self._tree.query(points, distance_upper_bound=reach)
        return np.where(np.isfinite(distances), nearest, -1)

    @cached_property
    def background(self) -> Volume:
        """What maps are drawn over: the tissues, or else the sources' cells as grey matter."""
        if self.tissues:
            return self.tissues
        low = self.positions.min(axis=0) - self.spacing
        high = self.positions.max(axis=0) + self.spacing
        step = (high - low).max() / _BACKGROUND_VOXELS
        voxels = np.moveaxis(np.indices(np.ceil((high - low) / step).astype(int)), 0, -1)
        labels = np.where(self.at(low + step * voxels) >= 0, GREY, AIR)
        return Volume(labels, from_matvec(1000 * step * np.eye(3), 1000 * low))

    def named_like(self, other: SourceSpace) -> Self:
        if not (isinstance(other, Grid) and other.cortex and self.shares_frame(other)):
            return self
        shared = other.coincident(self)
        own = _regions(self.positions, other.cortex)
        regions = np.where(shared >= 0, other.regions[shared], own)
        return replace(self, regions=regions, cortex=other.cortex, naming=other.naming)

    def estimate(self, values: Floats, times: Floats | None = None) -> mne.VolSourceEstimate:
        data = values.reshape(len(self), -1)
        return mne.VolSourceEstimate(data, [self.vertices], *time_axis(times), self.subject)

    def save(self, stem: Path, values: Floats, times: Floats | None = None) -> None:
        """Write <stem>-vl.stc and, if the grid is regular, <stem>.nii.gz with a voxel a source."""
        super().save(stem, values, times)
        if self._lattice is None:
            return
        voxels, affine = self._lattice
        data = np.zeros((*(voxels.max(axis=0) + 1), *values.shape[1:]), np.float32)
        data[tuple(voxels.T)] = values
        image = nibabel.Nifti1Image(data, affine)
        image.header.set_xyzt_units("mm", None if times is None else "sec")
        image.header["toffset"], image.header["pixdim"][4] = time_axis(times)
        nibabel.as_closest_canonical(image).to_filename(stem.with_name(f"{stem.name}.nii.gz"))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.positions)

    @cached_property
    def _lattice(self) -> tuple[Ints, Floats] | None:
        """(sources, 3) voxels and their affine in mm, if three steps lead to every source."""
        points = 1000 * self.positions
        _, nearest = self._tree.query(self.positions, k=min(len(points), 27))
        steps = (points[nearest[:, 1:]] - points[:, None]).reshape(-1, 3)
        # The shortest step, the shortest out of its line, and the shortest out of their plane.
        steps = steps[np.argsort(np.linalg.norm(steps, axis=1))]
        basis, rest = np.zeros((3, 3)), steps
        for axis in range(3):
            is_new = np.linalg.norm(rest, axis=1) > 1000 * self.spacing / 2
            if not is_new.any():
                return None
            basis[:, axis], unit = steps[is_new.argmax()], rest[is_new.argmax()]
            rest = rest - np.outer(rest @ unit, unit) / (unit @ unit)
        voxels = np.linalg.solve(basis, (points - points[0]).T).T
        if np.abs(voxels - np.rint(voxels)).max() > 0.01:
            return None
        low = np.rint(voxels).min(axis=0)
        return (np.rint(voxels) - low).astype(int), from_matvec(basis, points[0] + basis @ low)


def _fitted_cortex(
    positions: Floats, anatomy: Path | None, tissues: Volume | None
) -> tuple[Cortex | None, str]:
    """A cortex in the sources' frame, and a sentence that says which."""
    fitted, naming = None, _UNNAMED
    if (to_template := register(positions)) is not None:
        template, to_grid = template_cortex(5), np.linalg.inv(to_template)
        fitted = replace(template, positions=apply_affine(to_grid, template.positions))
        naming = _BY_TEMPLATE
    if anatomy is None or len(positions) < FEWEST_SOURCES:
        return fitted, naming
    own = _own_cortex(positions, anatomy)
    if (fitted and _has_pose_of(own, fitted)) or (tissues and _lies_in_brain(own, tissues)):
        return own, _BY_ANATOMY.format(anatomy.name)
    return fitted, f"{_ELSEWHERE.format(anatomy.name)} {naming}"


def _has_pose_of(own: Cortex, fitted: Cortex) -> bool:
    """Their folds differ, so only the affine part of the displacement counts."""
    apart = own.carry(own.positions, fitted) - fitted.positions
    known = np.isfinite(apart[:, 0])
    design = np.c_[fitted.positions, np.ones(len(fitted))][known]
    moves = design @ np.linalg.lstsq(design, apart[known])[0]
    return bool(np.linalg.norm(moves, axis=1).mean() <= _SAME_POSE_M)


def _lies_in_brain(cortex: Cortex, tissues: Volume) -> bool:
    labels = tissues.at(1000 * cortex.positions[cortex.searched])
    return bool(np.isin(labels, (*BRAIN, *MASKS)).mean() >= _LEAST_IN_BRAIN)


def _own_cortex(positions: Floats, anatomy: Path) -> Cortex:
    """In the surfaces' frame, as MNE's grids are, or in the scanner's if that fits better."""
    left, right = (np.arange(len(read_surface(anatomy, f"{s}.white")[0])) for s in HEMISPHERES)
    cortex = Cortex.read(anatomy, (left, right))
    in_scanner = apply_affine(surface_to_scanner(anatomy), 1000 * cortex.positions) / 1000
    frames = cortex.positions, in_scanner
    tree = KDTree(positions)
    nearer = min(frames, key=lambda points: float(np.mean(tree.query(points)[0] ** 2)))
    return replace(cortex, positions=nearer)


def _regions(positions: Floats, cortex: Cortex | None) -> Ints:
    """The nearest vertex's region, unless the source may as well be cerebellar or deep.

    Those structures show as the medial wall, and as sources far from the cortex that borders them.
    """
    if cortex is None:
        return np.full(len(positions), -1)
    to_cortex, nearest = KDTree(cortex.positions[cortex.searched]).query(positions)
    regions = cortex.regions[cortex.searched][nearest]
    bordering = np.array([name[:-3] in _BORDERING.split() for name in REGIONS])
    beyond = positions[bordering[regions] & (to_cortex > _NOT_CORTEX_M)]
    to_others, _ = KDTree(np.r_[beyond, cortex.positions[~cortex.searched]]).query(positions)
    return np.where(to_cortex < np.minimum(_NEARER * to_others, _REACH_M), regions, -1)
