"""A bedside visit: a battery's paradigms in turn, in one window and over one connection."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from rtmon.errors import InputError
from rtmon.events import Command, Problem, last_marks
from rtmon.outputs.broadcast import Broadcaster
from rtmon.outputs.results import write_visit
from rtmon.paradigm import Paradigm
from rtmon.paradigm.battery import Battery
from rtmon.report.console import say
from rtmon.report.findings import Part, conclusion, so_far
from rtmon.report.wording import clock
from rtmon.runs.ending import is_answered
from rtmon.runs.live import LiveRun
from rtmon.runs.live_intake import Connection
from rtmon.runs.live_resume import resuming
from rtmon.runs.presenting import Presentation, Starter, announce
from rtmon.runs.replay import replay
from rtmon.runs.session import Outputs, Session
from rtmon.status import Identity, Results
from rtmon.stimuli.presenter import Presenter, duration_s, files_needed, prepare
from rtmon.stimuli.sequence import design_of
from rtmon.storage.folder import RECORDING, VISIT, slug, write_text
from rtmon.storage.text import read_text


class Step(BaseModel):
    """A paradigm as it is played, with its share of the error rate and its seed."""

    folder: str
    question: str
    ends_on: tuple[str, ...] | None
    paradigm: Paradigm
    played_s: float = 0.0
    is_done: bool = False


class Visit(BaseModel):
    """visit.json: all that is settled before the first sound, and how far the visit has come."""

    format: Literal[1] = 1
    battery: str
    description: str
    alpha: float
    minutes: float | None
    identity: Identity
    steps: list[Step]
    device: str | None = None  # that it last played on

    @classmethod
    def plan(
        cls,
        battery: Battery,
        identity: Identity,
        acquisition: Mapping[str, object],
        *,
        seed: int | None = None,
        name_file: Path | None = None,
        sounds: Path | None = None,
        level_db: float | None = None,
    ) -> Self:
        """Check every paradigm and file. An optional step without its files is left out."""
        given, used = {"name_file": name_file, "sounds": sounds}, set()
        amplifier = battery.acquisition.model_dump(exclude_defaults=True) | dict(acquisition)
        played = []
        for number, step in enumerate(battery.steps):
            paradigm = battery.paradigm_of(step).replace(acquisition=amplifier)
            files = {key: Path(path) for key in given if (path := getattr(step, key))}
            if (needed := files_needed(paradigm)) and (path := given[needed]):
                files[needed] = path
                used.add(needed)
            if not (needed and step.optional and needed not in files):
                own_seed = None if seed is None else seed + number
                played.append((step, prepare(paradigm, seed=own_seed, level_db=level_db, **files)))
        if unused := [key for key, path in given.items() if path and key not in used]:
            flag = unused[0].replace("_", "-")
            raise InputError(f'No step of "{battery.name}" asks for --{flag}. Leave it out.')
        if not played:
            raise InputError(f'Every step of "{battery.name}" needs --name-file or --sounds.')
        if len({each.acquisition.model_dump_json() for _, each in played}) > 1:
            raise InputError(
                f'The paradigms of "{battery.name}" differ in [acquisition], and a visit has one '
                "amplifier. Move that section into the battery's file."
            )
        designs = [design_of(paradigm) for _, paradigm in played]
        if len({(design.level_db, design.device) for design in designs}) > 1:
            raise InputError(
                f'The paradigms of "{battery.name}" differ in sequence.level_db or .device, and '
                "a visit has one test sound. Remove those keys, and give --level and --device."
            )
        shared = battery.share_alpha([paradigm for _, paradigm in played])
        steps = [
            Step(
                folder=f"{number}-{slug(paradigm.name)}",
                question=step.question or paradigm.description or paradigm.name,
                ends_on=step.ends_on,
                paradigm=paradigm,
            )
            for number, ((step, _), paradigm) in enumerate(zip(played, shared, strict=True), 1)
        ]
        return cls(
            battery=battery.name,
            description=battery.description,
            alpha=battery.alpha,
            minutes=battery.minutes,
            identity=identity,
            steps=steps,
            device=designs[0].device,
        )

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / VISIT
        if not path.is_file():
            raise InputError(f"There is no {path} to resume. Give the folder of an earlier visit.")
        try:
            visit = cls.model_validate_json(read_text(path))
        except ValidationError:
            visit = None
        if visit is None or any(step.folder != slug(step.folder) for step in visit.steps):
            raise InputError(
                f"{path} is damaged, or from a later rtmon. The recording of each paradigm beside "
                "it still opens with `rtmon replay`."
            )
        for step in visit.steps:
            step.paradigm = step.paradigm if step.is_done else prepare(step.paradigm)
        return visit

    def save(self, folder: Path) -> None:
        write_text(folder / VISIT, json.dumps(self.model_dump(mode="json"), indent=1) + "\n")

    @property
    def level_db(self) -> float | None:
        return design_of(self.steps[0].paradigm).level_db

    @property
    def planned_s(self) -> float:
        return sum(duration_s(step.paradigm) for step in self.steps)

    def limit_s(self, step: Step) -> float:
        """How long a step may play, if all that follow are to have their plans in time."""
        others = (each for each in self.steps if each is not step)
        taken_s = sum(e.played_s if e.is_done else duration_s(e.paradigm) for e in others)
        return 60 * (self.minutes or math.inf) - taken_s


class Assessment:
    """Plays what is left of a visit, and then writes its report. `folder` must be locked.

    `on_step` hears of each paradigm before its first sound.
    """

    def __init__(
        self,
        visit: Visit,
        folder: Path,
        outputs: Outputs,
        presenter: Presenter,
        starts: Starter,
        on_step: Callable[[Paradigm], object] = lambda _: None,
    ) -> None:
        self.unwritten: list[Problem] = []
        self.sessions: list[Session] = []
        self._visit, self._folder, self._outputs = visit, folder, outputs
        self._presenter, self._starts, self._on_step = presenter, starts, on_step
        self._results: dict[str, Results] = {}
        self._connection: Connection | None = None

    def run(self, stop: Event, until: Callable[[], bool] | None = None) -> None:
        """Go on until all steps are done, `stop` is set, or `until()` holds."""
        visit, outputs = self._visit, self._outputs
        self._recall()
        visit.device = self._presenter.device
        self._save()
        try:
            with ExitStack() as held:
                broadcaster = Broadcaster(outputs.publish, outputs.keys, outputs.insecure)
                held.callback(self._end_broadcast, broadcaster)
                say(f"Publishing on {broadcaster.address}, recording to {self._folder}.")
                say(f"The sounds take {clock(visit.planned_s)} as planned, or less. Ctrl-C ends.")
                for step in (each for each in visit.steps if not each.is_done):
                    self._play(step, broadcaster, held, stop, until)
                    if stop.is_set() or not step.is_done:
                        break
        finally:
            self._presenter.stop()
            self._conclude()

    def _recall(self) -> None:
        """The results of the steps that an earlier start has done."""
        for step in (each for each in self._visit.steps if each.is_done):
            self._results[step.folder] = replay(self._folder / step.folder / RECORDING)

    def _play(
        self,
        step: Step,
        broadcaster: Broadcaster,
        held: ExitStack,
        stop: Event,
        until: Callable[[], bool] | None,
    ) -> None:
        visit, folder, is_first = self._visit, self._folder / step.folder, not self.sessions
        paradigm = self._presenter.recorded_in(step.paradigm)
        place = f"Step {visit.steps.index(step) + 1} of {len(visit.steps)}: {step.question}"
        say(place)
        self._on_step(paradigm)
        if is_first:
            announce(self._presenter, self._starts)
        with ExitStack() as own:
            own.callback(self._keep, step)
            was_begun = (folder / RECORDING).exists()
            earlier = own.enter_context(resuming(folder)) if was_begun else None
            if self._connection is None:
                known = earlier.headers if earlier else {}
                connection = Connection(paradigm.acquisition, known, self._folder)
                self._connection = held.enter_context(connection)
            outputs = replace(
                self._outputs,
                out=folder,
                resumed=was_begun,
                window=self._outputs.window and is_first,
            )
            identity = earlier.provenance.identity if earlier else visit.identity
            session = own.enter_context(
                Session(paradigm, step.folder, outputs, identity, broadcaster)
            )
            session.visit = f"{place} {so_far(self._parts())}".strip()
            self.sessions.append(session)
            starts = "window" if self._starts == "itself" and not is_first else self._starts
            ends_early = partial(is_answered, ends_on=step.ends_on)
            sounds = Presentation(
                self._presenter, paradigm, starts, ends_early, visit.limit_s(step)
            )
            run = LiveRun(
                session,
                stop,
                until=until,
                earlier=earlier,
                connection=self._connection,
                sounds=sounds,
            )
            run.run([] if was_begun else self._carried_over(is_first))
        step.played_s, step.is_done = step.played_s + sounds.played_s, sounds.is_over
        if step.is_done:  # until then, a resumed visit needs the path
            step.paradigm = step.paradigm.without_name_file()
        self._save()

    def _keep(self, step: Step) -> None:
        session = self.sessions[-1] if self.sessions else None
        if session and session.results and session.folder.name == step.folder:
            self._results[step.folder] = session.results
            self.unwritten += session.unwritten

    def _save(self) -> None:
        try:
            self._visit.save(self._folder)
        except OSError as error:  # which must not end the visit
            say(f"{VISIT} cannot be written: {error.strerror}. Free some space on the disk.")

    def _carried_over(self, is_first: bool) -> list[Command]:
        """The operator's marks, and a pause, hold from one paradigm to the next."""
        if not self._results:
            return []
        status = list(self._results.values())[-1].status
        marks = last_marks((entry.command, entry.text) for entry in status.log)
        commands = [Command(mark, text=channel) for channel, mark in marks.items()]
        return commands + [Command("pause" if status.phase == "paused" else "start")] * (
            not is_first
        )

    def _end_broadcast(self, broadcaster: Broadcaster) -> None:
        if self._results and self.sessions:
            is_whole = all(step.is_done for step in self._visit.steps)
            what = "The visit" if is_whole else "The visit, not completed"
            self.sessions[-1].visit = f"{what}: {conclusion(self._parts()).headline}."
        broadcaster.close(self.sessions[-1].view() if self.sessions else None)

    def _parts(self) -> list[Part]:
        return [
            Part(
                step.folder,
                step.question,
                self._results.get(step.folder),
                step.is_done,
                step.ends_on,
            )
            for step in self._visit.steps
        ]

    def _conclude(self) -> None:
        visit = self._visit
        if not self._results:
            if not any(self._folder.glob(f"*/{RECORDING}")):  # leave it free for the next attempt
                with suppress(OSError):
                    (self._folder / VISIT).unlink()
                    (self._folder / visit.steps[0].folder).rmdir()
            return
        say("Writing the visit's report.")
        parts = self._parts()
        self.unwritten += write_visit(
            self._folder, visit.description or visit.battery, visit.alpha, parts
        )
        for problem in self.unwritten:
            say(f"ERROR: {problem.message} {problem.remedy}")
        found = conclusion(parts)
        say(f"{found.headline}. {found.text}")
        if not all(step.is_done for step in visit.steps):
            say(f"The visit is not complete. It goes on with: rtmon assess --resume {self._folder}")
        say(f"The report is {self._folder / 'report.html'}")
