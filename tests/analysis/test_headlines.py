"""The sentences at the top of a report, on signals whose truth is known."""

from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from rtmon import InputError, Paradigm
from rtmon.analysis.latency_methods import METHODS
from rtmon.analysis.loading import Event, Signal
from rtmon.analysis.options import Options
from rtmon.analysis.step import Cohort, Member, Subject
from rtmon.analysis.steps.catalogue import STEPS
from rtmon.analysis.steps.stored import save_averages
from rtmon.channels import Channels
from rtmon.report import figures, maps
from rtmon.runs.analyze import analyze
from tests.analysis.known import P3, bump, cleaned_trials, steps_of

QUICK = Options(permutations=200, ica=False)
CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
CHANNELS = Channels.from_labels(CAP)
PARIETAL = np.isin(CAP, ["P3", "Pz", "P4"])
TIMES = np.arange(-20, 81) / 100
WAVE = bump(TIMES, 0.45, 0.4)
IS_TARGET = np.arange(60) % 3 == 0
AS_GIVEN = P3.replace(cleaning={"find_bad_channels": False}, filter={"lowpass_hz": 50})


def oddball(effect, seed=0):
    """(trials, channels, times) µV: noise, and `effect` in the targets."""
    noise = np.random.default_rng(seed).normal(0, 3, (len(IS_TARGET), len(CAP), len(TIMES)))
    return noise + IS_TARGET[:, None, None] * effect


def trials_of(data, paradigm=AS_GIVEN):
    starts = range(0, data[:, 0].size, len(TIMES))
    events = [
        Event("target" if is_target else "standard", at / 10, at + 20)
        for at, is_target in zip(starts, IS_TARGET, strict=True)
    ]
    segments = tuple(slice(at, at + len(TIMES)) for at in starts)
    signal = Signal(CHANNELS, 100.0, np.hstack(data), segments, tuple(events), epoched=True)
    return cleaned_trials(signal, paradigm, ica=False, rejection="none")[2]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a step for one person's trials, or a list of them. Pictures take most of its time."""
    monkeypatch.setattr(figures, "picture", lambda figure, caption: caption)
    monkeypatch.setattr(maps, "can_map", lambda channels: False)

    def run(step, people, **options):
        chosen, members = replace(QUICK, **options), []
        if not isinstance(people, list):
            return STEPS[step].run(Subject("", people, chosen, tmp_path, {}))
        for number, trials in enumerate(people):
            (folder := tmp_path / str(number)).mkdir(exist_ok=True)
            save_averages(folder, trials)
            summary = {} if step == "clusters" else run(step, trials, **options).summary
            members.append(Member(folder.name, folder, summary, ()))
        return STEPS[step].combine(Cohort(P3, P3.contrasts[0], members, chosen, tmp_path))

    with mne.use_log_level("error"):
        yield run


def test_a_reference_that_cancels_the_component_is_named_with_both_amplitudes(tmp_path):
    data = oddball(np.outer(np.where(PARIETAL, 10, 9), WAVE))
    events = np.c_[1000 * np.arange(len(data)), 0 * IS_TARGET, 2 - IS_TARGET]
    info, names = mne.create_info(CAP, 100, "eeg"), {"target": 1, "standard": 2}
    path = tmp_path / "a-epo.fif"
    mne.EpochsArray(data * 1e-6, info, events, TIMES[0], names, verbose="error").save(path)
    analysis = analyze([path], AS_GIVEN, QUICK, out=tmp_path / "a", only=["measures"])
    step, (warning,) = steps_of(analysis)["measures"], analysis.document["warnings"]
    wave = (data[IS_TARGET].mean(axis=0) - data[~IS_TARGET].mean(axis=0))[PARIETAL].mean(axis=0)
    recorded = wave[50:81].mean() - wave[:21].mean()
    assert step["summary"]["as_recorded_uv"] == pytest.approx(recorded, abs=0.001)
    assert f"P3: {recorded:.1f} ± " in warning
    assert f"becomes {step['summary']['amplitude_uv']:.1f} ± " in warning
    assert step["finding"].endswith(warning)
    page = (tmp_path / "a" / "report.html").read_text("utf-8")
    assert page.index("removes most of the P3") < page.index("Target minus control")


