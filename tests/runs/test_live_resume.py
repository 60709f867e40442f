import tempfile
from dataclasses import replace

import numpy as np
import pytest
import pyxdf

from rtmon import InputError, Monitor
from rtmon.inputs.files import open_recording
from rtmon.outputs.recorder import Recorder
from rtmon.outputs.results import summarise
from rtmon.paradigm import Paradigm
from rtmon.runs.live_resume import OWN_MARKERS, RecordingClock, resuming
from rtmon.stimuli.presenter import prepare
from rtmon.streams.records import Offset, Opened, Packet
from rtmon.streams.xdf import Provenance
from tests.lsl_support import eeg_header, flatten, marker_header, text_packet, write_records
from tests.stimuli.material import tone, write_sound

HEADERS = [Opened(1, eeg_header()), Opened(2, marker_header())]
UNIX = 1.8e9
RUN = Provenance(Paradigm.load(), True, unix_offset=5000 - UNIX, run="ours")


def part(start, first=0, seconds=20, offset=0.0):
    """Records from `start` on the recorder's clock. Each sample and marker holds its number."""
    records = []
    for second in range(first, first + seconds):
        numbers = 100 * second + np.arange(100)
        times = start + (numbers - 100 * first) / 100
        if second == first or second % 5 == 0:
            records += [Offset(1, times[0] - offset, offset), Offset(2, times[0], 0.0)]
        records.append(Packet(1, np.tile(numbers, (4, 1)).T.astype("f4"), times - offset))
        records.append(text_packet(2, [str(numbers[50])], times[50:51]))
    return records


def assert_whole(path, seconds):
    data, times, markers = flatten(open_recording(path).read())
    np.testing.assert_array_equal(data[0], np.arange(100 * seconds))
    assert [int(marker.code) for marker, _ in markers] == list(range(50, 100 * seconds, 100))
    stamps = [marker.timestamp for marker, _ in markers]
    np.testing.assert_allclose(stamps, times[50::100], rtol=0, atol=1e-6)
    return times


@pytest.mark.parametrize(
    ("clock", "calendar", "offset", "gap"),
    [
        pytest.param(5080, 80, 300, 60, id="no reboot"),
        pytest.param(5022, 22, 300, 5.1, id="at once"),
        pytest.param(40, 320, -5000, 300, id="the monitor rebooted"),
        pytest.param(40, 320, 7, 300, id="the amplifier's computer too"),
        pytest.param(5010, 9000, 7, 8980, id="into the times of the first part"),
        pytest.param(40, -1e6, 7, 5.1, id="with a wrong calendar"),
    ],
)
def test_time_rises_across_a_resume_and_pyxdf_finds_each_markers_sample(
    tmp_path, clock, calendar, offset, gap
):
    path = write_records(tmp_path / "recording.xdf", HEADERS + part(5000, offset=300), RUN)
    later = part(clock, first=20, offset=offset)
    with resuming(tmp_path) as earlier:
        earlier.reopen()
        convert = RecordingClock(earlier, later[:3], clock - UNIX - calendar).convert
        recorder = Recorder(path, earlier.provenance, earlier.encoder)
        recorder.write(map(convert, later))
        recorder.close()
    assert np.diff(assert_whole(path, 40))[1999] == pytest.approx(gap, abs=0.02)
    (eeg, markers), _ = pyxdf.load_xdf(path)
    assert (np.diff(eeg["time_stamps"]) > 0).all()
    np.testing.assert_allclose(eeg["time_stamps"][50::100], markers["time_stamps"], 0, 1e-3)


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """A results folder and the temporary one."""
    for name in ("out", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    return tmp_path / "out", tmp_path / "temporary"


@pytest.mark.parametrize("repeated_s", [0, 3])
@pytest.mark.parametrize(("run", "place"), [("ours", 0), ("ours", 1), ("", 0)])
def test_the_two_parts_that_a_full_disk_leaves_are_joined_once(folders, run, place, repeated_s):
    out, provenance = folders[0], replace(RUN, run=run)
    write_records(out / "recording.xdf", HEADERS + part(5000, 0, 10 + repeated_s), provenance)
    rest = folders[place] / "rtmon-rest-a.xdf"
    write_records(rest, HEADERS + part(5010, 10, 10), provenance)
    assert_whole(out, 20)
    assert str(rest) in open_recording(out).notes[0]
    for _ in range(2):
        with resuming(out) as earlier:
            assert earlier.encoder.end_times()[1] == pytest.approx(5019.99)
        assert_whole(out, 20)
    rest.unlink()
    assert_whole(out, 20)


def test_a_join_that_was_cut_short_is_completed(folders):
    path = write_records(folders[0] / "recording.xdf", HEADERS + part(5000, 0, 12), RUN)
    content = path.read_bytes()
    path.write_bytes(content[: content.index(np.full(4, 1130, "f4").tobytes())])
    write_records(folders[1] / "rtmon-rest-a.xdf", HEADERS + part(5010, 10, 10), RUN)
    with resuming(folders[0]):
        assert_whole(path, 20)


@pytest.mark.parametrize(("ours", "theirs", "place"), [("ours", "theirs", 0), ("", "", 1)])
def test_the_rest_of_another_run_is_never_joined(folders, ours, theirs, place):
    path = folders[0] / "recording.xdf"
    write_records(path, HEADERS + part(5000, 0, 10), replace(RUN, run=ours))
    rest = HEADERS + part(5010, 10, 10)
    write_records(folders[place] / "rtmon-rest-a.xdf", rest, replace(RUN, run=theirs))
    (folders[1] / "rtmon-rest-empty.xdf").touch()
    assert_whole(path, 10)


def test_the_path_of_the_name_is_not_stored_and_a_resume_takes_only_the_same_name(tmp_path):
    name = write_sound(tmp_path / "Jane Doe.wav", tone(300, 0.5))
    played = prepare(Paradigm.load("own-name"), name_file=name)
    played = played.replace(acquisition={"marker_stream": OWN_MARKERS})
    recorder = Recorder(tmp_path / "recording.xdf", replace(RUN, paradigm=played))
    recorder.write([*HEADERS, *part(5000, seconds=2)])
    recorder.close()
    assert b"Doe" not in (tmp_path / "recording.xdf").read_bytes()
    assert "Doe" not in str(summarise(Monitor(played, ["Cz"], 100).results()))
    with resuming(tmp_path) as earlier:
        again = earlier.paradigm.replace(acquisition={"marker_stream": "another"})
        with pytest.raises(InputError, match="--name-file"):
            prepare(again)
        earlier.check(prepare(again, name_file=name), None, presents=True)
        other = write_sound(tmp_path / "other.wav", tone(300, 0.9))
        with pytest.raises(InputError, match="these differ: sounds"):
            earlier.check(prepare(again, name_file=other), None, presents=True)
