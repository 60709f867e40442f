"""When a person's component tends to peak, what it looks like, and how often it comes.

A single trial is often too noisy to be timed alone. Earlier targets narrow the prior on latency,
width and size, and earlier controls show what every stimulus evokes, which is then taken away.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from rtmon.arrays import Floats
from rtmon.decoders.model import Model

_EDGE = 0.2  # the prior fades over this share of the window, outside it
_JITTERS = np.array([0.08, 0.16, 0.28])  # a person's SD of latency, as shares of the window
_ABSENT = 0.15  # the share of targets that evoke nothing
_UNUSUAL = 0.03  # the share of components that are unlike the person's others
_OUTSIDE = 0.01  # the share of people whose component peaks outside the window
_TEMPERING = 0.8  # trials differ in size and shape more than the templates allow
_MEMORY_TARGETS = 100
_MIMICKED = np.geomspace(0.002, 0.4, 14)  # shares of controls that may look like a response
_USUALLY_MIMICKED = 0.1  # the prior falls off beyond this
_NO_RESPONSE = 0.3  # the share of people in whom no target evokes it
_PRIOR_CONTROLS = 12  # shrinks their average while it is mostly noise


def window_prior(latencies: Floats, window: tuple[float, float]) -> Floats:
    """A probability for each latency: flat over the window, with soft edges."""
    start, end = window
    outside = np.maximum(start - latencies, latencies - end).clip(0) / (_EDGE * (end - start))
    odds = np.exp(-0.5 * outside**2) + 1e-9
    return np.asarray(odds / odds.sum(), np.float32)


class LatencyPrior:
    """What a model expects of this person. `window` is in the model's own time.

    Only a latency model ever learns from labels.
    """

    def __init__(self, model: Model, window: tuple[float, float]) -> None:
        assert model.card.latencies, "the model takes a prior"
        latencies, n_shapes = model.card.latencies.times, model.n_shapes
        self._learns = model.card.task == "latency"
        anyone = window_prior(latencies, window)
        self._anyone = np.tile(anyone / n_shapes, (n_shapes, 1))
        # One row for each mean and jitter that a person may have.
        jitters = _JITTERS[:, None, None] * (window[1] - window[0])
        latency_priors = np.exp(-0.5 * ((latencies - latencies[::2, None]) / jitters) ** 2)
        latency_priors = latency_priors.reshape(-1, len(latencies)) + 1e-12
        self._latency_priors = latency_priors / latency_priors.sum(axis=1, keepdims=True)
        self._log_prior = np.log(np.tile(anyone[::2] + _OUTSIDE / len(anyone), len(_JITTERS)))
        self._log_likelihood = np.zeros((n_shapes, len(latency_priors)))
        self._controls: Floats | float = 0.0
        self._n_controls = 0
        self._prior: Floats = self._anyone
        self._common: Floats | float = 0.0

    def inputs(self, rows: Floats) -> tuple[Floats, Floats]:
        """The model's arguments: `rows` less the controls' average, and the prior."""
        return (rows - self._common)[None], self._prior

    def learn(
        self,
        inputs: Sequence[Floats],
        likelihoods: Sequence[Floats | None],
        is_target: Sequence[bool],
    ) -> None:
        given = [likelihood for likelihood in likelihoods if likelihood is not None]
        if not (self._learns and given and np.isfinite(given).all()):
            return
        for rows, likelihood, target in zip(inputs, given, is_target, strict=True):
            if target:
                fit = _ABSENT + (1 - _ABSENT) * likelihood @ self._latency_priors.T
                self._log_likelihood *= 1 - 1 / _MEMORY_TARGETS
                self._log_likelihood += _TEMPERING * np.log(fit)
            else:
                self._controls, self._n_controls = self._controls + rows, self._n_controls + 1
        self._common = self._controls / (self._n_controls + _PRIOR_CONTROLS)
        if any(is_target):
            log_odds = self._log_prior + self._log_likelihood
            odds = np.exp((log_odds - log_odds.max()).clip(-40))
            own = odds @ self._latency_priors / odds.sum()
            self._prior = ((1 - _UNUSUAL) * own + _UNUSUAL * self._anyone).astype(np.float32)


class Presence:
    """The probability that a trial holds the component, whatever its label.

    The prior is the share of targets, times the share of those that evoke the component in this
    person. Earlier trials estimate both, and how often the background alone mimics the component.
    """

    def __init__(self) -> None:
        self._shares = np.linspace(0, 1, 11)
        odds = self._shares[1:] ** 2  # those who respond do so to most targets
        self._log_prior = np.log(np.r_[_NO_RESPONSE, (1 - _NO_RESPONSE) * odds / odds.sum()])
        self._log_likelihood = np.zeros(len(self._shares))
        self._log_mimicry = -_MIMICKED / _USUALLY_MIMICKED
        self._counts = np.array([4.0, 2.0])  # controls and targets, from a guess of a third
        self._learn_mimicry(0.0)
        self.learn([], [])

    def __call__(self, log_ratio: float) -> float:
        return float(special.expit(self._prior_logit + np.log(self._beyond_mimics(log_ratio))))

    def learn(self, log_ratios: Sequence[float | None], is_target: Sequence[bool]) -> None:
        for log_ratio, target in zip(log_ratios, is_target, strict=True):
            self._counts[int(target)] += 1
            if log_ratio is None:
                continue
            if target:
                ratio = self._beyond_mimics(log_ratio)
                self._log_likelihood *= 1 - 1 / _MEMORY_TARGETS
                self._log_likelihood += np.log1p(self._shares * (ratio - 1))
            else:
                self._learn_mimicry(log_ratio)
        responding = special.softmax(self._log_prior + self._log_likelihood) @ self._shares
        self._prior_logit = special.logit(responding * self._counts[1] / self._counts.sum())

    def _learn_mimicry(self, log_ratio: float) -> None:
        self._log_mimicry += np.log1p(_MIMICKED * (_ratio(log_ratio) - 1))
        self._mimicked = float(special.softmax(self._log_mimicry) @ _MIMICKED)

    def _beyond_mimics(self, log_ratio: float) -> float:
        """The likelihood ratio against this person's background, rather than the model's."""
        ratio = _ratio(log_ratio)
        return ratio / (1 + self._mimicked * (ratio - 1))


def _ratio(log_ratio: float) -> float:
    return float(np.exp(min(max(log_ratio, -8), 8)))
