import json
from dataclasses import replace
from datetime import UTC, datetime

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest

from rtmon import Chunk, InputError, Marker, replay
from rtmon.analysis.bids import export_bids
from rtmon.analysis.loading import load
from rtmon.analysis.opening import find_sources
from rtmon.channels import Channels
from rtmon.cli.recordings import export
from rtmon.inputs.files import open_recording
from rtmon.paradigm.codes import matches
from rtmon.paradigm.sections import Acquisition
from rtmon.simulation.subject import SimulatedSubject
from rtmon.storage.table_writer import write_table
from rtmon.streams.xdf.writer import write_xdf
from tests.analysis.known import P3, write
from tests.outputs.finished import COMMANDS, IDENTITY, with_commands


def exported(folder, codes, names=("Fz", "Cz", "Pz"), **acquisition):
    """The header of an export of noise at 100 Hz, with a marker at each second from 1 on."""
    times = np.arange(100 * (len(codes) + 1)) / 100
    chunk = Chunk(np.random.default_rng(0).normal(0, 10, (len(names), len(times))), times)
    markers = [Marker(code, second) for second, code in enumerate(codes, 1)]
    write_xdf(folder / "run.xdf", [chunk, *markers], Channels.from_labels(names), 100, P3)
    paradigm = P3.replace(acquisition=acquisition)
    recording = open_recording(folder / "run.xdf", paradigm.acquisition)
    return export_bids(recording, paradigm, folder / "bids", "01", "p3", "a", 1)


def read_with_mne_bids(path, **more):
    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error", **more)


def test_an_export_keeps_samples_markers_and_gaps(tmp_path):
    subject, file = SimulatedSubject(P3, 4, 100), tmp_path / "run.xdf"
    items = [
        i for i in subject.stream(20, 1) if not (isinstance(i, Chunk) and i.timestamps[0] == 9)
    ]
    write_xdf(file, items, subject.channels, 100, P3)
    original = load(open_recording(file))
    path = export_bids(open_recording(file), P3, tmp_path / "bids", "01", "p3", line_hz=50)
    raw = read_with_mne_bids(path)
    np.testing.assert_allclose(raw.get_data() * 1e6, original.data, atol=1e-3)
    again = load(open_recording(path))
    assert len(again.segments) == len(original.segments) == 2
    for found, placed in zip(again.events, [e for e in original.events if e.sample], strict=True):
        assert found.code == placed.code
        assert found.onset == pytest.approx(placed.sample / 100)
    marked = mne.read_annotations(path.with_suffix(".vmrk"))
    assert marked.onset[marked.description == "New Segment/"].tolist() == [9.0]


def test_every_marker_keeps_its_code_in_the_table_and_the_marker_file(tmp_path):
    in_vmrk = {
        "2": "Stimulus/S  2",
        "10": "Stimulus/S 10",
        "65281": "Stimulus/S65281",
        "Stimulus/S  4": "Stimulus/S  4",
        "Response/R  2": "Response/R  2",
        "-3": "Comment/-3",
        "target/11": "target/11",
        "auditory/left": "auditory/left",
        "слово, раз": "Comment/слово, раз",
        "+go": "Comment/+go",
        "none": "Comment/none",
    }
    path = exported(tmp_path, in_vmrk, ["Øje", "Темя", "Pz"])
    raw, numbers = read_with_mne_bids(path, return_event_dict=True)
    assert raw.ch_names == ["Øje", "Темя", "Pz"]
    assert numbers == {
        "2": 2,
        "10": 10,
        "65281": 65281,
        "Stimulus/S  4": 4,
        "-3": -3,
        "target/11": 11,
    }
    marked = mne.read_annotations(path.with_suffix(".vmrk"))
    assert list(marked.description) == list(in_vmrk.values())
    np.testing.assert_allclose([marked.onset, raw.annotations.onset], [np.arange(1, 12)] * 2)
    replayed = [marker.code for marker in open_recording(path).markers]
    for codes in (replayed, marked.description):
        chosen = [[matches(code, [flag]) for code in codes] for flag in in_vmrk]
        np.testing.assert_array_equal(chosen, np.eye(len(in_vmrk)))


@pytest.mark.parametrize(("offset", "sample"), [(0.03, 103), (0.0, 103), (0.05, 105)])
def test_a_marker_offset_is_never_added_twice(tmp_path, offset, sample):
    path = exported(tmp_path, ["1"], marker_offset=0.03)
    recording = open_recording(path, Acquisition(marker_offset=offset))
    assert load(recording, offset).events[0].sample == sample


def test_reaction_times_are_exported(tmp_path):
    (table := tmp_path / "log.csv").write_text("onset,value,rt_ms\n0.5,1,420\n1,2,\n", "utf-8")
    path = exported(tmp_path, ["x"], events=str(table))
    assert open_recording(path).reaction_times == (0.42, None)


