"""Presenting paradigms: the handle on the sound's own process."""

import json
import math
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import asdict
from queue import SimpleQueue
from threading import Event, Thread
from typing import IO, Any, Self

from rtmon.errors import InputError
from rtmon.events import Problem
from rtmon.paradigm import Paradigm
from rtmon.stimuli.preparation import files_needed, prepare
from rtmon.stimuli.process import Report, Settings
from rtmon.stimuli.sequence import design_of, duration_s
from rtmon.stimuli.waveforms import checked_level

__all__ = ["Presenter", "duration_s", "files_needed", "prepare"]

_START_S = 60.0
_EXIT_S = 5.0
_REMEMBERED_S = 30.0


class Presenter:
    """Plays paradigms, and sends their markers as one LSL stream. Use it in a `with` block.

    Entering opens the device and the stream, or raises `InputError`. After that, no method waits.

    Parameters
    ----------
    stream_name
        The name and the source id of the marker stream.
    device
        The output's number, or words of its name. Default: the system's.
    level_db
        The RMS of every sound, in dB FS. Default: a quiet one.
    silent
        Play nothing, and send the same markers in real time. It needs no audio library.
    seed
        For the stream's header, which is written before any paradigm is played.
    """

    def __init__(
        self,
        stream_name: str,
        *,
        device: str | None = None,
        level_db: float | None = None,
        silent: bool = False,
        seed: int | None = None,
    ) -> None:
        if not stream_name.strip():
            raise InputError("A stream's name cannot be empty. Give another.")
        self.stream_name = stream_name
        self._settings = Settings(stream_name, device, checked_level(level_db), silent, seed)
        self._commands: SimpleQueue[dict[str, Any] | None] = SimpleQueue()
        self._report = Report()
        self._has_answered = Event()
        self._last_words: str | None = None  # of a process that has ended
        self._serial = self._skip = 0
        self._is_paused = False
        self._is_stopped = True
        self._underrun_at = -math.inf
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            log = exits.enter_context(tempfile.TemporaryFile())  # audio libraries are talkative
            # Its own process group, so that Ctrl-C ends the sound through this process, with a
            # ramp. Without -P, a lab's own random.py in the current folder would be imported.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "rtmon.stimuli.process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
                | getattr(subprocess, "HIGH_PRIORITY_CLASS", 0),
            )
            threads = [
                Thread(target=self._write, args=(self.process.stdin,), daemon=True),
                Thread(target=self._read, args=(self.process.stdout, log), daemon=True),
            ]
            for thread in threads:
                thread.start()
                exits.callback(thread.join, _EXIT_S)
            exits.callback(self._end_process)
            if not self._has_answered.wait(_START_S):
                raise InputError(
                    f"The sound device did not answer within {_START_S:g} s. Reconnect it, or "
                    "choose another with --device."
                )
            if failure := self._failure():
                raise InputError(f"{failure.message} {failure.remedy}".strip())
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def recorded_in(self, paradigm: Paradigm) -> Paradigm:
        """A copy that takes these markers and names this device, for a resume and a comparison."""
        return paradigm.replace(
            acquisition={"marker_stream": self.stream_name}, sequence={"device": self.device}
        )

    def test_sound(self) -> None:
        """Play three beeps that rise to the level, without a marker, even during a pause."""
        self._commands.put({"name": "test"})

    def play(self, paradigm: Paradigm, *, skip: int = 0, make_up: bool = True) -> None:
        """Replace what is playing. A pause stays in force, and a test sound ends first.

        Parameters
        ----------
        paradigm
            From `prepare`.
        skip
            How many trials have been presented already, as `n_presented` counts them.
        make_up
            Whether up to half as many stimuli again follow the planned ones.
        """
        if design_of(paradigm).seed is None or files_needed(paradigm):
            raise ValueError("play takes the paradigm that prepare returns")
        self._serial, self._skip, self._is_stopped = self._serial + 1, max(skip, 0), False
        details = {"paradigm": paradigm.to_dict(), "skip": self._skip, "make_up": make_up}
        self._commands.put({"name": "play", "serial": self._serial} | details)

    def pause(self) -> None:
        """Fall silent. A sound that is cut short gets an underrun marker."""
        if not self._is_paused:
            self._is_paused = True
            self._commands.put({"name": "pause"})

    def resume(self) -> None:
        """Go on where the pause began, after opening standards."""
        if self._is_paused:
            self._is_paused = False
            self._commands.put({"name": "resume"})

    def stop(self) -> None:
        """Fall silent, and drop the rest of the paradigm."""
        self._skip = self.n_presented
        self._serial, self._is_stopped = self._serial + 1, True
        self._commands.put({"name": "stop", "serial": self._serial})

    def keep_alive(self) -> None:
        """Call ten times a second. A second without it is a pause, until the next call."""
        if self._commands.empty():
            self._commands.put({"name": "alive"})

    @property
    def device(self) -> str | None:
        """The output's full name."""
        return None if self._settings.silent else self._report.device

    @property
    def is_finished(self) -> bool:
        """Whether nothing is left to play. After a failure, something is: see `has_failed`."""
        report = self._report
        return self._is_stopped or (report.serial == self._serial and report.is_finished)

    @property
    def has_failed(self) -> bool:
        """Whether the process, the device or a file is gone. `problems` says which."""
        return self._failure() is not None

    @property
    def has_consumer(self) -> bool:
        """Whether any program takes the markers. LSL does not send earlier ones to a late one."""
        return self._report.has_consumer

    @property
    def n_presented(self) -> int:
        """The markers of this paradigm that were in a contrast, those of `skip` included."""
        report = self._report
        return report.n_presented if report.serial == self._serial else self._skip

    @property
    def notes(self) -> list[str]:
        """The device, the level and the delay, in sentences."""
        if self._settings.silent:
            return ["No sound is played; only its markers are sent."]
        delay = (
            "This device's delay has not been measured, so latencies may be off by tens of ms. "
            "Measure it once with `rtmon present --measure-delay`."
        )
        if (delay_s := self._report.delay_s) is not None:
            delay = f"The markers include this device's measured delay of {1000 * delay_s:.1f} ms."
        return [
            f'Sound plays on "{self._report.device}" at {self._settings.level_db:g} dB FS. rtmon '
            "cannot know the level at the ear: listen to the earphones yourself first.",
            delay,
        ]

    def problems(self) -> list[Problem]:
        """A failure, and underruns of the last 30 s."""
        found = [failure] if (failure := self._failure()) else []
        if time.monotonic() - self._underrun_at < _REMEMBERED_S:
            count = self._report.n_underruns
            message = f"The sound has had underruns ({count}); trials that touch one are rejected."
            remedy = "Close other programs, and run the computer on mains power."
            found.append(Problem("sound-underrun", message, remedy, size=count))
        return found

    def _failure(self) -> Problem | None:
        report = self._report
        if report.refusal and report.serial == self._serial:
            cause, _, remedy = report.refusal.partition(". ")
            return Problem("sound-refused", cause + "." * bool(remedy), remedy, "error")
        if self._last_words is not None:
            message = f"The sound's process has ended ({self._last_words})."
            return Problem("sound-process", message, "Start rtmon again.", "error")
        if report.is_device_lost:
            remedy = "Reconnect it, and start rtmon again."
            return Problem("sound-device", "The sound device has stopped.", remedy, "error")
        return None

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            command: dict[str, Any] | None = asdict(self._settings)
            while command:
                pipe.write(json.dumps(command).encode() + b"\n")
                pipe.flush()
                command = self._commands.get()

    def _read(self, pipe: IO[bytes], log: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                with suppress(ValueError):  # a library's greeting, or a line cut off by a crash
                    report = Report(**json.loads(line))
                    if report.n_underruns > self._report.n_underruns:
                        self._underrun_at = time.monotonic()
                    self._report = report
                    self._has_answered.set()
        status = self.process.wait()
        log.seek(0)
        lines = log.read().decode(errors="replace").strip().splitlines()
        self._last_words = lines[-1] if status == 1 and lines else f"exit status {status}"
        self._has_answered.set()

    def _end_process(self) -> None:
        self._commands.put(None)
        try:
            self.process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
