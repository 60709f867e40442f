"""Layout and arithmetic, on runs that stand still."""

import re
from contextlib import closing
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from rtmon import Marker, Paradigm
from rtmon.display import theme
from rtmon.display.drawing import fonts, traces
from rtmon.display.layout import TOOLBAR_HEIGHT
from rtmon.display.link import Link, Signal
from rtmon.display.messages import Averages, Contacts, SignalChunk
from rtmon.display.waves import Waves
from rtmon.events import Problem
from rtmon.report import palette, wording
from rtmon.status import Contact, Identity
from tests.station import Station
from tests.support import wait_for

LONG = "a name that goes on and on " * 6


def wordy_paradigm():
    contrast = {"target": LONG, "control": "b", "window": [0.3, 0.6], "channels": ["Pz"]}
    return Paradigm.from_dict(
        {
            "name": LONG,
            "conditions": {LONG: {"codes": "a"}, "b": {"codes": "b"}},
            "contrasts": [contrast | {"name": f"{number} {LONG}"} for number in range(7)],
        }
    )


def with_conditions(n_conditions, **more):
    """The first condition is measured, without a control."""
    conditions = {f"face {number}": {"codes": f"c{number}"} for number in range(n_conditions)}
    return Paradigm.from_dict({"name": "faces", "conditions": conditions} | more)


def fed_in_turn(station, codes):
    """Two trials of each code, on the station's own signal."""
    station.feed(2)
    for code in [*codes] * 2:
        station.push(Marker(code, station.monitor.elapsed_s))
        station.feed(0.1)
    return station.feed(2)


RUNS = {
    "256 channels": lambda: Station(channels=256).feed(6),
    "three channels": lambda: Station(channels=["Fz", "Cz", "Pz"]).feed(8),
    "many conditions": lambda: fed_in_turn(
        Station(with_conditions(12)), [f"c{number}" for number in range(12)]
    ),
    "responses": lambda: Station(with_conditions(1, stimuli={"response_locked": True})).feed(12),
    "dense cap": lambda: Station(channels=128).feed(30),
    "no trials": lambda: Station(channels=8),
    "three contrasts": lambda: Station("language-passive").feed(20),
    "no positions": lambda: Station(channels=[f"Ch{n}" for n in range(40)]).feed(12),
    "long names": lambda: Station(wordy_paradigm(), channels=["Pz", "Cz", "Fz", LONG]).feed(12),
}


@pytest.fixture(scope="module")
def runs():
    captured = {}
    for name, start in RUNS.items():
        with start() as station, closing(Link(station.address)) as link:
            if name == "long names":
                station.report(*(Problem(str(n), LONG, LONG, "error") for n in range(9)))
                station.change(identity=Identity(LONG, LONG, LONG, LONG))
            station.change(state="paused")
            link.demand({"raw", "contacts"})
            wait_for(lambda link=link: link.receive() or link.is_whole)
            captured[name] = link.run
    return captured


def assert_tidy(screen):
    screen.refresh()
    for name, sketch in screen.sketches.items():
        room = sketch.rect.inset(-1, -1)
        for layer in sketch.layers:
            for label in layer.labels:
                box = label.rect
                assert room.contains(box.left, box.top), (name, label)
                assert room.contains(box.right, box.bottom), (name, label)
            for one, other in combinations(layer.labels, 2):
                assert not one.rect.overlaps(other.rect), (name, one.text, other.text)
    for one, other in combinations(screen.sketches.values(), 2):
        assert not one.rect.overlaps(other.rect)


@pytest.mark.parametrize("size", [(1280, 720 - TOOLBAR_HEIGHT), (1280, 1024), (3840, 2160)])
def test_no_text_overlaps_or_leaves_its_panel(viewer, runs, size):
    for run in runs.values():
        screen = viewer(size=size, run=run)
        for key in ("p", "r", "o", "e", "a", "v", "f"):
            screen.press(key)
            assert_tidy(screen)


@pytest.mark.parametrize("view", ["operator", "fitting", "channels"])
def test_every_panel_can_be_pointed_at_and_enlarged(viewer, runs, view):
    for name in ("dense cap", "no trials", "long names", "many conditions"):
        screen = viewer(run=runs[name])
        screen.choices = screen.choices.in_view(view)
        screen.refresh()
        for panel, sketch in list(screen.sketches.items())[1:]:
            screen.point(sketch.rect.centre)
            screen.press("z")
            assert_tidy(screen)
            assert list(screen.sketches) == ["header", panel]
            screen.press("Esc")


@pytest.fixture
def dejavu(qt, monkeypatch):
    """The widest of the usual fonts."""
    from PySide6.QtGui import QFontDatabase

    if "DejaVu Sans" not in QFontDatabase.families():
        pytest.skip("DejaVu Sans is not installed")
    monkeypatch.setattr(theme, "FAMILIES", ("DejaVu Sans",))
    caches = [each for each in vars(fonts).values() if hasattr(each, "cache_clear")]
    for cache in caches:
        cache.cache_clear()
    yield
    for cache in caches:
        cache.cache_clear()


