"""The steps that decode targets from controls: within a recording, and from another."""

from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from scipy import stats

from rtmon.analysis.cleaning.clean import clean
from rtmon.analysis.cleaning.epochs import make_trials, review_trials
from rtmon.analysis.decoding import (
    N_FOLDS,
    component_window,
    cross_decode,
    decode,
    decode_within,
    outputs,
)
from rtmon.analysis.group import above_chance, false_discovery_rate
from rtmon.analysis.measures import BIN_S, binned, within
from rtmon.analysis.opening import open_training
from rtmon.analysis.options import Options
from rtmon.analysis.step import Cohort, Measure, Outcome, Step, Subject, require, require_trials
from rtmon.analysis.steps.decoders import (
    CURVES,
    WITHIN_TASK,
    Decoder,
    compare_in_cohort,
    compare_in_person,
    load_curves,
)
from rtmon.analysis.steps.figures import mean_and_sem
from rtmon.analysis.trials import Trials
from rtmon.arrays import Floats, Mask
from rtmon.channels.mne_info import VOLTS_PER_UV, make_info, write_fif
from rtmon.erp.measures import roc_auc
from rtmon.report import figures, maps, palette, wording
from rtmon.report.page import Block, Picture
from rtmon.report.plots import maps_over_time
from rtmon.storage.table_writer import write_table

_Q = 0.05


class Scores(NamedTuple):
    """ROC AUC; for a cohort, with subjects along a first axis."""

    curve: Floats  # (times,)
    matrix: Floats  # (training times, times)
    training_times: Floats
    times: Floats


def save_scores(stem: Path, scores: Scores) -> None:
    np.savez(stem.with_suffix(".npz"), **scores._asdict())
    rows = zip(1000 * scores.times, scores.curve, strict=True)
    write_table(stem.with_suffix(".tsv"), ("time_ms", "auc"), rows)


def draw_scores(
    scores: Scores,
    span: tuple[float, float],
    caption: str,
    significant: tuple[Mask, Mask] | None = None,
) -> Picture:
    """The curve beside the matrix. `significant` marks a cohort's points in each."""
    curve, sem, n = mean_and_sem(np.atleast_2d(scores.curve))
    matrix = scores.matrix.reshape(-1, *scores.matrix.shape[-2:]).mean(axis=0)
    times, end = scores.times, max(figures.limit(matrix - 0.5), 0.15)
    trained = 1000 * scores.training_times
    with figures.new_figure(2.8) as figure:
        left, right = figure.subplots(1, 2)
        figures.trace(left, times, curve, sem, figures.INK, "", n)
        figures.time_axis(left, times, span, level=0.5)
        left.set_ylabel("ROC AUC")
        image = figures.heatmap(right, times, trained, matrix, (0.5 - end, 0.5 + end))
        right.set(xlabel="Tested at (ms)", ylabel="Trained at (ms)")
        figures.colour_bar(figure, image, right, "ROC AUC")
        if significant:
            on_curve, in_matrix = significant
            left.plot(1000 * times[on_curve], curve[on_curve], ".", color=palette.GOOD)
            if in_matrix.any():
                right.contour(1000 * times, trained, in_matrix, [0.5], colors="k", linewidths=0.5)
        return figures.picture(figure, caption)


def combine_scores(cohort: Cohort, stem: str, usable: Floats | None = None) -> Outcome:
    """Signed-rank tests against chance: in the window, and with FDR at each time after 0.

    With `usable`, only those training times are tested in the matrix.
    """
    scores = _load(cohort, stem)
    after, trained_after = scores.times >= 0, scores.training_times >= 0
    q_curve, q_matrix = np.ones(scores.curve.shape[1:]), np.ones(scores.matrix.shape[1:])
    q_curve[after] = false_discovery_rate(above_chance(scores.curve[:, after]))
    if usable is not None:
        trained_after &= np.isin(scores.training_times, usable)
    if trained_after.any():
        q_matrix[np.ix_(trained_after, after)] = false_discovery_rate(
            above_chance(scores.matrix[:, trained_after][..., after])
        )
    rows = zip(1000 * scores.times, scores.curve.mean(axis=0), q_curve, strict=True)
    write_table(cohort.folder / f"{stem}.tsv", ("time_ms", "auc", "q"), rows)
    in_window = np.array([member.summary["auc"] for member in cohort.members])
    p, span = float(above_chance(in_window)), cohort.members[0].summary["window"]
    caption = (
        f"The mean of {len(in_window)} subjects, with its 95% band. Dots and outlines mark scores "
        f"above chance at a false discovery rate of {_Q:g}."
    )
    return Outcome(
        [draw_scores(scores, span, caption, (q_curve <= _Q, q_matrix <= _Q))],
        "Across subjects, scores were tested against 0.5 by one-sided signed-rank tests, corrected "
        "over the times after the stimulus by Benjamini and Hochberg's method.",
        {"auc": in_window.mean(), "p": p, "significant_times": scores.times[q_curve <= _Q]},
        finding=f"Mean AUC {in_window.mean():.2f} from {wording.milliseconds(span)}, "
        f"{wording.p_statement(p)} (one-sided signed-rank test).",
    )


