"""Whether the samples keep time."""

import math

from rtmon.erp.clock import RATE_TOLERANCE, Clock, Gap
from rtmon.erp.clock_steps import MarkerClock
from rtmon.erp.timestamps import SampleRepair
from rtmon.events import Problem

_REMEMBERED_S = 10.0
_WRONG_RATE = 0.08  # from here on, no epoch has the length that it should
_RATE_SETTLES_S = 20.0
_TOLERATED_LAG_S = 1.0
_OWN_CLOCK_S = 5.0  # no link is always this late
_NOTABLE_BURST_S = 0.05
_CHECK_THE_LINK = "Check the amplifier's link, the network and the computer's load."


class SampleWatch:
    def __init__(
        self, clock: Clock, repair: SampleRepair, markers: MarkerClock, rate: float, epoched: bool
    ) -> None:
        self._clock, self._repair, self._markers = clock, repair, markers
        self._rate, self._epoched = rate, epoched
        self._last_gap: Gap | None = None
        self._n_gaps = 0
        self._least_lag_s = math.inf
        self.in_gaps_s = 0.0
        self.has_wrong_rate = False

    @property
    def n_gaps(self) -> int:
        return self._n_gaps + self._repair.n_losses

    @property
    def lost_s(self) -> float:
        return (
            max(self.in_gaps_s - self._markers.skipped_s, 0) + self._repair.n_bridged / self._rate
        )

    def add(self, gap: Gap) -> None:
        self.has_wrong_rate = abs(self._rate / gap.rate - 1) > _WRONG_RATE
        if not self._epoched:  # the space between a file's epochs is no fault
            self._last_gap = gap
            self._n_gaps += 1
            self.in_gaps_s += max(gap.seconds, 0.0)

    def problems(self, n_samples: int) -> list[Problem]:
        found = (self._gap(n_samples), self._wrong_rate(n_samples), self._clock_step())
        return [problem for problem in found if problem] + self._mended(n_samples)

    def lagging(self, lag_s: float | None) -> list[Problem]:
        """`lag_s` is how old the newest sample's timestamp was when it arrived."""
        if lag_s is None:
            return []
        lag_s += self._markers.shift
        self._least_lag_s = least = min(self._least_lag_s, lag_s)
        problems = []
        if least > _OWN_CLOCK_S:
            message = f"The EEG's timestamps have been {least:,.0f} s in the past from the start."
            remedy = "Its sender seems to keep a clock of its own. Have it use the LSL clock."
            problems.append(Problem("eeg-clock", message, remedy))
            lag_s -= least
        gap = self._last_gap
        is_a_step = gap is not None and abs(lag_s + gap.seconds) < _TOLERATED_LAG_S
        if lag_s > _TOLERATED_LAG_S and not is_a_step:
            remedy = (
                "Close other programs, and use a wired network. If it grows steadily, the sender's "
                "clock or declared rate is wrong."
            )
            problems.append(
                Problem("lag", f"The signal arrives {lag_s:.1f} s late.", remedy, size=lag_s)
            )
        return problems

    def _gap(self, n_samples: int) -> Problem | None:
        gap = self._last_gap
        if gap is None or n_samples - gap.at >= _REMEMBERED_S * self._rate:
            return None
        what, remedy = "The clock was set back by", "Have the sender stamp with the LSL clock."
        if gap.seconds > 0 and abs(gap.seconds - self._markers.latest_step) > 1e-6:
            what, remedy = "Samples were lost for", _CHECK_THE_LINK
        elif gap.seconds > 0:
            what = "The clock jumped ahead by"
        message = f"{what} {abs(gap.seconds):.2f} s; trials that touch this are rejected."
        return Problem("gap", message, remedy, size=abs(gap.seconds))

    def _wrong_rate(self, n_samples: int) -> Problem | None:
        true_rate, is_wrong = self._clock.true_rate, self.has_wrong_rate
        if not true_rate or not (is_wrong or n_samples > _RATE_SETTLES_S * self._rate):
            return None
        if (error := abs(true_rate / self._rate - 1)) <= RATE_TOLERANCE:
            return None
        effect = "its trials are rejected" if is_wrong else "latencies are off in proportion"
        message = (
            f"The signal claims {self._rate:g} Hz and runs at {true_rate:.1f} Hz, so {effect}."
        )
        remedy = "Set the right rate in the program that sends it."
        return Problem("rate", message, remedy, "error" if is_wrong else "warning", error)

    def _clock_step(self) -> Problem | None:
        clock, remedy = self._markers, "Have its sender use the LSL clock."
        if (step := clock.unresolved_step) is not None:
            message = (
                f"The EEG's clock has stepped by about {step:+.1f} s and the markers' has not. "
                "They arrive too unevenly to tell the exact size, so all trials are rejected."
            )
            return Problem("clock-step", message, f"{remedy} Then begin a new run.", "error")
        return Problem("clock-step", clock.describe(clock.shift), remedy) if clock.shift else None

    def _mended(self, n_samples: int) -> list[Problem]:
        """What has been put right, and is still worth mending at its source."""
        problems, repair = [], self._repair
        burst_s = repair.bursts.largest / self._rate
        if repair.bursts.n_restamped > n_samples / 2 and burst_s >= _NOTABLE_BURST_S:
            message = (
                f"Samples are stamped as they arrive, in bursts of up to {1000 * burst_s:.0f} ms. "
                "The last of each is taken to be on time."
            )
            remedy = "Measure the delay that is left, and give it as --marker-offset."
            problems.append(Problem("bursts", message, remedy))
        if repair.n_bridged:
            message = (
                f"The packet counter shows {repair.n_bridged / max(n_samples, 1):.1%} of the "
                "samples lost in short stretches, which are interpolated."
            )
            problems.append(Problem("packet-loss", message, _CHECK_THE_LINK))
        return problems


def clock_mismatch(ahead_s: float | None) -> list[Problem]:
    if ahead_s is None:
        return []
    side = "ahead of" if ahead_s > 0 else "behind"
    return [
        Problem(
            "clock-mismatch",
            f"Clock mismatch: the markers are {abs(ahead_s):,.0f} s {side} the EEG, so trials "
            "are missing or misplaced.",
            "Stamp both with the LSL clock. For EEG on Unix time, set "
            'acquisition.eeg_clock = "unix" in the paradigm.',
            "error",
        )
    ]
