import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import roc_auc_score

from rtmon import InputError, Paradigm
from rtmon.analysis.decoding import component_window, cross_decode, decode, decode_within
from rtmon.analysis.options import Options
from rtmon.analysis.step import Cohort, Member
from rtmon.analysis.steps.decoders import CURVES, Decoder
from rtmon.analysis.steps.decoding import Scores, combine_across, save_scores
from rtmon.cli import analyze as command
from rtmon.erp.measures import roc_auc
from rtmon.simulation import head
from tests.analysis.known import P3, bump, write

TIMES = np.arange(0, 0.91, 0.1).round(1)
SITES = head.site_directions(head.choose_cap(19))
PARIETAL = head.pattern_under(SITES, head.site_directions(["Pz"]))
OCCIPITOTEMPORAL = -head.pattern_under(SITES, head.site_directions(["P7", "P8"]), 0.7)
OCCIPITOTEMPORAL *= np.linalg.norm(PARIETAL) / np.linalg.norm(OCCIPITOTEMPORAL)
IS_TARGET = np.arange(300) % 3 == 0


def experiment(pattern, peak, seed):
    """Noise that the channels share, and a wave on the targets."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(0, 2, (300, 19, len(TIMES))) + rng.normal(0, 4, (300, 1, len(TIMES)))
    return noise + 3 * IS_TARGET[:, None, None] * np.outer(pattern, bump(TIMES, peak, 0.2))


@pytest.fixture(scope="module")
def p3():
    return decode(experiment(PARIETAL, 0.4, 0), IS_TARGET)


def test_scores_rise_where_the_wave_is_and_are_at_chance_elsewhere(p3):
    assert p3.auc[TIMES == 0.4] > 0.85
    assert p3.auc[TIMES != 0.4].mean() == pytest.approx(0.5, abs=0.04)
    assert p3.generalisation[TIMES == 0.4][:, TIMES != 0.4].mean() == pytest.approx(0.5, abs=0.04)


def test_the_pattern_is_the_topography_that_was_planted(p3):
    assert np.corrcoef(p3.patterns[:, 4], PARIETAL)[0, 1] > 0.95


def test_a_p3_decoder_finds_a_later_p600_and_an_n170_decoder_does_not(p3):
    sentences = experiment(PARIETAL, 0.7, 1)
    n170 = decode(experiment(OCCIPITOTEMPORAL, 0.2, 2), IS_TARGET)
    from_p3 = roc_auc(cross_decode(p3, TIMES == 0.4, sentences), IS_TARGET)
    from_n170 = roc_auc(cross_decode(n170, TIMES == 0.2, sentences), IS_TARGET)
    assert n170.auc[TIMES == 0.2] > 0.8
    assert TIMES[from_p3.argmax()] == 0.7
    assert from_p3.max() > 0.85
    assert from_n170[TIMES == 0.7] < 0.62


def test_auc_agrees_with_scikit_learn_ties_included():
    scores = np.random.default_rng(0).integers(0, 5, 300) + IS_TARGET
    assert roc_auc(scores, IS_TARGET) == pytest.approx(roc_auc_score(IS_TARGET, scores))


def test_the_manual_gives_the_times_at_which_each_paradigm_is_trained():
    page = (Path(__file__).parents[2] / "docs" / "cross-decoding.md").read_text("utf-8")
    rows = re.findall(r"^\| `([\w-]+)` \| (\d+) to (\d+) ms \|", page, re.MULTILINE)
    assert {"p3", "n400", "n400-written", "n170", "p600"} <= {name for name, *_ in rows}
    for name, *span in rows:
        contrast = Paradigm.load(name).contrasts[0]
        assert component_window(contrast, contrast.span) == tuple(int(ms) / 1000 for ms in span)


def test_a_decoder_beats_chance_in_its_own_task_only_if_there_is_a_wave():
    curve, p = decode_within(experiment(PARIETAL, 0.4, 0), IS_TARGET, TIMES == 0.4)
    assert TIMES[curve.argmax()] == 0.4
    assert p < 1e-6
    noise = np.random.default_rng(0).normal(size=(20, 45, 4, 1))
    found = sum(decode_within(own, IS_TARGET[:45], np.ones(1, bool))[1] <= 0.05 for own in noise)
    assert found <= stats.binom.ppf(0.99, 20, 0.05)


def test_further_recordings_stand_beside_the_first_and_the_within_task_decoder(tmp_path):
    cap = ["Fz", "Cz", "Pz"]
    for name, effect, seconds in (("p600", 3, 60), ("p3", 3, 80), ("n400", 4, 80), ("mmn", 0, 30)):
        write(tmp_path / f"s1_{name}.xdf", 1, effect, Paradigm.load(name), cap, 100, seconds)
    also = [str(tmp_path / "{subject}_n400.xdf"), f"mmn={tmp_path / 's1_mmn.xdf'}"]
    flags = {"train_also": also, "only": ["cross-decoding"], "out": tmp_path / "out"}
    with pytest.raises(InputError, match="adds to --train-on"):
        command.analyze([tmp_path / "s1_p600.xdf"], train_also=also)
    command.analyze([tmp_path / "s1_p600.xdf"], train_on=tmp_path / "s1_p3.xdf", **flags)
    table = pd.read_table(tmp_path / "out" / "decoders.tsv", index_col="decoder")
    assert dict(table.from_ms) == {"p3": 350, "n400": 550, "mmn": 150, "within-task": 650}
    assert table.auc["n400"] < 0.3 < 0.7 < min(table.auc[["p3", "within-task"]])
    assert list(table.index[table.p_holm < 0.05]) == ["p3", "n400"]
    assert np.isnan(table.p["mmn"])


def test_a_cohort_counts_scores_below_chance_and_tests_only_classifiers_that_work(tmp_path):
    rng, members = np.random.default_rng(0), []
    # Each decoder's AUC in its own task and in the tested one.
    truth = {"p3": (0.8, 0.7), "n400": (0.7, 0.3), "n170": (0.8, 0.5), "idle": (0.49, 0.6)}
    scores = rng.normal([*truth.values(), (0.7, 0.7)], 0.02, (12, 5, 2))
    for n, own in enumerate(scores):
        (folder := tmp_path / str(n)).mkdir()
        matrix = rng.normal(0.5, 0.02, (10, 10)) + 0.2 * (TIMES == 0.7)
        save_scores(folder / "cross-decoding", Scores(matrix[4], matrix, TIMES, TIMES))
        curves = {"curves": matrix[:5], "own_curve": 0.45 + 0.3 * (TIMES == 0.4)}
        np.savez(folder / CURVES, times=TIMES, training_times=TIMES, **curves)
        decoders = [
            Decoder(name, (0.35, 0.45), first, 1, second, 1)._asdict()
            for name, (first, second) in zip([*truth, "within-task"], own, strict=True)
        ]
        summary = {"auc": own[0, 1], "window": (0.65, 0.75), "decoders": decoders}
        members.append(Member(str(n), folder, summary, []))
    found = combine_across(Cohort(P3, P3.contrasts[0], members, Options(), tmp_path))
    assert list(found.summary["usable_training_times"]) == [0.4]
    table = pd.read_table(tmp_path / "decoders.tsv", index_col="decoder")
    assert list(table.index[table.p_holm < 0.05]) == ["p3", "n400"]
    assert table.n_below_chance["n400"] == 12
    assert table.p["n170"] == pytest.approx(stats.wilcoxon(scores[:, 2, 1] - 0.5).pvalue, abs=1e-6)
    assert "idle is not shown to beat chance" in found.finding
    pairs = {(each["first"], each["second"]): each["p"] for each in found.summary["pairs"]}
    inverted = stats.wilcoxon(scores[:, 0, 1], 1 - scores[:, 1, 1]).pvalue
    assert pairs["p3", "n400"] == pytest.approx(inverted)
    assert pairs["p3", "n170"] < 0.001
    assert len(pairs) == 6
