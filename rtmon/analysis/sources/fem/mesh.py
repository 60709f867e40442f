"""A mesh of trilinear hexahedra over a label volume, and its stiffness matrix.

The elements are integrated at their vertices (the box method), so that current flows along their
edges only. Gauss's rule would let the CSF or scalp in an element short the bone beside it, which
thins the skull by half an element, and would let tissues that share just a node leak.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from rtmon.analysis.sources.fem.volume import Volume, separable
from rtmon.arrays import Floats, Ints, Mask

_CORNERS = np.array(list(product((0, 1), repeat=3)))
_BONE_BELOW, _SOFT, _METAL_ABOVE = 0.1, 1.0, 100.0  # S/m, so that the user's own labels fit in
_HANDOVER = np.einsum("i,j,k", *3 * [[0.15, 1, 0.15]])  # mostly to the edges alongside
_M_PER_MM = 1e-3


class Mesh:
    """Nodes at voxel centres, on average `resolution_mm` apart along the volume's axes.

    Parameters
    ----------
    volume
        With axes at right angles.
    conductivities
        S/m of each of its labels.
    resolution_mm
        The elements' mean side, unless the voxels' is larger.

    Attributes
    ----------
    stiffness : (nodes, nodes)
        In S. It is symmetric, and its rows sum to 0.
    nodes_mm : (nodes, 3)
        In world coordinates.
    labels : (nodes,)
        The tissue at each node. One just outside the scalp has air's.
    """

    def __init__(
        self, volume: Volume, conductivities: Mapping[int, float], resolution_mm: float
    ) -> None:
        self.resolution_mm = resolution_mm
        self._volume = volume = volume.cropped()
        self._planes = list(map(_planes, volume.labels.shape, resolution_mm / volume.voxel_mm))
        table = np.zeros(max(conductivities) + 1, np.float32)
        table[list(conductivities)] = list(conductivities.values())
        sigma = table[volume.labels]
        is_bone = (sigma > 0) & (sigma < _BONE_BELOW)
        metal = np.where(sigma > _METAL_ABOVE, sigma, 0)
        sigma[metal > 0] = _SOFT

        links = self._links([self._conductances(axis, sigma, is_bone, metal) for axis in range(3)])
        _, parts = connected_components(links, directed=False)
        used = np.flatnonzero(parts == np.bincount(parts).argmax())
        links = links[used][:, used]
        links += links.T
        self.stiffness = sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)

        self._numbers = np.full([len(planes) for planes in self._planes], -1, np.int32)
        self._numbers.flat[used] = np.arange(len(used))
        places = zip(self._planes, np.nonzero(self._numbers >= 0), strict=True)
        voxels = np.stack([planes[place] for planes, place in places], axis=1)
        self.nodes_mm = volume.to_world(voxels)
        self.labels: Ints = volume.labels[*voxels.T]
        self._is_bone: Mask = is_bone[*voxels.T]

    def on_scalp(self, points_mm: Floats) -> sparse.csr_array:
        """(points, nodes) trilinear weights of points on the head's surface. Rows sum to 1."""
        voxels = zip(self._volume.to_voxels(points_mm).T, self._planes, strict=True)
        places = np.stack([np.interp(v, planes, range(len(planes))) for v, planes in voxels], 1)
        first = np.minimum(places.astype(int), np.subtract(self._numbers.shape, 2))
        corners = first[:, None] + _CORNERS
        nodes = self._numbers[*np.moveaxis(corners, -1, 0)]
        weights = (1 - np.abs(places[:, None] - corners)).prod(axis=2) * (nodes >= 0)
        weights[self._is_bone[nodes]] *= 1e-6  # a thin scalp's elements reach into the skull
        if (is_adrift := ~weights.any(axis=1)).any():
            _, nodes[is_adrift, 0] = KDTree(self.nodes_mm).query(points_mm[is_adrift])
            weights[is_adrift, 0] = 1
        weights /= weights.sum(axis=1, keepdims=True)
        rows, ranks = np.nonzero(weights)
        entries = weights[rows, ranks], (rows, nodes[rows, ranks])
        return sparse.csr_array(entries, (len(places), len(self.labels)))

    def _conductances(self, axis: int, sigma: Floats, is_bone: Mask, metal: Floats) -> Floats:
        """S of each edge along an axis, from the voxels and not from a vote among them.

        An edge that meets bone has the resistance of the voxels that it runs through, in series,
        which keeps the skull's thickness. Any other has the conductance of the soft tissue in its
        box, in parallel. The soft tissue beside an edge of the first kind is handed to neighbours
        of the second, which keeps the current along the CSF and the scalp.
        """
        # Shares of voxels along each axis: of the cell around a node, of the line of voxels under
        # an edge, and of the box around that line. Lengths are in voxels until the end.
        cells = [_overlaps(planes) for planes in self._planes]
        lines = [np.eye(planes[-1] + 1, dtype=np.float32)[planes] for planes in self._planes]
        boxes = cells.copy()
        boxes[axis] = lines[axis] = _overlaps(self._planes[axis], between=True)
        x, y, z = np.ix_(*(box.sum(axis=1, dtype=float) for box in boxes))
        length = (x, y, z)[axis]

        resistivity = np.divide(1, sigma, out=np.zeros_like(sigma), where=sigma > 0)
        meets_air = _summed(sigma == 0, lines) > 0
        in_series = x * y * z / length / np.where(meets_air, np.inf, _summed(resistivity, lines))

        meets_bone = _summed(is_bone, lines) > 0
        soft = _summed(sigma * ~is_bone, boxes)
        in_parallel = soft * ~meets_bone
        takers = ndimage.convolve(in_parallel, _HANDOVER, mode="constant")
        offered = np.divide(soft * meets_bone, takers, out=np.zeros_like(soft), where=takers > 0)
        in_parallel *= 1 + ndimage.convolve(offered, _HANDOVER, mode="constant")
        conductance = np.where(meets_bone, in_series, in_parallel / length**2)

        if metal.any():  # a plate thinner than an element must stay in one piece
            touches = _summed(metal, cells) > 0
            both_ends = np.delete(touches, 0, axis) & np.delete(touches, -1, axis)
            conductance += both_ends * _summed(metal, boxes) / length**2
        sides_m = self._volume.voxel_mm * _M_PER_MM
        return np.asarray(conductance * sides_m.prod() / sides_m[axis] ** 2)

    def _links(self, conductances: list[Floats]) -> sparse.csr_array:
        """The conductances as a matrix over every node of the grid, above its diagonal."""
        shape = [len(planes) for planes in self._planes]
        grid = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
        starts, ends = (
            np.concatenate([np.delete(grid, end, a)[g > 0] for a, g in enumerate(conductances)])
            for end in (-1, 0)
        )
        values = np.concatenate([g[g > 0] for g in conductances])
        return sparse.csr_array((values, (starts, ends)), (grid.size, grid.size))


def _planes(n_voxels: int, side_voxels: float) -> Ints:
    """The voxels along one axis that hold nodes, the first and the last among them."""
    n_elements = max(round((n_voxels - 1) / side_voxels), 1)
    return np.unique(np.linspace(0, n_voxels - 1, n_elements + 1).round().astype(int))


def _overlaps(planes: Ints, *, between: bool = False) -> Floats:
    """(intervals, voxels) the share of each voxel around each plane of nodes, or between two."""
    n_voxels = planes[-1] + 1
    bounds = planes if between else np.r_[-0.5, (planes[1:] + planes[:-1]) / 2, n_voxels - 0.5]
    below = np.clip(bounds[:, None] + 0.5 - np.arange(n_voxels), 0, 1)
    return np.asarray(np.diff(below, axis=0), np.float32)


def _summed(voxels: Floats | Mask, shares: list[Floats]) -> Floats:
    return separable(voxels, shares).astype(float)