@pytest.mark.parametrize("size", [(1280, 720), (640, 360), (1366, 768), (1024, 768)])
def test_no_verdict_is_cut_off(viewer, runs, dejavu, size):
    cases = [
        {"verdict": "detected", "finding": "component", "component": label}
        for label in (None, "P3b", "Global effect", "Syntactic mismatch negativity")
    ]
    cases += [{"verdict": "detected", "finding": "other-difference"}, {"has_control": False}]
    cases += [{"finding": "artefact"}, {"verdict": "not-detected"}, {}]
    for run, case in product((runs["three channels"], runs["three contrasts"]), cases):
        contrasts = tuple(replace(status, **case) for status in run.evidence.contrasts)
        evidence = run.evidence.model_copy(update={"contrasts": contrasts})
        canvas = size[0], size[1] - TOOLBAR_HEIGHT
        screen = viewer(size=canvas, run=replace(run, evidence=evidence))
        assert wording.headline(contrasts[0]) in screen.text("verdict")
        screen.press("v")
        assert all(wording.headline(status) in screen.text("findings") for status in contrasts)


@pytest.mark.parametrize("size", [(1600, 900), (640, 360)])
def test_the_start_time_is_never_cut_off(viewer, runs, dejavu, size):
    run = runs["long names"]
    setup = run.setup.model_copy(update={"started_at": "2026-03-01T14:05:09+01:00"})
    for phase, key in product(("fitting", "running"), "0v"):
        beat = run.heartbeat.model_copy(update={"state": "running", "phase": phase, "visit": LONG})
        screen = viewer(size=size, run=replace(run, setup=setup, heartbeat=beat))
        screen.press(key)
        assert "Recorded 2026-03-01 14:05 +0100" in screen.text("header")


def test_a_trace_keeps_each_peak_breaks_at_a_gap_and_lies_in_its_hull():
    x, y = np.arange(2000) / 5, np.full((1, 2000), 50.0)  # five points to a pixel
    y[0, 501], y[0, 1000:1100], y[0, 1500:1600] = 10, np.nan, 130
    lanes = np.array([[0.0, 0, 400, 100]])
    heights = traces.profiles(lanes, x, y, 2)
    pixels = heights[0] / 65535 * 100
    np.testing.assert_allclose(pixels[20], [48.5, 49.5, 50.5, 51.5], atol=0.01)
    assert pixels[100, 0] == pytest.approx(8.5, abs=0.1)
    is_drawn = pixels[:, 0] < pixels[:, 3]
    # The gap, and the stretch outside the lane, each less the pen's reach.
    assert np.flatnonzero(~is_drawn).tolist() == [*range(201, 219), *range(302, 318)]
    corners = traces.hulls(lanes, heights, np.ones((1, 4)))[1:-1]
    top, bottom = (np.interp(np.arange(400) + 0.5, *corners[n::2, :2].T) for n in (0, 1))
    assert ((top < pixels[:, 0] + 0.01) & (bottom > pixels[:, 3] - 0.01))[is_drawn].all()


def test_any_number_of_conditions_is_overlaid_in_the_reports_colours(viewer, runs):
    screen = viewer(run=runs["many conditions"])
    for key, panel in (("0", "averages"), ("a", "all_channels")):
        screen.press(key)
        legend = [label for label in screen.labels(panel) if label.text.startswith("face")]
        assert [label.text.split(" (")[0] for label in legend] == [f"face {n}" for n in range(12)]
        assert [label.colour for label in legend] == palette.condition_colours(12)
    scene = screen.scene()
    evoked, wave = scene.curves[5]
    np.testing.assert_allclose(wave.mean, evoked.mean[scene.setup.channels.index("Cz")])
    assert np.ptp(wave.mean) > 0
    screen.press("o")
    assert "face 1" not in screen.text("all_channels")


def test_a_condition_without_a_control_has_no_difference_and_responses_no_sensory_row(viewer, runs):
    screen = viewer(run=runs["responses"])
    assert "face 0 at" in screen.text("scalp_map")
    assert "µV" in screen.text("scalp_map")  # the colour bar of a map that is painted
    assert "from the response" in screen.text("averages")
    assert "Amplitude ± SME" in screen.text("verdict")
    for key in "0v":
        screen.press(key)
        screen.refresh()
        words = " ".join(map(screen.text, screen.sketches))
        assert not re.search(r"no control \(?\d|Sensory|stimulus|[Dd]ifference|face 0 −", words)


def test_until_a_control_trial_is_kept_the_target_is_shown_alone(viewer, runs):
    run = runs["dense cap"]
    blank = {name: a * np.nan for name, a in run.averages["p3"] if name.startswith("control_")}
    averages = run.averages["p3"].model_copy(update=blank | {"n_control": 0})
    screen = viewer(run=replace(run, averages={"p3": averages}))
    assert "target at" in screen.text("scalp_map")
    assert "µV" in screen.text("scalp_map")
    assert "target − standard" not in screen.text("averages")


