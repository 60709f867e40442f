import dataclasses
import json
import tracemalloc

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import iirnotch

from rtmon import Chunk, InputError, Marker, Monitor, Paradigm, replay
from rtmon.decoders.model import Model
from rtmon.simulation.subject import Mix
from tests.engine.rig import MIDLINE, P3, PLAIN, alerts, items, noise, run, simulate, targets


@pytest.fixture(scope="module")
def eventful():
    """Blinks, a bad channel, jitter, a dropout, a spike, NaN and a clock that is set back."""
    subject, data, timestamps, markers = simulate(40, channels=20)
    timestamps += np.random.default_rng(0).uniform(-0.003, 0.003, len(timestamps))
    data[3, 1500], data[5, 2000:2010] = 2e6, np.nan
    kept = np.r_[:2500, 2540 : len(timestamps)]
    data, timestamps = data[:, kept], timestamps[kept]
    arrivals = [np.searchsorted(timestamps, marker.timestamp) for marker in markers]
    arrivals[4] += 400
    timestamps[4000:] -= 100
    markers = [
        Marker(marker.code, marker.timestamp - 100 * (arrival >= 4000))
        for marker, arrival in zip(markers, arrivals, strict=True)
    ]

    def monitor(sizes):
        return run(P3, subject.channels, 128, items(data, timestamps, markers, sizes, arrivals))

    return monitor, monitor([10**6]), markers


@settings(max_examples=8)
@given(st.lists(st.integers(1, 400), min_size=1, max_size=6).filter(lambda sizes: sum(sizes) > 12))
def test_chunking_changes_no_result(eventful, sizes):
    monitor, whole, _ = eventful
    chunked = monitor(sizes)
    assert chunked.trials == whole.trials
    assert chunked.status() == whole.status()
    np.testing.assert_equal(*(dataclasses.asdict(m.waveforms()[0]) for m in (chunked, whole)))


def test_every_marker_has_one_row_whatever_happens(eventful):
    _, whole, markers = eventful
    assert sorted(t.timestamp for t in whole.trials) == sorted(m.timestamp for m in markers)
    assert [trial.trial for trial in whole.trials] == list(range(1, len(markers) + 1))
    assert {"ok", "gap", "invalid-samples"} <= {trial.status for trial in whole.trials}
    json.dumps(dataclasses.asdict(whole.status()), allow_nan=False)


@pytest.fixture
def real_file(data):
    return data / "p3-eeglab" / "eeglab_data.set"


@pytest.fixture
def synthetic_file(tmp_path):
    """Like the real one, and made without rtmon: drifting noise on offsets, hum and a response."""
    names = [*mne.channels.make_standard_montage("biosemi32").ch_names, "EOG1", "EOG2"]
    rng, (samples, times) = np.random.default_rng(0), noise(len(names), 40, 128, size_uv=10)
    onsets = np.cumsum(rng.integers(90, 200, 24)) / 128 + 1  # some epochs overlap
    response = np.exp(-(((times - onsets[:, None] - 0.4) / 0.1) ** 2)).sum(axis=0)
    shapes = [np.ones(len(times)), times, np.sin(2 * np.pi * 50 * times), response]
    samples += rng.normal(0, [500, 2, 10, 10], (len(names), 4)) @ shapes
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(samples * 1e-6, mne.create_info(names, 128, "eeg"))
        raw.set_annotations(mne.Annotations(onsets, 0, "square")).save(tmp_path / "like_raw.fif")
    return tmp_path / "like_raw.fif"


