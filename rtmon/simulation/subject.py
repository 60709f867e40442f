"""Simulated people: their EEG in any paradigm, and the truth behind it.

`SimulatedSubject` makes its own sequence of stimuli. `SimulatedListener` responds to another's.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import count, islice, takewhile
from typing import Self

import numpy as np

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.errors import InputError, suggest
from rtmon.events import Chunk, Marker
from rtmon.limits import SLOWEST_EEG_HZ, check_signal
from rtmon.paradigm import Paradigm
from rtmon.paradigm.codes import examples
from rtmon.simulation import background, head, sequence, waves

_FEWEST_CHANNELS_WITH_A_BAD_ONE = 8
_DECISION_TO_PRESS_S = 0.12
_REACTION_S, _ERRORS_SOONER_S = 0.42, 0.07
_STREAMS = ("order", "trials", "blinks", "brain", "alpha", "line", "contact", "delta", "discharges")


@dataclass(frozen=True)
class Mix:
    """How much of each ingredient: 1 is a realistic size, and 0 leaves it out.

    Changing one ingredient leaves the samples of all others as they were.
    """

    effect: float = 1.0  # the component that tells targets from controls
    jitter: float = 1.0  # its variation over trials: in latency and, up to 1, in size
    sensory: float = 1.0
    background: float = 1.0
    alpha: float = 1.0
    blinks: float = 1.0
    line_noise: float = 1.0
    bad_channel: float = 1.0
    # A patient's. None of these is there unless it is asked for.
    delta: float = 0.0
    discharges: float = 0.0
    leak: float = 0.0  # an earphone's electrical artefact
    late: float = 0.0  # delays the component, by 250 ms at 1
    frontal: float = 0.0  # moves it towards Fz, all the way at 1

    def __post_init__(self) -> None:
        for name, amount in vars(self).items():
            if not math.isfinite(amount):
                raise InputError(f"The size of {name} must be a number such as 1, not {amount}.")

    @classmethod
    def only(cls, **amounts: float) -> Self:
        """These ingredients and no others."""
        return cls(**{field.name: 0.0 for field in fields(cls)} | amounts)

    @classmethod
    def patient(cls, *kinds: str, effect: float = 1.0) -> Self:
        """A patient with all of these kinds, which are keys of `PATIENTS`."""
        amounts = {"effect": effect}
        for kind in kinds:
            if (changes := PATIENTS.get(kind.strip().lower())) is None:
                raise InputError(f'There is no patient "{kind}". {suggest(kind, PATIENTS)}')
            amounts |= changes
        return cls(**amounts)


_UNAWARE = {"alpha": 0.0, "blinks": 0.0}
PATIENTS = {
    "delta": _UNAWARE | {"delta": 1.0},
    "suppression": _UNAWARE | {"background": 0.1, "sensory": 0.0, "effect": 0.0},
    "discharges": _UNAWARE | {"discharges": 1.0},
    "leak": {"leak": 1.0},
    "late": {"late": 1.0},
    "frontal": {"frontal": 1.0},
    "none": {"effect": 0.0},
    "deaf": {"effect": 0.0, "sensory": 0.0},
}


@dataclass(frozen=True)
class Stimulus:
    """One trial's truth. The dictionaries have the contrasts in which it is a target."""

    marker: Marker
    latencies: dict[str, float]  # s from the stimulus to the component's peak
    amplitudes_uv: dict[str, float]
    response: Marker | None  # the button press, if the paradigm has response codes
    reaction_time: float | None = None  # s since the picture, if the marker is itself a response


