"""What the choice of head model costs: in the lead field, and in localisation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtmon.analysis.sources.head.model import MIN_CHANNELS, Head
from rtmon.analysis.sources.inverse.eloreta import effect, eloreta_kernel
from rtmon.analysis.sources.inverse.kernels import magnitude
from rtmon.analysis.sources.regions import REGIONS
from rtmon.analysis.sources.trials import SourceTrials, samples
from rtmon.analysis.sources.truth.scores import Localisation, score_localisation
from rtmon.analysis.sources.truth.simulation import (
    NETWORK_SPAN,
    NETWORKS,
    most_central,
    simulate_network,
)
from rtmon.arrays import Floats
from rtmon.errors import InputError, suggest

# The places are those of Depuydt (2025), section 8.2.3. Its moments come from a recording, and are
# not printed. These differ among each other, so that the second scenario's swap shows.
_MOMENTS = (1.0, 0.5, 0.75, 0.75)
_PLACES = {
    "left-sided": "superiortemporal-lh parsopercularis-lh supramarginal-lh supramarginal-rh",
    "swapped": "parsopercularis-lh superiortemporal-lh supramarginal-lh supramarginal-rh",
    "bitemporal": "superiortemporal-lh parsopercularis-lh superiortemporal-rh supramarginal-rh",
    "symmetric": "superiortemporal-lh parsopercularis-lh superiortemporal-rh parsopercularis-rh",
}
SCENARIOS = {name: dict(zip(own.split(), _MOMENTS, strict=True)) for name, own in _PLACES.items()}


class Difference(NamedTuple):
    mag: Floats  # % by which the other model is stronger
    rdm: Floats  # % from 0, the same pattern, to 100, the opposite one


class LeadFields(NamedTuple):
    channels: list[str]  # those that both models have
    by_dipole: Difference  # for each source of the reference; NaN where the other has none
    by_electrode: Difference


class JointDifference(NamedTuple):
    """Of several sources at once. It is NaN and None if a region has no source in both heads."""

    mag: float
    rdm: float
    channel: str | None  # whose potential differs most


def difference(reference: Floats, other: Floats) -> Difference:
    """MAG% and RDM% of each scalp pattern against its counterpart.

    Parameters
    ----------
    reference, other : (channels, ...)
        Potentials in one unit and against one EEG reference, such as the average.

    Returns
    -------
    Difference
        Both measures in %, as (...). A pattern that is zero, as inside a resection, has no RDM.

    References
    ----------
    Depuydt (2025), equations 8.1 and 8.2.
    """
    sizes = np.linalg.norm([reference, other], axis=1)
    first, second = np.where(sizes > 0, sizes, np.nan)
    rdm = 50 * np.linalg.norm(other / second - reference / first, axis=0)
    return Difference(100 * (sizes[1] / first - 1), rdm)


def compare_lead_fields(reference: Head, other: Head) -> LeadFields:
    """MAG% and RDM%, for dipoles normal to the cortex and the average reference.

    On a grid, the patterns of a dipole's three directions count as one.

    Parameters
    ----------
    reference, other
        Two heads that share 19 or more channels, and are both on the cortex or on the same grid,
        but for a lesion's sources. MAG is positive where `other` is stronger.

    Returns
    -------
    LeadFields
        Both measures in %, as (sources,) of the reference and as (shared channels,).

    References
    ----------
    Depuydt (2025).
    """
    channels, first, second = _paired_gains(reference, other)
    shared = np.isfinite(second[0, 0])
    return LeadFields(
        channels,
        difference(*(gain.reshape(-1, len(shared)) for gain in (first, second))),
        difference(*(gain[..., shared].reshape(len(channels), -1).T for gain in (first, second))),
    )


def compare_scenarios(
    reference: Head, other: Head, scenarios: Mapping[str, Mapping[str, float]] = SCENARIOS
) -> dict[str, JointDifference]:
    """MAG% and RDM% of the scalp pattern of several dipoles that are active at once.

    A region's dipole is the most central of its sources that both heads have. On a grid the
    dipoles are parallel, and the patterns of the three directions count as one.

    Parameters
    ----------
    reference, other
        As for `compare_lead_fields`.
    scenarios
        By name, the relative moment in each active region, such as {"cuneus-lh": 1.0}.

    Returns
    -------
    dict of JointDifference
        Both measures in %, by the scenario's name.

    References
    ----------
    Depuydt (2025), sections 8.2.3 and 8.2.4.
    """
    channels, first, second = _paired_gains(reference, other)
    regions = np.where(np.nan_to_num(second).any(axis=(0, 1)), reference.cortex.regions, -1)
    results = dict.fromkeys(scenarios, JointDifference(np.nan, np.nan, None))
    for name, moments in scenarios.items():
        for region in set(moments) - set(REGIONS):
            raise InputError(f'There is no region "{region}". {suggest(region, REGIONS)}')
        members = [np.flatnonzero(regions == REGIONS.index(region)) for region in moments]
        if all(map(len, members)):
            dipoles = [own[most_central(reference.cortex.positions[own])] for own in members]
            before, after = (gain[..., dipoles] @ [*moments.values()] for gain in (first, second))
            mag, rdm = map(float, difference(before.ravel(), after.ravel()))
            worst = np.linalg.norm(after - before, axis=1).argmax()
            results[name] = JointDifference(mag, rdm, channels[worst])
    return results


def compare_localisation(
    truth: Head, model: Head, snr_db: float = -10.0, seed: int = 0
) -> dict[str, Localisation]:
    """Simulate the four NETWORKS on one head, and score what eLORETA finds on another.

    Parameters
    ----------
    truth, model
        The head that makes the data, and the one that inverts them. Both are on the cortex.
    snr_db
        The response's peak over one trial's peak-to-peak noise, in dB.
    seed
        Of the simulation.

    Returns
    -------
    dict of Localisation
        By the network's name. All is NaN where a lesion has taken one of its regions.

    References
    ----------
    Depuydt (2025).
    """
    if truth.is_free or model.is_free:
        raise InputError("The simulated networks need two heads with sources on the cortex.")
    truth, model = on_shared_channels(truth, model)
    scores = {}
    for number, network in enumerate(NETWORKS):
        try:
            epochs, patches = simulate_network(
                truth, network, snr_db, len(NETWORKS) * seed + number
            )
        except InputError:
            scores[network] = Localisation(np.nan, np.nan, np.nan, np.nan)
            continue
        trials = SourceTrials.from_epochs(epochs, model)
        kernel, inside = eloreta_kernel(trials), samples(trials.times, NETWORK_SPAN)
        magnitudes = {
            role: magnitude(kernel, average[:, inside]).mean(axis=1)
            for role, average in trials.averages().items()
        }
        found = model.cortex.carry(effect(magnitudes), truth.cortex)
        scores[network] = score_localisation(found, truth.cortex, patches)
    return scores


def on_shared_channels(first: Head, second: Head) -> tuple[Head, Head]:
    """Both heads with the channels that both have, in the first's order."""
    shared = second.find(first.channels)
    if len(shared) < MIN_CHANNELS:
        raise InputError(
            f"The {first.name} and the {second.name} share {len(shared)} channels, and a "
            f"comparison needs {MIN_CHANNELS}. Compute both for the same electrodes."
        )
    return first.pick(list(shared)), second.pick(list(shared.values()))


def share_dipoles(first: Head, second: Head) -> bool:
    """Whether two heads can be compared dipole by dipole."""
    if first.is_free != second.is_free:
        return False
    return not first.is_free or first.cortex.shares_frame(second.cortex)


def _paired_gains(reference: Head, other: Head) -> tuple[list[str], Floats, Floats]:
    """The shared channels, and both (channels, directions, sources) at the reference's sources."""
    if not share_dipoles(reference, other):
        raise InputError(
            f"The {reference.name} and the {other.name} have different sources. MAG and RDM need "
            "both on the cortex, or both on the same grid."
        )
    reference, other = on_shared_channels(reference, other)
    first, second = (np.atleast_3d(head.gain).swapaxes(1, 2) for head in (reference, other))
    return reference.channels, first, other.cortex.carry(second.T, reference.cortex).T