def _load(cohort: Cohort, stem: str) -> Scores:
    """The members' scores, at the times that all have."""
    everyone = []
    for member in cohort.members:
        with np.load(member.folder / f"{stem}.npz") as archive:
            everyone.append(Scores(**archive))
    times = reduce(np.intersect1d, [own.times for own in everyone])
    trained = reduce(np.intersect1d, [own.training_times for own in everyone])
    require(min(np.sum(times >= 0), np.sum(trained >= 0)) > 1, "The epochs share too little time.")
    curves = [own.curve[np.isin(own.times, times)] for own in everyone]
    matrices = [
        own.matrix[np.ix_(np.isin(own.training_times, trained), np.isin(own.times, times))]
        for own in everyone
    ]
    return Scores(np.array(curves), np.array(matrices), trained, times)


def run_within(subject: Subject) -> Outcome:
    trials = subject.trials
    data, times = _prepare(trials)
    decoding = decode(data, trials.is_target, subject.options.seed)
    scores = Scores(decoding.auc, decoding.generalisation, times, times)
    save_scores(subject.folder / "decoding", scores)
    info = make_info(trials.channels, 1 / BIN_S)
    patterns = mne.EvokedArray(decoding.patterns * VOLTS_PER_UV, info, times[0], "patterns")
    write_fif(subject.folder / "patterns-ave.fif", [patterns])
    caption = (
        "How well each moment tells targets from controls in held-out trials, and how each "
        "moment's classifier does at all others. Chance is 0.5; with few trials, scores stray far "
        "from it by chance."
    )
    blocks: list[Block] = [draw_scores(scores, trials.span, caption)]
    if maps.can_map(trials.channels):
        what = "The classifiers' activation patterns (Haufe)"
        blocks.append(maps_over_time(trials.channels, times, decoding.patterns, trials.span, what))
    auc = float(decoding.auc[within(times, trials.span)].mean())
    return Outcome(
        blocks,
        "Targets were decoded from controls by class-balanced logistic regression on the "
        f"standardised channels of each {1000 * BIN_S:g} ms bin, and scored by ROC AUC in "
        f"{N_FOLDS} stratified folds, at the time of training and at all others.",
        {"auc": auc, "window": trials.span},
        [Measure("auc", "all", auc)],
        finding=f"Mean AUC {auc:.2f} from {wording.milliseconds(trials.span)}.",
    )


