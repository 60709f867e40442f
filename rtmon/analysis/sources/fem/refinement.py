"""Making a segmentation fit to mesh: fine, right-angled voxels, and a skull without pinholes."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rtmon.analysis.sources.fem import tissues
from rtmon.analysis.sources.fem.volume import Volume, separable
from rtmon.arrays import Floats

_FINE_MM = 1.0
_LEEWAY = 1.2  # a voxel this much larger than needed is left as it is
_BLUR_VOXELS = 0.8
_LEAST_KEPT = 0.7  # of a tissue's volume
_WIDEST_LEAK_MM = 4.0


class Mended(NamedTuple):
    volume: Volume
    n_leaks: int
    openings_mm: Floats  # (openings, 3) the centres of the wider gaps, which were left
    n_high_openings: int  # above the brain's centre, where nature has none


def refined(volume: Volume, resolution_mm: float) -> Volume:
    """`volume` on right-angled voxels of about 1 mm or `resolution_mm`, unless it has finer ones.

    The steps of coarse voxels enlarge the skull's area and cut up the CSF, which raises potentials
    by up to a third. So each new voxel takes the weighted median of its neighbours' tissues, in
    their order of depth. Unlike a majority vote, this keeps a layer that is thinner than a voxel.
    """
    volume = _right_angled(volume)
    factors = np.ceil(volume.voxel_mm / min(_FINE_MM, resolution_mm) / _LEEWAY).astype(int)
    if (factors == 1).all():
        return volume
    kernels = []
    for n, factor in zip(volume.labels.shape, factors, strict=True):
        centres = (np.arange(n * factor) + 0.5) / factor - 0.5
        weights = np.exp(-0.5 * ((centres[:, None] - np.arange(n)) / _BLUR_VOXELS) ** 2)
        weights[weights < 1e-6] = 0
        kernels.append((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))

    skull = volume.has(*tissues.SKULL)
    layers = volume.painted(skull, tissues.BONE)  # spongy bone lies within compact, not under it
    order = _by_depth(layers)
    depths = np.zeros(volume.labels.shape * factors, np.uint8)
    for first in range(len(order)):
        depths += separable(layers.has(*order[first:]), kernels) > 0.5
    labels = np.array([tissues.AIR, *order], np.int16)[depths]
    block = np.ones(factors, np.int16)
    if skull.any():
        nearest = ndimage.distance_transform_edt(
            ~skull, volume.voxel_mm, return_distances=False, return_indices=True
        )
        labels = np.where(labels == tissues.BONE, np.kron(volume.labels[*nearest], block), labels)
    blocky = np.kron(volume.labels, block)
    for label in volume.volumes_ml:
        own = blocky == label
        if np.count_nonzero(labels == label) < _LEAST_KEPT * np.count_nonzero(own):
            labels[own] = label  # no layer, but something small such as a screw
    to_coarse = np.diag([*1 / factors, 1])
    to_coarse[:3, 3] = 0.5 / factors - 0.5
    return Volume(labels, volume.affine @ to_coarse)


def mend_leaks(volume: Volume, voxel_mm: float) -> Mended:
    """Close with bone the pinholes where the scalp's side touches the brain's.

    A leak is up to 4 mm wide, or two of the segmentation's voxels of `voxel_mm`. Anything wider is
    meant, as the foramen magnum or a burr hole is. Voxels that share only an edge or a corner do
    not leak in a `Mesh`.
    """
    bones = [label for label in tissues.SKULL if label in volume.volumes_ml]
    if not bones:
        return Mended(volume, 0, np.zeros((0, 3)), 0)
    inside = volume.has(*tissues.BRAIN, tissues.CSF)
    outside = volume.has(tissues.SCALP, tissues.MUSCLE, tissues.EYES)
    gaps, _ = ndimage.label(ndimage.binary_dilation(inside) & outside, np.ones((3, 3, 3)))
    leaks, openings = [], []
    for number, box in enumerate(ndimage.find_objects(gaps), start=1):
        first, beyond = np.array([(side.start, side.stop) for side in box]).T
        if ((beyond - first) * volume.voxel_mm).max() <= max(_WIDEST_LEAK_MM, 2 * voxel_mm) + 1e-3:
            leaks.append(number)
        else:
            openings.append((first + beyond - 1) / 2)
    bone = tissues.COMPACT_BONE if tissues.COMPACT_BONE in bones else bones[0]
    mended = volume.painted(np.isin(gaps, leaks), bone)
    openings_mm = volume.to_world(np.reshape(openings, (-1, 3)))
    n_high = (openings_mm[:, 2] > volume.centre_mm(inside)[2]).sum() if openings else 0
    return Mended(mended, len(leaks), openings_mm, int(n_high))


def _by_depth(volume: Volume) -> list[int]:
    """The labels from the outside in, by their outer parts: CSF fills the ventricles too."""
    depth = ndimage.distance_transform_edt(np.pad(volume.head, 1), volume.voxel_mm)
    depth = depth[1:-1, 1:-1, 1:-1]

    def outer_half(label: int) -> float:
        own = np.sort(depth[volume.labels == label])
        return float(own[: len(own) // 2 + 1].mean())

    return sorted(volume.volumes_ml, key=outer_half)


def _right_angled(volume: Volume) -> Volume:
    """A sheared volume, as from a tilted CT gantry, resampled along the world's axes."""
    axes = volume.affine[:3, :3] / volume.voxel_mm
    if np.allclose(axes.T @ axes, np.eye(3), atol=5e-3):
        return volume
    corners = volume.to_world(np.array(list(product(*((-1, n) for n in volume.labels.shape)))))
    side_mm = volume.voxel_mm.min()
    affine = np.diag([side_mm, side_mm, side_mm, 1])
    affine[:3, 3] = corners.min(axis=0)
    shape = tuple(np.ceil(np.ptp(corners, axis=0) / side_mm).astype(int))
    to_old = np.linalg.inv(volume.affine) @ affine
    labels = ndimage.affine_transform(
        volume.labels, to_old, output_shape=shape, order=0, mode="grid-constant"
    )
    return Volume(labels, affine)
