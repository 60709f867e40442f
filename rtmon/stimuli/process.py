"""The sound's own process: it feeds the device and the marker stream.

`Presenter` starts it. Commands come on stdin and reports go to stdout, each a line of JSON. The
end of stdin, however it comes about, ends the sound and the process.
"""

import gc
import json
import os
import sys
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from queue import Empty, SimpleQueue
from threading import Lock, Thread
from typing import Any, TextIO

from rtmon.arrays import Floats
from rtmon.errors import InputError
from rtmon.events import Marker
from rtmon.paradigm import Paradigm
from rtmon.stimuli.delay import stored_delay_s
from rtmon.stimuli.device import converter_lead_s, find_device, start_stream
from rtmon.stimuli.mixer import Block, Mixer
from rtmon.stimuli.sequence import Sequence
from rtmon.stimuli.timing import MarkerTimer
from rtmon.stimuli.waveforms import beeps, waveforms
from rtmon.streams.liblsl import LOOPBACK_SETTINGS, confine_to_loopback, load_pylsl

KEEP_ALIVE_S = 0.8  # with the device's buffer, silent within a second

_TICK_S = 0.01
_SILENT_RATE, _SILENT_LEAD_S = 8000.0, 0.05
_DEVICE_LOST_S = 2.0
_LINGER_S = 0.3  # for the fade and the last markers to leave


@dataclass(frozen=True)
class Settings:
    """The first line on stdin."""

    stream_name: str
    device: str | None
    level_db: float
    silent: bool
    seed: int | None


@dataclass(frozen=True)
class Report:
    """A line on stdout. `serial` is that of the last `play` or `stop` that was obeyed."""

    device: str | None = None
    delay_s: float | None = None
    serial: int = 0
    n_presented: int = 0
    is_finished: bool = True
    has_consumer: bool = False
    n_underruns: int = 0
    is_device_lost: bool = False
    refusal: str | None = None


