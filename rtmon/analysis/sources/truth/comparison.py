"""What the choice of head model costs: in the lead field, and in localisation."""

from typing import NamedTuple

import numpy as np

from rtmon.analysis.sources.head.model import MIN_CHANNELS, Head
from rtmon.analysis.sources.inverse.eloreta import effect, eloreta_kernel
from rtmon.analysis.sources.trials import SourceTrials, samples
from rtmon.analysis.sources.truth.scores import Localisation, score_localisation
from rtmon.analysis.sources.truth.simulation import NETWORK_SPAN, NETWORKS, simulate_network
from rtmon.arrays import Floats
from rtmon.errors import InputError


class Difference(NamedTuple):
    mag: Floats  # % by which the other model is stronger
    rdm: Floats  # % from 0, the same pattern, to 100, the opposite one


class LeadFields(NamedTuple):
    channels: list[str]  # those that both models have
    by_dipole: Difference  # for each source of the reference; NaN where the other has none
    by_electrode: Difference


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

    Parameters
    ----------
    reference, other
        Two heads that share 19 or more channels. MAG is positive where `other` is stronger.

    Returns
    -------
    LeadFields
        Both measures in %, as (sources,) of the reference and as (shared channels,).

    References
    ----------
    Depuydt (2025).
    """
    reference, other = _on_shared_channels(reference, other)
    first, second = reference.gain, other.cortex.carry(other.gain.T, reference.cortex).T
    shared = np.isfinite(second[0])
    return LeadFields(
        reference.channels,
        difference(first, second),
        difference(first[:, shared].T, second[:, shared].T),
    )


def compare_localisation(
    truth: Head, model: Head, snr_db: float = -10.0, seed: int = 0
) -> dict[str, Localisation]:
    """Simulate the four NETWORKS on one head, and score what eLORETA finds on another.

    Parameters
    ----------
    truth, model
        The head that makes the data, and the one that inverts them.
    snr_db
        The response's peak over one trial's peak-to-peak noise, in dB.
    seed
        Of the simulation.

    Returns
    -------
    dict of Localisation
        By the network's name.

    References
    ----------
    Depuydt (2025).
    """
    truth, model = _on_shared_channels(truth, model)
    scores = {}
    for number, network in enumerate(NETWORKS):
        epochs, patches = simulate_network(truth, network, snr_db, len(NETWORKS) * seed + number)
        trials = SourceTrials.from_epochs(epochs, model)
        kernel, inside = eloreta_kernel(trials), samples(trials.times, NETWORK_SPAN)
        magnitudes = {
            role: np.abs(kernel @ average[:, inside]).mean(axis=1)
            for role, average in trials.averages().items()
        }
        found = model.cortex.carry(effect(magnitudes), truth.cortex)
        scores[network] = score_localisation(found, truth.cortex, patches)
    return scores


def _on_shared_channels(first: Head, second: Head) -> tuple[Head, Head]:
    shared = second.find(first.channels)
    if len(shared) < MIN_CHANNELS:
        raise InputError(
            f"The {first.name} and the {second.name} share {len(shared)} channels, and a "
            f"comparison needs {MIN_CHANNELS}. Compute both for the same electrodes."
        )
    return first.pick(list(shared)), second.pick(list(shared.values()))