class _Person:
    """A head with a cap on it: its ongoing EEG, and how it responds to a stimulus."""

    channels: Channels
    bad_channels: tuple[str, ...]
    rate: float
    seed: int
    mix: Mix

    def __init__(
        self,
        paradigms: Sequence[Paradigm],
        n_channels: int | Sequence[str],
        rate: float,
        seed: int,
        mix: Mix | None,
    ) -> None:
        names = (
            head.choose_cap(n_channels, *paradigms) if isinstance(n_channels, int) else n_channels
        )
        check_signal(len(names), rate)
        if rate < SLOWEST_EEG_HZ:
            raise InputError(
                f"A simulated subject needs {SLOWEST_EEG_HZ:g} Hz or more, not {rate:g}."
            )
        if seed < 0:
            raise InputError(f"The seed must be 0 or more, not {seed}.")
        self.rate, self.seed, self.mix = float(rate), seed, mix or Mix()
        self.channels = Channels.from_labels(names)
        self._paradigms = tuple(paradigms)
        self._sites = head.place(self.channels)
        self._silent_rows = self.channels.rows("trigger", "misc")
        self._bad_rows = self._choose_bad_rows()
        self.bad_channels = tuple(self.channels.names[row] for row in self._bad_rows)

    def _responder(self, paradigm: Paradigm) -> "_Responder":
        side = -1 if self.seed % 2 else 1
        return _Responder(paradigm, self.channels, self._sites, self.mix, side)

    def _blocks(self, evoked: Iterator[Floats]) -> Iterator[Floats]:
        """The ongoing EEG, added to each second of `evoked`."""
        sites, rate, block, mix = self._sites, self.rate, round(self.rate), self.mix
        blinks = ([wave] for wave in waves.blink_waves(sites, 1, self._rng("blinks")))
        discharges = waves.periodic_discharges(sites, self._rng("discharges"))
        components = [c for p in self._paradigms for c in self._responder(p).components.values()]
        generators = np.stack([component.pattern for component in components], axis=1)
        brain = background.brain_noise(sites, generators, rate, block, self._rng("brain"))
        ingredients = [
            (mix.background, brain),
            (mix.alpha, background.alpha_rhythm(sites, rate, block, self._rng("alpha"))),
            (mix.line_noise, background.line_noise(sites, rate, block, self._rng("line"))),
            (mix.blinks, waves.render(blinks, len(sites), rate, block)),
            (mix.delta, background.delta_waves(sites, rate, block, self._rng("delta"))),
            (mix.discharges, waves.render(discharges, len(sites), rate, block)),
        ]
        contact = background.bad_contact(rate, block, self._rng("contact"))
        for total in evoked:
            for amount, ingredient in ingredients:
                if amount:
                    total += amount * next(ingredient)
            total[self._bad_rows] += mix.bad_channel * next(contact)
            yield total

    def _recorded(self, signal: Floats) -> Floats:
        samples = signal.astype(np.float32)
        samples[self._silent_rows] = 0
        return samples

    def _choose_bad_rows(self) -> list[int]:
        """The EEG electrode nearest to the right temple that no paradigm relies on."""
        eeg = self.channels.rows("eeg")
        if not self.mix.bad_channel or len(eeg) < _FEWEST_CHANNELS_WITH_A_BAD_ONE:
            return []
        relied_on: list[str] = []
        for paradigm in self._paradigms:
            reference = paradigm.cleaning.reference
            relied_on += [name for contrast in paradigm.contrasts for name in contrast.channels]
            relied_on += () if isinstance(reference, str) else reference
        spare = np.setdiff1d(eeg, self.channels.region(relied_on))
        closeness = self._sites[spare] @ head.site_directions(["FC6"])[0]
        return [int(row) for row in spare[np.argsort(-closeness)[:1]]]

    def _rng(self, stream: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, _STREAMS.index(stream)])


