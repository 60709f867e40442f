import os
import socket
import sys
from contextlib import ExitStack, suppress

import rtmon
from tests import support


def test_the_demo_needs_no_screen_no_free_port_and_no_lsl_settings(tmp_path):
    # Under these settings no stream could open, so the demo must be using its own.
    settings = tmp_path / "lsl.cfg"
    settings.write_text("[ports]\nPortRange = 0\nAllowRandomPorts = 0\n", encoding="utf-8")
    (tmp_path / "lsl_api.cfg").write_bytes(settings.read_bytes())
    env = os.environ | {"LSLAPICFG": str(settings), "DISPLAY": "", "WAYLAND_DISPLAY": ""}
    env.pop("QT_QPA_PLATFORM", None)
    with ExitStack() as stack:
        with suppress(OSError):  # then it is taken already
            stack.enter_context(socket.create_server(("127.0.0.1", 5556)))
        done = support.rtmon("demo", "--seconds", 4, env=env, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "published on tcp://127.0.0.1:" in done.stdout
    assert ":5556" not in done.stdout
    assert sys.platform != "linux" or "There is no screen" in done.stderr
    [folder] = tmp_path.glob("rtmon-demo-*")
    results = rtmon.replay(folder / "recording.xdf")
    assert results.identity.simulated
    assert "SIMULATED EEG" in (folder / "report.html").read_text("utf-8")
    assert (len(results.channels.rows("eeg")), results.rate) == (128, 500)
    assert 1 <= len(results.trials) == (folder / "trials.tsv").read_bytes().count(b"\n") - 1
