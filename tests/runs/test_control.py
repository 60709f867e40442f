"""A live run under its operator's commands, over real LSL and ZeroMQ."""

import json
import signal
import stat
import subprocess
import sys
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import pyxdf
import zmq

import rtmon
from rtmon import Command
from rtmon.analysis.cleaning.ledger import list_trials
from rtmon.analysis.opening import Source
from rtmon.errors import InputError
from rtmon.inputs.lsl.impedances import Impedances
from rtmon.outputs.sender import open_outlet
from rtmon.protocol.control import ControlServer, send
from rtmon.streams.header import Header
from tests import support
from tests.lsl_support import SITES, eeg_header, unique
from tests.runs.test_live import amplifier, assert_replay_equals_live, needs_signals, rows, started
from tests.support import free_address, wait_for


def more_rows(out, count):
    before = len(rows(out))
    wait_for(lambda: len(rows(out)) >= before + count)


@needs_signals
def test_a_commanded_run_resumes_replays_and_is_analysed_as_it_went(tmp_path):
    name, out, address = unique("amp"), tmp_path / "out", free_address()
    quiet = ("run", "--headless", "--publish", address)
    who = ("--subject", "Zoë <7>", "--session", "day 1", "--operator", "K & M")
    streams = ("--eeg", name, "--markers", f"{name}-markers", "--target", "a", "--control", "b")
    with amplifier(name) as sent:
        with started(*quiet, *streams, *who, "--out", out):
            with rtmon.subscribe(address, "quality", timeout=60) as messages:
                table = next(m["marker_codes"] for m in messages if len(m["marker_codes"]) == 2)
            assert ({code["meaning"] for code in table}, rows(out)) == ({"unknown"}, [])
            codes = ("--target", "target", "--control", "standard")
            assert support.rtmon("control", out, "codes", *codes).returncode == 0
            more_rows(out, 3)
            assert float(rows(out)[0]["timestamp"]) < sent[0] + 0.5
            practice = rows(out)[0]
            send(out, Command("restart"))
            wait_for(lambda: rows(out)[:1] not in ([], [practice]))
            with pytest.raises(InputError, match="both target and control"):
                send(out, Command("codes", target=("standard",)))
            marked = support.rtmon("control", out, "bad", SITES[0].lower(), "Xy")
            assert (SITES[0] in marked.stdout, '"Xy"' in marked.stderr) == (True, True)
            assert support.rtmon("control", out, "note", "eyes", "öpen").returncode == 0
            send(out, Command("pause"))
            wait_for(lambda: "paused" in [row["status"] for row in rows(out)])
        with started(*quiet, "--resume", out) as run:
            with rtmon.subscribe(address, "heartbeat", timeout=60) as messages:
                next(m for m in messages if m["phase"] == "paused")
            send(out, Command("resume"))
            latest = sent[-1]  # the rows that are made again from the recording do not count
            wait_for(lambda: any(float(row["timestamp"]) > latest for row in rows(out)))
            wait_for(lambda: len(rows(out)) > 6 and rows(out)[-1]["status"] == "ok")
            assert "matched c so far" in send(out, Command("codes", target=("target", "c")))
            send(out, Command("stop"))
            assert run.wait(100) == 0

    assert_replay_equals_live(out)
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    log = ["codes", "restart", "bad", "note", "pause", "resume", "codes", "stop"]
    assert [entry["command"] for entry in summary["log"]] == log
    assert (summary["log"][3]["text"], summary["n_restarts"]) == ("eyes öpen", 1)
    assert [summary[key] for key in ("subject", "session", "operator")] == list(who[1::2])
    began = datetime.fromisoformat(summary["started_at"])
    assert timedelta() < datetime.now().astimezone() - began < timedelta(hours=1)
    replayed = rtmon.replay(out / "recording.xdf")
    assert (replayed.identity.subject, replayed.identity.started_at) == (who[1], began.isoformat())
    assert [entry.at for entry in replayed.status.log] == [entry["at"] for entry in summary["log"]]
    assert not (out / ".control").exists()

    loaded, _ = pyxdf.load_xdf(out / "recording.xdf")
    [commands] = [s["time_series"] for s in loaded if s["info"]["type"] == ["Commands"]]
    assert [json.loads(text)["code"] for [text] in commands] == log
    offline, paradigm = Source("x", (out / "recording.xdf",)).open(
        lambda own: own or rtmon.Paradigm.load()
    )
    entries = list_trials(offline, paradigm, paradigm.contrasts[0])
    assert [e.status == "paused" for e in entries] == [r["status"] == "paused" for r in rows(out)]
    assert paradigm.cleaning.exclude == (SITES[0],)