@pytest.mark.parametrize(("elsewhere", "is_warned"), [(9, True), (3, False)])
def test_a_cohort_is_warned_alike_but_not_of_an_ordinary_loss(run, tmp_path, elsewhere, is_warned):
    effect = np.outer(np.where(PARIETAL, 10, elsewhere), WAVE)
    people = [trials_of(oddball(effect, seed)) for seed in range(3)]
    for outcome in (run("measures", people[0]), run("measures", people)):
        assert ("removes most of the P3" in outcome.finding) == is_warned
    grand = mne.read_evokeds(tmp_path / "grand-ave.fif")[0].info
    assert (grand["custom_ref_applied"], grand["description"]) == (1, "Reference: average")


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # MNE's own, on reading metadata
@pytest.mark.parametrize(("n_first", "is_warned"), [(30, False), (45, True)])
def test_pooling_unequal_types_of_block_is_warned_of(n_first, is_warned):
    trials = trials_of(oddball(0))
    trials.epochs.metadata["marker"] = ["a"] * n_first + ["b"] * (60 - n_first)
    contrast = trials.contrast.model_copy(update={"strata": (("a",), ("b",))})
    said = " ".join(replace(trials, contrast=contrast).warnings)
    assert ("have 45, 15 kept trials" in said) == bool(said) == is_warned


def test_the_eeglab_p3_is_not_cancelled_without_a_word(data, tmp_path):
    path, paradigm = data / "p3-eeglab" / "eeglab_data.set", P3.replace(target="square")
    analysis = analyze([path], paradigm, QUICK, out=tmp_path, only=["measures"])
    summary = steps_of(analysis)["measures"]["summary"]
    assert summary["amplitude_uv"] < 1.5
    assert 9 < summary["as_recorded_uv"] < 13
    assert "average reference removes most of the P3" in analysis.document["warnings"][0]
    assert "n1_amplitude" not in set(pd.read_table(tmp_path / "measures.tsv").measure)
    for name in ("clean-epo.fif", "erp-ave.fif"):
        info = mne.io.read_info(tmp_path / name, verbose="error")
        assert (info["highpass"], info["lowpass"]) == pytest.approx((0.1, 30))
        assert info["custom_ref_applied"]


def test_the_latency_headline_is_that_of_the_first_method_however_few_it_times(run):
    half = (np.arange(len(IS_TARGET)) % 6 == 0)[:, None, None]
    some = trials_of(oddball(half * np.outer(np.where(PARIETAL, 25, 0), WAVE)))
    outcome = run("latency", some)
    n, every = outcome.summary["n_timed"].values()
    assert 7 < n <= 10 < every == 20
    assert outcome.finding.startswith(f"The default method timed {n} of 20 targets: median")
    assert outcome.summary["methods"]["default"]["median_ms"] == pytest.approx(450, abs=15)
    none = trials_of(oddball(0))
    outcome = run("latency", none)
    stray = outcome.summary["n_timed"]["default"]
    assert outcome.finding.endswith(f"timed {stray} of 20 targets, too few for a latency.")
    finding = run("latency", [none, some]).finding
    assert finding.startswith(
        f"The default method timed {n + stray} of 40 targets. 1 of 2 subjects"
    )
    finding = run("latency", some, latency_methods=("m1", "default")).finding
    assert finding.startswith("The peak method timed 20 of 20")
    assert finding.endswith("with or without a response.")


