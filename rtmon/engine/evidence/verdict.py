"""One contrast's verdict, from a sequential and a final test that share the error rate."""

import math
from collections import deque
from typing import Literal

import numpy as np

from rtmon.arrays import Floats, Mask
from rtmon.engine.evidence.finding import Examination, examine
from rtmon.engine.evidence.permutation import period, permutation_p
from rtmon.engine.evidence.plan import MIN_TO_DETECT, MIN_TO_RULE_OUT, Plan
from rtmon.engine.evidence.sample import MOMENTS, Observation, Sample
from rtmon.engine.evidence.search import Fit, Search
from rtmon.engine.evidence.sequential import SequentialTest
from rtmon.erp.epochs import BLOCK
from rtmon.status import Finding, Verdict

_SEQUENTIAL_SHARE = 0.2
# Of the final test: amplitude and score, the search for the component, and that for anything.
_FINAL_SHARES = np.array([0.3, 0.6, 0.1])
_LOOKS = 5  # independent ones, that the looks at a growing sample amount to
_LOOK_AGAIN = 1.1  # once the run has grown by this much
_CHECK_AGAIN = 1.5  # the same, for a component that has been found
_REMEMBERED = 2000  # trials, at least
_LABELS_FOR_A_PERIOD = 400
_CLIP = 3.0
_SWAPPED_SHARE = 0.6
_MOST_TRIALS_NEEDED = 10_000
_AMPLITUDE, _SCORE, _ADAPTED = range(3)


class Stratum:
    """The trials that may be compared with each other, and the bets on them."""

    def __init__(self, shares: Floats) -> None:
        self.test = SequentialTest(shares)
        self.block: list[Observation] = []
        self.n_seen, self.n_kept = [0, 0], [0, 0]  # controls, targets
        self.may_bet = True
        self._n_switches, self._last = 0, False

    def add(self, observation: Observation) -> None:
        self._n_switches += sum(self.n_seen) > 0 and self._last != observation.is_target
        self._last = observation.is_target
        self.n_seen[observation.is_target] += 1
        self.n_kept[observation.is_target] += observation.weight > 0
        self.block.append(observation)

    @property
    def is_interleaved(self) -> bool:
        """Whether the conditions alternate about as often as chance would have them.

        In long runs of one condition, a response cannot be told from a drift.
        """
        expected = 2 * math.prod(self.n_seen) / max(sum(self.n_seen), 1)
        return expected < 4 or self._n_switches >= 0.4 * expected


