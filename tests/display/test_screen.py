"""What the display says, fed by a real monitor over ZeroMQ."""

from dataclasses import replace

import numpy as np
import pytest
import zmq

from rtmon import Chunk, Command, Marker
from rtmon.display.choices import Choices
from rtmon.display.drawing.sketch import Traces
from rtmon.display.messages import Heartbeat, Setup
from rtmon.display.scene import notice_for
from rtmon.events import Problem
from rtmon.outputs.control import ReplayControl
from rtmon.protocol.codec import encode
from rtmon.simulation.subject import Mix
from rtmon.status import Identity
from tests.station import Station
from tests.support import free_address, wait_for


@pytest.fixture(scope="module")
def finished():
    with Station(channels=32, mix=Mix(effect=2)).feed(90) as run:
        yield run


@pytest.fixture
def late(viewer, finished):
    return viewer(finished.address).wait_until_whole()


def test_a_viewer_that_opens_late_shows_the_whole_run(late, finished):
    status = finished.monitor.status().contrasts[0]
    assert "Response detected" in late.text("verdict")
    assert f"{status.n_trials} of 200" in late.text("verdict")
    assert f"{status.amplitude_uv:.1f} ± {status.sme_uv:.1f} µV" in late.text("verdict")
    assert f"target ({status.n_target})" in late.text("averages")
    assert f"noisy: {finished.subject.bad_channels[0]}" in late.text("electrodes")
    assert late.text("signal").count("standard") > 3
    assert np.isfinite(late.link.run.signal.data).all()
    late.press("v")
    assert "Response detected" in late.text("findings")
    assert "31 of 32 good" in late.text("quality")


def test_pointing_gives_the_monitors_values_and_moves_the_map(late, finished):
    late.point_at("signal", "Fz")
    late.click()
    assert "at Fz" in late.text("averages")
    x = next(label for label in late.labels("averages") if label.text == "400").rect.centre[0]
    late.point((x, late.sketches["averages"].rect.middle - 50))
    (waveforms,) = finished.monitor.waveforms()
    row, at = finished.monitor.channels.find("Fz"), np.argmin(abs(waveforms.times - 0.4))
    expected = f"target: {waveforms.target.mean[row, at]:.1f} ±".replace("-", "−")
    assert expected in late.text("averages")
    assert "at 400 ms" in late.text("scalp_map")
    late.click()
    for key in ("Right", "Right", "Right", "Right"):
        late.press(key)
    assert "at 440 ms" in late.text("scalp_map")
    late.press("Esc")
    assert "mean of" in late.text("averages")


def test_pages_reach_every_channel_once(late, finished):
    names, seen = finished.monitor.channels.names, []
    for _ in range(2):
        seen += [label.text for label in late.labels("signal") if label.text in names]
        late.press("PgDown")
    assert tuple(seen) == names
    assert "channels 1–16 of 32" in late.text("signal")


def test_only_what_has_changed_is_drawn(late):
    for _ in range(3):  # the state is repeated, and stays as it is
        quality = late.link.run.quality
        wait_for(lambda old=quality: late.link.receive() or late.link.run.quality is not old)
        assert late.refresh() == set()
    late.press("Up")
    assert late.refresh() == {"signal"}
    late.press("m")
    assert late.refresh() == {"scores"}


def test_a_frozen_screen_keeps_its_data_but_not_its_alerts(viewer):
    with Station(mix=Mix(bad_channel=0)).feed(5) as run:
        screen = viewer(run.address).wait_until_whole()
        screen.press("f")
        before = screen.text("verdict")
        run.feed(5).report(Problem("disk", "The disk is full.", "Make room.", "error"))
        screen.wait_to_read("alerts", "The disk is full. Make room.")
        assert "FROZEN" in screen.text("header")
        assert screen.text("verdict") == before
        screen.press("f")
        screen.wait_to_read("verdict", f"{len(run.monitor.trials)} of 200")