class _Responder:
    """What the stimuli of one paradigm evoke in one person."""

    def __init__(
        self, paradigm: Paradigm, channels: Channels, sites: Floats, mix: Mix, side: int
    ) -> None:
        self.paradigm, self._sites, self._mix = paradigm, sites, mix
        self.components = {
            contrast.name: waves.Component.typical(
                contrast, channels, sites, mix.effect, mix.jitter, side
            ).displaced(sites, mix.late, mix.frontal)
            for contrast in paradigm.contrasts
        }
        is_response = paradigm.stimuli.response_locked
        sees = is_response or paradigm.modality == "visual"
        self._sensory = (waves.visual_waves if sees else waves.auditory_waves)(sites, mix.sensory)
        self._motor = waves.response_waves(sites, mix.sensory) if is_response else []

    def draw(self, marker: Marker, rng: np.random.Generator) -> Stimulus:
        """This trial's latency and size of each component."""
        latencies, amplitudes = {}, {}
        for contrast in self.paradigm.contrasts:
            if self.paradigm.role(contrast, marker.code) == "target":
                component = self.components[contrast.name]
                lateness, gain = np.clip(rng.standard_normal(2), -2.5, 2.5).tolist()
                latencies[contrast.name] = component.latency + component.latency_sd * lateness
                amplitudes[contrast.name] = component.amplitude_uv * (
                    1 + 0.2 * min(self._mix.jitter, 1) * gain
                )
        reaction_time = None
        if self.paradigm.stimuli.response_locked:
            # Without an effect the conditions must not differ at all.
            sooner = _ERRORS_SOONER_S * min(abs(self._mix.effect), 1) * bool(latencies)
            reaction_time = (_REACTION_S - sooner) * rng.lognormal(0, 0.15)
        return Stimulus(marker, latencies, amplitudes, None, reaction_time)

    def evoke(self, stimulus: Stimulus) -> list[waves.Wave]:
        onset = stimulus.marker.timestamp + self.paradigm.acquisition.marker_offset
        group = [wave.delayed(onset - (stimulus.reaction_time or 0.0)) for wave in self._sensory]
        group += [wave.delayed(onset) for wave in self._motor]
        if self._mix.leak:
            group.append(waves.leak(self._sites, self._mix.leak, onset, bool(stimulus.latencies)))
        for name, latency in stimulus.latencies.items():
            group += self.components[name].waves(onset + latency, stimulus.amplitudes_uv[name])
        return group


class SimulatedSubject(_Person):
    """The same arguments always give the same samples, however they are cut into chunks.

    `n_channels` is a count from 3 to 256 or the channels' names. The truth is in `components`
    (by contrast), `stimuli()` and `bad_channels`.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        n_channels: int | Sequence[str] = 128,
        rate: float = 500.0,
        seed: int = 0,
        mix: Mix | None = None,
    ) -> None:
        super().__init__([paradigm], n_channels, rate, seed, mix)
        self.paradigm = paradigm
        self.n_planned = sum(sequence.count_stimuli(paradigm).values())
        self._responding = self._responder(paradigm)
        self.components = self._responding.components

    @property
    def planned_s(self) -> float:
        """How long one complete run takes: to the end of the last planned trial's epoch."""
        last, following = islice(self.stimuli(), self.n_planned - 1, self.n_planned + 1)
        end = self.paradigm.epoch.tmax + self.paradigm.acquisition.marker_offset
        return max(last.marker.timestamp + end + 2 / self.rate, following.marker.timestamp - 0.01)

    def stimuli(self, seconds: float | None = None) -> Iterator[Stimulus]:
        """The stimuli of the first `seconds`, or without end: one run follows another."""
        end = math.inf if seconds is None else seconds
        return takewhile(lambda stimulus: stimulus.marker.timestamp < end, self._stimuli())

    def stream(
        self, seconds: float | None = None, chunk_s: float = 0.01
    ) -> Iterator[Chunk | Marker]:
        """Samples (float32) timed from 0, each marker just ahead of the chunk that it falls in.

        Without `seconds` the stream never ends; `planned_s` gives one complete run.
        """
        markers = heapq.merge(
            (stimulus.marker for stimulus in self._stimuli()),
            self._responses(),
            key=lambda marker: marker.timestamp,
        )
        marker = next(markers)
        for chunk in self._chunks(seconds, max(1, round(chunk_s * self.rate))):
            while marker.timestamp <= chunk.timestamps[-1]:
                yield marker
                marker = next(markers)
            yield chunk

    def _chunks(self, seconds: float | None, size: int) -> Iterator[Chunk]:
        total = math.inf if seconds is None else round(seconds * self.rate)
        groups = map(self._responding.evoke, self._stimuli())
        evoked = waves.render(groups, len(self.channels), self.rate, round(self.rate))
        blocks = map(self._recorded, self._blocks(evoked))
        held = next(blocks)
        for first in takewhile(lambda first: first < total, count(0, size)):
            n = int(min(size, total - first))
            data, held = _take(held, blocks, n)
            yield Chunk(data, np.arange(first, first + n) / self.rate)

    def _stimuli(self) -> Iterator[Stimulus]:
        paradigm, rng = self.paradigm, self._rng("trials")
        buttons = [m for code in paradigm.stimuli.response_codes for m in examples(code)]
        for onset, code in sequence.schedule(paradigm, self._rng("order")):
            stimulus = self._responding.draw(
                Marker(code, round(onset * self.rate) / self.rate), rng
            )
            decided = stimulus.latencies.get(paradigm.contrasts[0].name)
            if buttons and decided is not None:
                delay = decided + _DECISION_TO_PRESS_S * rng.lognormal(0, 0.3)
                pressed = onset + paradigm.acquisition.marker_offset + delay
                stimulus = replace(stimulus, response=Marker(buttons[0], pressed))
            yield stimulus

    def _responses(self) -> Iterator[Marker]:
        if self.paradigm.stimuli.response_codes:
            yield from (stimulus.response for stimulus in self._stimuli() if stimulus.response)