def test_all_latency_methods_follow_a_clear_wave_and_the_default_leads(run, tmp_path, monkeypatch):
    monkeypatch.setattr("rtmon.analysis.classical_latency._MAX_ICA_SAMPLES", 1000)  # to save time
    peaks = np.random.default_rng(1).uniform(0.38, 0.52, len(IS_TARGET))
    waves = bump(TIMES, peaks[:, None, None], 0.3) * np.where(PARIETAL, 30, 0)[:, None]
    trials = trials_of(oddball(waves))
    outcome = run("latency", trials, latency_methods=("all",))
    assert outcome.finding.startswith("The default method timed")
    table = pd.read_table(tmp_path / "latencies.tsv")
    assert list(table)[2:] == [f"{method}_ms" for method in METHODS]
    assert table.iloc[:, 2:].corrwith(pd.Series(peaks[IS_TARGET])).min() > 0.8


@pytest.mark.parametrize("n_people", [1, 7])
def test_the_components_cluster_leads_although_its_counter_pole_is_larger(run, n_people):
    pattern = np.where(PARIETAL, 4, np.where(np.char.startswith(CAP, "F"), -4, 0))
    paradigm = AS_GIVEN.replace(cleaning={"reference": "recorded"})
    people = [trials_of(oddball(np.outer(pattern, WAVE), n), paradigm) for n in range(n_people)]
    outcome = run("clusters", people if n_people > 1 else people[0])
    first, second, *_ = outcome.summary["clusters"]
    assert (first["sign"], first["role"]) == ("negative", "counter-pole")
    assert (set(second["channels"][:3]), second["role"]) == ({"P3", "Pz", "P4"}, "component")
    own = outcome.finding.index("The positive cluster in the P3's sites and window is significant")
    assert own < outcome.finding.index("A negative one") < outcome.finding.index("counter-pole")


def test_a_cluster_at_another_time_is_neither_the_component_nor_its_counter_pole(run):
    effect = np.outer(np.where(PARIETAL, 8, -8), bump(TIMES, 0.1, 0.15))
    outcome = run("clusters", trials_of(oddball(effect)))
    assert {each["role"] for each in outcome.summary["clusters"] if each["p"] <= 0.05} == {"other"}
    assert "window is significant" not in outcome.finding
    assert "The largest other one is" in outcome.finding


@pytest.mark.parametrize(
    ("stimuli", "carried", "peaks_ms"),
    [
        ({"modality": "auditory"}, False, (80, 140)),
        ({"modality": "Visual"}, True, (130, 200)),
        ({}, True, (80, 140)),
        ({}, False, (None, None)),
    ],
)
def test_p1_and_n1_are_measured_only_where_and_when_the_modality_has_them(
    run, stimuli, carried, peaks_ms
):
    heard, seen = (
        bump(TIMES, p1, 0.06) - bump(TIMES, n1, 0.06) for p1, n1 in ((0.08, 0.14), (0.13, 0.2))
    )
    data = oddball(0) + 8 * np.where(np.char.startswith(CAP, "O")[:, None], seen, heard)
    paradigm = AS_GIVEN.replace(stimuli=stimuli, cleaning={"reference": "recorded"})
    outcome = run("measures", replace(trials_of(data, paradigm), carries_paradigm=carried))
    found = {
        each.measure: round(each.value) for each in outcome.measures if each.condition == "all"
    }
    assert (found.get("p1_latency"), found.get("n1_latency")) == peaks_ms
    assert ("Give --modality" in str(outcome.blocks)) == (not stimuli)


def test_what_a_paradigm_says_of_its_modality():
    shipped = {name: Paradigm.load(name).modality for name in ("p3", "mmn", "n170", "n400-written")}
    assert shipped == {"p3": None, "mmn": "auditory", "n170": "visual", "n400-written": "visual"}
    assert P3.replace(evidence={"sensory_channels": ["Oz", "PO8"]}).modality == "visual"
    chosen = P3.replace(stimuli={"modality": "visual"}, evidence={"sensory_channels": ["P8"]})
    assert chosen.evidence.sensory_channels == ("P8",)
    with pytest.raises(InputError, match="'auditory' or 'visual'"):
        P3.replace(stimuli={"modality": "tactile"})
