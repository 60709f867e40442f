"""A trial in few numbers: the EEG at up to 24 sites in 20 ms bins, beside its eyes and muscle."""

import math
import re
from collections.abc import Sequence

import numpy as np

from rtmon.arrays import Floats, Ints, Mask
from rtmon.channels import Channels, standard_sites
from rtmon.channels.scalp import directions
from rtmon.engine.blinks import NEAR_THE_EYES_M
from rtmon.engine.epochs import Epoch
from rtmon.erp.epochs import EpochGrid
from rtmon.paradigm import Paradigm

_ANCHORS = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 TP9 P7 P3 Pz P4 P8 TP10 O1 O2"
_MOST_SITES = 24
_BIN_S = 0.02
_MOST_BINS = 100
_BEFORE_S, _AFTER_S = 0.3, 0.6  # how far the bins reach beyond the stimulus and the windows
_MOST_EOG = 4
_HORIZONTAL = re.compile(r"h[\W_]*eog|eog[\W_]*h|hor", re.IGNORECASE)
_FOREHEAD_M, _MIDLINE_M = 0.14, 0.065  # from Fpz back to Cz, and out to F3 and F4
_MUSCLE_ORDER = 4  # differences of this order undo the low-pass, and leave nothing of an ERP
_MUSCLE_RATE_HZ = 100.0


