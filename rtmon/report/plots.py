"""The figures of one contrast in a run's report."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.events import Trial
from rtmon.report import figures, maps, palette, wording
from rtmon.report.page import Picture
from rtmon.report.wording import outcome
from rtmon.status import ContrastStatus, Waveforms

_MOST_IMAGE_ROWS = 400
_MOST_VECTOR_POINTS = 300
_SCORES = {
    "amplitude_uv": "Amplitude (µV)",
    "score": "Pretrained score",
    "adapted_score": "Adapted score",
    "latency_ms": "Target latency (ms)",
}


def waveforms(contrast: ContrastStatus, waves: Waveforms, event: str) -> Picture:
    """The averages of the conditions that have trials and, if both have, their difference."""
    target, control, times = waves.target, waves.control, waves.times
    sides = {role: each for role, each in (("target", target), ("control", control)) if each.n}
    names = {r: f"{figures.label(getattr(contrast, r).name)} ({sides[r].n})" for r in sides}
    # Without a component, realigning would draw one out of the noise.
    is_realigned = contrast.finding == "component" and bool(np.isfinite(target.realigned).any())
    keys = [*names.values(), *["realigned"] * is_realigned, *["noise"] * (len(sides) == 1)]
    columns, top = figures.legend_shape(keys, 6.6 / len(sides))
    with figures.new_figure(2.3 + top) as figure:
        row = figures.panels(figure, len(sides), top=top, gap=0.45, sharey=True)
        left, right = row[0], row[-1]
        for role, average in sides.items():
            colour, name = palette.ROLES[role], names[role]
            figures.trace(
                left, times, average.region_mean, average.region_sem, colour, name, average.n
            )
        note = ""
        if is_realigned:
            note = " Realigning the targets that have a latency sharpens their noise too."
            left.plot(1000 * times, target.realigned, ":", color=palette.TARGET, label="realigned")
        noisy, noise = "average", (target if target.n else control).plus_minus
        if len(sides) == 2:
            difference, n = target.region_mean - control.region_mean, min(target.n, control.n)
            error = np.hypot(target.region_sem, control.region_sem)
            figures.trace(right, times, difference, error, figures.INK, "difference", n)
            noisy, noise = "difference", noise - control.plus_minus
        right.plot(1000 * times, noise, color=palette.NEUTRAL, linewidth=0.7, label="noise")
        left.set_ylabel("µV, positive up")
        for axes in row:
            figures.time_axis(axes, times, contrast.window, event=event)
            figures.legend(axes, columns if axes is left else 2)
        figures.fit_tick_labels(row)
        return figures.picture(
            figure,
            f"Averages at {wording.listing(contrast.region)}, with pointwise 95% bands and the "
            f"measuring window in grey. Noise is the {noisy} with every other trial inverted."
            + note,
        )


def maps_over_time(
    channels: Channels, times: Floats, values: Floats, span: tuple[float, float], what: str
) -> Picture:
    """(channels, times) in µV, mapped in the window and in five parts of the epoch."""
    edges = np.linspace(max(times[0], 0) if times[-1] > 0 else times[0], times[-1], 6).round(2)
    parts = {f"{1000 * a:.0f}–{1000 * b:.0f} ms": (a, b) for a, b in pairwise(edges)}
    half_step = (times[1] - times[0]) / 2
    means = {
        title: values[:, (times >= start - half_step) & (times <= end + half_step)].mean(axis=1)
        for title, (start, end) in ({"Window": span} | parts).items()
    }
    caption = (
        f"{what} over the scalp, nose up: in the measuring window "
        f"({wording.milliseconds(span)}), and across the epoch."
    )
    return maps.scalp_maps(channels, means, "µV", caption)


def single_trials(
    contrast: ContrastStatus, waves: Waveforms, trials: Sequence[Trial], event: str
) -> Picture:
    """An image of each condition's kept trials, the first at the top."""
    kept = [t for t in trials if t.status == "ok" and t.trial <= len(waves.single_trials)]
    end = figures.limit(waves.single_trials, 98)
    roles = [role for role in palette.ROLES if any(trial.role == role for trial in kept)]
    with figures.new_figure(2.6) as figure:
        row = figures.panels(figure, len(roles), right=figures.COLOUR_BAR_IN)
        for axes, role in zip(row, roles, strict=True):
            own = [trial for trial in kept if trial.role == role]
            groups = np.array_split(np.arange(len(own)), min(len(own), _MOST_IMAGE_ROWS))
            values = waves.single_trials[[trial.trial - 1 for trial in own]]
            places = np.array([group.mean() + 1 for group in groups])
            rows = np.array([values[group].mean(axis=0) for group in groups])
            image = figures.heatmap(axes, waves.trial_times, places, rows, (-end, end))
            if role == "target":
                latencies = np.array([trial.latency_ms for trial in own], float)
                _dots(axes, latencies, np.arange(len(own)) + 1.0, figures.INK)
            figures.time_axis(axes, waves.trial_times, level=None, event=event)
            axes.set_ylim(len(own) + 0.5, 0.5)
            axes.set(title=figures.label(getattr(contrast, role).name), ylabel="Kept trial")
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        figures.colour_bar(figure, image, row, "µV")
        dotted = _has_latencies(kept)
        note = " A dot is a target's estimated latency." if dotted else ""
        return figures.picture(
            figure, f"Single trials at the same channels, the first at the top.{note}"
        )


