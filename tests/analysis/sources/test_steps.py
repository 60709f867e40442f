from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from rtmon.analysis.options import Options
from rtmon.analysis.sources import figures as brain
from rtmon.analysis.sources.head.cortex import template_cortex
from rtmon.analysis.sources.regions import REGIONS
from rtmon.analysis.sources.statistics import Cluster, Inference
from rtmon.analysis.sources.steps import STEPS
from rtmon.analysis.sources.steps.common import Localised
from rtmon.analysis.sources.steps.findings import Findings
from rtmon.analysis.sources.trials import SourceTrials
from rtmon.analysis.sources.truth.simulation import (
    CHAIN,
    RHYTHMS,
    patch,
    simulate_chain,
    simulate_oddball,
)
from rtmon.analysis.step import Cohort, Member, Subject, UnsuitableError
from rtmon.analysis.steps import morlet
from rtmon.analysis.timefrequency import Window
from rtmon.analysis.trials import Trials
from rtmon.channels import Channels
from rtmon.paradigm import Paradigm
from rtmon.report.page import Table
from rtmon.storage.table_writer import write_json
from tests.stored import interface
from tests.support import rtmon

PARADIGM = Paradigm.load("p3").replace(tmin=-0.1)
(CONTRAST,) = PARADIGM.contrasts
MORLET = {"morlet": (Window(0.4, 0.6, 5, 7, 0.3),)}
STEP = {step.name: step for step in STEPS}

pytestmark = pytest.mark.usefixtures("_figures_are_drawn_but_not_encoded")


@pytest.fixture(scope="module")
def options(forward, own_head, anatomy, tmp_path_factory):
    own = tmp_path_factory.mktemp("heads") / "own-fwd.fif"
    mne.write_forward_solution(own, own_head.forward, verbose="error")
    paths = {"forward": forward, "compare_forward": own}
    return Options(permutations=39, anatomy=anatomy, **paths)


@pytest.fixture(scope="module")
def epochs(own_head):
    return simulate_chain(own_head, 0.025, snr_db=0, n_trials=40).crop(tmax=0.65)


def trials_of(epochs):
    slow = epochs.copy().resample(50, verbose="error")  # carries the alpha band alone
    return Trials(PARADIGM, CONTRAST, Channels.from_labels(epochs.ch_names), epochs, slow.copy)


def analyse(epochs, options, folder, names, windows=MORLET):
    trials, earlier, outcomes = trials_of(epochs), dict(windows), {}
    for name in names:
        outcomes[name] = STEP[name].run(Subject("one", trials, options, folder, earlier))
        earlier[name] = outcomes[name].value
        write_json(folder / "summary.json", outcomes[name].summary)
    return outcomes


@pytest.fixture(scope="module")
def person(epochs, options, tmp_path_factory):
    folder = tmp_path_factory.mktemp("person")
    return folder, analyse(epochs, options, folder, [name for name in STEP if name != "norm"])


def table(folder, name, **options):
    return pd.read_csv(folder / f"{name}.tsv", sep="\t", na_values="n/a", **options)


def test_one_persons_files_hold_the_planted_network(person):
    folder, outcomes = person
    rois = table(folder, "rois", index_col="roi")
    assert tuple(rois.index) == REGIONS
    assert set(CHAIN) < set(rois.z.nlargest(12).index)  # with the neighbours that they leak into
    for role in ("target", "control"):
        matrix = table(folder, f"connectivity-{role}", index_col="roi")
        assert tuple(matrix.index) == tuple(matrix.columns) == REGIONS
        np.testing.assert_array_equal(matrix, matrix.T)
    edge = table(folder, "edges", index_col=["roi_a", "roi_b"]).loc[CHAIN[:2]]
    assert edge.network == 1
    assert edge.lag_ms_target == pytest.approx(25, abs=6)
    assert edge.wpli_theta_target > edge.wpli_theta_control
    assert "template-fwd.fif" in outcomes["sources"].blocks[0].headline
    assert outcomes["beamformer"].summary["bands"] == ["alpha"]
    estimate = mne.read_source_estimate(folder / "sources-target-lh.stc")
    assert 0.4 < estimate.get_peak()[1] < 0.65


def test_the_current_places_the_response_and_the_medial_wall_has_none(person, head):
    folder, outcomes = person
    rois = table(folder, "rois", index_col="roi")
    assert rois.columns[-1] == "current"
    assert set(CHAIN) < set(rois.current.nlargest(12).index)
    assert f"peaks in {rois.current.idxmax()} (" in outcomes["sources"].finding
    for name in ("sources-current", "sources-target", "dics-1"):
        values = mne.read_source_estimate(folder / f"{name}-lh.stc").data
        np.testing.assert_array_equal(values.any(axis=1), head.cortex.regions >= 0)


