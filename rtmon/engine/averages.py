"""One condition's running average and its measures. A trial costs the same however many came."""

from collections import Counter

import numpy as np

from rtmon.arrays import Floats, Mask
from rtmon.erp.epochs import EpochGrid
from rtmon.erp.measures import RealignedAverage, area_latency
from rtmon.erp.rejection import Rejected
from rtmon.status import Average, ConditionStatus, PartStatus

_N_BOOTSTRAPS = 200
_MIN_FOR_BOOTSTRAP = 8
_TRIALS_IN_A_PART, _MOST_PARTS = 40, 4


class Moments:
    """Running mean and standard error of arrays of one shape."""

    def __init__(self, *shape: int) -> None:
        self._sum, self._squares = np.zeros(shape, order="F"), np.zeros(shape, order="F")
        self.n = np.zeros((*shape[:-1], 1) if shape else ())

    def add(self, values: Floats | float, counted: Mask | bool = True) -> None:
        """Rows that are not `counted` must be zero."""
        self._sum += values
        self._squares += np.square(values)
        self.n += counted

    @property
    def mean(self) -> Floats:
        return np.asarray(self._sum / np.where(self.n > 0, self.n, np.nan))

    @property
    def sem(self) -> Floats:
        n = np.where(self.n > 1, self.n, np.nan)
        return np.asarray(np.sqrt(np.maximum(self._squares / n - self.mean**2, 0) / (n - 1)))


