"""What the analysis asks of a head's sources, whether they lie on the cortex or on a grid."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar, Self

import mne
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from rtmon.analysis.sources.regions import REGIONS
from rtmon.arrays import Floats, Ints, Mask

_SAME_PLACE_M = 1e-4
_LEAST_SHARED = 0.9  # any two brains on one lattice share many points


class SourceSpace(ABC):
    """The base of `Cortex` and `Grid`."""

    kind: ClassVar[str]  # "cortex" or "grid"
    positions: Floats  # (sources, 3), metres in the MRI's frame
    regions: Ints  # (sources,) index into REGIONS, or -1

    def __len__(self) -> int:
        return len(self.positions)

    @property
    @abstractmethod
    def adjacency(self) -> sparse.csr_array:
        """(sources, sources) which are neighbours."""

    @property
    @abstractmethod
    def searched(self) -> Mask:
        """(sources,) where a response may be placed."""

    @property
    @abstractmethod
    def methods(self) -> str:
        """Sentences on the sources, for a report."""

    @property
    def caution(self) -> str:
        """What a reader must know of the places that are named, if anything."""
        return ""

    @property
    def has_regions(self) -> bool:
        return bool(np.any(self.regions >= 0))

    @abstractmethod
    def region_name(self, source: int) -> str:
        """For a table. A source outside the regions has a name too."""

    @abstractmethod
    def place(self, source: int) -> str:
        """For a sentence such as "It peaks in cuneus-lh (occipital)", with its preposition."""

    @abstractmethod
    def estimate(
        self, values: Floats, times: Floats | None = None
    ) -> mne.SourceEstimate | mne.VolSourceEstimate:
        """(sources,) or (sources, times) values as MNE's object."""

    def save(self, stem: Path, values: Floats, times: Floats | None = None) -> None:
        """Write the estimate to files whose names begin with `stem`."""
        self.estimate(values, times).save(stem, ftype="stc", verbose="error")

    def coincident(self, other: "SourceSpace") -> Ints:
        """For each source of `other`, the one here at the same position, or -1."""
        distances, nearest = KDTree(self.positions).query(other.positions)
        return np.where(distances < _SAME_PLACE_M, nearest, -1)

    def shares_frame(self, other: "SourceSpace") -> bool:
        """Whether these are the same sources, but for those that a lesion took from either."""
        shared = np.sum(self.coincident(other) >= 0)
        return bool(shared >= _LEAST_SHARED * min(len(self), len(other)))

    def counterparts(self, other: "SourceSpace") -> Ints:
        """For each source of `other`, the one that stands for it here, or -1 where none does."""
        return self.coincident(other)

    def carry(self, values: Floats, onto: "SourceSpace") -> Floats:
        """(sources, ...) values on the sources of another head, NaN where this has none."""
        nearest = self.counterparts(onto)
        carried = values[nearest]
        carried[nearest < 0] = np.nan
        return carried

    def named_like(self, other: "SourceSpace") -> Self:
        """These sources, such that one that `other` has too lies in the same region in both."""
        return self

    def without_wall(self, values: Floats) -> Floats:
        """(sources, ...) values with zeros on the medial wall, which is no cortex."""
        return np.asarray(np.where(self.searched, values.T, 0).T)

    def peak(self, values: Floats) -> int:
        """The source with the largest magnitude outside the medial wall."""
        return int(np.nanargmax(np.where(self.searched, np.abs(values), np.nan)))

    def region_peaks(self, values: Floats) -> Floats:
        """(68,) each region's value of the largest magnitude; NaN where it has none.

        A region's mean would favour small regions beside a source over the large one that holds it.
        """
        peaks = np.full(len(REGIONS), np.nan)
        known = np.isfinite(values) & (self.regions >= 0)
        for region in np.unique(self.regions[known]):
            own = values[known & (self.regions == region)]
            peaks[region] = own[np.abs(own).argmax()]
        return peaks

    def locate(self, source: int) -> str:
        """`place` in brief: "in cuneus-lh", or outside the regions "at (3, -60, -35) mm"."""
        is_named = self.regions[source] >= 0
        return f"in {self.region_name(source)}" if is_named else f"at {self.coordinates(source)}"

    def coordinates(self, source: int) -> str:
        return "({:z.0f}, {:z.0f}, {:z.0f}) mm".format(*1000 * self.positions[source])


def time_axis(times: Floats | None) -> tuple[float, float]:
    """The first time and the step, as an estimate wants them."""
    return (0.0, 1.0) if times is None else (times[0], times[1] - times[0])
