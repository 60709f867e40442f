from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from scipy import stats

from rtmon import InputError
from rtmon.analysis import workers
from rtmon.analysis.cohort_methods import describe_processing
from rtmon.analysis.comparisons import Key, compare_conditions
from rtmon.analysis.opening import find_sources
from rtmon.analysis.options import Options
from rtmon.analysis.step import Cohort, Member
from rtmon.analysis.steps.decoding import Scores, combine_scores, save_scores
from rtmon.inputs.files import open_recording
from rtmon.runs.analyze import analyze
from rtmon.status import Identity
from rtmon.storage.folder import locking
from tests.analysis.known import P3, steps_of, write


def statuses(analysis):
    return [subject["status"] for subject in analysis.document["subjects"]]


def contents(folder):
    return {path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def files(tmp_path):
    return [write(tmp_path / f"s{n}.xdf", n, seconds=30) for n in range(2)]


def test_a_cohort_on_local_workers_survives_a_bad_file(tmp_path):
    files = [write(tmp_path / f"s{n}.xdf", n, 2, rate=(100, 128)[n % 2]) for n in range(3)]
    files += [write(tmp_path / "patient.xdf", 9, -2), tmp_path / "broken.edf"]
    files[-1].write_bytes(b"no EEG")
    out = tmp_path / "out"
    analysis = analyze(files, out=out, only=["measures"], person="patient", jobs=2)
    assert statuses(analysis) == ["analysed"] * 4 + ["failed"]
    assert "broken was left out" in (out / "report.html").read_text(encoding="utf-8")
    wanted = "measure == 'mean_amplitude'"
    tidy = pd.read_table(out / "measures.tsv").query(wanted)
    wide = tidy.pivot(index="subject", columns="condition", values="value")
    test = pd.read_table(out / "statistics.tsv").query(wanted).iloc[0]
    assert test.p == pytest.approx(stats.ttest_rel(wide.target, wide.control).pvalue, abs=1e-5)
    cases = pd.read_table(out / "comparison.tsv").query(f"{wanted} and condition == 'difference'")
    assert list(cases.query("p < 0.05").subject) == ["patient"]
    target = mne.read_evokeds(out / "grand-ave.fif", "p3/target", verbose="error")
    grand = target.get_data("Pz", "uV", 0.3, 0.61).mean()
    assert grand == pytest.approx(wide.target.mean(), abs=0.2)


def test_a_rerun_reuses_what_is_unchanged_and_destroys_nothing(files, tmp_path):
    out = tmp_path / "out"

    def run(**options):
        before = contents(out)
        analysis = analyze(files, None, Options(**options), out=out, only=["clusters"], jobs=1)
        assert before <= contents(out)
        return statuses(analysis)

    assert run(permutations=20) == ["analysed", "analysed"]
    files[0].touch()
    files[1].unlink()
    write(files[1], seed=7, seconds=30)
    assert run(permutations=20) == ["reused", "analysed"]
    assert run(permutations=21) == ["analysed", "analysed"]
    assert len(list(out.glob("earlier-*/report.html"))) == 2
    with pytest.raises(InputError, match="never overwrites"):
        analyze(files[:1], out=out)


def test_a_cohorts_folder_is_refused_to_others_while_it_is_analysed(files, tmp_path, monkeypatch):
    def second_analysis(job):
        with pytest.raises(InputError, match="in use by another rtmon"):
            analyze(files, out=tmp_path / "out", only=["measures"], jobs=1)
        raise KeyboardInterrupt

    monkeypatch.setattr(workers, "run_job", second_analysis)
    with pytest.raises(KeyboardInterrupt):
        analyze(files, out=tmp_path / "out", only=["measures"], jobs=1)
    with locking(tmp_path / "out"):
        pass


def test_days_of_one_person_do_not_pass_for_a_cohort(files, tmp_path, monkeypatch):
    def named(path, acquisition):
        return replace(open_recording(path, acquisition), identity=Identity("P07", path.stem))

    monkeypatch.setattr("rtmon.inputs.pairing.open_recording", named)
    analysis = analyze(files, out=tmp_path / "out", only=["measures"], jobs=1)
    assert any("P07" in text and "rtmon compare" in text for text in analysis.document["warnings"])
    (report,) = (tmp_path / "out").glob("subjects/s1-*/report.html")
    assert "Subject P07 · Session s1" in report.read_text("utf-8")


def test_a_real_scheduler_and_its_workers_do_the_work(files, tmp_path):
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": private}
    with LocalCluster(n_workers=2, processes=False, protocol="tcp://", **settings) as cluster:
        address = cluster.scheduler_address
        analysis = analyze(files, out=tmp_path / "out", only=["measures"], scheduler=address)
        assert cluster.scheduler.task_prefixes["run_job"].state_counts["memory"] == 2
    assert statuses(analysis) == ["analysed", "analysed"]


def test_decoding_across_subjects_marks_the_times_above_chance(tmp_path):
    rng, members = np.random.default_rng(0), []
    for n in range(12):
        times = np.arange(-n % 3 - 2, 10 + n % 2) / 10
        matrix = rng.normal(0.5, 0.03, (len(times),) * 2) + 0.2 * np.outer(
            times == 0.4, times == 0.4
        )
        (tmp_path / str(n)).mkdir()
        save_scores(tmp_path / str(n) / "decoding", Scores(matrix.diagonal(), matrix, times, times))
        summary = {"auc": matrix.diagonal().max(), "window": (0.35, 0.45)}
        members.append(Member(str(n), tmp_path / str(n), summary, []))
    found = combine_scores(Cohort(P3, P3.contrasts[0], members, Options(), tmp_path), "decoding")
    assert list(found.summary["significant_times"]) == [0.4]
    assert found.summary["p"] == 2**-12


def test_the_planned_test_stands_alone_and_the_others_share_an_fdr(tmp_path):
    rng, values = np.random.default_rng(0), {}
    for step, measure in [("measures", "mean_amplitude"), *(("gabor", f"m{n}") for n in range(12))]:
        for role, shift in (("target", float(step == "measures")), ("control", 0)):
            values[Key(step, measure, role, "")] = dict(enumerate(rng.normal(shift, 1, 12)))
    compare_conditions(values, tmp_path)
    table = pd.read_table(tmp_path / "statistics.tsv")
    assert list(table.family) == ["planned"] + 12 * ["exploratory"]
    assert table.q[0] == table.p[0]
    np.testing.assert_allclose(table.q[1:], stats.false_discovery_control(table.p[1:]), atol=1e-4)


def test_the_methods_are_the_cohorts_own(files, tmp_path):
    files.append(write(tmp_path / "s2.xdf", 2, n_channels=4, rate=128, seconds=40))
    analysis = analyze(files, out=tmp_path / "out", only=["measures"], jobs=1)
    methods = analysis.document["methods"]
    assert "3 recordings, with 3 to 4 channels at 100 to 128 Hz" in methods
    assert "notch at 60 Hz (1 of 3 recordings: s2)." in methods
    assert "low-pass at 30 Hz (2 of 3 recordings: all but s2)." in methods
    assert methods.count("Epochs ran from") == 1
    epochs = [pd.read_table(path) for path in analysis.folder.glob("subjects/*/epochs.tsv")]
    kept = [len(each.query("status == 'ok' and role == 'control'")) for each in epochs]
    assert f"{min(kept)} to {max(kept)} (median {np.median(kept):g}) controls" in methods


def test_methods_that_differ_in_a_number_for_everyone_give_its_range():
    documents = [{"subject": f"s{n}", "methods": f"It took {n} of 9. Done."} for n in range(2, 7)]
    assert describe_processing(documents) == "It took [2 to 6] of 9. Done."


def test_files_of_one_name_are_told_apart(tmp_path):
    paths = [tmp_path / folder / "recording.xdf" for folder in ("monday", "friday")]
    assert [source.name for source in find_sources(paths)] == [
        "monday_recording",
        "friday_recording",
    ]
    with pytest.raises(InputError, match="given 2 times"):
        find_sources([*paths, paths[0]])


def test_the_p3_of_a_real_cohort_is_positive(data, tmp_path):
    files = sorted((data / "p3-erpcore").glob("*-epo.fif"))
    analysis = analyze(files, None, Options(ica=False), out=tmp_path, only=["measures"], jobs=1)
    found = steps_of(analysis)["measures"]["summary"]
    assert found["n"] == 6
    assert found["low"] > 0
