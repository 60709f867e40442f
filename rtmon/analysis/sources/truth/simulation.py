"""Trials with known sources on any cortex, after the simulations of Depuydt (2025)."""

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy.spatial import KDTree

from rtmon.analysis.sources.head.cortex import Cortex
from rtmon.analysis.sources.head.model import Head
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.regions import REGIONS
from rtmon.arrays import Floats, Ints
from rtmon.errors import InputError

PATCH_RADIUS_M = 0.01

# Depuydt (2025) names Destrieux regions, which no package ships. These are the nearest to them.
_POLE, _SULCUS = "occipitalpole", "inferiortemporalsulcus"
NETWORKS = {
    "temporo-occipital": (f"{_POLE}-lh", f"{_POLE}-rh", f"{_SULCUS}-lh", f"{_SULCUS}-rh"),
    "fronto-parietal": (
        "parsopercularis-rh",
        "parsopercularis-lh",
        "supramarginal-lh",
        "supramarginal-rh",
    ),
    "fronto-occipital": (f"{_POLE}-lh", f"{_POLE}-rh", "parsopercularis-rh", "parsopercularis-lh"),
    "temporo-parietal": (f"{_SULCUS}-lh", f"{_SULCUS}-rh", "supramarginal-lh", "supramarginal-rh"),
}
NETWORK_SPAN = (0.1, 0.22)

_BACKGROUND_DIPOLES = 500
_BACKGROUND_V = 10e-6
_SENSOR_NOISE = 0.1  # of the background

MECHANISMS = ("additive", "phase-reset", "amplitude-asymmetry")
CHAIN = ("parsopercularis-lh", "supramarginal-rh", "lateraloccipital-lh")
CHAIN_SPAN = (0.3, 0.8)

# The place of a rhythm by its frequency in Hz, and the time in which targets suppress them.
RHYTHMS = {10: "lateraloccipital-rh", 21: "precentral-lh"}
SUPPRESSION_SPAN = (0.3, 0.7)

_RATE_HZ = 250
_ONSET_S = 0.2
_OFFSET = 0.3  # the mean of an asymmetric rhythm, as a share of its amplitude


def patch(cortex: SourceSpace, name: str) -> Ints:
    """The sources within 1 cm of the centre of a region, or of a landmark of NETWORKS."""
    if not isinstance(cortex, Cortex):
        raise InputError("A simulated patch needs sources on the cortex, and these are on a grid.")
    area, side = name.split("-")

    def points(region: str) -> Floats:
        if not (inside := cortex.regions == REGIONS.index(f"{region}-{side}")).any():
            raise InputError(f"This head has no sources in {region}-{side} to simulate.")
        return np.asarray(cortex.positions[inside])

    if area == _POLE:
        region = points("lateraloccipital")
        region = region[region[:, 1] <= np.quantile(region[:, 1], 0.1)]
    elif area == _SULCUS:
        region = points("inferiortemporal")
        gaps, _ = KDTree(points("middletemporal")).query(region)
        region = region[gaps <= np.quantile(gaps, 0.25)]
    else:
        region = points(area)
    centre = region[most_central(region)]
    near = np.linalg.norm(cortex.positions - centre, axis=1) <= PATCH_RADIUS_M
    return np.flatnonzero(near & (cortex.hemispheres == (side == "rh")))


def most_central(points: Floats) -> int:
    """Which of (n, 3) points is nearest to their mean."""
    return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())


def half_sine(times: Floats, start: float, length: float) -> Floats:
    """A positive half cycle with a peak of 1."""
    return np.asarray(np.sin(np.pi * np.clip((times - start) / length, 0, 1)))