def scores(trials: Sequence[Trial]) -> Picture | None:
    """Each single-trial measure over the run, if there is any."""
    kept = [trial for trial in trials if trial.status == "ok"]
    columns = [name for name in _SCORES if any(getattr(t, name) is not None for t in kept)]
    columns = [name for name in columns if name != "latency_ms" or _has_latencies(kept)]
    if not columns:
        return None
    with figures.new_figure(1.9) as figure:
        row = figures.panels(figure, len(columns), left=0.45, gap=0.45)
        for axes, column in zip(row, columns, strict=True):
            for role in ("target",) if column == "latency_ms" else ("control", "target"):
                own = [trial for trial in kept if trial.role == role]
                values = np.array([getattr(trial, column) for trial in own], float)
                numbers = np.array([trial.trial for trial in own], float)
                _dots(axes, numbers, values, palette.ROLES[role])
            axes.set(title=_SCORES[column], xlabel="Trial")
            axes.xaxis.set_major_locator(MaxNLocator(3, integer=True, min_n_ticks=1))
        figures.fit_tick_labels(row)
        has_controls = any(trial.role == "control" for trial in kept)
        sentences = (
            f"{'Targets (orange) and controls (blue)' if has_controls else 'Trials'} over the run.",
            " A higher score is more like a target." * any("score" in name for name in columns),
            " A latency is no proof that the trial holds a response." * ("latency_ms" in columns),
        )
        return figures.picture(figure, "".join(sentences))


def evidence(contrast: ContrastStatus, waves: Waveforms) -> Picture:
    """The course of the sequential test."""
    curve, threshold = np.r_[0, waves.log10_evidence], contrast.log10_threshold
    with figures.new_figure(1.9) as figure:
        [axes] = figures.panels(figure, 1)
        axes.plot(curve, color=palette.EVIDENCE, drawstyle="steps-post", label="evidence")
        axes.axhline(threshold, color=figures.INK, linewidth=0.8, ls="--", label="threshold")
        axes.axhline(0, color=palette.NEUTRAL, linewidth=0.6)
        if contrast.detected_by == "sequential" and (trial := contrast.detected_at_trial):
            axes.plot(
                trial,
                curve[min(trial, len(curve) - 1)],
                "o",
                color=palette.OUTCOMES[outcome(contrast)],
            )
        axes.set(xlabel="Trial", ylabel="log₁₀ evidence")
        axes.set_xlim(0, 1.01 * max(len(curve) - 1, contrast.n_planned or 1))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        figures.legend(axes)
        figures.fit_tick_labels([axes])
        return figures.picture(
            figure,
            "Evidence against there being no difference. Without one, it reaches the threshold in "
            f"at most 1 run of {10**threshold:.0f}, however often one looks.",
        )


def _has_latencies(trials: Sequence[Trial]) -> bool:
    """Controls may have one too, but only the targets' are drawn."""
    return any(trial.role == "target" and trial.latency_ms is not None for trial in trials)


def _dots(axes: Axes, x: Floats, y: Floats, colour: str) -> None:
    many = len(x) > _MOST_VECTOR_POINTS
    axes.plot(x, y, ".", color=colour, markersize=2 if many else 3.5, rasterized=many)
