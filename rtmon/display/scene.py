"""All that a panel may look at: the run, as seen through the viewer's choices."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from rtmon.display.choices import Choices, Measure
from rtmon.display.link import Run
from rtmon.display.messages import Averages, Condition, Contrast, Heartbeat, History, Setup
from rtmon.display.waves import Evoked, Wave, Waves, has_difference, nearest, voltage_span
from rtmon.events import Problem
from rtmon.report import palette
from rtmon.report.wording import clock
from rtmon.status import ContrastStatus

# With heartbeats 0.35 s apart at most, either loss is on the screen within 2 s.
SILENCE_S = 1.4

_waves_at = lru_cache(maxsize=2)(Waves.at)
_span_of = lru_cache(maxsize=2)(voltage_span)


@dataclass(frozen=True)
class Notice:
    kind: Literal["live", "idle", "fitting", "paused", "frozen", "stale"]
    word: str
    detail: str = ""
    monitor_lost: bool = False


class Toast(NamedTuple):
    """A sentence that the header shows for a few seconds."""

    text: str
    is_refusal: bool = False


def notice_for(
    heartbeat: Heartbeat | None, silent_s: float, address: str, frozen_at: float | None = None
) -> Notice:
    """`silent_s` is the age of `heartbeat`; `frozen_at` the run's time when the screen froze."""
    if heartbeat is None:
        return Notice("idle", "NO MONITOR", f"Listening at {address}")
    state, age = heartbeat.state, heartbeat.signal_age_s
    if state != "ended" and silent_s > SILENCE_S:
        detail = f"Nothing heard for {clock(silent_s)}. Reconnecting."
        return Notice("stale", "MONITOR LOST", detail, monitor_lost=True)
    if state in ("running", "waiting") and age is not None and age > SILENCE_S:
        return Notice("stale", "NO SIGNAL", f"No EEG from the amplifier for {clock(age)}.")
    if frozen_at is not None:
        detail = f"This is the run at {clock(frozen_at)}. F resumes."
        return Notice(
            "frozen", "FROZEN", detail + " Trials are paused." * (heartbeat.phase == "paused")
        )
    if state != "running":
        words = {"waiting": "WAITING", "paused": "PAUSED", "ended": "RUN ENDED"}
        return Notice("idle", words[state], heartbeat.visit)
    return _by_phase(heartbeat)


def _by_phase(heartbeat: Heartbeat) -> Notice:
    replay = "" if heartbeat.speed is None else f"REPLAY ×{heartbeat.speed:g}"
    if heartbeat.phase == "fitting":
        return Notice(
            "fitting",
            "FITTING THE CAP",
            replay or heartbeat.visit or "Until Start, or until markers come.",
        )
    if heartbeat.phase == "paused":
        return Notice(
            "paused", "TRIALS PAUSED", replay or f"The recording goes on. {heartbeat.visit}".strip()
        )
    return Notice("live", replay or "LIVE", heartbeat.visit)


