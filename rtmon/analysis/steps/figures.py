"""Figures that several steps share."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import NullFormatter

from rtmon.analysis.timefrequency import Spectrogram
from rtmon.arrays import Floats
from rtmon.paradigm.sections import Contrast
from rtmon.report import figures, palette
from rtmon.report.page import Picture

_FREQUENCY_TICKS = (3, 5, 10, 20, 40, 80)


class Mean(NamedTuple):
    values: Floats
    sem: Floats  # NaN for a single observation
    n: int


def mean_and_sem(observations: Floats) -> Mean:
    """Over the first axis."""
    n, mean = len(observations), observations.mean(axis=0)
    return Mean(mean, observations.std(axis=0, ddof=1) / n**0.5 if n > 1 else mean * np.nan, n)


def condition_name(contrast: Contrast, role: str) -> str:
    return figures.label(contrast.target if role == "target" else contrast.control, 24)


def waveforms(
    contrast: Contrast,
    times: Floats,
    conditions: Mapping[str, Floats],
    difference: Mean | None,
    caption: str,
) -> Picture:
    """Each role's (observations, times) µV as a mean with its band, beside their difference."""
    with figures.new_figure(2.5) as figure:
        row = figure.subplots(1, 2 if difference else 1, sharey=True, squeeze=False)[0]
        for role, observations in conditions.items():
            name = f"{condition_name(contrast, role)} ({len(observations)})"
            mean, sem, n = mean_and_sem(observations)
            figures.trace(row[0], times, mean, sem, palette.ROLES[role], name, n)
        if difference:
            mean, sem, n = difference
            figures.trace(row[1], times, mean, sem, figures.INK, "difference", n)
        row[0].set_ylabel("µV, positive up")
        for axes in row:
            figures.time_axis(axes, times, contrast.span)
            figures.legend(axes)
        return figures.picture(figure, caption)


def spectrogram(axes: Axes, shown: Spectrogram, end: float) -> ScalarMappable:
    """The mean over channels, from -`end` to `end`."""
    frequencies = shown.frequencies
    image = figures.heatmap(axes, shown.times, frequencies, shown.values.mean(axis=0), (-end, end))
    figures.time_axis(axes, shown.times, level=None)
    axes.set_xlabel("Time (ms)")
    if len(frequencies) > 2 and np.ptp(np.diff(frequencies)) > 1e-6:
        axes.set_yscale("log")
        ticks = [hz for hz in _FREQUENCY_TICKS if hz <= frequencies[-1] + 1e-6]
        axes.set_yticks(ticks, list(map(str, ticks)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    return image