class ConditionAverage:
    def __init__(
        self,
        name: str,
        planned: int | None,
        names: tuple[str, ...],
        grid: EpochGrid,
        window: slice,
        sign: int,
    ) -> None:
        self._name, self._planned, self._names = name, planned, names
        self._grid, self._window, self._sign = grid, window, sign
        n_times = len(grid.times)
        self._channels = Moments(len(names), n_times)
        self._region = Moments(n_times)
        self._halves = np.zeros((2, n_times))
        # An online bootstrap: each resample takes a trial a Poisson number of times.
        self._random = np.random.default_rng(0)
        self._resamples = np.zeros((_N_BOOTSTRAPS, len(grid.times[window][:: grid.stride])))
        self._realigned = RealignedAverage(grid.times)
        self._causes: Counter[str] = Counter()
        self._blamed = np.zeros(len(names), np.intp)
        self.amplitude = Moments()
        self.n_kept = 0

    def reject(self, rejected: Rejected) -> None:
        self._causes[rejected.cause] += 1
        if rejected.channels is not None:
            self._blamed += rejected.channels

    def add(self, epoch: Floats, usable: Mask) -> None:
        self.n_kept += 1
        self._channels.add(epoch, usable[:, None])

    def add_region(self, wave: Floats, amplitude: float, latency_ms: float | None) -> None:
        self._halves[int(self.amplitude.n) % 2] += wave
        self._region.add(wave)
        self.amplitude.add(amplitude)
        draws = self._random.poisson(size=(_N_BOOTSTRAPS, 1))
        self._resamples += draws * wave[self._window][:: self._grid.stride]
        if latency_ms is not None:
            self._realigned.add(wave, latency_ms / 1000)

    def average(self) -> Average:
        return Average(
            self.n_kept,
            self._channels.mean,
            self._channels.sem,
            self._region.mean,
            self._region.sem,
            self._plus_minus(),
            self._realigned.mean,
        )

    def status(self) -> ConditionStatus:
        latency_ms, latency_sme_ms = self._area_latency_ms()
        return ConditionStatus(
            name=self._name,
            n_seen=self.n_kept + self._causes.total(),
            n_kept=self.n_kept,
            n_planned=self._planned,
            rejected_by_cause=dict(self._causes.most_common()),
            rejected_by_channel={
                self._names[row]: int(self._blamed[row])
                for row in np.argsort(-self._blamed, kind="stable")
                if self._blamed[row]
            },
            amplitude_uv=finite(self.amplitude.mean),
            sme_uv=finite(self.amplitude.sem),
            area_latency_ms=latency_ms,
            area_latency_sme_ms=latency_sme_ms,
            split_half=self._split_half(),
            plus_minus_rms_uv=finite(np.sqrt(np.mean(self._plus_minus() ** 2))),
        )

    def _plus_minus(self) -> Floats:
        n = int(self.amplitude.n)
        if n < 2:
            return np.full(len(self._grid.times), np.nan)
        return np.asarray((self._halves[0] / ((n + 1) // 2) - self._halves[1] / (n // 2)) / 2)

    def _split_half(self) -> float | None:
        """How alike the odd and even trials' averages are, stepped up by Spearman and Brown."""
        halves = self._halves[:, self._grid.times >= 0]
        if self.amplitude.n < 4 or halves.shape[1] < 3 or not halves.std(axis=1).all():
            return None
        correlation = max(float(np.asarray(np.corrcoef(halves))[0, 1]), 0.0)
        return 2 * correlation / (1 + correlation)

    def _area_latency_ms(self) -> tuple[float | None, float | None]:
        if not self.amplitude.n:
            return None, None
        times_ms = 1000 * self._grid.times[self._window]
        sign = self._sign or np.sign(self.amplitude.mean)
        latency = finite(area_latency(sign * self._region.mean[self._window], times_ms))
        resampled = area_latency(sign * self._resamples, times_ms[:: self._grid.stride])
        resampled = resampled[np.isfinite(resampled)]
        if latency is None or self.amplitude.n < _MIN_FOR_BOOTSTRAP or len(resampled) < 2:
            return latency, None
        return latency, float(resampled.std(ddof=1))


class Difference:
    """The amplitude of targets minus controls. Each stratum counts the same, as in the tests."""

    def __init__(self, n_strata: int) -> None:
        self._cells = [(Moments(), Moments()) for _ in range(n_strata)]

    def add(self, stratum: int, is_target: bool, amplitude: float) -> None:
        self._cells[stratum][is_target].add(amplitude)

    def estimate(self) -> tuple[float | None, float | None]:
        """The amplitude and its standardised measurement error, as far as they are known."""
        amplitude, sme = self._of_sides((0, 1))
        return finite(amplitude), finite(sme)

    def so_far(self) -> tuple[tuple[float, float], int]:
        """The amplitude and its error, of the targets alone until a control is kept, and the
        fewest trials in a cell."""
        has_controls = any(control.n for control, _ in self._cells)
        sides = (0, 1) if has_controls else (1,)
        fewest = min(int(stratum[side].n) for stratum in self._cells for side in sides)
        return self._of_sides(sides), fewest

    def _of_sides(self, sides: tuple[int, ...]) -> tuple[float, float]:
        signed = [(2 * side - 1, stratum[side]) for stratum in self._cells for side in sides]
        amplitude = sum(sign * float(cell.mean) for sign, cell in signed)
        error = float(np.hypot.reduce([cell.sem for _, cell in signed]))
        return amplitude / len(self._cells), error / len(self._cells)


def by_part(amplitudes: Floats) -> tuple[PartStatus, ...]:
    """Target minus control in up to four parts of a run.

    `amplitudes` is (trials, 2): a control's or a target's, and NaN in the other column.
    """
    n_parts = min(len(amplitudes) // _TRIALS_IN_A_PART, _MOST_PARTS)
    parts = []
    for trials in np.array_split(np.arange(len(amplitudes)), n_parts) if n_parts > 1 else ():
        controls, targets = (column[np.isfinite(column)] for column in amplitudes[trials].T)
        amplitude = sme = None
        if min(len(controls), len(targets)) > 1:
            amplitude = float(targets.mean() - controls.mean())
            sme = float(np.sqrt(sum(side.var(ddof=1) / len(side) for side in (controls, targets))))
        first, last = int(trials[0]) + 1, int(trials[-1]) + 1
        parts.append(PartStatus(first, last, len(targets), len(controls), amplitude, sme))
    return tuple(parts)


def finite(value: Floats | float) -> float | None:
    return float(value) if np.isfinite(value) else None