@pytest.mark.parametrize(
    ("names", "cap"), [(["Fz", "Cz", "Pz"], None), (["A1", "A2", "A3"], "biosemi128")]
)
def test_an_export_claims_no_maker_and_no_template_position(tmp_path, names, cap):
    path = exported(tmp_path, ["1"], names, cap=cap)
    assert json.loads(path.with_suffix(".json").read_bytes())["Manufacturer"] == "n/a"
    assert not [*path.parent.glob("*electrodes.tsv"), *path.parent.glob("*coordsystem.json")]


def test_measured_positions_are_exported_in_the_space_that_they_were_fitted_to(tmp_path):
    sites = {"Front": "Fz", "Left": "C3", "Back": "Oz"}
    template = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
    points = {name: template["ch_pos"][site] for name, site in sites.items()}
    points |= {name: template[name] for name in ("nasion", "lpa", "rpa")}
    write_table(tmp_path / "cap.tsv", ["name", *"xyz"], [(n, *xyz) for n, xyz in points.items()])
    path = exported(tmp_path, ["1"], [*sites, "Cz"], positions=str(tmp_path / "cap.tsv"))
    found = read_with_mne_bids(path).get_montage().get_positions()
    assert np.isnan(found["ch_pos"]["Cz"]).all()
    expected = Channels.from_labels([*sites.values(), "Cz"]).positions
    np.testing.assert_allclose(open_recording(path).channels.positions, expected, atol=0.004)
    (table,) = path.parent.glob("*_space-fsaverage_electrodes.tsv")
    written = np.genfromtxt(table, skip_header=1)[:3, 1:]
    np.testing.assert_allclose(written, [points[name] for name in sites], atol=0.004)


def test_an_export_keeps_who_when_and_what_the_operator_did(tmp_path, monkeypatch, capsys):
    plain = open_recording(file := write(tmp_path / "run.xdf", seconds=45))
    items = list(with_commands(SimulatedSubject(P3, 3, 100).stream(45, 1.0)))
    identity = replace(IDENTITY, subject="Zoë-07")
    recording = replace(
        plain,
        read=lambda: iter(items),
        commands=tuple(COMMANDS.values()),
        identity=identity,
        monitored=True,
    )
    with pytest.raises(InputError, match="names no subject"):
        export(file, tmp_path / "bids")
    with monkeypatch.context() as patch:
        patch.setattr("rtmon.inputs.pairing.open_recording", lambda *_: recording)
        export(file, tmp_path / "bids")
    assert '"Zoë-07" is sub-Zoe07' in capsys.readouterr().out
    path = tmp_path / "bids/sub-Zoe07/ses-2/eeg/sub-Zoe07_ses-2_task-p3_eeg.vhdr"
    raw = read_with_mne_bids(path)
    assert raw.info["meas_date"] == datetime(2026, 3, 1, 8, 30, tzinfo=UTC)
    assert raw.info["bads"] == ["Cz"]
    assert json.loads(path.with_suffix(".json").read_bytes())["Operator"] == identity.operator
    spans = [
        (a["description"], a["onset"], a["duration"]) for a in raw.annotations if a["duration"]
    ]
    assert spans == [("BAD_discarded", 0, 10), ("BAD_paused", 20, 10)]
    events = pd.read_table(next(path.parent.glob("*_events.tsv")), index_col="trial_type")
    assert events.loc["operator_bad", ["onset", "text"]].tolist() == [35, "Cz"]
    onsets = [item.timestamp for item in items if type(item) is Marker]
    counted = [onset for onset in onsets if 10 <= onset < 20 or onset >= 30]
    assert len(events.loc[["paused_marker", "discarded_marker"]]) == len(onsets) - len(counted)
    replayed = replay(path, P3)
    assert [trial.onset for trial in replayed.trials] == pytest.approx(counted)
    assert not replayed.status.timing.unknown_markers
    assert open_recording(path).monitored  # so its end is no moment for the final test
    assert not open_recording(file).monitored


def test_a_bids_root_is_a_cohort_whose_runs_are_joined(tmp_path):
    file, root = write(tmp_path / "run.xdf", seconds=10), tmp_path / "bids"
    for subject, run, task in (
        ("01", 1, None),
        ("01", 2, None),
        ("02", 1, None),
        ("02", 1, "rest"),
    ):
        export(file, root, subject, run=run, task=task)
    with pytest.raises(InputError, match="never overwrites"):
        export(file, root, "01", run=1)
    with pytest.raises(InputError, match="--task"):
        find_sources([root])
    first, second = find_sources([root], "p3")
    assert (first.name, second.name) == ("sub-01", "sub-02")
    signal, _ = first.open(lambda carried: P3)
    samples = np.reshape([event.sample for event in signal.events], (2, -1))
    assert signal.segments == (slice(0, 1000), slice(1000, 2000))
    np.testing.assert_array_equal(samples[1], samples[0] + 1000)