class Binning:
    """Turns epochs into (rows, bins) in µV. The rows are the `sites`, the `eyes`, then `muscle`.

    A dense cap's electrodes are averaged around the 10-20 sites. The eye rows are taken before
    blink correction, and the muscle row is the log of the power above the EEG's band. A row is NaN
    in a trial in which its electrodes were bad.
    """

    def __init__(
        self, paradigm: Paradigm, eeg: Channels, eog: Sequence[str], grid: EpochGrid
    ) -> None:
        self.eeg, self._stride = eeg, grid.stride
        self.is_response_locked = paradigm.stimuli.response_locked
        self.members, named = _sites(eeg)
        self.names = tuple(eeg.names[row] for row in named)
        self.directions = directions(eeg.positions[named])
        from_fpz = np.linalg.norm(eeg.positions - standard_sites()["Fpz"], axis=1)
        self.near_the_eyes: Mask = from_fpz[named] < NEAR_THE_EYES_M
        self._eye_pairs, is_vertical = _eye_pairs(eeg, from_fpz)
        self._eog = np.eye(len(eeg) + len(eog), dtype=np.float32)[len(eeg) :][:_MOST_EOG]
        is_vertical += [not _HORIZONTAL.search(name) for name in eog[:_MOST_EOG]]
        self.blink_rows: Ints = len(named) + np.flatnonzero(is_vertical)
        self.sites = slice(len(named))
        self.eyes = slice(len(named), len(named) + len(self._eye_pairs) + len(self._eog))
        self.muscle = self.eyes.stop
        self.in_time = _bins(paradigm, grid).astype(np.float32)
        self.times: Floats = grid.working_times @ self.in_time
        self._sees_muscle = grid.working_rate >= _MUSCLE_RATE_HZ and len(self.in_time) > 10
        self._fitted_to: object = None
        self._transfers, self._n_transfers = np.zeros(self.members.shape), np.zeros((len(named), 1))

    def __call__(self, epoch: Epoch) -> Floats:
        if epoch.spatial is not self._fitted_to:
            self._fitted_to = epoch.spatial
            self._to_sites = _averaging(self.members, epoch.spatial.usable)
            transfer = self._to_sites @ epoch.spatial.matrix[:, : len(self.eeg)]
            self._transfer, self._is_read = np.nan_to_num(transfer), np.isfinite(transfer[:, :1])
            self._to_eyes = self._eye_weights(epoch.spatial.good)
        self._transfers += self._transfer
        self._n_transfers += self._is_read
        sites = self._to_sites @ epoch.working
        eyes = self._to_eyes @ epoch.filtered[:, :: self._stride] - self._to_eyes @ epoch.baseline
        return np.vstack([sites @ self.in_time, eyes @ self.in_time, self._muscle(sites)])

    @property
    def transfer(self) -> Floats:
        """(sites, channels): what blink correction, repairs and reference have done on average."""
        return np.asarray(self._transfers / np.maximum(self._n_transfers, 1))

    def _eye_weights(self, good: Mask) -> Floats:
        ends = [_averaging(pair, good) for pair in self._eye_pairs]
        n_eog = self._eog.shape[1] - len(good)
        return np.vstack([*(np.pad(plus - minus, (0, n_eog)) for plus, minus in ends), self._eog])

    def _muscle(self, sites: Floats) -> Floats:
        if not self._sees_muscle:
            return np.full(len(self.times), np.nan, np.float32)
        power = np.nansum(np.diff(sites, _MUSCLE_ORDER) ** 2, axis=0)
        padded = power.take(np.arange(len(self.in_time)) - _MUSCLE_ORDER // 2, mode="clip")
        level = np.log(padded @ self.in_time + 1e-6)
        return np.asarray(level - level[self.times <= max(self.times[0], -_BIN_S)].mean())


def _averaging(members: Mask, usable: Mask) -> Floats:
    counted = members & usable
    counts = counted.sum(axis=1, keepdims=True)
    return np.asarray(counted / np.where(counts, counts, np.nan), np.float32)


def _sites(eeg: Channels) -> tuple[Mask, Ints]:
    """(sites, channels) of members, and the channel that each site is named after."""
    n = len(eeg)
    if n <= _MOST_SITES:
        return np.eye(n, dtype=bool), np.arange(n)
    if eeg.positioned.mean() < 0.5:
        # Caps number their electrodes along rows, so neighbours in the list are mostly neighbours.
        members = np.arange(n) * _MOST_SITES // n == np.arange(_MOST_SITES)[:, None]
        return members, members.argmax(axis=1)
    anchors = np.array([standard_sites()[name] for name in _ANCHORS.split()])
    distances = np.nan_to_num(np.linalg.norm(eeg.positions - anchors[:, None], axis=2), nan=1.0)
    members = (distances.argmin(axis=0) == np.arange(len(anchors))[:, None]) & eeg.positioned
    used = members.any(axis=1)
    return members[used], np.where(members, distances, np.inf)[used].argmin(axis=1)


def _eye_pairs(eeg: Channels, from_fpz: Floats) -> tuple[list[Mask], list[bool]]:
    """(2, channels) whose difference shows the eyes, and whether each pair shows blinks.

    The field of the eyes falls steeply over the forehead, where the brain's hardly changes.
    """
    pairs, is_vertical = [], []
    near = from_fpz < NEAR_THE_EYES_M
    behind = ~near & (from_fpz < _FOREHEAD_M) & (np.abs(eeg.positions[:, 0]) < _MIDLINE_M)
    behind &= eeg.positions[:, 2] > standard_sites()["Fpz"][2] + 0.03
    if near.any() and behind.any():
        pairs.append(np.array([near, behind & (from_fpz < from_fpz[behind].min() + 0.03)]))
        is_vertical.append(True)
    left, right = eeg.find("F7"), eeg.find("F8")
    if left is not None and right is not None:
        pairs.append(np.eye(len(eeg), dtype=bool)[[left, right]])
        is_vertical.append(False)
    return pairs, is_vertical


def _bins(paradigm: Paradigm, grid: EpochGrid) -> Floats:
    """(working times, bins) of averaging weights. A bin begins at the stimulus."""
    spans = np.array([contrast.span for contrast in paradigm.contrasts])
    times = grid.working_times
    first = max(times[0], min(spans.min(), 0) - _BEFORE_S)
    last = min(times[-1], max(spans.max(), 0) + _AFTER_S)
    width = _BIN_S * math.ceil(max((last - first) / _MOST_BINS / _BIN_S, 1))
    numbers = np.floor(times / width + 1e-6)
    inside = (times >= first) & (times <= last)
    members = (numbers[:, None] == np.unique(numbers[inside])) & inside[:, None]
    counts = members.sum(axis=0)
    return np.asarray((members / counts)[:, counts >= np.median(counts) / 2])
