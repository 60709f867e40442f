"""How well each electrode sits, from the last second alone, for whoever is fitting the cap."""

from collections.abc import Mapping

import numpy as np
from scipy.signal import detrend

from rtmon.arrays import Floats, Mask
from rtmon.engine.averages import finite
from rtmon.engine.bad_channels import (
    MAINS_HZ,
    dead_channels,
    distances_to_nearest,
    is_bridged,
    mains_parts,
    mains_waves,
)
from rtmon.engine.signal import Signal
from rtmon.status import ChannelState, Contact, Contacts, Grade

# Above these an electrode is fair, and poor. They are fixed, since a whole cap may be dry.
_NOISE_UV = (12.0, 25.0)
_MAINS_UV = (25.0, 100.0)
_DRIFT_UV = 50.0  # fair at worst: on a sparse cap, a blink does the same
_PIECES = 4  # a blink spoils two at most


class ContactMeter:
    """Keeps nothing of the signal, so it follows a hand at once and changes no result."""

    def __init__(self, signal: Signal, flat_uv: float, rate: float) -> None:
        self._signal, self._flat_uv, self._rate = signal, flat_uv, rate
        self._mains = mains_waves(rate)
        self.impedances_kohm: Mapping[str, float] = {}

    def measure(self) -> Contacts:
        signal = self._signal
        if signal.n_samples - signal.segment_start < signal.second:
            return Contacts()
        recorded, filtered, impossible = signal.last_second()
        if filtered.shape[1] < 4 * _PIECES:
            return Contacts()
        saturated, flat = dead_channels(recorded, impossible, self._flat_uv, self._rate)
        alive = ~(saturated | flat)
        noise, (mains, mains_hz) = _noise_uv(filtered, alive), self._mains_uv(recorded, alive)
        faults: dict[ChannelState, Mask] = {
            "saturated": saturated,
            "flat": flat & ~signal.silent,
            "noisy": noise > _NOISE_UV[1],
            "line-noise": mains > _MAINS_UV[1],
        }
        is_fair = (noise > _NOISE_UV[0]) | (mains > _MAINS_UV[0])
        if alive.sum() >= 3:
            with_drift = distances_to_nearest(filtered, alive)
            faults["bridged"] = is_bridged(with_drift, alive) & alive
            is_fair |= with_drift > _DRIFT_UV
        contacts = []
        for row, name in enumerate(signal.eeg.names):
            fault = next((state for state, rows in faults.items() if rows[row]), None)
            grade: Grade = "poor" if fault else "fair" if is_fair[row] else "good"
            figures = finite(noise[row]), finite(mains[row]), self.impedances_kohm.get(name)
            contacts.append(Contact(name, grade, fault, *figures))
        typical = float(np.median(mains[alive])) if mains_hz else None
        return Contacts(tuple(contacts), typical, mains_hz)

    def _mains_uv(self, recorded: Floats, alive: Mask) -> tuple[Floats, float | None]:
        """Each channel's amplitude, and the frequency that most channels have more of."""
        if not (alive.any() and self._mains.size):
            return np.full(len(alive), np.nan), None
        power = mains_parts(recorded, self._mains, alive) ** 2
        by_frequency = np.median(power[alive].reshape(alive.sum(), 2, -1).sum(axis=1), axis=0)
        return np.where(alive, np.sqrt(power.sum(axis=1)), np.nan), MAINS_HZ[by_frequency.argmax()]


def _noise_uv(filtered: Floats, alive: Mask) -> Floats:
    """The brain and the eyes reach several electrodes; a bad contact's noise does not."""
    pieces = [detrend(piece) for piece in np.array_split(filtered, _PIECES, axis=1)]
    sizes = [
        distances_to_nearest(piece, alive) if alive.sum() >= 3 else piece.std(axis=1)
        for piece in pieces
    ]
    return np.where(alive, np.sort(sizes, axis=0)[(_PIECES - 1) // 2], np.nan)
