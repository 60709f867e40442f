"""Bad channels: each second's faults, and the states that follow from them without flicker."""

from typing import get_args

import numpy as np

from rtmon.arrays import Floats, Ints, Mask
from rtmon.channels import Channels
from rtmon.erp.rejection import is_flat, rejecting_range
from rtmon.events import Problem
from rtmon.paradigm.sections import Rejection
from rtmon.status import ChannelState

STATES: tuple[ChannelState, ...] = get_args(ChannelState)

ELECTRODE_ALERTS = ("channel:", "channels:", "line-noise")  # how their keys begin
MAINS_HZ = (50.0, 60.0)
_N_NEIGHBOURS = 6
_DENSE_CAP = 16  # with fewer channels, good ones can be unlike all others
_RAIL_UV = 3000.0
_CLIPPED_SHARE = 0.1
_CLIPPED_RANGE_UV = 20.0
_NOISY_UV = 20.0
_NOISY_RATIO = 5.0
_COSTLY_RATIO = 3.0
_POP_RATIO = 2.0
_UNSHARED = 0.8  # even a blink leaves less than this between Fpz and Fz
_LINE_UV = 15.0
_LINE_RATIO = 6.0
_HUM_UV = 50.0
_MIN_CORRELATION = 0.4
_BRIDGED_UV = 1.0
_BRIDGED_RATIO = 0.15
_CHANGE_LAG_S = 0.016

# A channel turns bad on this many faulty seconds out of the last so many.
_CONDEMNING = ((5, 8), (12, 30))
_CONDEMNING_POPS = 4  # in the longer of those times
# It returns after this many clean seconds in a row, and twice as many after each relapse.
_FIRST_PROBATION_S = 8
_LONGEST_PROBATION_S = 64
_LENIENT_PROBATION_S = 2
_MOST_ALERTS_OF_A_KIND = 4

_ADVICE: dict[ChannelState, tuple[str, str]] = {
    "flat": (
        "flat",
        "Check its plug and lead. If it is the amplifier's reference, name it in "
        "acquisition.recorded_reference.",
    ),
    "saturated": ("saturated or sending no values", "Re-seat the electrode and add gel."),
    "noisy": ("noisy", "Re-seat the electrode, add gel and keep its lead still."),
    "line-noise": ("picking up mains noise", "Add gel, and move power cables away."),
    "uncorrelated": ("unlike the neighbouring channels", "Check the contact with the scalp."),
    "bridged": ("bridged to another channel", "Wipe away the gel or sweat between electrodes."),
}


