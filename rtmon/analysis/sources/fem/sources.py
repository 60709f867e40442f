"""The sources of a finite-element head, and its lead field as MNE's forward model."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import mne
import nibabel
import numpy as np
from nibabel import freesurfer
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage
from scipy.spatial import KDTree

from rtmon.analysis.sources.fem import tissues
from rtmon.analysis.sources.fem.points import Electrodes
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.analysis.sources.head.files import CORTEX_FILES, reading, require
from rtmon.arrays import Floats, Ints
from rtmon.errors import InputError
from rtmon.report.wording import listing

_NEAR_BRAIN_MM = 2.0  # from a voxel's centre: a segmentation's boundary is no more exact
_MOST_OUTSIDE = 0.05  # of the cortex's vertices


@dataclass(frozen=True, eq=False)
class Sources:
    kind: str  # "grid", "dipoles" or "cortex"
    positions_mm: Floats  # (sources, 3) in world coordinates
    labels: Ints  # (sources,) the tissue that each belongs to
    spaces: mne.SourceSpaces
    mri_to_world: Floats = field(default_factory=lambda: np.eye(4))  # in mm
    n_in_lesions: int = 0  # left out
    n_outside: int = 0  # left out, as they are not in the brain


def grid_sources(volume: Volume, intact: Volume, spacing_mm: float) -> Sources:
    """The points of a grid through the world's origin that lie in the grey matter of `volume`."""
    if tissues.GREY not in volume.volumes_ml:
        raise InputError(
            f"The volume has no grey matter (label {tissues.GREY}) to put sources in. Relabel it, "
            "or give --dipoles."
        )
    ends = volume.surface_mm.min(axis=0), volume.surface_mm.max(axis=0)
    steps = (np.arange(a // spacing_mm, b / spacing_mm) for a, b in zip(*ends, strict=True))
    points = spacing_mm * np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, 3)
    points = points[intact.at(points) == tissues.GREY]
    kept = points[volume.at(points) == tissues.GREY]
    if not len(kept):
        raise InputError(
            f"No point of a {spacing_mm:g} mm grid lies in grey matter. Give a smaller --spacing."
        )
    labels = np.full(len(kept), tissues.GREY)
    return Sources("grid", kept, labels, _discrete(kept), n_in_lesions=len(points) - len(kept))


def dipole_sources(volume: Volume, positions_mm: Floats) -> Sources:
    """Exactly these sources, in this order. One outside the brain or in a lesion is refused."""
    labels = _source_tissues(volume, positions_mm)
    if len(wrong := np.flatnonzero(labels == tissues.AIR)):
        places = map(tissues.tissue_name, volume.at(positions_mm[wrong]))
        named = (f"number {n + 1} in {place}" for n, place in zip(wrong, places, strict=True))
        raise InputError(
            f"Dipoles must lie in the brain and outside any lesion, and {len(wrong)} of "
            f"{len(labels)} do not: {listing(named, 5)}. Remove them, or check that they are in "
            "the volume's world coordinates, in mm."
        )
    return Sources("dipoles", positions_mm, labels, _discrete(positions_mm))


def cortex_sources(volume: Volume, anatomy: Path, mri_to_world: Floats) -> Sources:
    """5124 vertices of a FreeSurfer subject's white surfaces, less those in a lesion."""
    with reading(anatomy, "a FreeSurfer subject"):
        spaces = mne.setup_source_space(
            anatomy.name, "ico4", subjects_dir=anatomy.parent, add_dist="patch"
        )
    vertices_m = np.concatenate([space["rr"][space["vertno"]] for space in spaces])
    positions = apply_affine(mri_to_world, 1000 * vertices_m)
    labels = _source_tissues(volume, positions)
    in_lesion = np.isin(volume.at(positions), tissues.MASKS)
    is_outside = (labels == tissues.AIR) & ~in_lesion
    if is_outside.mean() > _MOST_OUTSIDE:
        raise InputError(
            f"{is_outside.mean():.0%} of the cortex of {anatomy} lies outside the volume's brain. "
            "Give a subject and a segmentation that were made from the same MRI."
        )
    is_kept = labels != tissues.AIR
    for space, kept in zip(spaces, np.split(is_kept, [spaces[0]["nuse"]]), strict=True):
        space["inuse"][space["vertno"][~kept]] = 0
        space.update(vertno=space["vertno"][kept], nuse=int(kept.sum()))
        space["patch_inds"] = space["patch_inds"][kept]
    # The white surface is the grey matter's border, and the currents are the grey matter's.
    labels = np.where(np.isin(labels, tissues.BRAIN), tissues.GREY, labels)
    left_out = int(in_lesion.sum()), int(is_outside.sum())
    return Sources("cortex", positions[is_kept], labels[is_kept], spaces, mri_to_world, *left_out)


def surface_to_scanner(anatomy: Path) -> Floats:
    """(4, 4) from a FreeSurfer subject's surface RAS to its MRI's world coordinates, in mm."""
    require(anatomy, CORTEX_FILES)
    with reading(anatomy, "a FreeSurfer subject"):
        for path in (anatomy / "mri" / name for name in ("orig.mgz", "T1.mgz")):
            if path.is_file():
                header = nibabel.load(path).header
                return np.asarray(header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr()))
        with warnings.catch_warnings(action="ignore"):  # of a surface that names no volume
            *_, geometry = freesurfer.read_geometry(anatomy / "surf/lh.white", read_metadata=True)
    return np.asarray(from_matvec(np.eye(3), geometry.get("cras", np.zeros(3))))