class SimulatedListener(_Person):
    """One continuous EEG, timed from 0, that responds to the markers that it is given.

    Parameters
    ----------
    paradigms
        Those of the visit, for which the cap is chosen. It attends to the first until told else.
    n_channels, rate, seed, mix
        As for `SimulatedSubject`, whose background, blinks and responses it has.

    Attributes
    ----------
    n_samples
        How many have been read.
    """

    def __init__(
        self,
        paradigms: Sequence[Paradigm],
        n_channels: int | Sequence[str] = 128,
        rate: float = 500.0,
        seed: int = 0,
        mix: Mix | None = None,
    ) -> None:
        if not paradigms:
            raise InputError("A simulated listener needs one paradigm or more, and got none.")
        super().__init__(paradigms, n_channels, rate, seed, mix)
        self.n_samples = 0
        self._responding = self._responder(paradigms[0])
        self._trials = self._rng("trials")
        self._waves: list[waves.Wave] = []
        shape = len(self.channels), round(self.rate)
        self._ongoing = self._blocks(np.zeros(shape) for _ in count())
        self._held = next(self._ongoing)

    def attend(self, paradigm: Paradigm) -> None:
        """Take the markers from now on to be this paradigm's. Any thread may call this."""
        self._responding = self._responder(paradigm)

    def hear(self, marker: Marker) -> Stimulus | None:
        """Add what the marker evokes to the samples that have not been read yet.

        Returns the trial's truth, or None for a marker of no condition, which evokes nothing.
        """
        responding = self._responding
        if not any(responding.paradigm.roles(marker.code)):
            return None
        stimulus = responding.draw(marker, self._trials)
        self._waves += responding.evoke(stimulus)
        return stimulus

    def read(self, n_samples: int) -> Chunk:
        """The next samples (float32). How they are cut into chunks does not change them."""
        ongoing, self._held = _take(self._held, self._ongoing, n_samples)
        times = np.arange(self.n_samples, self.n_samples + n_samples) / self.rate
        self.n_samples += n_samples
        evoked = waves.superpose(self._waves, len(self.channels), times)
        self._waves = [wave for wave in self._waves if wave.end > self.n_samples / self.rate]
        return Chunk(self._recorded(ongoing + evoked), times)


def _take(held: Floats, blocks: Iterator[Floats], n_samples: int) -> tuple[Floats, Floats]:
    """The first samples of `held` and the `blocks` that follow it, and what is then left over."""
    parts, missing = [held], n_samples - held.shape[1]
    while missing > 0:
        parts.append(next(blocks))
        missing -= parts[-1].shape[1]
    held = np.hstack(parts) if len(parts) > 1 else held
    return held[:, :n_samples], held[:, n_samples:]