@pytest.mark.parametrize("name", ["three channels", "256 channels", "no positions"])
def test_every_channel_has_its_place_and_a_click_chooses_it(viewer, runs, name):
    screen, names = viewer(run=runs[name]), runs[name].setup.channels
    screen.press("e")
    assert sum(label.text.isdigit() for label in screen.labels("contact")) == len(names)
    screen.press("a")
    assert len(screen.labels("all_channels")) == len(names) + 4  # the title, its note, the key
    screen.point_at("all_channels", names[2])
    screen.click()
    assert f"at {names[2]}" in screen.text("averages")


def test_the_worst_electrodes_come_first_with_their_faults(viewer, runs):
    contacts = [
        Contact("Fz", "good", None, 3.0, 1.0, 7.0),
        Contact("Cz", "poor", "noisy", 4200.0, 30.0, 250.0),
        Contact("Pz", "poor", "flat", None, None, None),
    ]
    measured = Contacts(contacts=contacts, mains_uv=15.5, mains_hz=50)
    screen = viewer(run=replace(runs["three channels"], contacts=measured))
    screen.press("e")
    assert "kΩ Pz flat – – – Cz noisy 4k 30 250 Fz good 3 1 7" in screen.text("worst")
    assert "Mains at 50 Hz 15.5 µV" in screen.text("worst")
    assert "1 good 0 fair 2 poor" in screen.text("contact")
    screen.point_at("worst", "Cz")
    screen.click()
    assert screen.choices.electrode == "Cz"


def test_every_axis_has_its_unit(viewer, runs):
    screen = viewer(run=runs["dense cap"])
    for panel, units in {
        "averages": ["µV", "ms"],
        "scalp_map": ["µV", "ms"],
        "single_trials": ["µV", "ms"],
        "signal": ["µV", "min:s"],
        "evidence": ["e-value", "trial", "threshold"],
        "scores": ["trial"],
    }.items():
        assert all(unit in screen.text(panel) for unit in units), panel


def test_bedside_words_are_large(viewer, runs):
    screen = viewer(size=(1920, 1080), run=runs["three contrasts"])
    screen.press("v")
    labels = [label for name in ("findings", "quality", "alert") for label in screen.labels(name)]
    assert [label.font.pixels >= 60 for label in labels if label.text == "Not enough data"] == [
        True
    ] * 3
    assert min(label.font.pixels for label in labels) >= 26


def test_the_bedside_keeps_a_findings_caveats_where_its_explanation_has_no_room(viewer, runs):
    run = runs["three contrasts"]
    first, *others = run.evidence.contrasts
    doubted = replace(first, verdict="detected", finding="component", caveats=("may be the eyes",))
    evidence = run.evidence.model_copy(update={"contrasts": (doubted, *others)})
    quality = run.quality.model_copy(update={"checks_channels": False})
    screen = viewer(run=replace(run, evidence=evidence, quality=quality))
    screen.press("v")
    assert f"{first.name}: may be the eyes" in screen.text("findings")
    assert "Electrodes: not checked" in screen.text("quality")


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, -9e8, 1e-40])
def test_no_value_in_an_array_breaks_a_panel(viewer, runs, value):
    def filled(content):
        fields = dict(content)
        for name, array in fields.items():
            if isinstance(array, np.ndarray) and name not in ("times", "status", "is_target"):
                fields[name] = np.full_like(array, value)
        return type(content).model_validate(fields)

    run = runs["dense cap"]
    odd = replace(
        run, averages={"p3": filled(run.averages["p3"])}, history={"p3": filled(run.history["p3"])}
    )
    screen = viewer(run=odd)
    assert_tidy(screen)
    for sketch in list(screen.sketches.values()):
        screen.point(sketch.rect.centre)
        screen.refresh()
    for key in "av":
        screen.press(key)
        assert_tidy(screen)


def test_the_bands_are_students_and_welchs_intervals():
    rng = np.random.default_rng(0)
    sides = {"target": rng.normal(2, 9, (7, 20)), "control": rng.normal(0, 3, (30, 20))}
    fields = {"contrast": "c", "times": np.arange(20.0)}
    for role, trials in sides.items():
        fields[f"n_{role}"] = len(trials)
        for name, values in (("mean", trials.mean(axis=0)), ("sem", stats.sem(trials))):
            fields |= {f"{role}_{name}": values[None], f"{role}_region_{name}": values}
    waves = Waves.at(Averages.model_validate(fields), 0)
    welch = stats.ttest_ind(*sides.values(), equal_var=False).confidence_interval()
    np.testing.assert_allclose(waves.difference.band, welch)
    student = stats.ttest_1samp(sides["target"], 0).confidence_interval()
    np.testing.assert_allclose(waves.target.band, student)


def test_the_signal_shows_a_gap_as_a_gap_and_a_repeat_once():
    marker = {"onset": 0.5, "code": "a", "roles": {}}
    signal = None
    for start, values in ((0, [1, 2]), (0, [1, 2, 3]), (5, [6]), (6, [])):
        chunk = SignalChunk(start=start, rate=1, markers=[marker], data=np.array([values], float))
        signal = Signal.joined(signal, chunk)
    np.testing.assert_array_equal(signal.data[0, -6:], [1, 2, 3, np.nan, np.nan, 6])
    assert (signal.times[-1], len(signal.markers)) == (5, 1)
