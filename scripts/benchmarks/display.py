"""The window's frame rate and CPU under software rendering, and the monitor's cost of broadcasting.

A simulated 128-channel subject runs at real speed through a monitor, and a 1600 × 900 window in
another process shows it. Without a screen, run this under `xvfb-run -s "-screen 0 1600x900x24"`.
Exits with 1 if the window shows under 20 frames/s, draws while nothing changes, takes over 2 s to
show that the monitor has fallen silent, or needs over half the CPU of the `--against` version.
"""

import argparse
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtmon.display.launch import why_no_window

from .realdata import print_table

HERE = Path(__file__).resolve().parents[2]
MIN_FPS, MAX_LOSS_S, MAX_CPU_RATIO = 20, 2.0, 0.5
COLUMNS = ["Frames/s", "Share of a core", "CPU a frame"]
# Each with the keys that lead to it from the one before.
STATES = {
    "Operator view, pointer moving": "pointer",
    "Fitting view": "e",
    "All channels": "a",
    "Bedside view": "v",
    "Frozen": "vf",
}


class Load(NamedTuple):
    """Of the window's whole process, with the software renderer's threads."""

    fps: float
    cpu_share: float
    frame_ms: float

    @classmethod
    def of(cls, n_frames: int, wall_s: float, cpu_s: float) -> "Load":
        return cls(n_frames / wall_s, cpu_s / wall_s, 1000 * cpu_s / (n_frames or np.nan))

    def cells(self) -> list[str]:
        each = f"{self.frame_ms:.1f} ms" if self.fps >= 1 else ""
        return [f"{self.fps:.1f}", f"{self.cpu_share:.1%}", each]


@contextmanager
def started(checkout: Path, *arguments: object) -> Iterator[subprocess.Popen[str]]:
    """One of display_processes.py, with the `rtmon` of `checkout`."""
    script = Path(__file__).with_name("display_processes.py")
    own = {"PYTHONPATH": str(checkout), "LIBGL_ALWAYS_SOFTWARE": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(
        [sys.executable, "-P", script, *map(str, arguments)],
        env=os.environ | own,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def answer(process: subprocess.Popen[str]) -> dict[str, Any]:
    return json.loads(process.stdout.readline() or sys.exit("A measured process has failed."))


def operator_view(checkout: Path, seconds: float) -> Load:
    """A fresh window on a fresh monitor of its own version: each round shows the same trials."""
    with (
        started(checkout, "monitor") as monitor,
        started(checkout, "window", answer(monitor)["address"], seconds, "") as window,
    ):
        return Load.of(**answer(window))


def compare(other: Path | None, n_rounds: int, seconds: float) -> bool:
    checkouts = {"This version": HERE} | ({str(other): other.resolve()} if other else {})
    rounds = [[operator_view(one, seconds) for one in checkouts.values()] for _ in range(n_rounds)]
    own, *others = loads = [Load(*medians) for medians in np.median(rounds, axis=0)]
    rows = [[name, *load.cells()] for name, load in zip(checkouts, loads, strict=True)]
    ratios = [Load(*np.divide(own, load)) for load in others]
    rows += [["Ratio", *(f"{value:.2f}" for value in ratio)] for ratio in ratios]
    print_table([f"Operator view, median of {n_rounds}", *COLUMNS], rows)
    return own.fps >= MIN_FPS and all(ratio.cpu_share <= MAX_CPU_RATIO for ratio in ratios)


def survey(seconds: float) -> bool:
    """This version's other views, and the loss of its monitor."""
    with started(HERE, "monitor") as monitor:
        address = answer(monitor)["address"]
        with started(HERE, "window", address, seconds, *STATES.values(), "lost") as window:
            loads = {name: Load.of(**answer(window)) for name in STATES}
            print(file=monitor.stdin, flush=True)
            costs_ms = 1000 * np.array(answer(monitor)["costs_s"])
            loss_s = answer(window)["delay_s"]
    print_table(["This version", *COLUMNS], ([name, *one.cells()] for name, one in loads.items()))
    print(f"\nFrom the last heartbeat to MONITOR LOST: {loss_s:.2f} s")
    print(
        f"Broadcasting, per 10 ms chunk: mean {costs_ms.mean():.3f} ms, median "
        f"{np.median(costs_ms):.3f}, 99th percentile {np.percentile(costs_ms, 99):.2f}"
    )
    # Alerts stay current on a frozen screen, so one may cause a frame.
    return loads["Frozen"].fps < 1 and loss_s < MAX_LOSS_S


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="DIR", help="another version's checkout")
    parser.add_argument("--rounds", type=int, default=5, help="in which the versions take turns")
    parser.add_argument("--seconds", type=float, default=4, help="of each measurement")
    options = parser.parse_args()
    if reason := why_no_window():
        parser.error(f"{reason}\n{__doc__}")
    if options.against and not (options.against / "rtmon" / "display").is_dir():
        parser.error(f"--against needs a checkout of rtmon, but {options.against} has no display.")
    passed = [compare(options.against, options.rounds, options.seconds), survey(options.seconds)]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
