from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from rtmon.analysis import pipeline
from rtmon.analysis.opening import find_sources
from rtmon.analysis.options import Options
from rtmon.analysis.preflight import check_recordings
from rtmon.analysis.sources.inverse import eloreta
from rtmon.analysis.sources.normative import single_case_test
from rtmon.analysis.sources.steps.findings import Findings
from rtmon.analysis.sources.truth.simulation import simulate_sensory
from rtmon.analysis.steps.catalogue import STEPS
from rtmon.errors import InputError
from rtmon.paradigm import Paradigm
from rtmon.runs.analyze import analyze
from tests.analysis.known import steps_of

PARADIGM = Paradigm.load("p3").replace(
    control="control", stimuli={"modality": "auditory"}, cleaning={"find_bad_channels": False}
)


@pytest.fixture(scope="module")
def options(forward):
    return Options(permutations=20, ica=False, rejection="none", forward=forward)


@pytest.fixture(scope="module")
def cohort(own_head, options, tmp_path_factory, _figures_are_drawn_but_not_encoded):
    """The files of 19 healthy people, and their results."""
    folder = tmp_path_factory.mktemp("norm")
    files = [folder / f"s{seed}-epo.fif" for seed in range(19)]
    for seed, file in enumerate(files):
        simulate_sensory(own_head, seed=seed)[:8].save(file, verbose="error")
    with pytest.MonkeyPatch.context() as patch:
        # The cohort's own tests and reports are of no use to a norm.
        for name in ("blocks", "write"):
            patch.setattr(Findings, name, lambda *_: [])
        patch.setattr(eloreta, "NOISE_AVERAGES", 2)
        patch.setitem(STEPS, "sources", replace(STEPS["sources"], combine=None))
        patch.setattr(pipeline, "write_page", lambda *_: None)
        done = analyze(files, PARADIGM, options, out=folder / "out", only=["sources"], jobs=1)
        yield files, done.folder


def compared(file, options, norm, out):
    analysis = analyze([file], PARADIGM, replace(options, norm=norm), out=out, only=["norm"])
    return steps_of(analysis)["norm"]


def test_t_is_crawford_and_howells_and_p_its_rank():
    people = np.random.default_rng(0).normal(size=(9, 4))
    people[0] += [6, 0, 0, np.nan]
    result = single_case_test(people[0], people[1:])
    t = (people[0] - people[1:].mean(axis=0)) / people[1:].std(axis=0, ddof=1) / np.sqrt(9 / 8)
    np.testing.assert_allclose(result.t, t)
    np.testing.assert_allclose(result.p[[0, 3]], [1 / 9, np.nan])


def test_of_20_people_with_skewed_measures_exactly_one_deviates_from_the_rest():
    people = np.random.default_rng(0).lognormal(0, 1, (20, 3))
    results = [single_case_test(people[row], np.delete(people, row, 0)) for row in range(20)]
    assert sum(result.p.min() <= 0.05 for result in results) == 1


def test_a_stronger_left_response_is_found_on_the_left(cohort, own_head, options, tmp_path):
    simulate_sensory(own_head, 6, seed=99)[:8].save(tmp_path / "patient-epo.fif", verbose="error")
    step = compared(tmp_path / "patient-epo.fif", options, cohort[1], tmp_path / "out")
    rows = pd.read_table(tmp_path / "out" / "norm.tsv").query("component == 'n1'")
    assert (rows.groupby("level").p.min() <= 0.05).all()
    sources = rows.query("level == 'source'")
    worst = sources.site[(sources.value - sources.norm).idxmax()]
    assert worst in [f"{area}-lh" for area in ("transversetemporal", "superiortemporal", "insula")]
    assert f"N1's current, which differs most in {worst}" in step["finding"]
    assert step["finding"].startswith("Against 19 others, these deviate")
    assert np.mean(step["summary"]["windows"]["n1"]) == pytest.approx(0.155, abs=0.02)


@pytest.mark.usefixtures("_no_maps")
def test_a_member_is_left_out_of_the_norm_which_is_then_too_small(cohort, options, tmp_path):
    files, norm = cohort
    renamed = tmp_path / "renamed-epo.fif"
    renamed.write_bytes(files[0].read_bytes())
    step = compared(renamed, options, norm, tmp_path / "out")
    assert step["summary"]["subjects"] == [file.stem for file in files[1:]]
    assert step["summary"]["has_sources"]
    assert "18 others, but are not testable" in step["finding"]


def test_a_cohort_that_does_not_match_is_refused(cohort, options, head, tmp_path):
    (file, *_), norm = cohort
    fewer, other = tmp_path / "fewer-epo.fif", tmp_path / options.forward.name
    mne.read_epochs(file, verbose="error").drop_channels("Oz").save(fewer, verbose="error")
    stronger = head.forward.copy()
    stronger["_orig_sol"] *= 1.2
    mne.write_forward_solution(other, stronger, verbose="error")
    cases = {
        "another paradigm: p3": (file, PARADIGM.replace(name="other"), {}),
        "another reference: average": (file, PARADIGM.replace(cleaning={"reference": ["Cz"]}), {}),
        "another filter": (file, PARADIGM, {"highpass_hz": 1.0}),
        "Only there: Oz": (fewer, PARADIGM, {}),
        "another head model: a ready": (file, PARADIGM, {"forward": None}),
        "another head model: .*fif": (file, PARADIGM, {"forward": other}),
        "does not hold a cohort": (file, PARADIGM, {"norm": next(norm.glob("subjects/s0*"))}),
    }
    for message, (path, paradigm, changes) in cases.items():
        changed = replace(options, **{"norm": norm} | changes)
        with pytest.raises(InputError, match=message):
            check_recordings(find_sources([path]), lambda _, p=paradigm: p, changed, ["norm"])