def run_across(subject: Subject) -> Outcome:
    tested, seed = subject.trials, subject.options.seed
    (data, times), span = _prepare(tested), component_window(tested.contrast, tested.span)
    crossed = [_cross(tested, options, span) for options in subject.options.trainings()]
    first = crossed[0]
    curve, p = decode_within(data, tested.is_target, within(times, span), seed)
    auc = float(curve[within(times, span)].mean())
    decoders, taken = [], [WITHIN_TASK]
    for each in crossed:
        name = each.decoder.decoder
        taken.append(f"{name} ({len(taken)})" if name in taken else name)
        decoders.append(each.decoder._replace(decoder=taken[-1]))
    decoders.append(Decoder(WITHIN_TASK, span, auc, p, auc, np.nan))
    curves = np.array([*(each.scores.curve for each in crossed), curve])
    save_scores(subject.folder / "cross-decoding", first.scores)
    own = {"own_curve": first.own_curve, "training_times": first.scores.training_times}
    np.savez(subject.folder / CURVES, curves=curves, times=times, allow_pickle=False, **own)
    compared = compare_in_person(decoders, curves, times, span, subject.folder)
    auc, source = first.decoder.auc, first.decoder.trained_at
    caption = (
        f"This recording's trials, scored by the classifiers trained on {first.words} of the "
        "other recording, and by those of every other time."
    )
    methods = [
        f"Classifiers trained on {each.words} of another recording, cleaned in the same way, "
        f"were applied to the {each.n_channels} shared channels at every time."
        for each in crossed
    ]
    return Outcome(
        [draw_scores(first.scores, span, caption), *compared.blocks],
        " ".join([*methods, compared.methods]),
        {"auc": auc, "p": first.p_above, "window": span, "trained_at": source, **compared.summary},
        [Measure("auc", "all", auc)],
        finding=f"Trained on {first.words}: mean AUC {auc:.2f} from {wording.milliseconds(span)}, "
        f"{wording.p_statement(first.p_above)} (one-sided rank-sum test over trials). "
        f"{compared.finding}",
    )


def combine_across(cohort: Cohort) -> Outcome:
    own, trained = load_curves(cohort, "own_curve", "training_times")
    after = trained >= 0
    usable = trained[after][false_discovery_rate(above_chance(own[:, after])) <= _Q]
    first, compared = combine_scores(cohort, "cross-decoding", usable), compare_in_cohort(cohort)
    return Outcome(
        [*first.blocks, *compared.blocks],
        f"{first.methods} In the matrix of cross-decoding, only the training times that beat "
        f"chance in their own task were tested. {compared.methods}",
        {**first.summary, **compared.summary, "usable_training_times": usable},
        finding=f"{first.finding} {compared.finding}",
    )


class _Crossed(NamedTuple):
    """One other recording's classifiers, applied to this one."""

    decoder: Decoder
    scores: Scores
    own_curve: Floats  # (training times,) each classifier's ROC AUC in its own task
    p_above: float
    n_channels: int

    @property
    def words(self) -> str:
        return f'"{self.decoder.decoder}" from {wording.milliseconds(self.decoder.trained_at)}'


def _cross(tested: Trials, options: Options, span: tuple[float, float]) -> _Crossed:
    trained, is_target = _training_trials(options), tested.is_target
    names = [name for name in tested.channels.names if name in trained.channels.names]
    require(names, "The two recordings have no channel in common.")
    (data, times), (training, training_times) = _prepare(tested, names), _prepare(trained, names)
    decoding = decode(training, trained.is_target, options.seed)
    source = component_window(trained.contrast, trained.span)
    trained_at, window = within(training_times, source), within(times, span)
    own, own_p = decode_within(training, trained.is_target, trained_at, options.seed)
    output = cross_decode(decoding, trained_at, data)
    matrix = roc_auc(outputs(decoding.weights, data), is_target)
    scores = Scores(roc_auc(output, is_target), matrix, training_times, times)
    per_trial = output[:, window].mean(axis=1)
    p_above, p = (
        float(stats.mannwhitneyu(per_trial[is_target], per_trial[~is_target], alternative=side)[1])
        for side in ("greater", "two-sided")
    )
    own_auc, auc = float(own[trained_at].mean()), float(scores.curve[window].mean())
    decoder = Decoder(trained.contrast.name, source, own_auc, own_p, auc, p)
    return _Crossed(decoder, scores, decoding.auc, p_above, len(names))


def _prepare(trials: Trials, names: list[str] | None = None) -> tuple[Floats, Floats]:
    require_trials(trials, N_FOLDS)
    data, times = binned(trials.microvolts, trials.times)
    require(len(times) > 2, "The epoch is too short.")
    return data[:, list(map(trials.channels.names.index, names or trials.channels.names))], times


def _training_trials(options: Options) -> Trials:
    signal, paradigm = open_training(options)
    cleaned, contrast = clean(signal, paradigm, options), paradigm.contrasts[0]
    return make_trials(cleaned, contrast, review_trials(cleaned, contrast))


WITHIN = Step("decoding", "Decoding", run_within, partial(combine_scores, stem="decoding"))
ACROSS = Step("cross-decoding", "Cross-decoding", run_across, combine_across)
