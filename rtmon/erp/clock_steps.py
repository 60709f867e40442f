"""Whether the markers' clock stepped with the EEG's.

Timestamps alone cannot tell lost samples, or a step of both clocks, from a step of the EEG's
alone. The order of arrival can: a marker leads the newest sample by about as much as before,
unless only one of the two clocks has moved.
"""

import math
from collections import deque
from statistics import fmean, median

import numpy as np

_REMEMBERED = 100
_FEWEST_LEADS = 3
_VOTES = 3  # markers that were held up together never agree so often
_FEWEST_TO_ESTIMATE = 10
_MOST_DOUBTED = 30
_LEAST_STEP_BACK_S = 0.05  # a smaller one is a sender that corrects its drift
_LEAST_SPREAD_S, _FIRST_SPREAD_S = 0.02, 0.5
_LINK_CHANGE_S = 0.5  # by which a link may be slower or quicker after a dropout
_ESTIMATED_WITHIN_S = 0.02


class MarkerClock:
    """Keeps the `shift` in s that takes a marker's time to the EEG's clock."""

    def __init__(self) -> None:
        self.shift = self.latest_step = 0.0
        self.skipped_s = 0.0  # the steps forward, in which nothing was lost
        self.is_estimated = False  # whether `shift` rests on the order of arrival alone
        self._leads: deque[float] = deque(maxlen=_REMEMBERED)
        self._unconfirmed: deque[float] = deque(maxlen=_REMEMBERED)
        self._doubted: deque[float] = deque(maxlen=_MOST_DOUBTED)
        self._newest, self._settled = math.nan, 0.0

    @property
    def unresolved_step(self) -> float | None:
        """The rough size in s of a step that many markers have not settled."""
        return -median(self._doubted) if len(self._doubted) == _MOST_DOUBTED else None

    def is_sure(self, time: float, newest: float, stepped: float) -> bool:
        """Take the next marker's time, and say whether `shift` holds for it.

        `newest` is the time of the newest sample when it arrived, and `stepped` the sum of all
        steps in the EEG's timestamps until then.
        """
        step = stepped - self._settled
        if newest != self._newest:
            # Markers that came during a dropout lead by more than any others.
            self._leads += self._unconfirmed if abs(step) < _LEAST_STEP_BACK_S else ()
            self._unconfirmed.clear()
            self._newest = newest
        if step:
            if (own := self._own_step(time + self.shift - newest, step)) is None:
                return False
            if own:
                self._follow(own, is_estimated=bool(own != step))
            self._settled = stepped
            self._doubted.clear()
        self._unconfirmed.append(time + self.shift - newest)
        return True

    def describe(self, step: float) -> str:
        """What was done about a step of this size, for the user."""
        done = (
            f"The EEG's clock has stepped by {step:+.2f} s and the markers' has not. Markers are "
            "moved with it."
        )
        doubt = (
            " It did so during a dropout, so the size is an estimate, and later latencies may be "
            f"off by {1000 * _ESTIMATED_WITHIN_S:.0f} ms."
        )
        return done + doubt if self.is_estimated else done

    def _follow(self, step: float, *, is_estimated: bool) -> None:
        self.shift, self.latest_step = self.shift + step, step
        self.skipped_s += max(step, 0)
        self.is_estimated |= is_estimated
        if self.is_estimated and abs(self.shift) < 2 * _ESTIMATED_WITHIN_S:
            self.shift, self.is_estimated = 0.0, False  # the clocks agree again

    def _own_step(self, lead: float, step: float) -> float | None:
        """How much of a step in the timestamps is the EEG's clock alone, or None while in doubt."""
        usual, spread, has_history = 0.0, _FIRST_SPREAD_S, len(self._leads) >= _FEWEST_LEADS
        if has_history:
            usual, spread = median(self._leads), _spread(list(self._leads))
        # A step ahead that is too small to tell is most likely a loss. One back has no such cause.
        n_needed = math.ceil(min((2 * spread / step) ** 2, _MOST_DOUBTED + 1))
        if n_needed > (_MOST_DOUBTED if has_history and step < -_LEAST_STEP_BACK_S else 1):
            return 0.0
        self._doubted.append(lead - usual)
        changes = list(self._doubted)[-max(n_needed, _VOTES) :]
        if len(changes) >= n_needed and -fmean(changes[-n_needed:]) / step < 0.5:
            return 0.0
        agree = sum(abs(change + step) < 1.5 * spread for change in changes)
        if not (has_history or agree):
            return 0.0  # the order of arrival may mean nothing here
        if agree >= max(n_needed, _VOTES):
            return step
        return self._within_a_dropout(step, spread) if has_history else None

    def _within_a_dropout(self, step: float, spread: float) -> float | None:
        """The timestamps show the sum of a loss and a step, and only the leads the step itself."""
        n_needed = math.ceil((spread / _ESTIMATED_WITHIN_S) ** 2)
        changes = list(self._doubted)[-max(n_needed, _FEWEST_TO_ESTIMATE) :]
        has_enough = len(changes) >= _FEWEST_TO_ESTIMATE and n_needed <= len(changes)
        if not has_enough or len(self._leads) < n_needed or _spread(changes) > 1.5 * spread:
            return None
        own = -median(changes)
        if step > 0 and not _LINK_CHANGE_S < own < step:
            return 0.0  # a plain loss, after which the links' delays have changed
        return min(own, step)  # no loss is negative


def _spread(leads: list[float]) -> float:
    low, high = np.percentile(leads, [10, 90]).tolist()
    return max(float(high - low), _LEAST_SPREAD_S)
