import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from rtmon import InputError, Paradigm, replay
from rtmon.cli.train import train
from rtmon.decoders.model import Model
from rtmon.training.command import _paradigm_file
from rtmon.training.own import split, subject_of
from tests.decoders.trials import session
from tests.support import rtmon

UNUSUAL = {"under": ["T7"], "latency": 0.2, "jitter": 0.01, "width": 0.15}


def write(path, seed, labels=None, cap=("Fz", "Cz", "Pz", "T7", "T8", "C3"), n=48, size=15):
    """An epoched file with a response that no shipped model looks for."""
    trials = session(cap=cap, n=n, size=size, seed=seed, **UNUSUAL)
    codes = 1 + (trials.is_target if labels is None else labels)
    events = np.c_[np.arange(n) * 250, np.zeros(n, int), codes]
    names = {name: code for code, name in enumerate(["standard", "target"], 1) if code in codes}
    info = mne.create_info(list(trials.channels.names), 125.0, "eeg")
    volts = trials.epochs * 1e-6
    mne.EpochsArray(volts, info, events, trials.times[0], names, verbose="error").save(path)
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    return [write(folder / f"sub-0{seed}-epo.fif", seed) for seed in (1, 2, 3)]


def replayed_auc(path, paradigm):
    kept = [trial for trial in replay(path, paradigm).trials if trial.status == "ok"]
    return roc_auc_score([t.role == "target" for t in kept], [t.score for t in kept])


def test_a_trained_model_works_from_its_paradigm_on_a_new_person_and_cap(files, tmp_path):
    done = rtmon("train", *files, "--out", tmp_path / "model", "--licence", "CC0")
    assert done.returncode == 0, done.stderr
    assert "folds split by subject" in done.stdout
    card = Model(tmp_path / "model" / "decoder.onnx").card
    assert card.scores["mean AUC, folds by subject"] > 0.85
    assert [(s.name, s.licence) for s in card.training_data] == [(f.name, "CC0") for f in files]
    new = write(tmp_path / "new-epo.fif", 9, cap=("C3", "T8", "FT7", "TP7", "Pz", "Cz", "Fz"))
    assert replayed_auc(new, tmp_path / "model" / "decoder.toml") > 0.85 > replayed_auc(new, "p3")


def test_a_trained_eegnet_finds_the_response_in_a_new_person(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr("rtmon.training.networks._DETECTOR_PASSES", 30)  # half, to save time
    *known, new = (
        write(tmp_path / f"sub-0{seed}-epo.fif", seed, cap=("Pz", "T7", "T8"), n=36, size=60)
        for seed in (1, 2, 3)
    )
    train(known, model="eegnet", out=tmp_path / "model")
    card = Model(tmp_path / "model" / "decoder.onnx").card
    assert card.description.startswith("EEGNet")
    assert card.scores["mean AUC, folds by subject"] > 0.9
    assert replayed_auc(new, tmp_path / "model" / "decoder.toml") > 0.9 > replayed_auc(new, "p3")


def test_the_written_paradigm_keeps_the_flags(files, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)  # a linear model must not import it
    train(files[:2], target=["t*"], tmax=0.7, out=tmp_path / "mine.onnx")
    written = Paradigm.load(tmp_path / "mine.toml").to_dict()
    assert Path(written["contrasts"][0]["decoder"]) == (tmp_path / "mine.onnx").resolve()
    written["contrasts"][0]["decoder"] = None
    assert written == Paradigm.load().replace(target="t*", tmax=0.7).to_dict()


def test_the_written_paradigm_keeps_blocks_and_sounds_of_any_name(tmp_path):
    paradigm = Paradigm.load("local-global").replace(
        sounds={"Käse 1.wav": {"file": str(tmp_path.resolve() / "1.wav")}}
    )
    (tmp_path / "mine.toml").write_text(_paradigm_file(paradigm, "mine.onnx"), "utf-8")
    written = Paradigm.load(tmp_path / "mine.toml")
    assert (written.sounds, written.sequence) == (paradigm.sounds, paradigm.sequence)


def test_a_recording_without_a_response_scores_at_chance(tmp_path, capsys):
    train([write(tmp_path / "one-epo.fif", 1, n=240, size=0)], out=tmp_path)
    scores = Model(tmp_path / "decoder.onnx").card.scores
    assert scores["mean AUC, folds by part of the recording"] == pytest.approx(0.5, abs=0.1)
    assert "may not hold for other people" in capsys.readouterr().out


def test_bad_input_is_refused_and_nothing_is_overwritten(files, tmp_path):
    (tmp_path / "decoder.json").write_text("mine", "utf-8")
    apart = [write(tmp_path / f"{n}-epo.fif", n, labels=np.arange(48) < n) for n in (1, 48)]
    out = tmp_path / "new"
    for message, inputs, options in (
        ("never overwrites", files, {"out": tmp_path}),
        ("same trials", files[:1] * 2, {"out": out}),
        ("at least 10 kept trials", apart[:1], {"out": out}),
        ("conditions are mixed", apart, {"out": out}),
        ('Did you mean "linear"', files, {"model": "liner"}),
    ):
        with pytest.raises(InputError, match=message):
            train(inputs, **options)
    assert (tmp_path / "decoder.json").read_text("utf-8") == "mine"
    assert not out.exists()


@pytest.mark.parametrize(
    ("path", "subject"),
    [
        ("sub-01_run-2_eeg.vhdr", "sub-01"),
        ("study/sub-P7/ses-1/eeg/a.edf", "sub-p7"),
        ("subject04-epo.fif", "sub-04"),
        ("subjects/subset.edf", None),
    ],
)
def test_subjects_are_read_from_paths(path, subject):
    assert subject_of(Path(path)) == subject


def test_a_subjects_runs_stay_in_one_fold():
    paths = [Path(f"sub-{n // 2}_run-{n % 2}.edf") for n in range(24)]
    runs = np.repeat(np.arange(24), 3)
    name, folds = split(paths, runs, np.zeros(72), 1.0)
    assert (name, len(folds)) == ("subject", 10)
    assert (np.sum([fold.test for fold in folds], axis=0) == 1).all()
    assert all(not set(runs[fold.train] // 2) & set(runs[fold.test] // 2) for fold in folds)
    assert split(paths[:2], runs[:6], np.zeros(6), 1.0)[0] == "run"


def test_overlapping_epochs_never_straddle_a_fold():
    onsets = np.arange(100) * 0.2
    for fold in split([Path("a.edf")], np.zeros(100, int), onsets, 1.0)[1]:
        assert np.abs(onsets[fold.train, None] - onsets[fold.test]).min() > 1.0
