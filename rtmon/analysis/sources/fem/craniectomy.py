"""The template head as a label volume, and a skull defect in it, for a patient without an MRI."""

from collections.abc import Sequence

import numpy as np
from nibabel.affines import apply_affine
from scipy.spatial import Delaunay

from rtmon.analysis.sources.fem import tissues
from rtmon.analysis.sources.fem.points import Electrodes
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.analysis.sources.head.files import match_names
from rtmon.analysis.sources.head.model import CONDUCTIVITY
from rtmon.analysis.sources.head.template import rasterise_layers, template_to_head
from rtmon.arrays import Floats, Mask
from rtmon.channels.sites import known_sites
from rtmon.errors import InputError, suggest

_LAYERS = (tissues.GREY, tissues.BONE, tissues.SCALP)
TEMPLATE_CONDUCTIVITIES = dict(zip(_LAYERS, CONDUCTIVITY, strict=True))

_WIDEST_DEGREES = 80.0  # from an outline's middle
_NARROWEST_RAD = 0.15  # about 12 mm of skull


def template_volume() -> Volume:
    """The BEM's brain, skull and scalp on voxels of 1 mm, in fsaverage's MRI coordinates."""
    depths, affine = rasterise_layers()
    return Volume(np.array([tissues.AIR, *_LAYERS[::-1]], np.int16)[depths], affine)


def template_electrodes(sites: dict[str, Floats]) -> Electrodes:
    """Electrodes in the template's world coordinates, from positions in m in the head frame."""
    positions_mm = 1000 * np.array(list(sites.values()))
    return Electrodes(list(sites), apply_affine(np.linalg.inv(template_to_head()), positions_mm))


def skull_defect(
    volume: Volume, sites: Sequence[str], diameter_mm: float | None, electrodes: Electrodes
) -> Mask:
    """The template's bone under a disc around one site, or within the outline of several.

    Parameters
    ----------
    volume
        The template.
    sites
        10-05 sites, or else names of `electrodes`. An outline is their convex hull as seen from
        the brain's centre, in any order.
    diameter_mm
        Of the disc, measured straight across as on a CT. None for an outline.
    electrodes
        The cap.

    Returns
    -------
    Mask
        Over the voxels of `volume`.
    """
    centre = volume.centre_mm(volume.has(tissues.GREY))
    directions = _locate(sites, electrodes) - centre
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    defect = volume.has(tissues.BONE)
    bone = volume.to_world(np.argwhere(defect)) - centre
    if diameter_mm is None:
        defect[defect] = _in_outline(bone, directions)
    else:
        from_axis = np.linalg.norm(np.cross(bone, directions[0]), axis=1)
        defect[defect] = (bone @ directions[0] > 0) & (from_axis <= diameter_mm / 2)
    return defect


def _locate(sites: Sequence[str], electrodes: Electrodes) -> Floats:
    standard = template_electrodes(known_sites())
    places = dict(zip(*electrodes, strict=True)) | dict(zip(*standard, strict=True))
    found = match_names(sites, list(places))
    for site in sites:
        if site not in found:
            raise InputError(
                f'--defect takes 10-05 sites and electrodes, and "{site}" is neither. '
                + suggest(site, electrodes.names)
            )
    return np.array([places[found[site]] for site in sites])


def _in_outline(points: Floats, corners: Floats) -> Mask:
    axis = corners.mean(axis=0) / np.linalg.norm(corners.mean(axis=0))
    if not (corners @ axis > np.cos(np.radians(_WIDEST_DEGREES))).all():
        raise InputError(
            "The electrodes of --defect span half of the head or more, so its inside is unclear. "
            "Give a --defect for each part."
        )
    plane = np.linalg.svd(axis[None])[2][1:].T
    # In the gnomonic projection, the shortest ways between the corners are straight.
    outline = corners @ plane / (corners @ axis)[:, None]
    narrowest = np.linalg.svd(outline - outline.mean(axis=0))[2][1]
    if np.ptp(outline @ narrowest) < _NARROWEST_RAD:
        raise InputError(
            "The electrodes of --defect lie nearly in a line. Name electrodes all around the "
            "defect, or give one site and a --diameter."
        )
    heights = points @ axis
    projected = points @ plane / np.maximum(heights, 1e-6)[:, None]
    return np.asarray((heights > 0) & (Delaunay(outline).find_simplex(projected) >= 0))