def make_forward(
    gain: Floats, electrodes: Electrodes, sources: Sources, world_to_head: Floats
) -> mne.Forward:
    """MNE's forward model with free orientations.

    Parameters
    ----------
    gain : (electrodes, sources, 3)
        In V per A·m along the world's axes.
    electrodes, sources
        Its rows and columns.
    world_to_head : (4, 4)
        Into the frame that MNE is to take as the head's, in mm.
    """
    mri_to_head = world_to_head @ sources.mri_to_world
    mri_to_head[:3, 3] /= 1000
    places = apply_affine(world_to_head, electrodes.positions_mm) / 1000
    with mne.use_log_level("error"), np.errstate(all="ignore"):
        info = mne.create_info(electrodes.names, 1000.0, "eeg")
        named = dict(zip(electrodes.names, places, strict=True))
        info.set_montage(mne.channels.make_dig_montage(named, coord_frame="head"))
        # MNE has no constructor for a forward model. One is made for a sphere that holds any
        # head far from its centre, and its gains are replaced.
        sphere = mne.make_sphere_model(places.mean(axis=0) - [0, 0, 1], 3.0)
        trans = mne.Transform("mri", "head", mri_to_head)
        forward = mne.make_forward_solution(info, trans, sources.spaces, sphere, meg=False)
    in_head = (gain @ world_to_head[:3, :3].T).reshape(forward["sol"]["data"].shape)
    forward["sol"]["data"] = forward["_orig_sol"] = in_head
    return forward


def _source_tissues(volume: Volume, positions_mm: Floats) -> Ints:
    """The tissue that each position belongs to as a source, or air where it can be none."""
    hosts = [n for n in volume.volumes_ml if n in tissues.BRAIN or n not in tissues.TISSUES]
    found = volume.at(positions_mm)
    labels = np.where(np.isin(found, hosts), found, tissues.AIR)
    doubtful = (labels == tissues.AIR) & ~np.isin(found, tissues.MASKS)
    if doubtful.any() and hosts:
        is_host = volume.has(*hosts)
        border = np.argwhere(is_host & ~ndimage.binary_erosion(is_host))
        distances, nearest = KDTree(volume.to_world(border)).query(positions_mm[doubtful])
        beside = volume.labels[*border[nearest].T]
        labels[doubtful] = np.where(distances <= _NEAR_BRAIN_MM, beside, tissues.AIR)
    return labels


def _discrete(positions_mm: Floats) -> mne.SourceSpaces:
    points = {"rr": positions_mm / 1000, "nn": np.tile([0.0, 0, 1], (len(positions_mm), 1))}
    return mne.setup_volume_source_space(pos=points, verbose="error")
