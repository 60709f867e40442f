"""One sender, one pipeline and one subscriber, each in its own process, for speed.py.

A latency runs from just before the push of an epoch's last chunk to the arrival of its last
`trial` message. Both are read from the LSL clock, which all processes on a computer share.
"""

import json
import math
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import zmq

from rtmon import Chunk, Paradigm
from rtmon.simulation.subject import SimulatedSubject

PEERS, PEERS_SCRIPT = ("floor", "mne-lsl"), Path(__file__).with_name("peers.py")
CHUNK_S, CHUNKS_PER_MARKER, PEER_TMAX_S = 0.01, 30, 0.8
WARM_UP_S, LOOP_S = 8.0, 10


@dataclass(frozen=True)
class Result:
    latencies_ms: list[float]
    n_sent: int
    cpu_share: float  # of one core
    ending_s: float  # from Ctrl-C until the process has gone


def race(
    pipeline: str, n_channels: int, rate: int, seconds: float, checkout: Path | None = None
) -> Result:
    """`pipeline` is one of PEERS or a paradigm, which this rtmon runs, or that in `checkout`."""
    tmax_s = PEER_TMAX_S if pipeline in PEERS else Paradigm.load(pipeline).epoch.tmax
    name = f"race-{secrets.token_hex(4)}"
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    with tempfile.TemporaryDirectory() as out, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        command = [sys.executable, str(PEERS_SCRIPT), pipeline, name, address]
        if pipeline not in PEERS:
            command = [sys.executable, "-m", "rtmon", "run", "--headless", "--out", out]
            command += ["--eeg", name, "--markers", f"{name}-markers", "--publish", address]
            command += ["--paradigm", pipeline, "--target", "2", "--control", "1"]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=checkout)
        try:
            sending = pool.submit(send, name, n_channels, rate, seconds, tmax_s, process.pid)
            arrivals = []
            with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
                subscriber.subscribe("trial")
                subscriber.connect(address)
                from pylsl import local_clock

                while not sending.done():
                    if subscriber.poll(200):
                        frames = subscriber.recv_multipart()
                        arrivals.append((local_clock(), json.loads(frames[1])["timestamp"]))
            completions, cpu_share = sending.result()
        finally:
            interrupted_at = time.perf_counter()
            process.send_signal(signal.SIGTERM if pipeline in PEERS else signal.SIGINT)
            process.communicate()
            ending_s = time.perf_counter() - interrupted_at
    delays = (
        [arrived - pushed for arrived, timestamp in arrivals if -0.02 < timestamp - marker < 0.28]
        for marker, pushed in completions
    )
    latencies = [1000 * max(own) for own in delays if own]
    return Result(latencies, len(completions), cpu_share, ending_s)


def send(
    name: str, n_channels: int, rate: int, seconds: float, tmax_s: float, pipeline_id: int
) -> tuple[list[tuple[float, float]], float]:
    """Each measured marker's time with that of its last push, and the pipeline's CPU share."""
    import pylsl

    subject = SimulatedSubject(Paradigm.load("p3"), n_channels, rate)
    chunks = [item.data.T for item in subject.stream(LOOP_S) if isinstance(item, Chunk)]
    chunks += [chunk[::-1] for chunk in reversed(chunks)]  # a loop without a seam
    # Each marker goes out twice: in a stream of its own, and in a trigger channel for mne-lsl.
    blocks = [np.ascontiguousarray(np.pad(chunk, ((0, 0), (0, 1)))) for chunk in chunks]
    info = pylsl.StreamInfo(name, "EEG", n_channels + 1, rate, "float32", name)
    info.set_channel_labels([*subject.channels.names, "STI"])
    info.set_channel_types(["eeg"] * n_channels + ["stim"])
    info.set_channel_units(["microvolts"] * n_channels + ["none"])
    marker_info = pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"{name}-markers")
    eeg, markers = pylsl.StreamOutlet(info), pylsl.StreamOutlet(marker_info)
    if not eeg.wait_for_consumers(60):
        raise TimeoutError("the pipeline never connected")
    size, random = round(CHUNK_S * rate), np.random.default_rng(0)
    first, last = (round(s / CHUNK_S) for s in (WARM_UP_S, WARM_UP_S + seconds))
    start, pushed, marked, cpu = pylsl.local_clock(), [], [], []
    for n in range(last + math.ceil((tmax_s + 0.2) / CHUNK_S)):
        time.sleep(max(start + (n + 1) * CHUNK_S - pylsl.local_clock(), 0))
        # Mid-chunk, so that a sample more or less at the epoch's end falls in the same chunk.
        middle = start + (n * size + size // 2) / rate
        chunk = blocks[n % len(blocks)]
        chunk[:, -1] = 0
        if n % CHUNKS_PER_MARKER == 0 and 4 / CHUNK_S < n < last:
            chunk[size // 2 :, -1] = code = 2 if random.random() < 0.2 else 1
            markers.push_sample([str(code)], middle)
            marked.append((n, middle))
        pushed.append(pylsl.local_clock())
        eeg.push_chunk(chunk, start + ((n + 1) * size - 1) / rate)
        if n in (first, last):
            cpu.append(_processor_seconds(psutil.Process(pipeline_id)))
    ahead = round(tmax_s / CHUNK_S)
    completions = [(marker, pushed[n + ahead]) for n, marker in marked if n >= first]
    return completions, (cpu[1] - cpu[0]) / seconds


def _processor_seconds(process: psutil.Process) -> float:
    return float(sum(sum(p.cpu_times()[:2]) for p in (process, *process.children(recursive=True))))
