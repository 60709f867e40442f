"""A head with a lesion against the intact one, on the cortex."""

import numpy as np
import pytest

from rtmon.analysis.options import Options
from rtmon.analysis.sources.head.model import forward_head
from rtmon.analysis.sources.regions import REGIONS
from rtmon.analysis.sources.steps.side_by_side import localise_with_both
from rtmon.analysis.sources.truth import simulation
from rtmon.analysis.sources.truth.comparison import (
    SCENARIOS,
    compare_lead_fields,
    compare_localisation,
    compare_scenarios,
    difference,
)
from rtmon.analysis.step import Subject
from rtmon.analysis.trials import Trials
from rtmon.channels import Channels
from rtmon.paradigm import Paradigm

PARADIGM = Paradigm.load("p3").replace(stimuli={"modality": "auditory"})


def scaled(head, factors, path):
    """With its gains times (channels, sources) factors."""
    forward = head.forward.copy()
    forward["_orig_sol"].reshape(len(head.channels), -1, 3)[:] *= factors[..., None]
    forward.save(path, verbose="error")
    return forward_head(path)


def side_by_side(epochs, first, second, folder):
    channels = Channels.from_labels(epochs.ch_names)
    trials = Trials(PARADIGM, PARADIGM.contrasts[0], channels, epochs, epochs.copy)
    subject = Subject("one", trials, Options(permutations=39), folder, {})
    outcome = localise_with_both(subject, first, second)
    return outcome, {(row["response"], row["head"]): row for row in outcome.summary["responses"]}


def test_mag_and_rdm_of_patterns_at_a_right_angle():
    mag, rdm = difference(np.array([2.0, 0.0]), np.array([0.0, 3.0]))
    assert (mag, rdm) == pytest.approx((50, 50 * np.sqrt(2)))


def test_several_sources_add_up_before_they_are_compared(head, own_head):
    results = compare_scenarios(head, own_head)
    for name, moments in SCENARIOS.items():
        activity = np.zeros(len(head.cortex))
        for region, moment in moments.items():
            inside = np.flatnonzero(head.cortex.regions == REGIONS.index(region))
            points = head.cortex.positions[inside]
            activity[inside[np.sum((points - points.mean(axis=0)) ** 2, axis=1).argmin()]] = moment
        before, after = head.gain @ activity, own_head.gain @ activity
        sizes = np.linalg.norm([before, after], axis=1)
        assert results[name].mag == pytest.approx(100 * (sizes[1] - sizes[0]) / sizes[0])
        cosine = before @ after / sizes.prod()
        assert results[name].rdm == pytest.approx(50 * np.sqrt(2 - 2 * cosine))


def test_no_neighbour_stands_for_a_resected_source(head, tmp_path):
    kept = head.cortex.regions != REGIONS.index("supramarginal-lh")
    cut = scaled(head, kept, tmp_path / "cut-fwd.fif")
    assert len(cut.cortex) == kept.sum()
    fields = compare_lead_fields(head, cut)
    np.testing.assert_allclose(fields.by_dipole.rdm, np.where(kept, 0, np.nan), atol=0.01)
    np.testing.assert_allclose(fields.by_electrode.rdm, 0, atol=0.01)
    scenarios = [result.rdm for result in compare_scenarios(head, cut).values()]
    np.testing.assert_allclose(scenarios, [np.nan, np.nan, 0, 0], atol=0.01)
    few = head.channels[::3]
    networks = compare_localisation(cut.pick(few), head)
    assert [np.isnan(each.sensitivity) for each in networks.values()] == [False, True, False, True]


@pytest.mark.usefixtures("_no_maps")
def test_the_right_head_brings_p1_and_n1_back_from_under_a_defect(head, tmp_path):
    """Both auditory cortices respond, and the electrodes over the defect see twice as much."""
    is_over = np.isin(head.channels, ["C3", "C5", "FC3", "FC5", "CP3", "CP5"])
    factors = 1 + np.outer(is_over, head.cortex.hemispheres == 0)
    defect = scaled(head, factors, tmp_path / "defect-fwd.fif")
    epochs = simulation.simulate_sensory(defect)
    outcome, rows = side_by_side(epochs, head, defect, tmp_path)
    for component in ("p1", "n1"):
        intact, right = rows[component, "in use"], rows[component, "second"]
        auditory = ("superiortemporal-lh", "transversetemporal-lh")
        assert (intact["region"] in auditory, right["region"] in auditory) == (False, True)
        assert intact["laterality"] > abs(right["laterality"])
    # Targets and controls have the same response.
    assert outcome.finding.startswith("The difference is not significant with either head.")
    assert rows["contrast", "in use"]["region"] is None


@pytest.mark.usefixtures("_no_maps")
def test_noise_is_placed_nowhere(head, own_head, tmp_path):
    times = np.arange(-20, 61) / 100
    noise = simulation.background(head, 20, len(times), np.random.default_rng(0))
    outcome, rows = side_by_side(simulation.as_epochs(head, noise, times), head, own_head, tmp_path)
    assert "peaks" not in outcome.finding
    assert all(row["region"] is None for row in rows.values())