def pink_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Noise of unit variance whose power falls as 1/f along the last axis."""
    spectrum = np.fft.rfft(rng.standard_normal(shape, np.float32))
    spectrum[..., 0] = 0
    spectrum[..., 1:] /= np.sqrt(np.arange(1, spectrum.shape[-1]))
    noise = np.fft.irfft(spectrum, shape[-1])
    return np.asarray(noise / noise.std())


def background(head: Head, n_trials: int, n_times: int, rng: np.random.Generator) -> Floats:
    """(trials, channels, times) volts of pink noise from 500 random dipoles and the amplifier."""
    gain = head.gain[:, rng.choice(len(head.cortex), _BACKGROUND_DIPOLES, replace=False)]
    moment = gain @ gain.T / np.mean(np.sum(gain**2, axis=1))
    mixing = np.linalg.cholesky(moment + _SENSOR_NOISE**2 * np.eye(len(gain)))
    return np.asarray(_BACKGROUND_V * mixing @ pink_noise((n_trials, len(gain), n_times), rng))


def project(head: Head, patches: Sequence[Ints], courses: Floats) -> Floats:
    """(..., channels, times) from (..., patches, times) moments, each shared out over its patch."""
    patterns = np.stack([head.gain[:, sources].mean(axis=1) for sources in patches], axis=1)
    return np.asarray(patterns @ courses)


def scale_for(snr_db: float, response: Floats, noise: Floats, times: Floats) -> float:
    """The factor that gives a response this ratio of its peak to one trial's noise.

    Noise is the mean peak-to-peak amplitude before the stimulus.
    """
    floor = np.ptp(noise[..., times <= 0], axis=-1).mean()
    return float(10 ** (snr_db / 20) * floor / np.abs(response).max())


def as_epochs(head: Head, data: Floats, times: Floats) -> mne.EpochsArray:
    """Baseline-corrected epochs whose even rows are "target" and whose odd rows are "control"."""
    info = mne.create_info(head.channels, round(1 / (times[1] - times[0]), 6), "eeg")
    rows = np.arange(len(data))
    events = np.c_[rows * len(times), 0 * rows, 1 + rows % 2]
    names = {"target": 1, "control": 2}
    return mne.EpochsArray(data, info, events, times[0], names, baseline=(None, 0), verbose="error")


def simulate_network(
    head: Head, network: str, snr_db: float = -10.0, seed: int = 0
) -> tuple[mne.EpochsArray, list[Ints]]:
    """40 targets in which one of NETWORKS is active and 40 controls, with its four patches."""
    times = np.arange(-50, 200) / 250
    patches = [patch(head.cortex, name) for name in NETWORKS[network]]
    onsets = ((0.1, 1.0), (0.11, 1.0), (0.12, 0.8), (0.12, 0.8))
    courses = np.array([height * half_sine(times, start, 0.1) for start, height in onsets])
    response = project(head, patches, courses)
    data = background(head, 80, len(times), np.random.default_rng(seed))
    data[::2] += scale_for(snr_db, response, data, times) * response
    return as_epochs(head, data, times), patches


@dataclass(frozen=True)
class Scenario:
    """An ERP in two places, and a rhythm elsewhere that changes from 400 to 800 ms."""

    erp_places: tuple[str, str]
    erp_hz: float
    rhythm_place: str
    rhythm_hz: float
    rhythm_gain: float


SCENARIOS = (
    Scenario(("occipitalpole-lh", "inferiortemporalsulcus-lh"), 4, "rostralmiddlefrontal-lh", 9, 2),
    Scenario(("parsopercularis-rh", "supramarginal-lh"), 6, "precentral-lh", 22, 0.5),
)


def simulate_mechanism(
    head: Head, scenario: Scenario, mechanism: str, snr_db: float = -5.0, seed: int = 0
) -> mne.EpochsArray:
    """40 targets whose ERP starts at 200 ms by one of MECHANISMS, and 40 controls.

    The rhythm at rest is 10 dB below the ERP.
    """
    rng, times = np.random.default_rng(seed), np.arange(-75, 325) / _RATE_HZ
    data = background(head, 80, len(times), rng)
    delayed = times - np.array([[0.0], [0.01]])
    phases = rng.uniform(0, 2 * np.pi, (len(data), 3, 1))
    courses, expected = _erp(mechanism, delayed, scenario.erp_hz, phases[:, :2])
    places = [patch(head.cortex, name) for name in scenario.erp_places]
    erp_scale = scale_for(snr_db, project(head, places, expected), data, times)

    rhythm = np.sin(2 * np.pi * scenario.rhythm_hz * times + phases[:, 2:])
    rhythm = project(head, [patch(head.cortex, scenario.rhythm_place)], rhythm)
    rhythm *= scale_for(snr_db - 10, rhythm, data, times)
    rhythm[::2, :, (times >= 0.4) & (times <= 0.8)] *= scenario.rhythm_gain
    return as_epochs(head, data + erp_scale * project(head, places, courses) + rhythm, times)


def simulate_chain(
    head: Head, delay_s: float, snr_db: float = -5.0, seed: int = 0, n_trials: int = 80
) -> mne.EpochsArray:
    """Targets in which a 6 Hz burst runs along CHAIN with this delay at each step, and controls.

    The three places are equally strong at the scalp. With no delay there is only leakage.
    """
    times = np.arange(-25, 205) / _RATE_HZ
    data = background(head, n_trials, len(times), np.random.default_rng(seed))
    places = [patch(head.cortex, name) for name in CHAIN]
    own_times = times - 0.5 - delay_s * np.arange(len(CHAIN))[:, None]
    bursts = np.exp(-0.5 * (own_times / 0.08) ** 2) * np.cos(2 * np.pi * 6 * own_times)
    strengths = np.linalg.norm(project(head, places, np.eye(len(CHAIN))), axis=0)
    response = project(head, places, bursts / strengths[:, None])
    data[::2] += scale_for(snr_db, response, data, times) * response
    return as_epochs(head, data, times)


def simulate_oddball(
    head: Head, suppression: float, p3_uv: float, seed: int = 0, n_trials: int = 100
) -> mne.EpochsArray:
    """Every fifth trial a target, with a parietal P3 and this share of RHYTHMS' amplitude gone."""
    rng, times = np.random.default_rng(seed), np.arange(-40, 101) / 100
    data, is_target = background(head, n_trials, len(times), rng), np.arange(n_trials) % 5 == 4
    start, end = SUPPRESSION_SPAN
    envelope = 1 - suppression * np.outer(is_target, (times >= start) & (times <= end))
    for hz, place in RHYTHMS.items():
        course = envelope * np.sin(2 * np.pi * (hz * times + rng.random((n_trials, 1))))
        rhythm = project(head, [patch(head.cortex, place)], course[:, None])
        data += 2 * _BACKGROUND_V * rhythm / np.abs(rhythm).max()
    p3 = project(head, [patch(head.cortex, "precuneus-lh")], half_sine(times, 0.25, 0.15)[None])
    data[is_target] += 1e-6 * p3_uv * p3 / np.abs(p3).max()
    epochs = as_epochs(head, data, times)
    epochs.events[:, 2] = 2 - is_target
    return epochs