@pytest.mark.parametrize(
    ("state", "signal_age_s", "silent_s", "word"),
    [
        ("running", 1.0, 1.0, "LIVE"),
        ("running", 0.0, 1.5, "MONITOR LOST"),
        ("paused", 0.0, 1.5, "MONITOR LOST"),
        ("running", 1.5, 0.0, "NO SIGNAL"),
        ("paused", 60.0, 0.0, "PAUSED"),
        ("ended", 60.0, 60.0, "RUN ENDED"),
    ],
)
def test_a_loss_is_named_after_a_second_and_a_half_even_if_frozen(
    state, signal_age_s, silent_s, word
):
    beat = Heartbeat(state=state, signal_age_s=signal_age_s)
    notice = notice_for(beat, silent_s, "here")
    assert notice.word == word
    frozen = notice_for(beat, silent_s, "here", frozen_at=3.0)
    assert frozen.word == (word if notice.kind == "stale" else "FROZEN")


def test_it_follows_a_run_from_before_its_start_to_the_next_one(viewer):
    address = free_address()
    screen = viewer(address)
    assert "Waiting for a monitor" in screen.text("waiting")
    with Station(address=address).feed(8) as run:
        run.change(state="waiting", monitor=None, problems=[Problem("eeg", "No EEG.", "Plug in.")])
        screen.wait_to_read("waiting", "No EEG. Plug in.")
        run.change(state="running", monitor=run.monitor, problems=())
        screen.wait_to_read("verdict", f"{len(run.monitor.trials)} of 200")
        run.change(signal_age_s=3.0)
        screen.wait_to_read("header", "NO SIGNAL")
    screen.wait_to_read("header", "RUN ENDED")
    with Station("n400", channels=8, address=address):
        screen.wait_to_read("header", "n400 · 8 channels")
        assert "FITTING" in screen.text("header")


def test_contrasts_are_chosen_by_key(viewer):
    with Station("language-passive").feed(4) as run:
        screen = viewer(run.address).wait_until_whole()
        screen.press("c")
        assert "action-verb" in screen.text("averages")
        screen.press("3")
        assert "ungrammatical" in screen.text("averages")
        screen.press("1")
        screen.press("9")
        assert "pseudoword" in screen.text("averages")


def test_replay_keys_reach_a_replay_and_nothing_else(viewer):
    control = ReplayControl(1.0)
    with Station() as run:
        screen = viewer(run.address).wait_until_whole()
        screen.press("]")
        assert "Only a replay" in screen.text("header")
        run.change(speed=1.0, control=control.address)
        wait_for(lambda: screen.poll() or screen.link.control)
        for key in ("]", "Space"):
            screen.press(key)
            assert control.poll(60)
    control.close()
    assert (control.speed, control.paused) == (2, True)


def test_the_fitting_view_comes_and_goes_with_its_phase_and_takes_raw_only_meanwhile(viewer):
    with Station(channels=["Fz", "Cz", "Pz", "VEOG"]) as run:
        run.change(identity=Identity("P07", "2", "KM", "2026-03-01T14:05:09+01:00"))
        samples = 80_000 + np.random.default_rng(0).normal(0, 5, (4, 500))
        run.push(Chunk(samples, np.arange(500) / 125))
        screen, bedside = viewer(run.address).wait_until_whole(), viewer(run.address)
        bedside.press("v")
        assert "FITTING" in bedside.wait_until_whole().text("header")
        assert "findings" in bedside.sketches
        for one in (screen, bedside):
            assert "Subject P07 · Session 2 · Operator KM" in one.text("header")
            assert "Recorded 2026-03-01 14:05 +0100" in one.text("header")
        assert "3 good" in screen.text("contact")
        assert "Fz Cz Pz VEOG" in screen.text("signal")
        np.testing.assert_allclose(screen.link.run.raw.data[:, -500:], samples, rtol=1e-6)
        assert min(drawn_share(screen)) == 1
        run.push(Command("start"))
        screen.wait_to_read("signal", "cleaned")
        assert "averages" in screen.sketches
        wait_for(lambda: not run.broadcaster._due.keys() & {"raw", "contacts"})
        screen.press("r")
        wait_for(lambda: screen.poll() or screen.link.run.raw)
        run.push(Command("pause"))
        screen.wait_to_read("header", "TRIALS PAUSED")


