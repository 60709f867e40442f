"""Measure rtmon's speed beside its peers', in alternating rounds. Use a quiet computer."""

import argparse
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from rtmon import Chunk, Marker, Monitor, Paradigm
from rtmon.arrays import Floats
from rtmon.compare.change import compare
from rtmon.compare.report import write_comparison
from rtmon.compare.sessions import read_sessions
from rtmon.outputs.results import write_results
from rtmon.outputs.trial_log import TRIAL_COLUMNS
from rtmon.simulation.subject import SimulatedSubject
from rtmon.status import Identity
from rtmon.storage.table_writer import write_table
from rtmon.streams.xdf.writer import write_xdf

from .live_race import PEERS, PEERS_SCRIPT, race
from .realdata import print_table

RTMON = [sys.executable, "-m", "rtmon"]
P3 = Paradigm.load("p3").replace(stimuli={"interval": [1.0, 1.0]})
REPLAYED_S = 1200


def medians(
    rivals: Mapping[str, Callable[[], Sequence[float]]], n_rounds: int
) -> dict[str, Floats]:
    """Each rival's figures. They take turns, since a computer's speed wanders."""
    rounds = [[measure() for measure in rivals.values()] for _ in range(n_rounds)]
    return dict(zip(rivals, np.median(rounds, axis=0), strict=True))


def live(options: argparse.Namespace) -> Iterator[list[object]]:
    def measure(pipeline: str, checkout: Path | None = None) -> list[float]:
        result = race(pipeline, options.channels, options.rate, options.seconds, checkout)
        n_lost = result.n_sent - len(result.latencies_ms)
        if n_lost:
            print(f"{pipeline} lost {n_lost} of {result.n_sent} trials", file=sys.stderr)
        return [*np.percentile(result.latencies_ms, [50, 95]), result.cpu_share, result.ending_s]

    rivals = {name: partial(measure, name) for name in ("floor", *options.pipelines)}
    if options.against:
        rivals[f"p3 in {options.against}"] = partial(measure, "p3", options.against)
    found = medians(rivals, options.rounds)
    for name, (median, tail, cpu, ending_s) in found.items():
        yield [
            name,
            f"{median:.2f} ms ({median / found['floor'][0]:.1f} ×)",
            f"{tail:.2f} ms",
            f"{cpu:.1%} ({cpu / found['floor'][2]:.1f} ×)",
            "" if name in PEERS else f"{ending_s:.1f} s",
        ]


def seconds_and_megabytes(command: Sequence[object]) -> tuple[float, float]:
    start, peak = time.perf_counter(), 0
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"{command} has failed.")
    return time.perf_counter() - start, peak / 1e6


def replays(folder: Path, n_rounds: int) -> Iterator[list[object]]:
    subject, path = SimulatedSubject(P3, 128, 500.0), folder / "speed.xdf"
    write_xdf(path, subject.stream(REPLAYED_S, 0.25), subject.channels, subject.rate, P3)
    found = medians(
        {
            "pyxdf and MNE": lambda: seconds_and_megabytes(
                [sys.executable, PEERS_SCRIPT, "offline", path]
            ),
            "`rtmon replay`": lambda: seconds_and_megabytes(
                [*RTMON, "replay", path, "--out", folder / secrets.token_hex(4)]
            ),
        },
        n_rounds,
    )
    path.unlink()
    for name, figures in found.items():
        (seconds, megabytes), ratios = figures, figures / found["pyxdf and MNE"]
        yield [
            name,
            f"{seconds:.1f} s ({ratios[0]:.2f} ×)",
            f"{megabytes:.0f} MB ({ratios[1]:.2f} ×)",
        ]