def simulate_sensory(head: Head, left_gain: float = 1.0, seed: int = 0) -> mne.EpochsArray:
    """One person's P1 and N1 from both auditory cortices, the left one scaled by `left_gain`.

    People differ in latency, in size (SD 20%) and in each source's own size (SD 10%).
    """
    rng, times = np.random.default_rng(seed), np.arange(-20, 61) / 100
    places = [patch(head.cortex, f"transversetemporal-{side}") for side in ("lh", "rh")]
    patterns = project(head, places, np.eye(2))
    patterns /= patterns[head.channels.index("Fz")]
    own_times = times - rng.normal(0, 0.005)
    wave = 0.6 * half_sine(own_times, 0.06, 0.06) - half_sine(own_times, 0.12, 0.07)
    sizes = 3e-6 * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.1, 2) * [left_gain, 1]
    # 20 trials with the noise that 180 would leave in their average.
    noise = background(head, 20, len(times), rng) / 3
    return as_epochs(head, noise + np.outer(patterns @ sizes, wave), times)


def _erp(mechanism: str, times: Floats, hz: float, phases: Floats) -> tuple[Floats, Floats]:
    """(trials, places, times) source activity, and the ERP that endless targets would leave."""
    ongoing = np.sin(2 * np.pi * hz * times + phases)
    if mechanism == "additive":
        courses, expected = np.zeros_like(ongoing), half_sine(times, _ONSET_S, 0.5 / hz)
        courses[::2] = expected
    elif mechanism == "phase-reset":
        locked = (times >= _ONSET_S) & (times < _ONSET_S + 1 / hz)
        courses, expected = (
            ongoing,
            np.where(locked, np.sin(2 * np.pi * hz * (times - _ONSET_S)), 0),
        )
        courses[::2, locked] = expected[locked]
    elif mechanism == "amplitude-asymmetry":
        swell = 2 * half_sine(times, _ONSET_S, 0.25)
        courses, expected = ongoing + _OFFSET, _OFFSET * swell
        courses[::2] *= 1 + swell
    else:
        raise ValueError(f'mechanism must be one of {MECHANISMS}, not "{mechanism}"')
    return courses, expected
