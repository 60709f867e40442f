"""What the markers mean, and whether they come as the paradigm says."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from statistics import median

from rtmon import limits
from rtmon.engine.schedule import Stimulus
from rtmon.erp.duplicates import Duplicates
from rtmon.events import Problem
from rtmon.paradigm import Paradigm
from rtmon.paradigm.codes import matches
from rtmon.paradigm.fields import code_in
from rtmon.status import CodeStatus

_REMEMBERED_S = 30.0
_SILENCE_S = 20.0
_INTERVAL_SLACK = 0.15
_MOST_UNKNOWN_CODES = 50
_MOST_CODES = 100
# What `rtmon export` makes of the operator's commands.
_EXPORTED = ("operator_*", "BAD_paused", "BAD_discarded", "paused_marker", "discarded_marker")
_A_TRAIN = 10  # so many of one unknown code are stimuli that the paradigm has wrong


@dataclass
class _Code:
    marker: str  # the first, whole
    count: int = 0
    times: deque[float] = field(default_factory=lambda: deque(maxlen=12))


class MarkerWatch:
    """Sees each marker once, when its stimulus is due. Its time is that of the last review."""

    def __init__(self, paradigm: Paradigm) -> None:
        self._paradigm = paradigm
        stimuli = paradigm.stimuli
        self._known = ["0", *_EXPORTED, *stimuli.other_codes, *stimuli.response_codes]
        self._known += [code for each in paradigm.conditions.values() for code in each.codes]
        self.roles = lru_cache(maxsize=1024)(paradigm.roles)
        self._is_known = lru_cache(maxsize=1024)(lambda code: matches(code, self._known))
        self._duplicates = Duplicates()
        self._last_onset = math.nan
        self._intervals: deque[float] = deque(maxlen=21)
        self._last_match: float | None = None
        self._last_seen: dict[str, float] = {}
        self._now = 0.0
        self._n_at_last_review = 0
        self.n_markers = 0
        self.n_duplicates = 0
        self.unknown: Counter[str] = Counter()
        self._codes: dict[str, _Code] = {}
        self._meaning = lru_cache(maxsize=2 * _MOST_CODES)(self._meaning_of)

    @property
    def has_unknown_stimuli(self) -> bool:
        return max(self.unknown.values(), default=0) >= _A_TRAIN

    @property
    def median_interval_s(self) -> float | None:
        return median(self._intervals) if self._intervals else None

    def observe(self, stimulus: Stimulus) -> bool:
        """Count a marker, and say whether it only repeats one before it."""
        code = stimulus.marker.code
        # A clock that is set back repeats its timestamps, but onsets go on.
        time = stimulus.marker.timestamp if stimulus.onset is None else stimulus.onset
        now = self._now
        self.n_markers += 1
        self._count(code, time)
        if not any(roles := self.roles(code)):
            if not self._is_known(code):
                code = code_in(code)  # or a trial number in its text would make each one new
                has_room = code in self.unknown or len(self.unknown) < _MOST_UNKNOWN_CODES
                self.unknown[code if has_room else "…"] += 1
                self._last_seen["unknown"] = now
            return False
        if self._duplicates.is_repeat(roles, time):
            self.n_duplicates += 1
            self._last_seen["duplicate"] = now
            return True
        if stimulus.obstacle == "late":
            self._last_seen["late"] = now
        if 0 < (interval := time - self._last_onset) < math.inf:
            self._intervals.append(interval)
        self._last_onset = time
        self._last_match = now
        return False

    def codes(self) -> tuple[CodeStatus, ...]:
        """Each code that has come, the commonest first."""
        table = []
        for name, code in sorted(self._codes.items(), key=lambda item: -item[1].count):
            intervals = [b - a for a, b in pairwise(code.times) if 0 <= b - a < math.inf]
            roles = zip(self._paradigm.contrasts, self.roles(code.marker), strict=False)
            by_contrast = {contrast.name: role for contrast, role in roles if role}
            interval = median(intervals) if intervals else None
            table.append(
                CodeStatus(name, code.count, interval, by_contrast, self._meaning(code.marker))
            )
        return tuple(table)

    def excuse_unknown(self) -> None:
        """Those so far were no stimuli, as when a cable is tried."""
        self._last_seen.pop("unknown", None)

    def recall_unknown(self) -> None:
        """Those so far may have been the stimuli, since no others have come."""
        if self.unknown:
            self._last_seen["unknown"] = self._now

    def expect_from(self, now: float) -> None:
        """Silence counts from here, as after a pause."""
        self._last_match = now

    def review(self, now: float, expecting: bool, epoched: bool) -> list[Problem]:
        """The problems after another second. `expecting`: the plan has trials still to come."""
        if self.n_markers - self._n_at_last_review > limits.MAX_MARKERS_PER_S:
            self._last_seen["flood"] = now
        self._now, self._n_at_last_review = now, self.n_markers
        problems = [
            self._recent_trouble(kind)
            for kind, seen in self._last_seen.items()
            if now - seen < _REMEMBERED_S
        ]
        if not epoched:
            problems += filter(None, (self._silence(now, expecting), self._wrong_pace()))
        return problems

    def _count(self, marker: str, time: float) -> None:
        name = code_in(marker)
        if name not in self._codes and len(self._codes) >= _MOST_CODES:
            name = marker = "…"
        code = self._codes.setdefault(name, _Code(marker))
        code.count += 1
        code.times.append(time)

    def _meaning_of(self, marker: str) -> str:
        paradigm = self._paradigm
        if names := [n for n, each in paradigm.conditions.items() if matches(marker, each.codes)]:
            return ", ".join(names)
        if matches(marker, paradigm.stimuli.response_codes):
            return "response"
        return "other" if self._is_known(marker) else "unknown"

    def _recent_trouble(self, kind: str) -> Problem:
        codes = ", ".join(f'"{code[:40]}"' for code, _ in self.unknown.most_common(5))
        message, remedy = {
            "unknown": (
                f"Markers came that the paradigm does not know: {codes}.",
                "If they are stimuli, name them with --target and --control, or during a run under "
                "Codes (K). If not, list them in stimuli.other_codes.",
            ),
            "duplicate": (
                "Markers came twice; each is counted once.",
                "Send markers by one route only, a stream or a trigger channel.",
            ),
            "late": (
                f"Markers came over {limits.MAX_MARKER_DELAY_S:g} s after their samples.",
                "Send each marker when its stimulus starts, stamped with the LSL clock.",
            ),
            "flood": (
                f"Over {limits.MAX_MARKERS_PER_S} markers came in one second.",
                "Check the stimulus program for a loop, and that this is the marker stream.",
            ),
        }[kind]
        return Problem(
            f"markers-{kind}", message, remedy, "error" if kind == "flood" else "warning"
        )

    def _silence(self, now: float, expecting: bool) -> Problem | None:
        patience = max(_SILENCE_S, 5 * (self.median_interval_s or 0))
        if not expecting or now - (self._last_match or 0.0) < patience:
            return None
        return Problem(
            "markers-missing",
            f"No stimulus marker has come for over {patience:.0f} s.",
            "If this is no pause, check the stimulus program and its marker stream or cable.",
        )

    def _wrong_pace(self) -> Problem | None:
        planned, interval = self._paradigm.stimuli.interval, self.median_interval_s
        if planned is None or interval is None or len(self._intervals) < 10:
            return None
        if min(planned) * (1 - _INTERVAL_SLACK) <= interval <= max(planned) * (1 + _INTERVAL_SLACK):
            return None
        return Problem(
            "markers-interval",
            f"Stimuli come {interval:.2f} s apart; the paradigm has "
            f"{planned[0]:g} to {planned[1]:g} s.",
            "Check that the right paradigm is running and that no markers are lost.",
            size=max(min(planned) - interval, interval - max(planned)),
        )
