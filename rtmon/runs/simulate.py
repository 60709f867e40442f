"""A simulated person, sent over LSL or written to a file."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Event

from rtmon.errors import InputError
from rtmon.events import Marker
from rtmon.outputs.fif import write_raw
from rtmon.outputs.sender import open_outlet, send
from rtmon.report import wording
from rtmon.report.console import say
from rtmon.simulation.subject import SimulatedListener, SimulatedSubject
from rtmon.storage.folder import RECORDING, atomically, claim_folder
from rtmon.streams.header import outgoing_headers, outgoing_rows
from rtmon.streams.liblsl import load_pylsl
from rtmon.streams.xdf.writer import write_xdf

_FILE_CHUNK_S = 0.5
_LONGEST_S = 7 * 86_400
_PACKET_S = 0.02
_TRAIL_S = 0.25  # a marker may come this late, and still get its whole response
_SEARCH_S, _CONNECT_S, _PULL_S = 0.7, 2.0, 0.1


def send_subject(subject: SimulatedSubject, seconds: float | None, name: str) -> None:
    """Send in real time until the end or Ctrl-C."""
    seconds = _length(subject, seconds)
    say(f'Sending {_describe(subject, seconds)} as "{name}". Monitor it with `rtmon run`.')
    with suppress(KeyboardInterrupt):
        send(subject.stream(seconds), subject.channels, subject.rate, name)


def send_listener(
    listener: SimulatedListener,
    name: str,
    marker_stream: str,
    stop: Event,
    is_hearing: Event | None = None,
) -> None:
    """Send the listener's EEG in real time, a quarter of a second behind the clock.

    Parameters
    ----------
    listener
        While this runs, other threads may call only its `attend`.
    name
        Of the EEG stream. No marker stream is sent.
    marker_stream
        The name of the stream of text markers that it hears, from a sender on this computer.
        The stream may appear later, end, and be opened anew.
    stop
        Ends the sending.
    is_hearing
        Is set while the marker stream is connected. Markers sent at other times are not heard.
    """
    clock, rows = load_pylsl().local_clock, outgoing_rows(listener.channels)
    outlet = open_outlet(outgoing_headers(name, listener.channels, listener.rate)[0])
    heard: SimpleQueue[Marker] = SimpleQueue()
    done = Event()
    with ThreadPoolExecutor(1) as pool:
        pulling = pool.submit(_pull_markers, marker_stream, heard, done, is_hearing or Event())
        start = clock() - listener.n_samples / listener.rate
        try:
            while not (stop.wait(_PACKET_S) or pulling.done()):
                n_due = int((clock() - _TRAIL_S - start) * listener.rate) - listener.n_samples
                while not heard.empty():
                    marker = heard.get()
                    listener.hear(Marker(marker.code, marker.timestamp - start))
                if n_due > 0:
                    chunk = listener.read(n_due)
                    outlet.push_chunk(chunk.data[rows].T, (chunk.timestamps + start).tolist())
        finally:
            done.set()
        pulling.result()


def _pull_markers(name: str, heard: SimpleQueue[Marker], done: Event, is_hearing: Event) -> None:
    """The monitor's `Inlet` would hold the first markers back until it had a clock offset."""
    pylsl = load_pylsl()
    while not done.is_set():
        for info in pylsl.resolve_byprop("name", name, timeout=_SEARCH_S)[:1]:
            with suppress(pylsl.util.LostError, pylsl.util.TimeoutError):
                inlet = pylsl.StreamInlet(info, recover=False)
                inlet.open_stream(_CONNECT_S)
                is_hearing.set()
                while not done.is_set():
                    sample, timestamp = inlet.pull_sample(_PULL_S)
                    if sample:
                        heard.put(Marker(str(sample[0]), timestamp))
            is_hearing.clear()


def write_subject(subject: SimulatedSubject, seconds: float | None, path: Path) -> None:
    """Write a new XDF or FIF file. A path without a suffix is a folder for recording.xdf."""
    seconds = _length(subject, seconds)
    if not path.suffix or path.is_dir():
        path = claim_folder(path, "simulated") / RECORDING
    if path.suffix not in (".xdf", ".fif"):
        raise InputError(f"Cannot write {path.name}: end its name with .xdf or .fif.")
    if path.exists():
        raise InputError(f"{path} exists, and rtmon never overwrites. Give --out another name.")
    items = subject.stream(seconds, _FILE_CHUNK_S)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomically(path) as draft:
            if path.suffix == ".xdf":
                channels, paradigm = subject.channels, subject.paradigm
                write_xdf(draft, items, channels, subject.rate, paradigm, name="rtmon-simulated")
            else:
                write_raw(draft, items, subject.channels, subject.rate)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Give --out another place."
        ) from None
    say(f"Wrote {_describe(subject, seconds)} to {path}")


def _length(subject: SimulatedSubject, seconds: float | None) -> float:
    if seconds is not None and not 1 / subject.rate <= seconds <= _LONGEST_S:
        raise InputError(f"--seconds must be from one sample to a week, not {seconds:g}.")
    return seconds or subject.planned_s


def _describe(subject: SimulatedSubject, seconds: float) -> str:
    return (
        f"{wording.clock(seconds)} of simulated EEG ({subject.paradigm.name}, "
        f"{wording.plural(len(subject.channels), 'channel')} at {subject.rate:g} Hz)"
    )
