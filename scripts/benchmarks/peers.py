"""What rtmon is timed against.

python peers.py floor|mne-lsl STREAM ADDRESS
python peers.py offline FILE.xdf
"""

import json
import sys
import time
from collections import deque
from collections.abc import Iterator

import numpy as np
import zmq

TMIN_S, TMAX_S = -0.2, 0.8
POLL_S = 0.001  # mne-lsl's own default


def floor(name: str) -> Iterator[tuple[float, float]]:
    """No processing at all: a message as soon as an epoch's last sample is here."""
    import pylsl

    eeg, markers = (
        pylsl.StreamInlet(pylsl.resolve_byprop("name", each)[0])
        for each in (name, f"{name}-markers")
    )
    markers.open_stream()
    buffer = np.empty((1024, eeg.channel_count), np.float32)
    waiting: deque[float] = deque()
    while True:
        _, timestamps = eeg.pull_chunk(1.0, len(buffer), buffer, min_samples=1)
        while waiting and len(timestamps) and timestamps[-1] >= waiting[0] + TMAX_S:
            yield waiting.popleft(), 0.0
        waiting.extend(markers.pull_chunk(0.0, 16)[1])


def mne_lsl(name: str) -> Iterator[tuple[float, float]]:
    """The same band-pass and epochs as rtmon's, and a dot product in place of all else."""
    from mne_lsl import set_log_level
    from mne_lsl.lsl import local_clock
    from mne_lsl.stream import EpochsStream, StreamLSL

    set_log_level("ERROR")
    eeg = StreamLSL(2, name=name).connect(POLL_S, timeout=60)
    eeg.filter(0.1, 30, "eeg", iir_params={"order": 2, "ftype": "butter", "output": "sos"})
    # From a separate marker stream, it would finish an epoch only when the next marker came.
    codes = {"standard": 1, "target": 2}
    epochs = EpochsStream(eeg, 2, codes, "STI", None, TMIN_S, TMAX_S, (None, 0), picks="eeg")
    epochs.connect(POLL_S)
    weights = np.ones(epochs.info["nchan"] * len(epochs.times), np.float32)
    while True:
        if n_new := epochs.n_new_epochs:
            scores = epochs.get_data(n_new).reshape(n_new, -1) @ weights
            yield local_clock() - TMAX_S, scores[-1]  # it does not say when the marker was
        else:
            time.sleep(POLL_S)


def offline(path: str) -> None:
    """Read, filter, epoch and average with pyxdf and MNE, and nothing else."""
    import mne
    import pyxdf

    mne.set_log_level("ERROR")
    streams = {stream["info"]["type"][0]: stream for stream in pyxdf.load_xdf(path)[0]}
    eeg, markers = streams["EEG"], streams["Markers"]
    rate = float(eeg["info"]["nominal_srate"][0])
    info = mne.create_info(eeg["time_series"].shape[1], rate, "eeg")
    raw = mne.io.RawArray(eeg["time_series"].T * 1e-6, info)
    raw.filter(0.1, 30, method="iir", phase="forward", iir_params={"order": 2, "ftype": "butter"})
    samples = np.searchsorted(eeg["time_stamps"], markers["time_stamps"])
    codes = [1 + (code == "target") for [code] in markers["time_series"]]
    events = np.column_stack([samples, np.zeros_like(samples), codes])
    mne.Epochs(raw, events, tmin=TMIN_S, tmax=TMAX_S, preload=True).average(by_event_type=True)


def publish(pipeline: str, name: str, address: str) -> None:
    publisher = zmq.Context().socket(zmq.PUB)
    publisher.bind(address)
    for timestamp, score in {"floor": floor, "mne-lsl": mne_lsl}[pipeline](name):
        message = {"timestamp": float(timestamp), "score": float(score)}
        publisher.send_multipart([b"trial", json.dumps(message).encode()])


if __name__ == "__main__":
    offline(sys.argv[2]) if sys.argv[1] == "offline" else publish(*sys.argv[1:])