class FaultFinder:
    """Judges each channel against fixed limits, against the cap and against its neighbours."""

    def __init__(self, eeg: Channels, rules: Rejection, rate: float, stride: int) -> None:
        self._stride, self._flat_uv = stride, rules.flat_uv
        self._working_rate = rate / stride
        self._lag = max(round(_CHANGE_LAG_S * self._working_rate), 1)
        self._rejecting_range, self._step_uv = rejecting_range(rules), rules.step_uv or np.inf
        self._neighbours = _neighbours(eeg)
        self._has_neighbours = eeg.positioned & (eeg.positioned.sum() >= _DENSE_CAP)
        self._mains = mains_waves(rate)
        self._mains_uv = 0.0  # in a typical channel of late, apart from what all share
        self._hums = False

    def forget_mains(self) -> None:
        self._mains_uv, self._hums = 0.0, False

    def problems(self) -> list[Problem]:
        if not self._hums:
            return []
        message = f"Mains noise is strong all over the cap: {self._mains_uv:.0f} µV."
        remedy = "Check the ground and reference electrodes, and move power cables away."
        return [Problem("line-noise", message, remedy, size=self._mains_uv)]

    def find(
        self, recorded: Floats, filtered: Floats, impossible: Mask, good: Mask, moved_by_eyes: Mask
    ) -> tuple[Ints, Mask]:
        """An index into STATES for each channel, 0 where all is well; and which have popped.

        `recorded` has every sample and `filtered` every `stride`-th. `impossible` marks the
        channels that had spikes or missing values, and `good` those that may serve as a yardstick.
        """
        working = recorded[:, :: self._stride]
        saturated, flat = dead_channels(working, impossible, self._flat_uv, self._working_rate)
        found: dict[ChannelState, Mask] = {"saturated": saturated, "flat": flat}
        alive = ~(saturated | flat)
        peers = alive & good if (alive & good).sum() >= 3 else alive
        pops = np.zeros(len(flat), bool)
        if peers.sum() >= 3:
            own = filtered
            if peers.sum() >= _DENSE_CAP:
                own = filtered - (peers / peers.sum()).astype(np.float32) @ filtered
            ranges = np.ptp(own, axis=1)
            pops = self._pops(own, ranges, peers, alive & ~moved_by_eyes)
            distances = distances_to_nearest(filtered, alive)
            found["noisy"] = pops | self._is_noisy(ranges, distances, peers) & ~moved_by_eyes
            found["line-noise"] = self._has_line_noise(recorded, peers)
            found["bridged"] = is_bridged(distances, alive)
            found["uncorrelated"] = self._is_uncorrelated(filtered, peers)
        states = np.zeros(len(flat), np.intp)
        for state, channels in reversed(found.items()):
            states[channels] = STATES.index(state)
        return states, pops

    def _pops(self, filtered: Floats, ranges: Floats, peers: Mask, suspects: Mask) -> Mask:
        """A swing that would cost a trial, and that no other channel shares."""
        pops = suspects & (ranges > min(self._rejecting_range / 1.5, self._step_uv))
        pops &= ranges > _POP_RATIO * _median(ranges[peers])
        for row in np.flatnonzero(pops):
            others = filtered[peers & (np.arange(len(peers)) != row)]
            pops[row] = np.ptp(filtered[row] - others, axis=1).min() > _UNSHARED * ranges[row]
        return np.asarray(pops)

    def _has_line_noise(self, recorded: Floats, peers: Mask) -> Mask:
        amplitudes = np.sqrt((mains_parts(recorded, self._mains, peers) ** 2).sum(axis=1))
        typical = float(_median(amplitudes[peers]))
        self._mains_uv += (min(typical, 10 * _HUM_UV) - self._mains_uv) / 10
        self._hums = self._mains_uv > (_HUM_UV / 2 if self._hums else _HUM_UV)
        return np.asarray(amplitudes > max(_LINE_UV, _LINE_RATIO * typical))

    def _is_noisy(self, ranges: Floats, distances: Floats, peers: Mask) -> Mask:
        """The brain and the eyes reach several electrodes; a bad contact's noise does not."""
        typical = _median(distances[peers])
        ratio = np.where(ranges > self._rejecting_range, _COSTLY_RATIO, _NOISY_RATIO)
        return np.asarray(distances > np.maximum(_NOISY_UV, ratio * typical))

    def _is_uncorrelated(self, filtered: Floats, peers: Mask) -> Mask:
        if not self._has_neighbours.any():
            return np.zeros(len(filtered), bool)
        # Slow waves correlate by chance within one second; their changes do not.
        change = filtered[:, self._lag :] - filtered[:, : -self._lag]
        covariance = (change @ change.T).astype(np.float64)
        # A channel beside the recording reference is small and follows nothing, until the
        # average reference gives it back its signal.
        common = covariance @ (peers / peers.sum())
        averaged = covariance - common - common[:, None] + common[peers].mean()
        best = np.maximum(self._best_correlation(covariance), self._best_correlation(averaged))
        cap_agrees = _median(best[peers]) > 2 * _MIN_CORRELATION
        return np.asarray((best < _MIN_CORRELATION) & self._has_neighbours & cap_agrees)

    def _best_correlation(self, covariance: Floats) -> Floats:
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-12))
        shared = covariance[np.arange(len(scale))[:, None], self._neighbours]
        return np.asarray((shared / scale[self._neighbours]).max(axis=1) / scale)