@pytest.mark.parametrize("file", ["real_file", "synthetic_file"])
@pytest.mark.parametrize("reference", ["average", ["P7", "P8"]])
def test_averages_agree_with_mne(request, file, reference):
    path = request.getfixturevalue(file)
    rules = dict.fromkeys(P3.rejection.model_dump(), 0)
    paradigm = PLAIN.replace(target="square", cleaning={"reference": reference}, rejection=rules)
    results = replay(path, paradigm)

    with mne.use_log_level("error"):
        raw = mne.io.read_raw(path, preload=True).drop_channels(["EOG1", "EOG2"])
        raw.apply_function(lambda samples: samples - samples[0])
        causal = {"method": "iir", "phase": "forward"}
        raw.filter(0.1, 30, iir_params={"order": 2, "ftype": "butter"}, **causal)
        for hz in (50, 60):
            notch = np.concatenate(iirnotch(hz, 30, fs=128))[None]
            raw.filter(hz + 1, hz - 1, iir_params={"sos": notch}, **causal)
        raw.set_eeg_reference(reference)
        events, _ = mne.events_from_annotations(raw, {"square": 1})
        epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, preload=True)

    ours = results.waveforms[0].target
    np.testing.assert_allclose(results.waveforms[0].times, epochs.times)
    np.testing.assert_allclose(ours.mean, epochs.average().data * 1e6, atol=0.01, rtol=0)
    theirs = epochs.get_data(units="uV")
    np.testing.assert_allclose(ours.sem, theirs.std(0, ddof=1) / len(theirs) ** 0.5, atol=0.01)
    region = epochs.get_data(list(results.status.contrasts[0].region), units="uV")
    amplitudes = region[..., (epochs.times >= 0.3) & (epochs.times <= 0.6)].mean(axis=(1, 2))
    np.testing.assert_allclose([t.amplitude_uv for t in results.trials], amplitudes, atol=0.01)


def test_a_trial_is_given_with_the_last_sample_of_its_epoch_and_before_statistics():
    data, timestamps = noise(3, 3, 100)
    seen = []

    def on_trial(trial):
        seen.append((trial, monitor.status().contrasts[0].n_target))

    monitor = Monitor(PLAIN, MIDLINE, 100, on_trial=on_trial)
    monitor.push(Marker("target", 1.0))
    assert not monitor.push(Chunk(data[:, :180], timestamps[:180]))
    [trial] = monitor.push(Chunk(data[:, 180:181], timestamps[180:181]))
    assert seen == [(trial, 0)]
    assert monitor.status().contrasts[0].n_target == 1


def test_a_marker_has_a_row_in_each_contrast_that_it_matches():
    paradigm = Paradigm.load("language-passive")
    markers = [Marker(code, 1.0 + i) for i, code in enumerate(["bide", "nide", "giden", "bid"])]
    monitor = run(paradigm, MIDLINE, 100, items(*noise(3, 7, 100), markers))
    assert [(t.contrast, t.trial, t.marker, t.role) for t in monitor.trials] == [
        ("lexical", 1, "bide", "control"),
        ("semantic", 1, "bide", "target"),
        ("lexical", 2, "nide", "target"),
        ("syntactic", 1, "giden", "target"),
    ]
    assert monitor.status().contrasts[2].window == pytest.approx((0.46, 0.7))


@pytest.mark.parametrize(("n_channels", "rate"), [(3, 50), (128, 500), (256, 2048)])
def test_any_cap_and_rate_gives_the_simulated_wave(n_channels, rate):
    mix = Mix.only(effect=1, background=0.1)
    subject, *signal = simulate(12, channels=n_channels, rate=rate, mix=mix)
    paradigm = P3.replace(cleaning={"reference": "recorded"}, rejection={"flat_uv": 0})
    [waves] = run(paradigm, subject.channels, rate, items(*signal, sizes=[rate])).waveforms()
    truth = subject.components["p3"]
    pz = waves.target.mean[subject.channels.find("Pz")]
    assert waves.times[pz.argmax()] == pytest.approx(truth.latency, abs=0.04)
    assert pz.max() == pytest.approx(truth.amplitude_uv, rel=0.35)


def test_memory_does_not_grow_with_the_signal():
    monitor = Monitor(P3, [*MIDLINE, "Fp1"], 50)
    data, timestamps = noise(4, 100, 50)
    used = []
    tracemalloc.start()
    for repeat in range(4):
        monitor.push(Chunk(data, timestamps + 100 * repeat))
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[1] < data.nbytes / 4


def test_a_decoder_that_raises_costs_only_its_scores(monkeypatch):
    monitor = Monitor(P3, MIDLINE, 100)
    monkeypatch.setattr(Model, "__call__", lambda *_: 1 / 0)
    for item in items(*noise(3, 5, 100), targets(1, 2)):
        monitor.push(item)
    assert [(t.status, t.score) for t in monitor.trials] == [("ok", None)] * 2
    assert all(trial.amplitude_uv is not None for trial in monitor.trials)
    [alert] = alerts(monitor, "decoder-failed:p3")
    assert alert.level == "error"
    assert "ZeroDivisionError" in alert.message