def drawn_share(screen):
    """For each trace, how much of it is visible."""
    screen.refresh()
    items = screen.sketches["signal"].layers[0].items
    heights = np.concatenate([item.heights for item in items if isinstance(item, Traces)])
    is_drawn = heights[..., 0] < heights[..., 3]
    return is_drawn[:, is_drawn.any(axis=0)].mean(axis=1)


def test_an_interpolated_trace_is_dashed_and_named_but_its_raw_one_is_not(viewer):
    with Station(channels=16, mix=Mix(bad_channel=0, blinks=0)).feed(4) as run:
        screen = viewer(run.address).wait_until_whole()
        assert "interpolated" not in screen.text("signal")
        run.push(Command("bad", text="Cz"))
        run.feed(2)
        screen.wait_to_read("signal", "interpolated")
        run.feed(1)
        wait_for(lambda: sum(0.4 < share < 0.7 for share in drawn_share(screen)) == 1)
        screen.press("r")
        screen.wait_until_whole()
        assert "interpolated" not in screen.text("signal")
        assert min(drawn_share(screen)) > 0.9


def test_another_recording_ends_the_choices_and_the_freeze_of_the_last(viewer):
    address = free_address()
    screen = viewer(address)
    with Station("language-passive", address=address).feed(4):
        screen.wait_until_whole()
        screen.point_at("signal", "Fz")
        screen.click()
        for key in ("2", "+", "p", "f"):
            screen.press(key)
    with Station("n400", channels=8, address=address).feed(6):
        screen.wait_to_read("averages", "unrelated")
    assert screen.choices == Choices(negative_up=True)


def test_a_monitor_of_the_last_release_still_shows(viewer, late):
    def without(content, *names):
        return type(content).model_validate({k: v for k, v in content if k not in names})

    run = late.link.run
    asked = [
        {
            k: v
            for k, v in run.setup.contrasts[0]
            if k in ("name", "target", "control", "window", "sign")
        }
    ]
    old = {
        name: getattr(run.setup, name)
        for name in ("paradigm", "epoch", "rate", "channels", "positions")
    }
    setup = Setup.model_validate(old | {"contrasts": asked})
    quality = without(run.quality, "log", "n_restarts", "marker_codes")
    screen = viewer(
        run=replace(run, heartbeat=without(run.heartbeat, "phase"), setup=setup, quality=quality)
    )
    assert "LIVE" in screen.text("header")
    for key, panel, words in (
        ("o", "averages", "standard ("),
        ("a", "all_channels", "standard ("),
        ("e", "signal", "No raw signal has come"),
    ):
        screen.press(key)
        assert words in screen.text(panel)


def test_a_markers_text_stays_text(viewer):
    with Station().feed(3) as run:
        run.push(Marker("<b>\x1b\n語", 0.5))
        screen = viewer(run.feed(1).address).wait_until_whole()
        assert r"<b>\x1b\n語" in screen.text("signal")


def test_messages_that_do_not_fit_leave_the_run_as_it_was(viewer, late):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        screen = viewer(f"tcp://127.0.0.1:{sender.bind_to_random_port('tcp://127.0.0.1')}")
        for _ in range(8):
            sender.recv()
        setup = late.link.run.setup.model_dump()
        positions = {"positions": setup.pop("positions")}
        chunk = {"start": 0, "rate": 125, "markers": []}
        for topic, fields, arrays in (
            ("setup", setup, positions),
            ("setup", setup | {"epoch": [1, 1]}, positions),
            ("setup", setup | {"channels": ["Cz"]}, positions),
            ("signal", chunk, {"data": np.zeros((3, 5))}),
            ("signal", chunk | {"rate": 1e12}, {"data": np.zeros((32, 5))}),
            ("averages", {"contrast": "p3"}, {}),
            ("evidence", {"contrasts": [{}], "sensory": 3}, {}),
            ("heartbeat", {"state": "asleep"}, {}),
            ("news", {}, {}),
            ("heartbeat", {"state": "paused", "control": "nonsense"}, {}),
        ):
            sender.send_multipart([b"signal", b"{"])
            sender.send_multipart(encode(fields, arrays).frames(topic, "run", 1))
        screen.wait_to_read("header", "PAUSED")
    run = screen.link.run
    assert run.setup.channels == late.link.run.setup.channels
    assert (run.signal, run.averages, run.evidence) == (None, {}, None)
