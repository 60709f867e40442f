"""The EEG and its markers from the network, as one sequence of records."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from threading import Event, Thread
from typing import Self

from rtmon.errors import InputError
from rtmon.events import Problem
from rtmon.inputs.lsl.discovery import Discovery
from rtmon.inputs.lsl.follower import EegFollower, MarkerFollower
from rtmon.inputs.lsl.impedances import Impedances
from rtmon.inputs.lsl.inlet import Inlet
from rtmon.inputs.stream_choice import named_channel
from rtmon.paradigm.sections import Acquisition
from rtmon.streams.commands import COMMAND_STREAM
from rtmon.streams.header import Header
from rtmon.streams.liblsl import load_pylsl
from rtmon.streams.records import EEG_STREAM, UNIX_TIMES_FROM, Opened, Packet, Record

_STEP_S = 0.1
_LOST_S = 0.8  # some amplifiers send only twice a second
# A flood waits in liblsl's bounded buffer, so that it cannot crowd out the EEG.
_MAX_EVENTS_PER_S = 20_000.0
_UNIX_TIME = Problem(
    "clock-mismatch",
    "The EEG is on Unix time, so markers on the LSL clock will not find their samples.",
    'Set acquisition.eeg_clock = "unix" in the paradigm and start again. What has been recorded '
    "can be replayed with that setting.",
    "error",
)


class Receiver:
    """Searches, connects and reconnects on threads of its own; `pull` only waits for samples.

    `known` has the headers of a recording to be continued, by their numbers in it.
    """

    def __init__(self, acquisition: Acquisition, known: Mapping[int, Header]) -> None:
        self.lag_s: float | None = None  # the age of the newest sample when it was pulled
        self.first_eeg_at = math.inf  # when the first sample came, on `time.monotonic`
        self._pulled_at = -math.inf
        self._acquisition = acquisition
        self._clock = load_pylsl().local_clock
        self._discovery = Discovery()
        eeg = {number: header for number, header in known.items() if number == EEG_STREAM}
        markers = {
            n: header for n, header in known.items() if n not in (EEG_STREAM, COMMAND_STREAM)
        }
        self._eeg = EegFollower(acquisition, acquisition.eeg_stream, eeg)
        self._markers = MarkerFollower(acquisition, acquisition.marker_stream, markers)
        self._marker_records: deque[tuple[float, Record]] = deque()  # each with its local time
        self._eeg_time = self._marker_time = math.nan  # of the newest samples
        self._closing = Event()
        self._failure: Exception | None = None
        self._headers: dict[int, Record] = {
            n: Opened(n, each) for n, each in (eeg | markers).items()
        }
        self._offsets: dict[int, Record] = {}
        self._preface: list[Record] = []
        self.impedances = Impedances()
        # A search cannot be cut short. It holds no stream, so only the program's end waits for it.
        self._search = Thread(target=self._repeat, args=[self._discovery.search], daemon=False)
        jobs = self._follow_eeg, self._follow_markers, self._follow_impedances
        self._threads = [Thread(target=self._repeat, args=[job], daemon=True) for job in jobs]

    def __enter__(self) -> Self:
        for thread in (self._search, *self._threads):
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        for thread in self._threads:
            thread.join()
        self._eeg.inlet = self._markers.inlet = None

    def stop(self) -> None:
        self._closing.set()

    @property
    def refusal(self) -> InputError | None:
        """Why the streams on offer cannot be chosen from."""
        return self._eeg.refusal or self._markers.refusal

    @property
    def is_listening(self) -> bool:
        """Whether EEG is coming, and a marker that was sent now would be received."""
        eeg, markers = self._eeg.inlet, self._markers.inlet
        has_eeg = eeg is not None and time.monotonic() - self._pulled_at < _LOST_S
        return has_eeg and markers is not None and not markers.is_lost

    def begin_again(self) -> None:
        """Have the next `pull` open with the headers and offsets, for a new recording."""
        self._preface = [*self._headers.values(), *self._offsets.values()]

    def problems(self, *, needs_markers: bool = True) -> list[Problem]:
        """What is wrong now. A marker stream that never came counts only if `needs_markers`."""
        problems = [self._eeg.problem, self._clock_mismatch()]
        if needs_markers or self._markers.header or self._markers.refusal:
            problems.append(self._markers.problem)
        if self._failure:
            message = f"Watching the streams failed: {self._failure!r}."
            remedy = "Restart with --resume, and report this."
            problems.append(Problem("receiver-failed", message, remedy, "error"))
        return [problem for problem in problems if problem]

    def pull(self, timeout: float) -> list[Record]:
        """Wait for EEG, and take all that has come of both streams."""
        records, self._preface = self._preface + self._gather(timeout), []
        for record in records:
            if not isinstance(record, Packet):
                known = self._headers if isinstance(record, Opened) else self._offsets
                known[record.stream] = record
        return records

    def _gather(self, timeout: float) -> list[Record]:
        inlet = self._eeg.inlet
        if inlet is None or inlet.is_lost:
            time.sleep(timeout)
            return self._take_markers(math.inf)
        pulled = self._pull(inlet, timeout)
        records = self._eeg.announce() if pulled else []
        for record in pulled:
            if isinstance(record, Packet):
                self._eeg_time = record.timestamps[-1] + inlet.offset
                # After a hold-up, markers keep their places among the samples.
                records += self._take_markers(self._eeg_time)
            records.append(record)
        if pulled:
            self._pulled_at = time.monotonic()
            self.first_eeg_at = min(self.first_eeg_at, inlet.first_heard_at)
            lag = float(self._clock() - self._eeg_time)
            self.lag_s = lag if lag > -1 else None  # Unix time, or a file played fast
        return records + self._take_markers(math.inf)

    def _pull(self, inlet: Inlet, timeout: float) -> list[Record]:
        records = inlet.pull(timeout)
        self._failure = inlet.failure or self._failure
        return records

    def _take_markers(self, until: float) -> list[Record]:
        records: list[Record] = []
        while self._marker_records and self._marker_records[0][0] <= until:
            records.append(self._marker_records.popleft()[1])
        return records

    def _repeat(self, job: Callable[[], None]) -> None:
        while not self._closing.is_set():
            try:
                job()
            except Exception as error:  # the connections that stand must outlive any fault here
                self._failure = error
                self._closing.wait(1.0)

    def _follow_eeg(self) -> None:
        if self._discovery.has_searched:
            self._eeg.step(self._discovery.sightings)
        self._closing.wait(_STEP_S)

    def _follow_impedances(self) -> None:
        if inlet := self._eeg.inlet:
            self.impedances.step(inlet.header, self._discovery.sightings)
        self._closing.wait(2 * _STEP_S)

    def _follow_markers(self) -> None:
        follower, eeg = self._markers, self._eeg.header
        follower.go_with(eeg)
        if eeg and named_channel(eeg, self._acquisition) is not None:
            follower.problem = None
        elif self._discovery.has_searched:
            follower.step(self._discovery.sightings)
        inlet = follower.inlet
        if inlet is None or inlet.is_lost:
            self._closing.wait(_STEP_S)
            return
        n_samples = 0
        for record in (*follower.announce(), *self._pull(inlet, _STEP_S)):
            if isinstance(record, Packet):
                self._marker_time = record.timestamps[0] + inlet.offset
                n_samples += len(record.timestamps)
            local_time = self._marker_time if isinstance(record, Packet) else -math.inf
            self._marker_records.append((local_time, record))
        if inlet.header.rate and n_samples:
            self._closing.wait(_STEP_S / 5)  # gather levels instead of waking for each
        elif n_samples > 1:
            self._closing.wait(n_samples / _MAX_EVENTS_PER_S)

    def _clock_mismatch(self) -> Problem | None:
        """A warning ahead of the first marker. From then on, the engine compares the clocks."""
        awaits_marker = self._markers.header and math.isnan(self._marker_time)
        return _UNIX_TIME if awaits_marker and self._eeg_time > UNIX_TIMES_FROM else None