def scaling(folder: Path, n_rounds: int) -> Iterator[list[object]]:
    """What ten times the work costs, on 32 channels at 250 Hz."""
    subject = SimulatedSubject(P3, 32, 250.0)
    loop = np.hstack([item.data for item in subject.stream(60, 1.0) if isinstance(item, Chunk)])

    def run(seconds: int = 120, interval_s: float = 1.0, n_conditions: int = 2) -> Monitor:
        codes = ["target", "standard", *(f"other-{n}" for n in range(n_conditions - 2))]
        paradigm = P3.replace(conditions={code: {"codes": code} for code in codes})
        monitor = Monitor(paradigm, subject.channels, subject.rate, whole_file=True)
        random = np.random.default_rng(0)
        for onset in np.arange(1, seconds - 1, interval_s):
            monitor.push(Marker(random.choice(codes), onset))
        for start in range(0, seconds, 60):
            monitor.push(Chunk(loop, start + np.arange(loop.shape[1]) / subject.rate))
        monitor.finish()
        return monitor

    days, results = [folder / f"day-{n}" for n in range(20)], run().results()
    for day in days:
        day.mkdir()
        write_results(day, replace(results, identity=Identity("P", day.name)), quick=True)
        write_table(day / "trials.tsv", TRIAL_COLUMNS, map(astuple, results.trials))

    def compared(n_days: int) -> None:
        write_comparison(Path(tempfile.mkdtemp(dir=folder)), compare(read_sessions(days[:n_days])))

    def cpu_s(work: Callable[[float], object], amount: float) -> list[float]:
        start = time.process_time()
        work(amount)
        return [time.process_time() - start]

    for name, work, amounts in (
        ("2 and 20 minutes", run, (120, 1200)),
        ("A trial every 3 and 0.3 s", lambda every: run(120, every), (3, 0.3)),
        ("2 and 20 conditions", lambda n: run(n_conditions=n), (2, 20)),
        ("`compare` of 2 and 20 visits", compared, (2, 20)),
    ):
        rivals = {str(amount): partial(cpu_s, work, amount) for amount in amounts}
        [less], [more] = medians(rivals, n_rounds).values()
        yield [name, f"{less:.2f} s", f"{more:.2f} s", f"{more / less:.1f} ×"]


def seconds_to_help() -> float:
    start = time.perf_counter()
    subprocess.run([*RTMON, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def seconds_to_connect(folder: Path) -> float:
    """From the start of `rtmon run` until it has searched, chosen and subscribed to the EEG."""
    import pylsl

    name = f"start-{secrets.token_hex(4)}"
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 128, 500, "float32", name))
    options = ["--eeg", name, "--publish", "tcp://127.0.0.1:*", "--out", str(folder / name)]
    start = time.perf_counter()
    with subprocess.Popen(
        [*RTMON, "run", "--headless", *options], stdout=subprocess.DEVNULL
    ) as run:
        is_connected = outlet.wait_for_consumers(30)
        elapsed = time.perf_counter() - start
        run.terminate()
    return elapsed if is_connected else np.inf


def starts(folder: Path) -> Iterator[list[object]]:
    yield ["`rtmon --help`", f"{np.median([seconds_to_help() for _ in range(5)]):.2f} s"]
    connecting = np.median([seconds_to_connect(folder) for _ in range(5)])
    yield ["`rtmon run`, until it has found the EEG and connected", f"{connecting:.2f} s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["live", "replay", "scaling", "start"])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=10, help="of each live measurement")
    parser.add_argument("--channels", type=int, default=128, help="of the live signal")
    parser.add_argument("--rate", type=int, default=500, help="of the live signal")
    parser.add_argument("--pipelines", nargs="+", default=["mne-lsl", "p3", "p3-patient"])
    parser.add_argument("--against", type=Path, metavar="DIR", help="another version's checkout")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        folder, n_rounds = Path(scratch), arguments.rounds
        tables = {
            "live": (["Pipeline", "Median", "95th percentile", "CPU", "Ctrl-C"], live(arguments)),
            "replay": (["20 minutes", "Time", "Memory"], replays(folder, n_rounds)),
            "scaling": (["Work", "CPU", "Ten times", "Ratio"], scaling(folder, n_rounds)),
            "start": (["Command", "Median of five"], starts(folder)),
        }
        for name, table in tables.items():
            if arguments.only in (None, name):
                print_table(*table)


if __name__ == "__main__":
    main()