@pytest.mark.usefixtures("_no_maps")
def test_a_clear_cluster_with_a_fifth_of_the_current_does_not_lead(head):
    cortex, times, places = head.cortex, np.array([0.1, 0.11]), ("precentral-lh", "cuneus-rh")
    quiet, strong = (np.flatnonzero(cortex.regions == REGIONS.index(name)) for name in places)
    current, z = np.zeros((2, len(cortex), 2))
    current[quiet], current[strong], z[quiet], z[strong] = 1, 5, 9, 4
    clusters = (Cluster(quiet, 1, 0.001), Cluster(strong, 1, 0.02))
    tests = {"whole": Inference(z[:, 0], np.where(z[:, 0], 0.001, 1), clusters, 1000)}
    windows = dict.fromkeys(("early", "middle", "late", "whole"), (0.1, 0.11))
    regional = {"target": np.zeros((68, 2))}
    found = Findings(cortex, times, current, {"target": z}, regional, windows, tests, None)
    assert "peaks in cuneus-rh (occipital)" in found.finding()
    listed = [(row["peak"], row["current_share"]) for row in found.summary()["clusters"]]
    assert listed == [("cuneus-rh", 1), ("precentral-lh", 0.2)]
    shown = next(b for b in found.blocks() if isinstance(b, Table) and "Peak in" in b.header)
    assert [row[4] for row in shown.rows] == ["cuneus-rh"]
    tests["whole"].p[strong] = 0.4
    assert "cannot be placed" in found.finding()


@pytest.mark.usefixtures("_no_maps")
def test_rare_targets_alpha_and_beta_decreases_get_windows_and_places(own_head, head, tmp_path):
    epochs = simulate_oddball(own_head, suppression=0.7, p3_uv=80).pick(head.channels[::2])
    trials = Trials(PARADIGM, CONTRAST, Channels.from_labels(epochs.ch_names), epochs, epochs.copy)
    blank = np.ones((len(head.cortex), len(epochs.times)))
    earlier = {
        "sources": Localised(SourceTrials.from_epochs(epochs, head), None, blank, epochs.times)
    }
    subject = Subject("one", trials, Options(permutations=99), tmp_path, earlier)
    earlier["morlet"] = morlet.run(subject).value
    assert earlier["morlet"][0].log_ratio > 0  # the P3's own power is the largest change
    STEP["dics"].run(subject)
    mapped = table(tmp_path, "dics").query("condition == 'target' and p <= 0.05 and change < 0")
    for hz, place in RHYTHMS.items():
        (row,) = mapped.query(f"fmin <= {hz} <= fmax and tmin < 0.5 < tmax").index
        power = mne.read_source_estimate(tmp_path / f"dics-{row + 1}-lh.stc").data
        centre = head.cortex.positions[patch(head.cortex, place)].mean(axis=0)
        assert np.linalg.norm(head.cortex.positions[power.argmin()] - centre) < 0.03


def test_one_persons_tables_keep_their_released_columns(person):
    interface.assert_kept("sources", interface.tables(person[0], "subject"))


def test_two_heads_are_compared(person):
    folder, outcomes = person
    assert outcomes["heads"].summary["median_mag"] > 10  # the second skull conducts better
    assert 0 < outcomes["heads"].summary["median_rdm"] < 15
    assert len(table(folder, "head-electrodes")) == 64
    assert table(folder, "head-localisation").sensitivity.mean() > 0.5


@pytest.mark.usefixtures("_no_maps")
def test_a_focal_defect_is_reported_with_its_place_and_electrode(epochs, options, head, tmp_path):
    under, row = patch(head.cortex, "precentral-lh"), head.channels.index("C3")
    forward = head.forward.copy()
    forward["_orig_sol"].reshape(len(head.channels), -1, 3)[row, under] *= 4
    mne.write_forward_solution(tmp_path / "hole-fwd.fif", forward, verbose="error")
    options = replace(options, compare_forward=tmp_path / "hole-fwd.fif")
    trials = Trials(PARADIGM, CONTRAST, Channels.from_labels(epochs.ch_names), epochs, epochs.copy)
    trials = replace(trials, interpolated=("C5",))
    earlier = {"sources": Localised(SourceTrials.from_epochs(epochs, head), None, None, None)}
    outcome = STEP["heads"].run(Subject("one", trials, options, tmp_path, earlier))
    gains = (each.gain[:, under] for each in (head, replace(head, forward=forward)))
    intact, holed = (gain / np.linalg.norm(gain, axis=0) for gain in gains)
    rdm = 50 * np.linalg.norm(intact - holed, axis=0)
    assert outcome.summary["median_rdm"] == pytest.approx(0, abs=1e-3)
    assert outcome.summary["max_rdm"] == pytest.approx(rdm.max(), rel=1e-3)
    place = 1000 * head.cortex.positions[under[rdm.argmax()]]
    np.testing.assert_allclose(outcome.summary["max_rdm_position_mm"], place, atol=0.1)
    assert outcome.finding.startswith(f"RDM reaches {rdm.max():.1f}% in precentral-lh")
    assert outcome.finding.count("largest at C3") == 2
    assert '"hole-fwd.fif" is stronger there' in outcome.finding
    assert "Bad channels: C5. A sound electrode" in outcome.finding


