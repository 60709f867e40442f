import re

import numpy as np
import pytest

from rtmon.cli.recordings import inspect
from tests.inputs import writers
from tests.support import rtmon


def shown(capsys, path, **flags):
    inspect(path, **flags)
    return " ".join(capsys.readouterr().out.split())


def test_inspect_shows_channels_rate_duration_and_markers(tmp_path):
    done = rtmon("inspect", writers.edf(tmp_path), "--target", 2, "--control", 1)
    assert (done.returncode, done.stderr) == (0, "")
    text = " ".join(done.stdout.split())
    assert "Rate 100 Hz Duration 0:12 (12.0 s, 1200 samples)" in text
    assert "EEG 4: Fz, Cz, Pz, Oz" in text
    assert '"2" 2 first at 3.50 s target in p3' in text
    assert text.endswith("Problems None found.")


def test_a_damaged_file_ends_with_status_2_and_one_line(tmp_path):
    (tmp_path / "a.bdf").write_bytes(b"not a recording")
    done = rtmon("inspect", tmp_path / "a.bdf")
    assert done.returncode == 2
    assert re.fullmatch(r"rtmon: .*a\.bdf cannot be read as EDF or BDF: .*\n", done.stderr)


def test_problems_are_found_and_codes_cannot_steer_the_terminal(tmp_path, capsys):
    raw = writers.known_raw([(100, "\x1b[2Jx"), (100, "\x1b[2Jx"), (700, "BAD boundary")])
    raw[0, :] = 0.0
    raw[1, 5] = np.nan
    text = shown(capsys, writers.saved(raw, tmp_path / "raw.fif"))
    assert '"\\x1b[2Jx" 2' in text
    for problem in (
        "Flat throughout: Fz.",
        "NaN or infinite: Cz.",
        "1 gap in the timestamps: 0.2",
        "repeat another's code and time: 1",
        'No marker is a target or control in "p3"',
    ):
        assert problem in text


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("xdf-example-files/minimal.xdf", '"Hello" 2'),
        ("xdf-example-files/empty_streams.xdf", "The rate is below"),
        ("bci-essentials/switch_example.xdf", '"Trial Started" 10'),
        ("mne-python/test_stim_channel.edf", "Markers 1200"),
    ],
)
def test_real_files_are_described(data, capsys, name, expected):
    assert expected in shown(capsys, data / "formats" / name)


def test_a_paradigm_may_have_further_conditions_and_no_control(tmp_path):
    paradigm = tmp_path / "two.toml"
    paradigm.write_text("[conditions.a]\ncodes = [2]\n[conditions.b]\ncodes = [1]\n", "utf-8")
    done = rtmon("inspect", writers.edf(tmp_path), "--paradigm", paradigm)
    assert (done.returncode, done.stderr) == (0, "")
    text = " ".join(done.stdout.split())
    assert "target in a" in text
    assert text.endswith("Problems None found.")
