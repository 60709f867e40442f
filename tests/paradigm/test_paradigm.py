import json
import os
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtmon import InputError, Monitor, Paradigm
from rtmon.paradigm.components import COMPONENTS, Component
from rtmon.simulation.subject import Mix, SimulatedSubject
from rtmon.storage import CONFIGS

SHIPPED = ["p3", "p3-phoneme", "mmn", "n400", "n400-written", "p600", "language-passive"]
P3_TEXT = (CONFIGS / "p3.toml").read_text("utf-8")


def load(tmp_path, old, new):
    assert old in P3_TEXT
    (path := tmp_path / "mine.toml").write_text(P3_TEXT.replace(old, new, 1), "utf-8")
    return Paradigm.load(path)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_paradigm_survives_being_stored(name):
    paradigm = Paradigm.load(name)
    assert Paradigm.from_dict(json.loads(json.dumps(paradigm.to_dict()))) == paradigm
    assert all(paradigm.epoch.tmax >= contrast.span[1] for contrast in paradigm.contrasts)


def test_each_language_contrast_counts_from_its_own_disambiguation_point():
    contrasts = Paradigm.load("language-passive").contrasts
    assert [contrast.span[0] - contrast.window[0] for contrast in contrasts] == pytest.approx(
        [0.3, 0.3, 0.408]
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lowpass_hz", "lowpas_hz", r'"filter\.lowpas_hz"\. Did you mean "lowpass_hz"'),
        ("window =", "windw =", r'"contrasts\.1\.windw"\. Did you mean "window"'),
        ("planned = 40", "planed = 40", r'"conditions\.target\.planed".*"planned"'),
        ("[epoch]", "[epochs]", r'"epochs".*"epoch"'),
        ('control = "standard"', 'control = "standrad"', r'Did you mean "standard"'),
        ("[0.3, 0.6]", "[300, 600]", "in seconds"),
        ("[0.3, 0.6]", "[0.3]", r"contrasts\.1\.window"),
        ("tmax = 0.8", "tmax = 800", "not milliseconds"),
        ("tmax = 0.8", "tmax = 0,8", "decimal point"),
        ("tmax = 0.8", "tmax = nan", "finite"),
        ("highpass_hz = 0.1", "highpass_hz = 40", "below lowpass_hz"),
        ('"frequent"', '"Target"', "both target and control"),
        ("format = 1", "format = 2", "Upgrade rtmon"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_remedy(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{message}"):
        load(tmp_path, old, new)


def test_a_mistyped_name_gets_the_nearest_paradigm():
    with pytest.raises(InputError, match='Did you mean "n400"'):
        Paradigm.load("n40")


def test_paths_count_from_the_paradigm_file(tmp_path):
    paradigm = load(tmp_path, "marker_offset = 0.0", 'positions = "cap.tsv"')
    assert paradigm.acquisition.positions == str((tmp_path / "cap.tsv").resolve())


def test_new_codes_change_the_first_contrast_alone():
    language = Paradigm.load("language-passive")
    lexical, semantic, _ = language.to_dict()["contrasts"]
    shared = language.replace(contrasts=[lexical, semantic | {"control": "pseudoword"}])
    changed = shared.replace(target=7)
    assert [changed.role(contrast, "S  7") for contrast in changed.contrasts] == ["target", None]
    assert [changed.role(contrast, "nide") for contrast in changed.contrasts] == [None, "control"]


@given(st.integers(0, len(P3_TEXT)), st.integers(0, 12), st.text(max_size=6))
def test_any_edit_gives_a_paradigm_or_a_clear_error(tmp_path_factory, at, cut, inserted):
    path = tmp_path_factory.mktemp("edit") / "mine.toml"
    path.write_text(P3_TEXT[:at] + inserted + P3_TEXT[at + cut :], "utf-8")
    try:
        outcome = Paradigm.load(path)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Paradigm) or "mine.toml" in outcome


def test_a_new_component_needs_only_its_row(monkeypatch):
    row = Component("N2", -1, (0.2, 0.35), ("Fz", "Cz"), 8.0, 0.02, (30, 90), None)
    monkeypatch.setitem(COMPONENTS, "n2", row)
    paradigm = Paradigm.from_dict(
        {
            "name": "n2",
            "conditions": {"stop": {"codes": "stop"}, "go": {"codes": "go"}},
            "contrasts": [{"name": "n2", "component": "N2", "target": "stop", "control": "go"}],
        }
    )
    subject = SimulatedSubject(paradigm, 3, 125, mix=Mix(blinks=0))
    monitor = Monitor(paradigm, subject.channels, subject.rate, whole_file=True)
    for item in subject.stream(subject.planned_s, 1):
        monitor.push(item)
    monitor.finish()
    [contrast] = monitor.status().contrasts
    assert (contrast.target.n_seen, contrast.region) == (30, ("Fz", "Cz"))
    assert (contrast.verdict, contrast.amplitude_uv < 0) == ("detected", True)
    assert {trial.score for trial in monitor.trials} == {None}  # and not the P3's model
    with pytest.raises(InputError, match=r'no component "n22"\. Did you mean "n2"'):
        paradigm.replace(contrasts=[paradigm.to_dict()["contrasts"][0] | {"component": "n22"}])


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, file names are always Unicode")
def test_an_ascii_locale_loads_any_file_name_and_explains_a_path_that_it_cannot_open(tmp_path):
    path, text = tmp_path / "Töne.toml", "[conditions.a]\ncodes = [1]\n"
    script = "import sys, rtmon; print(ascii(rtmon.Paradigm.load(sys.argv[1]).name))"
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for more, said in (("", ascii("Töne")), ('[acquisition]\npositions = "ö.tsv"', "PYTHONUTF8=1")):
        path.write_text(text + more, "utf-8")
        done = subprocess.run([sys.executable, "-c", script, path], env=env, capture_output=True)
        assert said.encode() in (done.stdout or done.stderr).splitlines()[-1]
