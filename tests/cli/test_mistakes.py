"""A user's mistake gets a message and exit status 2, and leaves nothing behind."""

import sys

import pytest

from rtmon import Paradigm
from rtmon.cli import main
from rtmon.outputs.trial_log import TRIAL_COLUMNS
from rtmon.simulation.subject import SimulatedSubject
from rtmon.storage.table_writer import write_table
from rtmon.streams.xdf.writer import write_xdf


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("replay s.xdf --eeg foo", 'named "foo"'),
        ("replay s.xdf --markers foo", 'named "foo"'),
        ("replay s.xdf --speed 1e308", "at most 1000"),
        ("replay s.xdf --tmax 800", "not milliseconds"),
        (f"replay s.xdf --paradigm {'x' * 300}", "xxx"),
        ("replay trials.tsv", "table of results"),
        ("simulate --rate 1 --out new.xdf", "20 Hz or more"),
        ("simulate --seconds 1e308 --out new.xdf", "a week"),
        ("simulate --channels 32.0 --out new.xdf", "a count or names"),
        ("train s.xdf --out deep/model", "target"),
    ],
    ids=lambda text: text[:40],
)
def test_a_mistake_is_refused_plainly(command, words, tmp_path, monkeypatch, capsys):
    paradigm = Paradigm.load("P300")
    subject = SimulatedSubject(paradigm, 3, 100.0)
    write_xdf(tmp_path / "s.xdf", subject.stream(10, 1), subject.channels, 100.0, paradigm)
    write_table(tmp_path / "trials.tsv", TRIAL_COLUMNS, [[1] * 12, [2] * 12])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["rtmon", *command.split()])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert words in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["s.xdf", "trials.tsv"]


def test_resuming_a_visit_as_a_run_names_the_right_command(tmp_path, monkeypatch, capsys):
    (tmp_path / "visit.json").write_text("{}")
    monkeypatch.setattr(sys, "argv", ["rtmon", "run", "--resume", str(tmp_path)])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert f"rtmon assess --resume {tmp_path}" in capsys.readouterr().err
