"""Senders whose timestamps mislead. The truth is a pulse 450 ms after each stimulus."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtmon import Marker, Monitor, replay
from rtmon.analysis.loading import load
from rtmon.erp.clock_steps import MarkerClock
from rtmon.erp.timestamps import SampleRepair, measure_rate
from rtmon.inputs.files import open_recording
from rtmon.streams.records import Offset, Opened, Packet
from rtmon.streams.xdf import Provenance
from tests.engine.rig import MIDLINE, PLAIN, alerts, items, noise, run, statuses, targets
from tests.lsl_support import eeg_header, marker_header, text_packet, write_records

RATE = 250
ONSETS = 2 + np.cumsum(np.random.default_rng(0).uniform(1.1, 1.3, 30))


def pulses(rate=RATE):
    data, times = noise(3, 41, rate, size_uv=0.8)
    return data + 20 * np.exp(-(((times - ONSETS[:, None] - 0.45) / 0.03) ** 2)).sum(axis=0), times


def n_aligned(results, estimated_within_s=0.0):
    """The number of kept trials, all of which must have their pulse in its place."""
    [waves] = results.waveforms
    kept = waves.single_trials[[trial.status == "ok" for trial in results.trials]]
    peaks = waves.trial_times[kept.argmax(axis=1)]
    np.testing.assert_allclose(peaks, 0.458, atol=0.017 + estimated_within_s)
    assert (kept.max(axis=1) > 14).all()
    return len(kept)


def monitored(data, stamps, true_times, names=MIDLINE):
    stream = items(data, stamps, targets(*ONSETS), (10,), np.searchsorted(true_times, ONSETS))
    return run(PLAIN, names, RATE, stream)


def written(path, data, stamps, sent, rate=RATE, labels=MIDLINE, size=25, live=False):
    """An XDF file in the order of arrival, as a recorder writes it."""
    records = [
        (sent[first : first + size][-1], Packet(1, data.T[first : first + size], piece))
        for first in range(0, len(stamps), size)
        for piece in [stamps[first : first + size]]
    ]
    if "Trigger" not in labels:
        records += [(onset, text_packet(2, ["target"], [onset])) for onset in ONSETS]
    opening = [Opened(1, eeg_header("amp", labels, rate)), Opened(2, marker_header("program"))]
    opening += [Offset(1, 0.0, 0.0), Offset(2, 0.0, 0.0)]
    ordered = [record for _, record in sorted(records, key=lambda pair: pair[0])]
    write_records(path, opening + ordered, *[Provenance(PLAIN, monitored=True)] * live)
    return path


def in_bursts(times, size):
    index = np.arange(len(times))
    return (index // size * size + size - 1) / RATE + index % size * 2e-5


@pytest.mark.parametrize("step_s", [-500, -4.3, -0.3, -0.1, 0.3, 4.3, 500])
def test_markers_follow_a_step_of_the_eegs_clock_alone(step_s):
    data, times = pulses()
    monitor = monitored(data, times + step_s * (times > 15.6), times)
    assert n_aligned(monitor.results()) >= 26
    assert len(monitor.trials) == 30
    assert f"{step_s:+.2f} s" in alerts(monitor, "clock-step")[0].message
    assert monitor.status().timing.lost_s == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("step_s", [-4.3, -0.4, 2.0])
def test_so_they_do_in_a_file_and_in_its_analysis(tmp_path, step_s, live):
    data, times = pulses()
    path = written(tmp_path / "a.xdf", data, times + step_s * (times > 15.6), times, live=live)
    assert n_aligned(replay(path, PLAIN)) >= 24
    samples = np.array([event.sample for event in load(open_recording(path)).events], float)
    placed = np.isfinite(samples)
    assert placed.sum() >= 25
    assert np.abs(samples[placed, None] - ONSETS * RATE).min(axis=1).max() <= 1


@pytest.mark.parametrize(
    ("lost_s", "step_s"), [(0.2, -4.3), (1, -4.3), (1, 4.3), (4, -500), (4, 500)]
)
def test_a_step_during_a_dropout_is_estimated_from_the_order_of_arrival(tmp_path, lost_s, step_s):
    data, times = pulses()
    kept = (times < 10) | (times > 10 + lost_s)
    data, times, stamps = data[:, kept], times[kept], (times + step_s * (times > 10))[kept]
    monitor = monitored(data, stamps, times)
    assert n_aligned(monitor.results(), 0.02) >= 15
    assert statuses(monitor)[-8:] == ["ok"] * 8
    assert "the size is an estimate" in alerts(monitor, "clock-step")[0].message
    path = written(tmp_path / "a.xdf", data, stamps, times, size=10)
    assert n_aligned(replay(path, PLAIN), 0.02) >= 15


def leading(clock, leads, stepped=0.0, start=0):
    return [clock.is_sure(n + lead, n, stepped) for n, lead in enumerate(leads, start)]


@pytest.mark.parametrize(("lost_s", "later_by_s"), [(0.1, 0.06), (0.6, 0.4), (1.0, 3.0)])
def test_markers_whose_link_is_slower_after_a_loss_keep_their_times(lost_s, later_by_s):
    clock = MarkerClock()
    leading(clock, [0.0] * 20)
    assert leading(clock, [-later_by_s] * 12, lost_s, 20)[-1]
    assert clock.shift == 0


def test_an_estimate_is_dropped_when_the_clocks_agree_again():
    clock, random = MarkerClock(), np.random.default_rng(0)
    leading(clock, random.uniform(0, 0.04, 20))
    leading(clock, random.uniform(4.3, 4.34, 20), -3.3, 20)
    assert clock.shift == pytest.approx(-4.3, abs=0.02)
    leading(clock, random.uniform(0, 0.04, 20), 2.0, 40)
    assert (clock.shift, clock.is_estimated) == (0, False)


def test_a_step_that_cannot_be_measured_is_named_as_the_cause():
    data, times = noise(3, 70, RATE)
    onsets, kept = np.arange(2, 68, 1.13), (times < 20) | (times > 23)
    stamps = (times - 9 * (times > 20))[kept]
    arrivals = np.searchsorted(times[kept], onsets) // 125 * 125
    monitor = run(
        PLAIN, MIDLINE, RATE, items(data[:, kept], stamps, targets(*onsets), (125,), arrivals)
    )
    assert set(statuses(monitor)[-35:]) == {"gap"}
    alert = alerts(monitor, "clock-step")[-1]
    assert (alert.level, "stepped by about -9." in alert.message) == ("error", True)


def test_a_file_whose_order_tells_nothing_keeps_no_trial_after_a_step_back(tmp_path):
    data, times = pulses()
    for name, stamps, kept, n_trials in (
        ("back", times - 4.3 * (times > 15.6), slice(None), range(5, 9)),
        ("loss", times, np.abs(times - 15.6) > 1, range(27, 30)),
    ):
        path = tmp_path / f"{name}.xdf"
        written(path, data[:, kept], stamps[kept], 0 * times[kept])
        assert n_aligned(replay(path, PLAIN)) in n_trials


def test_markers_that_were_held_up_by_an_outage_do_not_pass_for_a_step():
    data, times = pulses()
    kept = (times < 15) | (times > 22)
    arrivals = np.searchsorted(times[kept], np.where(np.abs(ONSETS - 18.5) < 3.5, 22.1, ONSETS))
    stream = items(data[:, kept], times[kept], targets(*ONSETS), (10,), arrivals)
    monitor = run(PLAIN, MIDLINE, RATE, stream)
    assert n_aligned(monitor.results()) >= 22
    assert not alerts(monitor, "clock-step")
    assert not alerts(monitor, "clock-mismatch")
    assert monitor.status().elapsed_s == pytest.approx(34, abs=0.01)  # of signal


@pytest.mark.parametrize("size", [4, 25, 120])
def test_samples_that_are_stamped_in_bursts_get_their_times_back(tmp_path, size):
    data, times = pulses()
    stamps = in_bursts(times, size)
    monitor = monitored(data, stamps, stamps)
    assert n_aligned(monitor.results()) == 30
    assert bool(alerts(monitor, "bursts")) == (size > 4)
    trigger = 2.0 * (np.abs(times - ONSETS[:, None] - 0.012) < 0.012).any(axis=0)
    labels = [*MIDLINE, "Trigger"]
    path = written(tmp_path / "a.xdf", np.vstack([data, trigger]), stamps, stamps, labels=labels)
    assert n_aligned(replay(path, PLAIN.replace(target=2))) == 30


@pytest.mark.parametrize(
    "count",
    [lambda n: n % 256, lambda n: n // 4 % 100, lambda n: 2 * n % 256, lambda n: n + 7],
    ids=["samples", "packets", "by twos", "endless"],
)
def test_a_counter_shows_losses_that_the_jitter_hides(count):
    data, times = pulses()
    random, index = np.random.default_rng(1), np.arange(len(times))
    kept = (random.random(len(times) // 4 + 1) > 0.05)[index // 4] | (times < 2.2)
    stamps = times + random.uniform(-0.008, 0.008, len(times))[index // 4]
    counted = np.vstack([data, count(index)])[:, kept]
    monitor = monitored(counted, stamps[kept], times[kept], [*MIDLINE, "Packet Counter"])
    assert n_aligned(monitor.results()) == 30
    assert monitor.status().timing.lost_s == pytest.approx((~kept).sum() / RATE, rel=0.05)
    assert [alert.key for alert in monitor.status().alerts if "-cond" not in alert.key] == [
        "packet-loss"
    ]


@given(st.integers(0, 1000), st.lists(st.integers(1, 90), min_size=1, max_size=5))
def test_the_repair_does_not_depend_on_the_chunks(seed, sizes):
    random, index = np.random.default_rng(seed), np.arange(1500)
    times = index / RATE
    stamps = np.where(np.sin(times * 2) > 0, in_bursts(times, random.integers(2, 60)), times)
    kept = random.random(1500) > 0.02
    data = np.vstack([random.normal(size=1500), index % 64])[:, kept]
    outcomes = []
    for lengths in (sizes, [1500]):
        repair = SampleRepair(["Cz", "Counter"], RATE)
        parts = [repair.push(c.data, c.timestamps) for c in items(data, stamps[kept], [], lengths)]
        parts.append(repair.push(data[:, :0], stamps[:0], last=True))
        outcomes.append(np.vstack([np.hstack(each) for each in zip(*parts, strict=True)]))
    np.testing.assert_array_equal(*outcomes)
    assert outcomes[0].shape[1] > 1485


@pytest.mark.parametrize(("declared", "true"), [(250, 125), (250, 500), (256, 200), (0, 250)])
def test_a_wrong_or_missing_rate_is_measured_named_and_used(tmp_path, declared, true):
    data, times = pulses(true)
    results = replay(written(tmp_path / "a.xdf", data, times, times, declared), PLAIN)
    assert (results.rate, n_aligned(results), results.status.timing.n_gaps) == (true, 30, 0)
    assert any(f"It runs at {true} Hz" in note for note in results.status.notes)


@given(st.integers(0, 1000), st.sampled_from([0, 0.05, 0.2]), st.sampled_from([1, 25, 120]))
def test_neither_losses_nor_bursts_pass_for_another_rate(seed, loss, burst):
    times = np.arange(1000) / RATE
    kept = (np.random.default_rng(seed).random(250) > loss * (burst == 1)).repeat(4)
    assert measure_rate(in_bursts(times, burst)[kept], RATE) in (RATE, None)


def test_a_monitor_that_is_given_the_wrong_rate_keeps_no_trial_and_names_the_right_one():
    data, times = pulses(125)
    monitor = monitored(data, times, times)
    assert "ok" not in statuses(monitor)
    assert monitor.status().timing.true_rate_hz == pytest.approx(125, abs=1)
    assert alerts(monitor, "rate")[0].level == "error"


def test_a_clock_of_the_senders_own_is_not_blamed_on_the_network():
    monitor = Monitor(PLAIN, MIDLINE, RATE)
    for lag_s in (170.0, 170.1):
        monitor.report([], lag_s)
    assert [alert.key for alert in monitor.status().alerts] == ["eeg-clock"]
    for lag_s in (172.0, 174.0, 171.5, 170.0):
        monitor.report([], lag_s)
    [lag] = alerts(monitor, "lag")
    assert (lag.cleared_at, lag.message) == (0, "The signal arrives 4.0 s late.")  # its worst


def test_a_cap_that_is_taken_off_after_the_last_stimulus_leaves_no_bad_channel():
    data, times = noise(3, 60, RATE, size_uv=10)
    data[:, times > 42] = data[0, times < 6] = data[1, (times > 20) & (times < 28)] = 0
    paradigm = PLAIN.replace(cleaning={"find_bad_channels": True})
    status = run(paradigm, MIDLINE, RATE, items(data, times, targets(*ONSETS[11:]))).status()
    assert (status.bad_channels, list(status.bad_seconds)) == ((), ["Cz"])
    assert [a.key for a in status.alerts if "channel" in a.key] == ["channel:Cz"]  # Fz: fitting
    unstimulated = run(paradigm, MIDLINE, RATE, items(data, times, [])).status()
    assert unstimulated.bad_channels == tuple(MIDLINE)


def test_a_condition_in_no_contrast_is_averaged_too():
    data, times = pulses()
    paradigm = PLAIN.replace(conditions={"novel": {"codes": "novel"}})
    markers = [Marker("novel", onset + echo) for onset in ONSETS[:5] for echo in (0, 0.01)]
    results = run(paradigm, MIDLINE, RATE, items(data, times, markers)).results()
    [counts] = results.status.other_conditions
    assert (counts.n_kept, counts.rejected_by_cause, results.trials) == (5, {"duplicate": 5}, ())
    assert results.other_averages["novel"].mean.max() == pytest.approx(19.5, abs=1)
