"""Label volumes: reading and writing them, and laying masks of lesions over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import nibabel
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from rtmon.analysis.sources.fem import tissues
from rtmon.analysis.sources.head.files import reading
from rtmon.arrays import Floats, Ints, Mask
from rtmon.errors import InputError

_MOST_LABELS = 40
_HEAD_SIZE_MM = (40.0, 700.0)  # from a small phantom to a head with shoulders


@dataclass(frozen=True, eq=False)
class Volume:
    """A tissue label for each voxel, with 0 for air."""

    labels: Ints  # (i, j, k)
    affine: Floats  # (4, 4) from voxel indices to world coordinates in mm

    @property
    def voxel_mm(self) -> Floats:
        return np.asarray(voxel_sizes(self.affine))

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine))) / 1000

    @cached_property
    def volumes_ml(self) -> dict[int, float]:
        """The volume of each tissue that is present."""
        found, counts = np.unique(self.labels[self.labels != tissues.AIR], return_counts=True)
        return dict(zip(found.tolist(), (counts * self.voxel_ml).tolist(), strict=True))

    @cached_property
    def head(self) -> Mask:
        """The tissues, and the air that they enclose."""
        air, _ = ndimage.label(np.pad(self.labels == tissues.AIR, 1, constant_values=True))
        return np.asarray(air[1:-1, 1:-1, 1:-1] != air[0, 0, 0])

    @cached_property
    def surface_mm(self) -> Floats:
        """(faces, 3) the centres of the voxel faces between the head and the air around it."""
        padded = np.pad(self.head, 1)
        faces = [np.argwhere(np.diff(padded, axis=a)) - 1 + np.eye(3)[a] / 2 for a in range(3)]
        return self.to_world(np.concatenate(faces))

    def to_world(self, voxels: Floats | Ints) -> Floats:
        return np.asarray(apply_affine(self.affine, voxels))

    def to_voxels(self, points_mm: Floats) -> Floats:
        return np.asarray(apply_affine(np.linalg.inv(self.affine), points_mm))

    def at(self, points_mm: Floats) -> Ints:
        """The labels at (..., 3) world coordinates; air beyond the volume."""
        voxels = np.moveaxis(self.to_voxels(points_mm), -1, 0)
        return np.asarray(
            ndimage.map_coordinates(self.labels, voxels, order=0, mode="grid-constant")
        )

    def has(self, *labels: int) -> Mask:
        return np.isin(self.labels, labels)

    def centre_mm(self, where: Mask) -> Floats:
        return self.to_world(np.argwhere(where).mean(axis=0))

    def painted(self, where: Mask, label: int) -> Self:
        return replace(self, labels=np.where(where, label, self.labels))

    def cropped(self) -> Self:
        """Without the air around its tissues."""
        (box,) = ndimage.find_objects((self.labels != tissues.AIR).view(np.uint8))
        affine = self.affine.copy()
        affine[:3, 3] = self.to_world(np.array([side.start for side in box]))
        return replace(self, labels=np.ascontiguousarray(self.labels[box]), affine=affine)

    def write(self, path: Path) -> None:
        image = nibabel.Nifti1Image(self.labels.astype(np.int16), self.affine)
        image.header.set_xyzt_units("mm")
        image.to_filename(path)


def read_tissues(path: Path) -> Volume:
    """A segmented head from NIfTI or MGZ. Specks that do not adjoin the head become air."""
    values, affine = _read_image(path)
    found = np.unique(values)
    is_whole = np.allclose(found, np.rint(found), rtol=0, atol=1e-3)
    if not is_whole or len(found) > _MOST_LABELS or not 0 <= found[0] <= found[-1] < 2**15:
        raise InputError(
            f"{path} is no volume of tissue labels: it has {len(found)} values from {found[0]:g} "
            f"to {found[-1]:g}, and labels are up to {_MOST_LABELS} whole numbers from 0 to 32767. "
            "Segment the MRI first, and give a file such as charm's final_tissues.nii.gz."
        )
    labels = np.rint(values).astype(np.int16)
    parts, n_parts = ndimage.label(labels)
    if not n_parts:
        raise InputError(f"{path} has only zeros. Check the segmentation.")
    sizes = np.bincount(parts.ravel())[1:]
    if sizes.max() < 0.9 * sizes.sum():
        raise InputError(
            f"The tissues of {path} lie in {n_parts} separate parts, with air (label 0) between "
            "them. Give every layer of the head a label."
        )
    volume = Volume(np.where(parts == sizes.argmax() + 1, labels, tissues.AIR), affine)
    size_mm = float((volume.cropped().labels.shape * volume.voxel_mm).max())
    if not _HEAD_SIZE_MM[0] <= size_mm <= _HEAD_SIZE_MM[1]:
        raise InputError(
            f"The head in {path} is {size_mm:.3g} mm across, and rtmon takes {_HEAD_SIZE_MM[0]:g} "
            f"to {_HEAD_SIZE_MM[1]:g} mm. Its affine may be in another unit: save it in mm."
        )
    return volume


def read_mask(path: Path, label: int, volume: Volume) -> Mask:
    """The voxels of the head in `volume` that lie in a mask on any grid, by the affines of both."""
    values, affine = _read_image(path)
    found = np.unique(values[values != 0])
    if not len(found):
        raise InputError(f"The mask {path} is empty. Save it again with the lesion drawn.")
    if len(found) > 1 and not 0 < found[0] <= found[-1] <= 1 + 1e-3:
        raise InputError(
            f"{path} is no mask: besides 0 it has {len(found)} values from {found[0]:g} to "
            f"{found[-1]:g}. Give each tissue a file of its own, with 1 inside and 0 outside."
        )
    shares = (values / found[-1]).astype(np.float32)
    drawn_mm = apply_affine(affine, np.argwhere(shares >= 0.5))
    within = replace(volume, labels=volume.head.view(np.uint8)).at(drawn_mm) > 0
    # A mask that takes only bone may be drawn generously.
    if within.mean() <= (0 if label in tissues.IN_PLACE_OF_BONE else 0.5):
        raise InputError(
            f"{1 - within.mean():.0%} of the mask {path} lies outside the head. Register it to "
            "the volume of tissues."
        )
    to_mask = np.linalg.inv(affine) @ volume.affine
    resampled = ndimage.affine_transform(
        shares, to_mask, output_shape=volume.labels.shape, order=1, mode="grid-constant"
    )
    inside: Mask = resampled >= 0.5
    if label == tissues.TITANIUM:  # a plate from a CT can be thinner than a voxel of the MRI
        inside[*np.floor(volume.to_voxels(drawn_mm[within]) + 0.5).astype(int).T] = True
    inside &= volume.head
    if not inside.any():
        raise InputError(
            f"The mask {path} is too thin to fill any voxel of the tissues. Thicken it, or give "
            "the tissues on a finer grid."
        )
    return inside


def with_masks(volume: Volume, masks: Sequence[tuple[int, Mask]]) -> Volume:
    """`volume` with each mask's label. A flap and missing bone replace only bone."""
    masked, skull = volume, volume.has(*tissues.SKULL)
    for label, inside in sorted(masks, key=lambda mask: mask[0]):
        of_bone = label in tissues.IN_PLACE_OF_BONE
        if of_bone and not (inside & skull).any():
            raise InputError(
                f"The mask of {tissues.tissue_name(label)} covers no bone. Check its alignment, "
                "or drop it if the volume of tissues has the defect already."
            )
        masked = masked.painted(inside & skull if of_bone else inside, label)
    return masked


