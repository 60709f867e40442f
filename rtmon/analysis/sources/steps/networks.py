"""The step "networks": connectivity between the 68 regions, and its test."""

import numpy as np

from rtmon.analysis.sources.networks.correlation import Correlation, cross_correlation
from rtmon.analysis.sources.networks.inference import cohort_network, patient_network
from rtmon.analysis.sources.networks.phase import phase_connectivity
from rtmon.analysis.sources.regions import standardised
from rtmon.analysis.sources.steps import common
from rtmon.analysis.sources.steps.connections import Connections
from rtmon.analysis.sources.trials import samples
from rtmon.analysis.step import Cohort, Outcome, Subject, require
from rtmon.arrays import Floats
from rtmon.report import wording

_RATE_HZ = 250.0  # lags then start at 8 ms, as they do at 500 Hz
_SHORTEST_WINDOW_S = 0.12
_CHECK = (
    "by the network-based statistic (edges at p < .001). A component was kept only if its delays "
    "also had a steady direction"
)


def run(subject: Subject) -> Outcome:
    found, span, options = common.localised(subject), subject.trials.span, subject.options
    require(
        found.head.cortex.has_regions, "It connects regions, and this head's sources have none."
    )
    require(
        span[1] - span[0] >= _SHORTEST_WINDOW_S,
        f"Lags of up to 100 ms need a window of 120 ms, not {wording.milliseconds(span)}.",
    )
    trials = found.trials.at_most(_RATE_HZ)
    inside, after = samples(trials.times, span), trials.times >= min(0, span[0])
    stored: dict[str, Floats] = {}
    correlations, phases, single = {}, {}, {}
    for role, rows in trials.chosen.items():
        courses = found.regions @ trials.data[rows]
        correlations[role] = cross_correlation(courses[..., inside].mean(axis=0), trials.rate)
        single[role] = [cross_correlation(trial[:, inside], trials.rate) for trial in courses]
        phases[role] = phase_connectivity(courses[..., after], trials.rate)
        stored[role] = np.array(correlations[role])
        stored |= {" ".join((role, *key)): matrix for key, matrix in phases[role].items()}
    common.write_arrays(subject.folder / "networks.npz", **stored)

    test, methods = None, ""
    if "control" in single:
        test = patient_network(
            single["target"], single["control"], options.permutations, options.seed
        )
        methods = f" The networks of single trials were compared {_CHECK} across trials."
    connections = Connections(
        {role: standardised(network.strength) for role, network in correlations.items()},
        {role: network.lag for role, network in correlations.items()},
        phases,
        test,
    )
    connections.write(subject.folder)
    return Outcome(
        connections.blocks(),
        f"Regional averages from {wording.milliseconds(span)} were connected by their largest "
        "absolute cross-correlation at lags of 6 to 100 ms, set to zero where a pair matched best "
        "within 6 ms, and z-scored. wPLI, PLV and imaginary coherence came from the Hann-tapered "
        f"spectra of single trials after the stimulus (mne-connectivity).{methods}",
        {"has_controls": test is not None} | connections.summary(),
        finding=connections.finding(),
    )


def combine(cohort: Cohort) -> Outcome:
    members, notes = common.comparable(cohort)
    stored = common.read_arrays(members, "networks.npz")
    roles = [role for role in common.ROLES if role in stored[0]]
    networks = {role: [Correlation(*own[role]) for own in stored] for role in roles}
    shared = [key.split() for key in stored[0] if all(key in own for own in stored)]

    def mean(matrices: list[Floats]) -> Floats:
        return common.mean_of_known(np.array(matrices))

    test, methods = None, ""
    if "control" in roles:
        draws = common.COHORT_DRAWS * cohort.options.permutations
        test = cohort_network(networks["target"], networks["control"], draws, cohort.options.seed)
        methods = f"Networks were compared with {test.draws} sign flips {_CHECK} across subjects."
    connections = Connections(
        {role: mean([standardised(one.strength) for one in networks[role]]) for role in roles},
        {role: mean([one.lag for one in networks[role]]) for role in roles},
        {
            role: {
                (key[1], key[2]): mean([own[" ".join(key)] for own in stored])
                for key in shared
                if key[0] == role and len(key) == 3
            }
            for role in roles
        },
        test,
    )
    connections.write(cohort.folder)
    blocks = [f"The mean of {len(members)} subjects.", *notes, *connections.blocks()]
    return Outcome(blocks, methods, connections.summary(), finding=connections.finding())
