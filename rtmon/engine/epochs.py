"""One stimulus's signal, as the engine cuts it."""

from dataclasses import dataclass
from functools import cached_property

from rtmon.arrays import Floats
from rtmon.engine.spatial import SpatialStep
from rtmon.erp.epochs import EpochGrid


@dataclass(frozen=True)
class Epoch:
    """One stimulus's signal, with the spatial step that was in force at the end of its head."""

    filtered: Floats  # (inputs, times): before the spatial step and the baseline
    baseline: Floats  # (inputs, 1)
    spatial: SpatialStep
    working: Floats  # (EEG channels, working times): finished
    weight: float = 1.0  # in the tests

    @classmethod
    def cut(cls, filtered: Floats, grid: EpochGrid, spatial: SpatialStep) -> "Epoch":
        baseline = grid.baseline_of(filtered)
        working = spatial.apply(filtered[:, :: grid.stride] - baseline)
        return cls(filtered, baseline, spatial, working)

    def means(self, weights: Floats, window: slice) -> tuple[float, float]:
        """The mean over a window of a weighted average of channels: finished, and before the
        reference was taken from them."""
        inputs = self.filtered[:, window].mean(axis=1) - self.baseline[:, 0]
        finished = float(weights @ self.spatial.matrix @ inputs)
        return finished, finished + float(self.spatial.readers[1] @ inputs)

    @cached_property
    def finished(self) -> Floats:
        """(EEG channels, times), at the signal's own rate."""
        if self.working.shape[1] == self.filtered.shape[1]:
            return self.working
        return self.spatial.apply(self.filtered - self.baseline)