def test_channels_without_names_still_have_averages():
    monitor = run(P3, ["1", "2"], 100, items(*noise(2, 5, 100), targets(1, 2)))
    assert [(t.status, t.amplitude_uv, t.score) for t in monitor.trials] == [("ok", None, None)] * 2
    assert np.isfinite(monitor.waveforms()[0].target.mean).all()
    assert "--cap" in alerts(monitor, "no-region:p3")[0].remedy


def test_a_chunk_of_the_wrong_shape_is_refused():
    data, timestamps = noise(3, 1, 100)
    with pytest.raises(InputError, match=r"3 channels, samples.*\(100, 3\)"):
        Monitor(PLAIN, MIDLINE, 100).push(Chunk(data.T, timestamps))


def test_the_recent_signal_comes_without_holes_or_repeats():
    data, timestamps = noise(3, 4, 500)
    monitor, windows, since = Monitor(PLAIN, MIDLINE, 500), [], 0
    for item in items(data, timestamps + 70, targets(71.5), sizes=[7]):
        monitor.push(item)
        windows.append(monitor.recent_signal(since))
        since = windows[-1].next
    whole = monitor.recent_signal()
    np.testing.assert_allclose(np.hstack([w.data for w in windows]), whole.data, atol=1e-5)
    assert (whole.start, whole.rate, whole.data.shape) == (0, 125, (3, 500))
    assert [marker for window in windows for marker in window.markers] == targets(1.5)


@pytest.mark.parametrize(("elsewhere", "is_warned"), [(0.95, True), (0.3, False)])
def test_a_reference_that_cancels_the_component_raises_an_alert_with_both_amplitudes(
    elsewhere, is_warned
):
    cap = [*MIDLINE, "F3", "F4", "C3", "C4", "T7", "T8", "Oz"]
    data, times = noise(len(cap), 64, 128.0)
    markers = [Marker("standard" if n % 3 else "target", 2.0 + n) for n in range(60)]
    wave = sum(np.exp(-(((times - m.timestamp - 0.45) / 0.15) ** 2)) for m in markers[::3])
    data += np.outer(np.where(np.array(cap) == "Pz", 12, 12 * elsewhere), wave)
    averaged, recorded = (
        run(PLAIN.replace(cleaning={"reference": name}), cap, 128.0, items(data, times, markers))
        for name in ("average", "recorded")
    )
    assert not alerts(recorded, "reference:p3")
    assert len(alerts(averaged, "reference:p3")) == is_warned
    for alert in alerts(averaged, "reference:p3"):
        before, after = (each.status().contrasts[0] for each in (recorded, averaged))
        assert f"{before.amplitude_uv:.1f} ± {before.sme_uv:.1f} µV as recorded" in alert.message
        assert f"becomes {after.amplitude_uv:.1f} ± " in alert.message


def test_swapped_codes_never_turn_a_dip_after_rare_stimuli_into_the_component():
    subject, data, times, markers = simulate(200, channels=MIDLINE, mix=Mix(effect=-3, blinks=0))
    swapped = P3.replace(target="standard", control="target")
    monitor = run(swapped, subject.channels, 128.0, items(data, times, markers), whole_file=True)
    [contrast] = monitor.status().contrasts
    assert (contrast.amplitude_uv > 5, contrast.finding) == (True, "other-difference")
    assert "swapped" in contrast.explanation
    assert contrast.caveats[0] == "codes may be swapped"


def test_it_says_how_long_chunks_may_gather_without_delaying_a_trial():
    data, times = noise(3, 8, 250)
    monitor, promised = Monitor(PLAIN, MIDLINE, 250), []
    for item in items(data, times, targets(2.0, 2.7, 5.0), (2,)):
        if monitor.push(item):
            # It has been due for the last 24 ms, in which the decoders run.
            assert max(promised[-2:]) <= 0.024 < 0.4 < promised[-55]
        promised.append(monitor.next_trial_in_s)
    assert len(monitor.trials) == 3
    assert promised[-1] == np.inf