@pytest.fixture
def server(tmp_path):
    """The folder, the key, and a function that gives the answer to any frames."""
    obeyed = []
    with closing(ControlServer(tmp_path)) as control, zmq.Context() as context:
        key_file = Path(json.loads((tmp_path / ".control").read_text())["key"])
        key = json.loads(key_file.read_text())

        def ask(*frames):
            with context.socket(zmq.REQ) as socket:
                socket.linger = 0
                socket.connect(f"tcp://127.0.0.1:{key['port']}")
                socket.send_multipart(frames)
                wait_for(
                    lambda: control.serve(lambda c: obeyed.append(c) or "ok") or socket.poll(0)
                )
                return json.loads(socket.recv())

        yield key_file, key["secret"].encode(), ask, obeyed
    assert not key_file.parent.exists()


def test_malformed_and_unauthorised_commands_change_nothing(server):
    _, secret, ask, obeyed = server
    pause = b'{"code": "pause"}'
    for frames in ([pause], [b"", pause], [secret[:-1], pause], [secret], [secret, pause, b""]):
        assert "Only the operator" in ask(*frames)["refused"]
    for text in (
        *(b"", b"pause", b"\xff", b"[]", b"[" * 9000, b'{"code": "explode"}'),
        *(b'{"code": "note"}', b'{"code": "bad", "text": 3}', b'{"code": "stop", "text": "x"}'),
        *(b'{"code": "codes"}', b'{"code": "codes", "target": "1"}'),
        json.dumps({"code": "note", "text": "x" * 2001}).encode(),
    ):
        assert list(ask(secret, text)) == ["refused"]
    assert (ask(secret, pause), obeyed) == ({"done": "ok"}, [Command("pause")])


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_only_the_owner_can_read_the_secret(server, tmp_path):
    key_file, secret, _, _ = server
    assert secret not in (tmp_path / ".control").read_bytes()
    for path in (key_file, key_file.parent, tmp_path / ".control"):
        assert not path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["pasue"], '"pause"'),
        (["note"], "needs a text"),
        (["codes"], "--target"),
        (["pause", "--target", "1"], "go with codes"),
        (["pause"], "No monitor is recording"),
    ],
)
def test_a_wrong_command_gets_its_remedy(tmp_path, words, cause):
    done = support.rtmon("control", tmp_path, *words)
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_impedances_reach_a_subscriber_while_fitting_raises_no_marker_alert(tmp_path):
    name, address = unique("amp"), free_address()
    described = [(f"{label}-Z", "Impedance", "ohms") for label in reversed(SITES)]
    ohms = open_outlet(Header.compose(f"{name}-impedance", "Impedance", 1, "float32", described))
    flags = ("--headless", "--eeg", name, "--markers", unique("none"), "--publish", address)
    with (
        amplifier(name),
        started("run", *flags, "--out", tmp_path),
        rtmon.subscribe(address, ["contacts", "quality"], timeout=60) as messages,
    ):
        for message in messages:
            ohms.push_sample([4000, 3000, np.nan, 1000])
            if message.topic == "quality":
                assert message["phase"] == "fitting"
                assert not [alert for alert in message["alerts"] if "marker" in alert["key"]]
            elif any(found := [contact["impedance_kohm"] for contact in message["contacts"]]):
                break
    assert found == [1.0, None, 3.0, 4.0]


def test_impedances_in_the_header_go_by_their_channels():
    xml = eeg_header().xml.replace("</label>", "</label><impedance>5,5</impedance>", 2)
    impedances = Impedances()
    impedances.step(Header.parse(xml), {})
    assert impedances.kohm(SITES) == dict.fromkeys(SITES[:2], 5.5)


@needs_signals
@pytest.mark.parametrize(
    ("command", "module"), [("run", "typer"), ("run", "numpy"), ("streams", "numpy")]
)
def test_ctrl_c_while_libraries_load_shows_no_traceback(tmp_path, module, command):
    flags = ["--headless", "--publish", "*", "--eeg", unique("absent")] if command == "run" else []
    program = f"""if True:
        import os, runpy, signal, sys
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        def hook(event, details):
            if event == "import" and details[0] == {module!r}:
                os.kill(os.getpid(), {int(signal.SIGINT)})
        sys.addaudithook(hook)
        runpy.run_module("rtmon", run_name="__main__")
    """
    done = subprocess.run(
        [sys.executable, "-c", program, command, *flags],
        cwd=tmp_path,
        capture_output=True,
        timeout=100,
    )
    assert (done.stderr.strip(), done.returncode in (0, 130)) == (b"", True)
    assert list(tmp_path.iterdir()) == []
