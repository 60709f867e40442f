"""recording.xdf, written so that neither a crash nor a bad disk holds up or undoes a run."""

import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from io import FileIO
from pathlib import Path
from threading import Event, Thread

from rtmon.events import Problem
from rtmon.storage.folder import RECORDING, REST_PREFIX
from rtmon.streams.records import EEG_STREAM, Packet, Record, merge_packets, weight
from rtmon.streams.xdf import Provenance
from rtmon.streams.xdf.writer import XdfEncoder

_WRITE_EVERY_S = 0.25
_SYNC_EVERY_S = 5.0
_SLOW_S = 2.0
_CLOSE_S = 30.0
_BATCH_BYTES = 8 * 2**20
_MAX_WAITING_BYTES = 512 * 2**20
_LOW_SPACE_BYTES = 500 * 2**20


class Recorder:
    """Appends records to a file, on a thread of its own.

    What the disk does not take waits in memory and is tried again. Past `max_waiting_bytes`
    EEG is dropped, and only well after that markers.
    """

    def __init__(
        self,
        path: Path,
        provenance: Provenance,
        earlier: XdfEncoder | None = None,
        max_waiting_bytes: int = _MAX_WAITING_BYTES,
    ) -> None:
        """With `earlier`, which has counted what `path` holds, that file is continued."""
        self._path, self._provenance = path, provenance
        self._file: FileIO | None = None
        self._mode = "a" if earlier else "x"
        self._encoder = earlier or XdfEncoder()
        self._max_waiting_bytes = max_waiting_bytes
        self._waiting: deque[Record] = deque()
        self._unwritten = b"" if earlier else XdfEncoder.start(provenance)
        self._batch: list[Record] = []  # the records in `_unwritten`
        self._context = self._encoder.context()  # of the file, without `_batch`
        self._bytes_in = self._bytes_out = self._n_dropped = 0
        self._error: OSError | None = None
        self._is_low = False
        self._caught_up_at = self._synced_at = time.monotonic()
        self._closing = Event()
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def write(self, records: Iterable[Record]) -> None:
        """Returns at once."""
        for record in records:
            limit = self._max_waiting_bytes * (1 if record.stream == EEG_STREAM else 1.25)
            if isinstance(record, Packet) and self._bytes_in - self._bytes_out > limit:
                self._n_dropped += len(record.timestamps)
            else:
                self._bytes_in += weight(record)
                self._waiting.append(record)

    def catching_up(self) -> Callable[[], bool]:
        """A test of whether the file holds all that was given so far."""
        given = self._bytes_in
        return lambda: self._bytes_out >= given

    def problems(self) -> list[Problem]:
        problems = []
        if self._error:
            message = f"{RECORDING} cannot be written: {self._error.strerror}."
            remedy = "Free space on that disk now. The signal waits in memory for a while."
            problems.append(Problem("disk-failed", message, remedy, "error"))
        elif self._thread.is_alive() and time.monotonic() - self._caught_up_at > _SLOW_S:
            message = f"The disk is too slow: {RECORDING} is falling behind."
            remedy = "Stop other programs that use it. Next time, give --out a local disk."
            problems.append(Problem("disk-slow", message, remedy, "error"))
        elif self._is_low:
            message = f"The disk of {RECORDING} has under {_LOW_SPACE_BYTES >> 20} MB left."
            problems.append(Problem("disk-low", message, "Free space on it."))
        if self._n_dropped:
            message = f"{self._n_dropped} samples are missing from {RECORDING}: the disk failed."
            remedy = "The live results include them; a replay will show a gap."
            problems.append(Problem("recording-gap", message, remedy, "error"))
        return problems

    def close(self) -> list[Problem]:
        """Write the rest, elsewhere if need be, and say what went wrong."""
        self._closing.set()
        self._thread.join(_CLOSE_S)
        problems = [problem for problem in self.problems() if problem.key == "recording-gap"]
        if self._batch or self._waiting:
            problems.append(self._rescue())
        return problems

    def discard(self) -> None:
        """Stop, and remove the file if this recorder made it."""
        self._closing.set()
        self._thread.join(_CLOSE_S)
        if self._file and self._mode == "x":
            with suppress(OSError):
                self._path.unlink()

    def _run(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._closing.wait(_WRITE_EVERY_S)
            try:
                self._catch_up()
                if is_last:
                    self._append(self._encoder.end())
                if is_last or time.monotonic() - self._synced_at > _SYNC_EVERY_S:
                    self._sync()
                self._error = None
            except OSError as error:
                self._error = error
        with suppress(OSError):
            if self._file:
                self._file.close()

    def _catch_up(self) -> None:
        n_left = len(self._waiting)
        while self._unwritten or n_left:
            if not self._unwritten:
                size = 0
                while n_left and size < _BATCH_BYTES:
                    self._batch.append(self._waiting.popleft())
                    size += weight(self._batch[-1])
                    n_left -= 1
                self._unwritten = self._encoder.encode(merge_packets(self._batch, 2**16))
            self._append(self._unwritten)
            self._bytes_out += sum(map(weight, self._batch))
            self._unwritten, self._batch, self._context = b"", [], self._encoder.context()
        self._caught_up_at = time.monotonic()

    def _append(self, data: bytes) -> None:
        """All of `data` or none, so that the file always ends with a whole chunk."""
        self._file = self._file or FileIO(self._path, self._mode)
        end = self._file.tell()
        rest = memoryview(data)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.seek(end)
            self._file.truncate()
            raise

    def _sync(self) -> None:
        """The system has what was written, which survives a kill. This is for a power cut."""
        self._synced_at = time.monotonic()
        with suppress(OSError):  # not every file system can
            self._is_low = shutil.disk_usage(self._path.parent).free < _LOW_SPACE_BYTES
            if self._file:
                os.fsync(self._file.fileno())

    def _rescue(self) -> Problem:
        message = f"The end of the run could not be written to {self._path}"
        encoder = XdfEncoder()
        records = [*self._context, *self._batch, *self._waiting]
        name = None
        try:
            descriptor, name = tempfile.mkstemp(".xdf", REST_PREFIX)
            with os.fdopen(descriptor, "wb") as file:
                file.write(encoder.start(self._provenance))
                for record in merge_packets(records, 2**12):
                    file.write(encoder.encode([record]))
                file.write(encoder.end())
        except OSError:
            remedy = "What came before is intact." + f" Some more may be in {name}." * bool(name)
            return Problem("recording-cut", f"{message}.", remedy, "error")
        remedy = "That folder is temporary. " + (
            f"Copy the file beside {RECORDING}, where replay, analyze and --resume join the two."
            if self._bytes_out or self._mode == "a"
            else "Copy the file to a safe place: it holds the whole recording."
        )
        return Problem("recording-cut", f"{message}, and is in {name}.", remedy, "error")