@dataclass(frozen=True)
class Scene:
    """`run` is what is shown; `live` is the newest, which differs while the screen is frozen."""

    run: Run
    live: Run
    choices: Choices
    notice: Notice
    obstacle: str | None = None  # why no monitor can be heard
    controls_replay: bool = False
    toast: Toast | None = None

    @property
    def setup(self) -> Setup:
        assert self.run.setup, "panels that need it are shown only once it has come"
        return self.run.setup

    @property
    def has_channels(self) -> bool:
        return bool(self.run.setup and self.run.setup.channels)

    @property
    def clock(self) -> str:
        return clock(self.run.heartbeat.elapsed_s if self.run.heartbeat else 0)

    @property
    def contrast(self) -> Contrast:
        """The chosen contrast."""
        return self.setup.contrasts[self.choices.contrast % len(self.setup.contrasts)]

    @cached_property
    def statuses(self) -> dict[str, ContrastStatus]:
        return {c.name: c for c in self.run.evidence.contrasts} if self.run.evidence else {}

    @property
    def status(self) -> ContrastStatus | None:
        return self.statuses.get(self.contrast.name)

    @property
    def averages(self) -> Averages | None:
        return self.run.averages.get(self.contrast.name)

    @property
    def history(self) -> History | None:
        return self.run.history.get(self.contrast.name)

    @cached_property
    def row(self) -> int | None:
        """The channel that is shown, or None for the contrast's region."""
        if self.choices.electrode in self.setup.channels:
            return self.setup.channels.index(self.choices.electrode)
        return 0 if self.status and not self.status.region else None

    @property
    def electrode(self) -> str | None:
        return None if self.row is None else self.setup.channels[self.row]

    @property
    def region(self) -> tuple[str, ...]:
        return tuple(self.status.region) if self.status else ()

    @cached_property
    def chosen_rows(self) -> tuple[int, ...]:
        """The channels that the averages are of: the chosen electrode, or the region."""
        if self.row is not None:
            return (self.row,)
        region = set(self.region)
        return tuple(row for row, name in enumerate(self.setup.channels) if name in region)

    @property
    def waves(self) -> Waves | None:
        return _waves_at(self.averages, self.row) if self.averages else None

    @property
    def has_difference(self) -> bool:
        return has_difference(self.contrast, self.averages)

    @property
    def is_overlaid(self) -> bool:
        """Whether all conditions are shown, or only the chosen contrast's."""
        return bool(self.run.conditions) if self.choices.overlay is None else self.choices.overlay

    @cached_property
    def evokeds(self) -> tuple[Evoked, ...]:
        """The conditions that are shown."""
        if not self.is_overlaid:
            return _of_contrast(self.contrast, self.averages) if self.averages else ()
        run = self.run
        return _overlaid(self.setup, tuple(run.averages.values()), tuple(run.conditions.values()))

    @cached_property
    def colours(self) -> dict[str, str]:
        """By role. In an overlay, the contrast's conditions have their own."""
        own, contrast = {evoked.name: evoked.colour for evoked in self.evokeds}, self.contrast
        names = {"target": contrast.target, "control": contrast.control}
        return {role: own.get(name, palette.ROLES[role]) for role, name in names.items()}

    @cached_property
    def curves(self) -> tuple[tuple[Evoked, Wave], ...]:
        """Each condition that is shown, at the chosen electrode or in the region."""
        return _curves(self.evokeds, self.contrast, self.waves, self.chosen_rows)

    @property
    def span_uv(self) -> tuple[float, float]:
        waves = [wave for _, wave in self.curves]
        return _span_of((*waves, *(self.waves.drawn if self.waves else ())), self.choices)

    @cached_property
    def cursor(self) -> float:
        """The time of the scalp map: under the pointer, or as set, or the effect's peak."""
        chosen = self.choices.cursor if self.choices.hover_time is None else self.choices.hover_time
        if not self.waves:
            return sum(self.contrast.window) / 2
        if chosen is None:
            chosen = self.waves.peak_time(self.contrast.window, self.contrast.sign)
        return float(self.waves.times[nearest(self.waves.times, chosen)])

    @cached_property
    def measure(self) -> Measure:
        """What the trend of single trials shows: the decoder's score, where there is one."""
        if self.choices.measure:
            return self.choices.measure
        scored = self.history and np.isfinite(self.history.score).any()
        return "score" if scored else "amplitude_uv"

    @property
    def rows_per_page(self) -> int:
        is_tall = self.choices.enlarged == "signal" or self.choices.view == "fitting"
        n_channels, most = len(self.setup.channels), 32 if is_tall else 16
        return math.ceil(n_channels / math.ceil(n_channels / most))

    @property
    def page(self) -> range:
        """The channels whose signal is shown."""
        n_channels, per_page = len(self.setup.channels), self.rows_per_page
        first = min(self.choices.first_row, n_channels - 1) // per_page * per_page
        return range(first, min(first + per_page, n_channels))

    @cached_property
    def problems(self) -> tuple[Problem, ...]:
        """What is wrong now, frozen or not: errors first, then the newest first."""
        alerts = self.live.quality.alerts if self.live.quality else ()
        active = [
            Problem(a.key, a.message, a.remedy, a.level) for a in alerts if a.cleared_at is None
        ]
        early = self.live.heartbeat.problems if self.live.heartbeat else ()
        return tuple(sorted([*early, *reversed(active)], key=lambda one: one.level != "error"))


# Cached, since a panel is drawn anew whenever it is given another object.
@lru_cache(maxsize=2)
def _of_contrast(contrast: Contrast, averages: Averages) -> tuple[Evoked, ...]:
    times = averages.times
    target = Evoked(contrast.target, palette.TARGET, averages.n_target, times, averages.target_mean)
    if not contrast.has_control:
        return (target,)
    n, mean = averages.n_control, averages.control_mean
    return target, Evoked(contrast.control, palette.CONTROL, n, times, mean)


@lru_cache(maxsize=2)
def _overlaid(
    setup: Setup, paired: tuple[Averages, ...], others: tuple[Condition, ...]
) -> tuple[Evoked, ...]:
    """In the report's order and colours: the first contrast's conditions, then the others."""
    contrasts = {contrast.name: contrast for contrast in setup.contrasts}
    found = {one.condition: Evoked(one.condition, "", one.n, one.times, one.mean) for one in others}
    for averages in paired:
        for evoked in _of_contrast.__wrapped__(contrasts[averages.contrast], averages):
            found.setdefault(evoked.name, evoked)
    first = setup.contrasts[0]
    names = sorted(setup.conditions or found, key=lambda n: (n != first.target, n != first.control))
    colours = zip(names, palette.condition_colours(len(names)), strict=True)
    return tuple(replace(found[name], colour=colour) for name, colour in colours if name in found)


@lru_cache(maxsize=2)
def _curves(
    evokeds: tuple[Evoked, ...], contrast: Contrast, waves: Waves | None, rows: tuple[int, ...]
) -> tuple[tuple[Evoked, Wave], ...]:
    own = {contrast.target: waves.target, contrast.control: waves.control} if waves else {}
    curves = []
    for evoked in evokeds:
        wave = own.get(evoked.name)
        is_own = wave is not None and len(wave.mean) == len(evoked.times)
        curves.append((evoked, wave if wave and is_own else evoked.at(rows)))
    return tuple(curves)