def test_a_cohort_of_copies_has_the_persons_results(person, options, tmp_path):
    folder, outcomes = person
    combined = {}
    for name in ("sources", "dics", "beamformer", "networks"):
        count = 2 if name == "dics" else 6
        members = [Member(str(n), folder, outcomes[name].summary, ()) for n in range(count)]
        cohort = Cohort(PARADIGM, CONTRAST, members, options, tmp_path, MORLET)
        combined[name] = STEP[name].combine(cohort)
    peaks = [table(each, "rois").current.max() for each in (tmp_path, folder)]
    assert peaks[0] == pytest.approx(peaks[1])
    np.testing.assert_allclose(table(tmp_path, "rois").z, table(folder, "rois").z, atol=1e-3)
    assert table(tmp_path, "dics").dics_peak[0] == table(folder, "dics").dics_peak[0]
    own, shared = (table(each, "connectivity-target", index_col=0) for each in (folder, tmp_path))
    np.testing.assert_allclose(shared, own, atol=1e-5)
    assert table(tmp_path, "beamformer-decoding").auc.min() == 1  # copies differ alike, always
    # In the baseline too, which leaves no score above the threshold.
    assert combined["beamformer"].finding == "Decoding across subjects is not testable in alpha."
    assert combined["beamformer"].summary["not_testable"] == ["alpha"]
    interface.assert_kept("cohort sources", interface.tables(tmp_path, "cohort"))


def test_targets_alone_on_a_head_with_a_resection(epochs, options, head, tmp_path):
    gone = REGIONS.index("temporalpole-lh")
    kept = head.cortex.estimate(np.zeros(len(head.cortex)))
    left = kept.vertices[0][head.cortex.regions[: len(kept.vertices[0])] != gone]
    kept = mne.SourceEstimate(np.zeros(len(left) + 642), [left, kept.vertices[1]], 0, 1)
    forward = mne.forward.restrict_forward_to_stc(head.forward, kept)
    mne.write_forward_solution(tmp_path / "cut-fwd.fif", forward, verbose="error")
    options = replace(options, forward=tmp_path / "cut-fwd.fif")
    analyse(epochs["target"], options, tmp_path, ("sources", "dics", "networks"))
    rois = table(tmp_path, "rois")
    assert np.flatnonzero(rois.z.isna()).tolist() == [gone]
    assert set(CHAIN) < set(rois.nlargest(12, "z").roi)
    assert rois.z_control.isna().all()
    assert not (tmp_path / "connectivity-control.tsv").exists()


def test_later_steps_say_what_they_lack(epochs, options, tmp_path):
    with pytest.raises(UnsuitableError, match='"sources", which did not run'):
        analyse(epochs, options, tmp_path, ["networks"])


def test_a_left_frontal_source_is_painted_at_the_front_of_the_left_lateral_view():
    values = 1.0 * (template_cortex().regions == REGIONS.index("parstriangularis-lh"))
    images = [brain._paint(brain._view(*view), values) for view in brain._VIEWS.values()]
    red = [np.argwhere(image[..., 0] > image[..., 2] + 0.1) for image in images]
    assert [len(pixels) > 0 for pixels in red] == [True, False, False, False]
    assert red[0][:, 1].max() < images[0].shape[1] / 2


def test_the_command_writes_the_fixed_files_and_names_the_head(epochs, options, tmp_path):
    epochs.save(tmp_path / "one-epo.fif", verbose="error")
    flags = ("--only", "networks", "--skip", "ica", "--permutations", 20, "--rejection", "none")
    out = tmp_path / "out"
    arguments = ("--control", "control", "--tmin", -0.1, "--forward", options.forward, "--out", out)
    done = rtmon("analyze", tmp_path / "one-epo.fif", *flags, *arguments)
    assert done.returncode == 0, done.stderr
    assert set(CHAIN) < set(table(out, "rois").nlargest(12, "z").roi)
    assert table(out, "connectivity-control", index_col=0).shape == (68, 68)
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "template-fwd.fif" in report
    assert "skull defect" in report