class Judge:
    """Tests whether the conditions differ, and has `search` say how.

    `sign` is the amplitude's expected direction, or 0. Without a `plan`, the final test runs only
    if `conclude` is called; `keeps_all` then keeps every trial for it. With `expects_rare`, the
    component is one that only rare targets evoke.
    """

    def __init__(
        self,
        alpha: float,
        sign: int,
        plan: Plan | None,
        search: Search | None = None,
        *,
        n_strata: int = 1,
        keeps_all: bool = False,
        expects_rare: bool = False,
    ) -> None:
        self._expects_rare = expects_rare
        self._alpha, self._sign, self.plan, self._search = alpha, sign, plan, search
        self.log_threshold = -math.log(alpha * _SEQUENTIAL_SHARE)
        self.final_alpha = alpha * (1 - _SEQUENTIAL_SHARE)
        bets = [(_AMPLITUDE, sign or 1, 1.0), (_SCORE, 1, 1.0)]
        if n_strata == 1:  # in each stratum it would learn the very difference that they cancel
            bets.append((_ADAPTED, 1, 2.0))
        if not sign:
            bets.append((_AMPLITUDE, -1, 1.0))
        self._columns, self._directions, shares = map(np.array, zip(*bets, strict=True))
        self.strata = [Stratum(shares) for _ in range(n_strata)]
        remembered = max(_REMEMBERED, 2 * plan.n_trials if plan else 0)
        self._trials: deque[Observation] = deque(maxlen=None if keeps_all else remembered)
        self._latest_labels: deque[bool] = deque(maxlen=_LABELS_FOR_A_PERIOD)
        self._sums = np.zeros((3, 2, len(bets)))  # counts, sums and squares, by condition
        self._spent = 0.0  # the share of the final test's error rate
        self._can_rule_out = False
        self._next_look = 0.0
        self._passed: tuple[int, Literal["sequential", "final"]] | None = None
        self.n_trials = 0
        self.log_evidence = 0.0
        self.final_p: float | None = None
        self.examination: Examination | None = None
        self.found_at: int | None = None  # the trial from which the present finding has held
        self.period: int | None = None

    @property
    def n_kept(self) -> list[int]:
        """Controls and targets."""
        return [sum(stratum.n_kept[side] for stratum in self.strata) for side in (0, 1)]

    @property
    def fewest_kept(self) -> int:
        """Of any condition in any stratum."""
        return min(min(stratum.n_kept) for stratum in self.strata)

    @property
    def is_interleaved(self) -> bool:
        return all(stratum.is_interleaved for stratum in self.strata)

    @property
    def seems_swapped(self) -> bool:
        """Whether the targets are the common stimuli. A dip after the rare ones is then no peak."""
        n_targets = sum(stratum.n_seen[1] for stratum in self.strata)
        return self._expects_rare and n_targets > _SWAPPED_SHARE * self.n_trials

    @property
    def is_concluded(self) -> bool:
        return self._spent == 1

    @property
    def trials_to_make_up(self) -> int:
        """Once the planned trials have come, and too many of them were lost."""
        if not self.plan or self.is_concluded or self.n_trials < self.plan.n_trials:
            return 0
        return self.plan.to_make_up(self.n_kept)

    @property
    def finding(self) -> Finding | None:
        return self.examination.finding if self.examination else None

    @property
    def verdict(self) -> Verdict:
        if self._passed:
            return "insufficient-data" if self.finding == "artefact" else "detected"
        return "not-detected" if self._can_rule_out else "insufficient-data"

    @property
    def detected_at(self) -> int | None:
        return (self.found_at or self._passed[0]) if self._passed and self._is_detected else None

    @property
    def detected_by(self) -> Literal["sequential", "final"] | None:
        return self._passed[1] if self._passed and self._is_detected else None

    def add(self, trial: int, observation: Observation) -> None:
        self.n_trials += 1
        self._trials.append(observation)
        self._latest_labels.append(observation.is_target)
        known = np.isfinite(values := self._bet_values([observation])[0])
        self._sums[:, int(observation.is_target), known] += values[known] ** MOMENTS
        stratum = self.strata[observation.stratum]
        stratum.add(observation)
        if len(stratum.block) == BLOCK:
            self._bet(stratum, trial)
        if self.plan and not self.is_concluded:
            self.conclude(trial, self.plan.share_due(self.n_trials, self.n_kept))
        if self._passed and self.n_trials >= self._next_look and not stratum.block:
            self._look(trial, self._alpha * _SEQUENTIAL_SHARE / _LOOKS, is_final=False)

    def conclude(self, trial: int, share: float = 1.0) -> None:
        """Spend the final test's error rate up to `share`, if the trials can carry a test."""
        if share <= self._spent or self.fewest_kept < MIN_TO_DETECT or not self.is_interleaved:
            return
        self.final_alpha = self._alpha * (1 - _SEQUENTIAL_SHARE) * (share - self._spent)
        self._spent = share
        self.final_p, is_measured = self._final_test()
        self._can_rule_out = (
            self.is_concluded and is_measured and min(self.n_kept) >= MIN_TO_RULE_OUT
        )
        if self.final_p <= self.final_alpha and not self._passed:
            self._passed = trial, "final"
        if self._passed:
            self._look(trial, self.final_alpha, is_final=True)

    def trials_needed(self) -> int | None:
        """How many more trials the sequential test needs if the effect so far is the true one."""
        if self._passed:
            return 0 if self._is_detected else None
        counts, sums, squares = self._sums
        if not (usable := counts.min(axis=0) >= MIN_TO_DETECT).any() or len(self.strata) > 1:
            return None
        counts, sums, squares = counts[:, usable], sums[:, usable], squares[:, usable]
        variances = squares.sum(axis=0) / counts.sum(axis=0) - (sums.sum(0) / counts.sum(0)) ** 2
        errors = np.sqrt(np.maximum(variances, 1e-18) * (1 / counts).sum(axis=0))
        z = float(np.max(np.diff(sums / counts, axis=0) / errors))
        # Noise alone makes z² one on average. A block's bet has one trial less to go by.
        growth = (max(z, 0) ** 2 - 1) / 2 / self.n_trials * (1 - 1 / BLOCK)
        missing = self.log_threshold - self.log_evidence
        if growth * _MOST_TRIALS_NEEDED <= max(missing, 0):
            return None
        return BLOCK * max(math.ceil(missing / growth / BLOCK), 1)

    @property
    def _is_detected(self) -> bool:
        return self.verdict == "detected"

    def _bet_values(self, trials: list[Observation]) -> Floats:
        values = np.array([trial.values for trial in trials])
        return np.asarray(values[:, self._columns] * self._directions)

    def _bet(self, stratum: Stratum, trial: int) -> None:
        block, stratum.block = stratum.block, []
        values, weights = self._bet_values(block), np.array([each.weight for each in block])
        # Whether to bet is settled before the block's own labels are seen.
        if not stratum.may_bet:
            values = np.full_like(values, np.nan)
        stratum.test.bet(np.array([each.is_target for each in block]), weights, values)
        stratum.may_bet = stratum.is_interleaved
        self.period = period(np.array(self._latest_labels))
        # An effect that shows in every stratum cannot be one that they have with opposite signs.
        wealth = np.min([each.test.log_wealth for each in self.strata], axis=0)
        self.log_evidence = float(np.logaddexp.reduce(wealth))
        is_enough = self.fewest_kept >= MIN_TO_DETECT and self.is_interleaved
        if is_enough and self.log_evidence >= self.log_threshold and not self._passed:
            self._passed = trial, "sequential"

    def _look(self, trial: int, alpha: float, *, is_final: bool) -> None:
        """Name the difference. A component stays named, unless it proves to be an artefact."""
        if self._search is None or not self._has_both_conditions():
            return
        sample, is_periodic = Sample.of(self._trials), self.period is not None
        z = float(sample.estimate(self._label_free_scores()).z)
        z = z if self._sign else abs(z)
        found = examine(self._search, sample, alpha, z, is_final=is_final, is_periodic=is_periodic)
        if found.finding == "component" and self.seems_swapped:
            found = found._replace(finding="other-difference")
        is_withdrawn = found.artefact not in (None, "rhythm")
        if self.finding != "component" or found.finding == "component" or is_withdrawn:
            self.found_at = self.found_at if found.finding == self.finding else trial
            self.examination = found
        growth = _CHECK_AGAIN if self.finding == "component" else _LOOK_AGAIN
        self._next_look = growth * self.n_trials

    def _has_both_conditions(self) -> bool:
        cells = {(each.stratum, each.is_target) for each in self._trials if each.weight}
        return len(cells) == 2 * len(self.strata)

    def _final_test(self) -> tuple[float, bool]:
        """The p-value, and whether the cap measures the component at all."""
        if not self._has_both_conditions():
            return 1.0, False
        is_target, weights, _, _, strata = zip(*self._trials, strict=True)
        sample, kept = Sample.of(self._trials), np.array(weights) > 0
        planned = sample.aligned(self._label_free_scores())
        fit = Fit(self._search, sample) if self._search else None

        def statistics(labels: Mask) -> Floats:
            shares, unit_error = sample.coefficients(labels[:, kept])
            shares /= np.maximum(unit_error, 1e-9)[:, None]
            first = shares @ planned if self._sign else np.abs(shares @ planned)
            if fit is None:
                return first[:, None]
            effects = np.tensordot(shares.astype(np.float32), fit.trials, 1)
            return np.column_stack([first, fit.statistics(effects)])

        shares = _FINAL_SHARES[: 3 if fit else 1]
        p = permutation_p(
            np.array(is_target), np.array(strata), statistics, shares, self.final_alpha
        )
        return p, bool(planned.any())

    def _label_free_scores(self) -> Floats:
        """Each kept trial's amplitude and pretrained score, in equal parts where it has both."""
        values = np.array([trial.values for trial in self._trials if trial.weight])
        values = values[:, [_AMPLITUDE, _SCORE]] * [self._sign or 1, 1]
        if not self._sign:
            values = values[:, :1]  # the score has a direction, and this contrast has none
        known = np.isfinite(values)
        for column, rows in zip(values.T, known.T, strict=True):
            if rows.any():
                column[rows] = _standardised(column[rows])
        scores = np.nansum(values, axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.asarray(np.clip(_standardised(scores), -_CLIP, _CLIP))


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))
