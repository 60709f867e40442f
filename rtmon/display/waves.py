"""Averages: a contrast's at one place, with confidence bands, and each condition's at all."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from rtmon.arrays import Floats
from rtmon.display.choices import Choices
from rtmon.display.drawing.axes import round_limit
from rtmon.display.messages import Averages, Contrast

_QUANTILE = 0.975
_EMPTY_SPAN_UV = (-8.0, 8.0)


@dataclass(frozen=True, eq=False)
class Wave:
    """A mean in µV, and the half-width of its pointwise 95% confidence band."""

    mean: Floats
    margin: Floats

    @property
    def band(self) -> tuple[Floats, Floats]:
        return self.mean - self.margin, self.mean + self.margin

    def edge(self, side: int) -> Floats:
        """How far the band reaches below (-1) or above (1) zero; without a band, the mean."""
        return side * self.mean + np.nan_to_num(self.margin)


@dataclass(frozen=True, eq=False)
class Waves:
    times: Floats
    target: Wave
    control: Wave
    difference: Wave
    has_control: bool  # whether a control trial has been kept

    @classmethod
    def at(cls, averages: Averages, row: int | None) -> Self:
        """At one channel, or in the contrast's region. The difference has Welch's interval."""
        if row is None:
            target, target_sem = averages.target_region_mean, averages.target_region_sem
            control, control_sem = averages.control_region_mean, averages.control_region_sem
        else:
            target, target_sem = averages.target_mean[row], averages.target_sem[row]
            control, control_sem = averages.control_mean[row], averages.control_sem[row]
        target_df, control_df = averages.n_target - 1, averages.n_control - 1
        one, other = np.square([target_sem, control_sem], dtype=float)
        with np.errstate(divide="ignore", invalid="ignore"):
            welch_df = (one + other) ** 2 / (one**2 / target_df + other**2 / control_df)
        return cls(
            averages.times,
            Wave(target, stdtrit(target_df, _QUANTILE) * target_sem),
            Wave(control, stdtrit(control_df, _QUANTILE) * control_sem),
            Wave(target - control, stdtrit(welch_df, _QUANTILE) * np.sqrt(one + other)),
            averages.n_control > 0,
        )

    @property
    def effect(self) -> Wave:
        """The difference, or the target alone for as long as there is no control."""
        return self.difference if self.has_control else self.target

    @property
    def drawn(self) -> list[Wave]:
        return [self.target, self.control, self.difference] if self.has_control else [self.target]

    def peak_time(self, window: tuple[float, float], sign: int) -> float:
        """When the effect is largest in its expected direction; else the window's middle."""
        size = sign * self.effect.mean if sign else np.abs(self.effect.mean)
        usable = (self.times >= window[0]) & (self.times <= window[1]) & np.isfinite(size)
        if usable.any():
            return float(self.times[usable][np.argmax(size[usable])])
        return sum(window) / 2


@dataclass(frozen=True, eq=False)
class Evoked:
    """One condition's average in µV, as (channels, times)."""

    name: str
    colour: str
    n: int
    times: Floats
    mean: Floats

    def at(self, rows: Sequence[int]) -> Wave:
        """The mean of those of `rows` that have values. Its band is not known."""
        values = self.mean[list(rows)]
        with np.errstate(invalid="ignore"):
            mean = np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0)
        return Wave(mean, np.full(len(mean), np.nan))


def has_difference(contrast: Contrast, averages: Averages | None) -> bool:
    """Not without a control, nor while targets have been kept and no control has."""
    is_one_sided = averages and averages.n_target and not averages.n_control
    return contrast.has_control and not is_one_sided


def voltage_span(waves: Sequence[Wave], choices: Choices) -> tuple[float, float]:
    """The µV at the bottom and the top of a plot. A chosen limit applies to the larger side."""
    low, high = _round_span(waves)
    zoom = choices.wave_limit_uv / max(-low, high) if choices.wave_limit_uv else 1.0
    return (zoom * high, zoom * low) if choices.negative_up else (zoom * low, zoom * high)


def usual_limit(values: Floats) -> float:
    """A round limit for (channels, times). A few wild channels must not flatten the rest."""
    return round_limit(np.percentile(np.abs(np.nan_to_num(values)).max(axis=1), [97]))


def _round_span(waves: Sequence[Wave]) -> tuple[float, float]:
    """A scale that holds the means, and their bands unless those dwarf them."""
    if not any(np.isfinite(wave.mean).any() for wave in waves):
        return _EMPTY_SPAN_UV
    most = 2 * round_limit(*(wave.mean for wave in waves))
    below, above = (
        min(round_limit(*(np.fmax(wave.edge(side), 0) for wave in waves)), most) for side in (-1, 1)
    )
    return -max(below, above / 3), max(above, below / 3)


def nearest(values: Floats, value: float) -> int:
    return int(np.argmin(np.abs(values - value)))
