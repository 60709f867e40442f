"""How well a map matches known sources, or another map."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.statistics import connected, strongest
from rtmon.arrays import Floats, Ints

_SMALLEST_CLUSTER = 5


class Localisation(NamedTuple):
    """The last two count only the patches that were found, and are NaN if none was."""

    sensitivity: float  # the share of patches with a cluster in reach
    precision: float  # found patches, over those plus the clusters that are near no patch
    error_mm: float  # from a patch's centre to those of its clusters
    dispersion: float  # how much larger than a patch its clusters are: 1 is twice the size


def score_localisation(
    values: Floats, cortex: SourceSpace, patches: Sequence[Ints], reach_mm: float = 30.0
) -> Localisation:
    """Score the clusters of five or more among the strongest 5% of a map against known sources.

    Parameters
    ----------
    values : (sources,)
        The map, in any unit.
    cortex
        Its sources.
    patches
        The source indices of each true patch.
    reach_mm
        How far a cluster's centre may lie from a patch's to count as finding it.

    Returns
    -------
    Localisation
        Sensitivity, precision, error in mm, and dispersion.

    References
    ----------
    Depuydt (2025).
    """
    groups = connected(strongest(values), cortex.adjacency)
    clusters = [group for group in groups if len(group) >= _SMALLEST_CLUSTER]

    def centres(sets: Sequence[Ints]) -> Floats:
        return 1000 * np.reshape([cortex.positions[one].mean(axis=0) for one in sets], (-1, 3))

    distances = cdist(centres(patches), centres(clusters))
    near = distances <= reach_mm
    found = np.flatnonzero(near.any(axis=1)).tolist()
    if not found:
        return Localisation(0.0, 0.0, np.nan, np.nan)
    sizes = np.array([len(cluster) for cluster in clusters])
    return Localisation(
        len(found) / len(patches),
        float(len(found) / (len(found) + np.sum(~near.any(axis=0)))),
        float(np.mean([distances[row, near[row]].mean() for row in found])),
        float(np.mean([sizes[near[row]].sum() / len(patches[row]) - 1 for row in found])),
    )


def overlap(first: Floats, second: Floats) -> float:
    """Dice's coefficient of the strongest 5% of two maps.

    Parameters
    ----------
    first, second : (sources,)
        Maps on the same sources, each in any unit.

    Returns
    -------
    float
        1 if they agree, and 0.05 by chance.
    """
    one, other = strongest(first), strongest(second)
    return float(2 * np.sum(one & other) / max(one.sum() + other.sum(), 1))