def _median(values: Floats) -> Floats:
    """The lower median along the first axis, at a fraction of `np.median`'s overhead."""
    return np.asarray(np.sort(values, axis=0)[(len(values) - 1) // 2])


def dead_channels(
    recorded: Floats, impossible: Mask, flat_uv: float, rate: float
) -> tuple[Mask, Mask]:
    """The saturated and the flat ones of (channels, samples)."""
    flat = is_flat(recorded, flat_uv, rate)
    return impossible | _is_clipped(recorded) | (flat & (np.abs(recorded[:, -1]) > _RAIL_UV)), flat


def _is_clipped(recorded: Floats) -> Mask:
    highest, lowest = recorded.max(axis=1, keepdims=True), recorded.min(axis=1, keepdims=True)
    at_rail = ((recorded == highest) | (recorded == lowest)).sum(axis=1)
    moves = (highest - lowest)[:, 0] > _CLIPPED_RANGE_UV
    return np.asarray(moves & (at_rail > max(_CLIPPED_SHARE * recorded.shape[1], 8)))


def distances_to_nearest(filtered: Floats, alive: Mask) -> Floats:
    """The SD in µV of each channel's difference from the channel that is most like it."""
    centred = filtered - filtered[alive.argmax()]  # or single precision would lose small ones
    centred -= centred.mean(axis=1, keepdims=True)
    covariance = centred @ centred.T
    variances = np.where(alive, covariance.diagonal(), np.inf)
    squares = variances - 2 * covariance
    np.fill_diagonal(squares, np.inf)
    return np.asarray(np.sqrt(np.maximum(squares.min(axis=1) + variances, 0) / filtered.shape[1]))


def is_bridged(distances: Floats, alive: Mask) -> Mask:
    """Gel between two electrodes leaves almost no difference between their signals."""
    # The upper quartile is an unbridged channel's, even on a cap with many bridges.
    usual = np.sort(distances[alive])[alive.sum() * 3 // 4]
    return np.asarray(distances < min(_BRIDGED_UV, _BRIDGED_RATIO * usual))


def _neighbours(eeg: Channels) -> Ints:
    distances = np.linalg.norm(eeg.positions - eeg.positions[:, None], axis=2)
    np.fill_diagonal(distances, np.nan)
    return np.argsort(distances, axis=1)[:, :_N_NEIGHBOURS]


def mains_waves(rate: float) -> Floats:
    """(samples, waves): one second's projection on them gives the mains' amplitude in parts."""
    times = np.arange(round(rate)) / rate
    taper = np.hanning(len(times) + 2)[1:-1][:, None]
    phases = 2 * np.pi * np.outer(times, [hz for hz in MAINS_HZ if hz < rate / 2])
    waves = np.hstack([np.cos(phases), np.sin(phases)]) * taper * 2 / taper.sum()
    return np.asarray(waves, np.float32)


def mains_parts(recorded: Floats, waves: Floats, peers: Mask) -> Floats:
    """(channels, waves) in µV, apart from what all channels share and a reference takes out."""
    parts = (recorded - recorded[:, :1]) @ waves
    return np.asarray(parts - _median(parts[peers]) if peers.sum() >= 3 else parts)


class ChannelQuality:
    """`is_lenient` while hands are on the cap: a mended electrode is then back at once."""

    def __init__(self, names: tuple[str, ...], excluded: Mask) -> None:
        self._names = names
        self._states = np.zeros(len(names), np.intp)
        self._states[excluded] = STATES.index("excluded")
        self.watched = self._states == 0
        self._history = np.zeros((_CONDEMNING[-1][1], len(names)), np.intp)  # newest first
        self._pops = np.zeros(self._history.shape, bool)
        self._clean_s = np.zeros(len(names), np.intp)
        self._probation_s = np.full(len(names), _FIRST_PROBATION_S)
        self.is_lenient = False
        self._is_excused = np.zeros(len(names), bool)  # it was bad while hands were on the cap
        self._overruled = np.zeros((len(STATES), len(names)), bool)
        self._bad_s = np.zeros(len(names), np.intp)
        self._n_seconds = 0
        self._bad_s_at_first: Ints | None = None
        self._at_last = self._states, self._bad_s

    @property
    def good(self) -> Mask:
        return np.asarray(self._states == 0)

    def update(self, faults: Ints, pops: Mask) -> None:
        """Take one second's faults, as indices into STATES, and its pops."""
        faults = np.where(self._overruled[faults, np.arange(len(faults))], 0, faults)
        self._pops[self._n_seconds % len(self._pops)] = pops & (faults > 0)
        self._history[1:] = self._history[:-1]
        self._history[0] = faults
        self._n_seconds += 1
        self._clean_s = np.where(faults > 0, 0, self._clean_s + 1)
        self._bad_s += self._states > 0
        if faults.any():
            for row in np.flatnonzero(self._condemned() & self.good):
                seen = self._history[:, row]
                self._states[row] = np.bincount(seen[seen > 0]).argmax()
        self._is_excused = ~self.good & (self._is_excused | self.is_lenient)
        probation_s = np.where(self._is_excused, _LENIENT_PROBATION_S, self._probation_s)
        recovered = self.watched & ~self.good & (self._clean_s >= probation_s)
        if recovered.any():
            self._states[recovered] = self._history[:, recovered] = self._pops[:, recovered] = 0
            warned = recovered & ~self._is_excused
            self._probation_s[warned] = np.minimum(2 * probation_s[warned], _LONGEST_PROBATION_S)

    def mark(self, row: int, *, is_bad: bool) -> None:
        """The operator's word. Good overrules the fault that a channel has now, and no other."""
        recent = self._history[:_LENIENT_PROBATION_S, row]
        self._overruled[:, row] = False
        if not is_bad and recent.all():
            self._overruled[self._history[: _CONDEMNING[0][1], row], row] = True
        self._states[row] = STATES.index("excluded") if is_bad else 0
        self.watched[row] = not is_bad
        self._history[:, row] = self._pops[:, row] = 0

    def end_leniency(self) -> None:
        """Faults that have ended are not held against a channel."""
        self.is_lenient, mended = False, self._history[0] == 0
        self._history[:, mended] = self._pops[:, mended] = 0

    def restart(self) -> None:
        self._bad_s_at_first = None

    def note_stimulus(self) -> None:
        self._at_last = self._states.copy(), self._bad_s.copy()
        if self._bad_s_at_first is None:
            self._bad_s_at_first = self._at_last[1]

    def end_at_last_stimulus(self) -> bool:
        """Leave out what came before the first stimulus and after the last; False without one."""
        if self._bad_s_at_first is None:
            return False
        self._states, self._bad_s = self._at_last[0], self._at_last[1] - self._bad_s_at_first
        self.watched = self._states != STATES.index("excluded")
        return True

    def _condemned(self) -> Mask:
        faulty = self._history > 0
        # A channel that is wrong from the start should not cost the first trials.
        latest = self._history[0]
        dead = (latest == STATES.index("flat")) | (latest == STATES.index("saturated"))
        condemned = (faulty.sum(axis=0) == self._n_seconds) & (dead | (self._n_seconds >= 2))
        for count, seconds in _CONDEMNING:
            condemned |= faulty[:seconds].sum(axis=0) >= count
        return np.asarray(condemned | (self._pops.sum(axis=0) >= _CONDEMNING_POPS))

    def states(self) -> dict[str, ChannelState]:
        return {name: STATES[state] for name, state in zip(self._names, self._states, strict=True)}

    def bad_seconds(self) -> dict[str, float]:
        return {self._names[row]: float(self._bad_s[row]) for row in np.flatnonzero(self._bad_s)}

    def problems(self) -> list[Problem]:
        by_state: dict[ChannelState, list[str]] = {}
        for row in np.flatnonzero(self.watched & ~self.good):
            by_state.setdefault(STATES[self._states[row]], []).append(self._names[row])
        problems = []
        for state, names in by_state.items():
            what, remedy = _ADVICE[state]
            if len(names) <= _MOST_ALERTS_OF_A_KIND:
                problems += [Problem(f"channel:{n}", f"{n} is {what}.", remedy) for n in names]
            else:
                message = f"{len(names)} channels are {what}: {', '.join(names[:8])}"
                message += ", …" if len(names) > 8 else "."
                remedy = "Check the ground, the reference and the amplifier's cables first."
                problems.append(Problem(f"channels:{state}", message, remedy, size=len(names)))
        return problems
