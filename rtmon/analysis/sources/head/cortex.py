"""Sources on the cortex: where they are, which region each lies in, and their counterparts."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import mne
import numpy as np
from nibabel import freesurfer
from scipy import sparse
from scipy.spatial import KDTree

from rtmon.analysis.sources.head.space import SourceSpace, time_axis
from rtmon.analysis.sources.head.template import template_anatomy
from rtmon.analysis.sources.regions import HEMISPHERES, REGIONS, with_lobe
from rtmon.arrays import Floats, Ints, Mask

_MATCHES_WITHIN = 0.15  # radians on the registration sphere, about 1 cm of cortex
_SAME_VERTEX = 1e-4


@dataclass(frozen=True, eq=False)
class Cortex(SourceSpace):
    """Sources normal to the cortical surface, left hemisphere first."""

    kind = "cortex"

    subject: str
    vertices: tuple[Ints, Ints]
    positions: Floats  # (sources, 3), metres in the MRI's frame
    registered: Floats  # (sources, 3) on FreeSurfer's common unit sphere
    regions: Ints  # (sources,) index into REGIONS, or -1 on the medial wall

    @classmethod
    def read(cls, anatomy: Path, vertices: tuple[Ints, Ints]) -> Self:
        """Look these vertices up in a FreeSurfer subject's folder."""
        positions, registered, regions = [], [], []
        for side, used in zip(HEMISPHERES, vertices, strict=True):
            positions.append(read_surface(anatomy, f"{side}.white")[0][used] / 1000)
            sphere = read_surface(anatomy, f"{side}.sphere.reg")[0][used]
            registered.append(sphere / np.linalg.norm(sphere, axis=1, keepdims=True))
            labels, _, areas = freesurfer.read_annot(anatomy / "label" / f"{side}.aparc.annot")
            names = [f"{area.decode()}-{side}" for area in areas]
            index = [REGIONS.index(name) if name in REGIONS else -1 for name in names]
            regions.append(np.array([*index, -1])[labels[used]])
        return cls(anatomy.name, vertices, *map(np.concatenate, (positions, registered, regions)))

    @property
    def hemispheres(self) -> Ints:
        """(sources,) 0 on the left and 1 on the right."""
        return np.repeat([0, 1], [len(used) for used in self.vertices])

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Which sources are neighbours along the cortex, never across a sulcus or the midline."""
        distances, nearest = self._tree.query(self._tree.data, k=7)
        # Six neighbours make the ring of a triangle mesh; the limit stops them bridging a lesion.
        rows, ranks = np.nonzero(distances < 1.5 * np.median(distances[:, -1]))
        shape = (len(self), len(self))
        links = sparse.csr_array((np.ones(len(rows), bool), (rows, nearest[rows, ranks])), shape)
        return links + links.T

    @property
    def searched(self) -> Mask:
        """All but the medial wall."""
        return self.regions >= 0

    @property
    def methods(self) -> str:
        return (
            f"The {len(self)} sources were dipoles normal to the cortex. The medial wall was left "
            "out."
        )

    def counterparts(self, other: SourceSpace) -> Ints:
        """For each source of `other`, the nearest one here, or -1 where there is none near."""
        if not isinstance(other, Cortex):
            return self.coincident(other)
        distances, nearest = self._tree.query(other._tree.data)
        same, near = distances < _SAME_VERTEX, distances < _MATCHES_WITHIN
        # On one mesh, a vertex that is missing lies in a lesion, and no neighbour stands for it.
        return np.where(same if same.sum() > near.sum() / 2 else near, nearest, -1)

    def region_name(self, source: int) -> str:
        region = self.regions[source]
        side = HEMISPHERES[self.hemispheres[source]]
        return str(REGIONS[region]) if region >= 0 else f"medialwall-{side}"

    def place(self, source: int) -> str:
        return f"in {with_lobe(self.region_name(source))}"

    def estimate(self, values: Floats, times: Floats | None = None) -> mne.SourceEstimate:
        data = values.reshape(len(self), -1)
        return mne.SourceEstimate(data, list(self.vertices), *time_axis(times), self.subject)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(np.c_[self.registered, 10 * self.hemispheres])


@cache
def template_cortex(grade: int = 4) -> Cortex:
    """The template's sources on an icosahedral grid: 5124 at grade 4, where cohorts meet."""
    vertices = np.arange(10 * 4**grade + 2)  # fsaverage numbers each grid before the next finer
    return Cortex.read(template_anatomy(), (vertices, vertices))


def read_surface(anatomy: Path, name: str) -> tuple[Floats, Ints]:
    """The (vertices, 3) points in mm and (triangles, 3) corners of a surface like "lh.white"."""
    points, triangles = freesurfer.read_geometry(anatomy / "surf" / name)
    return points, triangles