def separable(voxels: Floats | Mask, matrices: Sequence[Floats]) -> Floats:
    """Apply a (new, old) matrix along each of the three axes."""
    values: Floats = voxels.astype(np.float32)
    for matrix in matrices:
        values = np.tensordot(values, matrix, (0, 1))  # that axis goes last, so three restore all
    return values


def _read_image(path: Path) -> tuple[Floats, Floats]:
    with reading(path, "a NIfTI or MGZ volume"):
        image = nibabel.squeeze_image(nibabel.load(path))
        values, affine = np.asarray(image.dataobj), np.array(image.affine, float)
        values = values if values.dtype.kind in "iu" else np.nan_to_num(values.astype(np.float32))
    if values.ndim != 3:
        raise InputError(f"{path} has the shape {values.shape}. Give one 3-D volume.")
    header = image.header
    is_nifti = isinstance(header, nibabel.Nifti1Header)
    if is_nifti and (unit := header.get_xyzt_units()[0]) not in ("mm", "unknown"):
        raise InputError(f'The header of {path} gives "{unit}" as its unit. Save it in mm.')
    is_placed = header["sform_code"] or header["qform_code"] if is_nifti else "Mdc" in header
    if not (is_placed and np.isfinite(affine).all() and np.linalg.det(affine)):
        raise InputError(
            f"{path} has no affine, so left cannot be told from right. Save it as NIfTI with the "
            "MRI's own sform."
        )
    return values, affine
