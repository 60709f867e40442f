"""St. Venant's source model: a dipole as currents at the nodes around it."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rtmon.analysis.sources.fem.mesh import Mesh
from rtmon.analysis.sources.fem.tissues import BRAIN, tissue_name
from rtmon.arrays import Floats, Ints
from rtmon.errors import InputError

_N_NODES = 40
_OTHER_MATTER = 0.01  # the weight of a white node for a source in grey matter, and the reverse


def venant_loads(mesh: Mesh, positions_mm: Floats, labels: Ints) -> sparse.csr_array:
    """The nodes' currents that stand for unit dipoles along the world's axes.

    The field jumps between tissues, so only nodes of the source's own carry current. Where the
    cortex is too thin to span three directions, the white matter helps out; the CSF and the skull
    never do. The currents sum to 0 and have exactly the dipole's moment, even at a boundary.

    Parameters
    ----------
    mesh
        The head.
    positions_mm : (sources, 3)
        In world coordinates.
    labels : (sources,)
        The tissue that each belongs to.

    Returns
    -------
    loads : (3 × sources, nodes)
        In A per A·m: the first source's x, y and z, then the second's.
    """
    nodes = np.zeros((len(labels), _N_NODES), int)
    for label in np.unique(labels):
        allowed = np.flatnonzero(np.isin(mesh.labels, BRAIN if label in BRAIN else label))
        if len(allowed) < _N_NODES:
            raise InputError(
                f"There is too little {tissue_name(label)} to hold sources at "
                f"{mesh.resolution_mm:g} mm. Check the volume, or give a smaller --resolution."
            )
        _, nearest = KDTree(mesh.nodes_mm[allowed]).query(positions_mm[labels == label], _N_NODES)
        nodes[labels == label] = allowed[nearest]
    offsets = (mesh.nodes_mm[nodes] - positions_mm[:, None]) / mesh.resolution_mm
    weights = np.where(mesh.labels[nodes] == labels[:, None], 1, _OTHER_MATTER)
    weights = weights / (2 + (offsets**2).sum(axis=2)) ** 2
    currents = _monopoles(offsets, weights) / (mesh.resolution_mm / 1000)
    starts = _N_NODES * np.arange(3 * len(labels) + 1)
    entries = currents.ravel(), nodes.repeat(3, axis=0).ravel(), starts
    return sparse.csr_array(entries, (3 * len(labels), len(mesh.labels)))


def _monopoles(offsets: Floats, weights: Floats) -> Floats:
    """(sources, 3, nodes) the currents of least weighted norm that have a unit dipole's moments."""
    i, j = np.triu_indices(3)
    moments = np.dstack([offsets, np.ones_like(weights), offsets[..., i] * offsets[..., j]])
    weighted = (moments * (weights / weights.sum(axis=1, keepdims=True))[..., None]).mT
    # Second moments are only kept small: to cancel them from one side takes large currents.
    slack = np.diag([0] * 4 + [1] * len(i))
    return np.asarray(np.linalg.solve(weighted @ moments + slack, weighted)[:, :3])