class _Player:
    """The device's thread only renders. Another reads commands, and the main one does the rest."""

    def __init__(self, settings: Settings, reports: TextIO) -> None:
        self._settings, self._reports = settings, reports
        self._device = None if settings.silent else find_device(settings.device, "output")
        self._rate = self._device.rate if self._device else _SILENT_RATE
        self._delay_s = stored_delay_s(self._device.name) if self._device else None
        self._mixer, self._mixing = Mixer(self._rate), Lock()
        self._timer = MarkerTimer(self._rate, self._delay_s or 0.0, holds=not settings.silent)
        self._blocks: SimpleQueue[tuple[Block, float, bool]] = SimpleQueue()
        self._plays: SimpleQueue[dict[str, Any]] = SimpleQueue()
        self._now = load_pylsl().local_clock
        self._outlet = self._open_outlet()
        self._alive_at = self._called_at = self._began_at = self._now()
        self._is_paused = self._has_ended = False
        self._wanted = self._serial = self._n_before = 0
        self._refusal: str | None = None
        self._reported: Report | None = None

    def run(self, commands: TextIO) -> None:
        gc.freeze()  # or a collection would visit every imported module between two callbacks
        if sys.platform != "win32":
            with suppress(OSError):
                os.nice(-10)
        stream = start_stream(self._device, self._fill) if self._device else None
        Thread(target=self._listen, args=(commands,), daemon=True).start()
        while not self._has_ended:
            self._tick()
            if not self._plays.empty():
                self._play(self._plays.get())
            self._report()
        deadline = self._now() + _LINGER_S
        while self._now() < deadline:
            self._tick()
        if stream:
            # A device that is gone may never answer, and nobody may be left to end this process.
            closing = Thread(target=stream.close, daemon=True)
            closing.start()
            closing.join(_DEVICE_LOST_S)

    def _open_outlet(self) -> Any:
        pylsl, settings = load_pylsl(), self._settings
        name = settings.stream_name
        info = pylsl.StreamInfo(name, "Markers", 1, pylsl.IRREGULAR_RATE, "string", name)
        described = info.desc().append_child("presentation")
        facts = {
            "seed": settings.seed,
            "device": self._device and self._device.name,
            "level_db": self._device and settings.level_db,
            "included_delay_s": self._delay_s,
        }
        for key, value in facts.items():
            if value is not None:
                described.append_child_value(key, str(value))
        return pylsl.StreamOutlet(info)

    def _fill(self, data: Floats, n_frames: int, times: Any, status: Any) -> None:
        self._called_at = now = self._now()
        block = self._render(n_frames)
        data[:] = block.samples[:, None]
        self._blocks.put((block, now + converter_lead_s(times, "output"), status.output_underflow))

    def _render(self, n_frames: int) -> Block:
        with self._mixing:
            is_abandoned = self._now() - self._alive_at > KEEP_ALIVE_S
            self._mixer.hold(self._is_paused or is_abandoned)
            return self._mixer.render(n_frames)

    def _listen(self, commands: TextIO) -> None:
        """Whatever silences acts here, so that it never waits for files to load."""
        try:
            for command in map(json.loads, commands):
                self._alive_at, name = self._now(), command["name"]
                if name in ("pause", "resume"):
                    self._is_paused = name == "pause"
                elif name == "test" and self._device:
                    samples = beeps(self._rate, self._settings.level_db)
                    with self._mixing:
                        self._mixer.hold(self._is_paused)
                        self._mixer.interject(samples)
                elif name in ("play", "stop"):
                    with self._mixing:
                        self._wanted = command["serial"]
                        self._mixer.stop(spare_interjection=name == "play")
                    self._plays.put(command)
        finally:
            with self._mixing:
                self._wanted = -1
                self._mixer.stop()
            self._has_ended = True

    def _play(self, command: dict[str, Any]) -> None:
        deadline = self._now() + _LINGER_S
        self._tick()
        while self._timer.is_holding and self._now() < deadline:
            self._tick()  # the last marker of one paradigm must not count for the next
        self._serial, self._refusal = command["serial"], None
        if command["name"] == "stop":
            return
        self._n_before = command["skip"] - self._timer.n_trials
        paradigm = Paradigm.from_dict(command["paradigm"])
        try:
            sequence = Sequence(paradigm, make_up=command["make_up"])
            level_db = self._settings.level_db
            sounds = waveforms(paradigm, self._rate, level_db) if self._device else {}
        except InputError as error:
            self._refusal = str(error)
            return
        place = sequence.place_after(command["skip"])
        self._tick()  # an underrun while the files loaded spoiled nothing
        with self._mixing:
            if self._wanted == self._serial:
                self._mixer.play(sequence, sounds, place)

    def _tick(self) -> None:
        if self._device is None:
            time.sleep(_TICK_S)
            self._called_at = self._now()
            due = round((self._called_at + _SILENT_LEAD_S - self._began_at) * self._rate)
            block = self._render(max(due - self._mixer.frame, 0))
            self._blocks.put((block, self._began_at + block.start / self._rate, False))
        try:
            taken = [self._blocks.get(timeout=5 * _TICK_S)]
        except Empty:
            self._send(self._timer.stalled(self._now()))
            return
        taken += [self._blocks.get() for _ in range(self._blocks.qsize())]
        for block, at, underflow in taken:
            self._send(self._timer.add(block, at, underflow=underflow))

    def _send(self, markers: list[Marker]) -> None:
        for marker in markers:
            self._outlet.push_sample([marker.code], marker.timestamp)

    def _report(self) -> None:
        with self._mixing:
            is_over = self._mixer.is_finished and self._blocks.empty()
        report = Report(
            device=self._device.name if self._device else None,
            delay_s=self._delay_s,
            serial=self._serial,
            n_presented=self._n_before + self._timer.n_trials,
            is_finished=is_over and not self._timer.is_holding and not self._refusal,
            has_consumer=self._outlet.have_consumers(),
            n_underruns=self._timer.n_underruns,
            is_device_lost=self._now() - self._called_at > _DEVICE_LOST_S,
            refusal=self._refusal,
        )
        if report != self._reported:
            self._reported = report
            _tell(self._reports, report)


def _tell(reports: TextIO, report: Report) -> None:
    with suppress(OSError):  # the end of stdin follows
        print(json.dumps(asdict(report)), file=reports, flush=True)


def main() -> None:
    reports = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # audio libraries print
    if not (first := sys.stdin.readline()):
        return
    try:
        if os.environ.get("LSLAPICFG") == str(LOOPBACK_SETTINGS):
            confine_to_loopback()
        player = _Player(Settings(**json.loads(first)), reports)
        player.run(sys.stdin)
    except InputError as error:
        _tell(reports, Report(refusal=str(error)))
    # PortAudio's exit handler would wait for a device that is gone.
    os._exit(0)


if __name__ == "__main__":
    main()
