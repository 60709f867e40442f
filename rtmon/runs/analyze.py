"""The offline analysis of one recording or of a cohort, from files to results."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from rtmon.analysis import archive, record
from rtmon.analysis.cohort import Plan, analyze_cohort
from rtmon.analysis.latencies import resolve_methods
from rtmon.analysis.opening import Chooser, Source, find_sources, open_training
from rtmon.analysis.options import Options
from rtmon.analysis.participants import find_table, read_design
from rtmon.analysis.pipeline import analyze_recording, read_document
from rtmon.analysis.preflight import check_recordings
from rtmon.analysis.sources.head.choice import check_head_options
from rtmon.analysis.steps.catalogue import choose_steps
from rtmon.analysis.steps.levels import check_levels
from rtmon.analysis.workers import Done, Job, run_jobs
from rtmon.errors import InputError, suggest
from rtmon.inputs.pairing import open_as_acquired
from rtmon.paradigm import Paradigm, preferring
from rtmon.report.progress import showing_progress
from rtmon.storage.folder import claim_folder, drafting, locking


class Analysis(NamedTuple):
    folder: Path
    document: dict[str, Any]  # the content of analysis.json
    errors: list[str]  # steps that failed unexpectedly; all else was still written


def analyze(
    paths: Sequence[str | PathLike[str]],
    paradigm: Paradigm | Chooser | None = None,
    options: Options | None = None,
    *,
    out: Path | None = None,
    only: Sequence[str] = (),
    skip: Sequence[str] = (),
    task: str | None = None,
    person: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    required: Mapping[str, Sequence[str]] | None = None,
    progress: bool = False,
    participants: Path | None = None,
    group: str | None = None,
    covariates: Sequence[str] = (),
    levels: Sequence[str] = (),
) -> Analysis:
    """Analyse one recording or a cohort, and write the results, as `rtmon analyze` does.

    Parameters
    ----------
    paths
        Recordings, or roots of BIDS data sets. Several recordings make a cohort.
    paradigm
        A `Paradigm`, or a function that makes one from the recording's own (or None).
        By default the recording's own, or else p3.
    options
        The choices that a paradigm does not make, such as the seed and the head model.
    out
        The results folder; by default a new one. Nothing in it is overwritten.
    only, skip
        Names of steps, as in docs/analysis.md and docs/sources.md.
    task
        The BIDS task, if there are several.
    person
        The recording that the cohort's report compares with the others.
    jobs, scheduler
        The number of local Dask workers, or the address of a running scheduler.
    required
        Codes that every recording must hold, by the name of their flag.
    progress
        Whether to print each stage.
    participants
        A table with a row for each person; by default a BIDS root's participants.tsv.
    group, covariates
        Its columns that a cohort's amplitudes and latencies are modelled on.
    levels
        Conditions of the paradigm, to compare in a repeated-measures ANOVA.

    Returns
    -------
    Analysis
        The folder, the content of analysis.json, and the steps that failed.

    References
    ----------
    Depuydt (2025). Each step's function cites its own method.
    """
    if not paths:
        raise InputError("Give at least one recording, or the root of a BIDS data set.")
    options = options or Options()
    choose = paradigm if callable(paradigm) else partial(preferring, paradigm)
    steps = choose_steps(only, skip, options)
    if options.train_also and not options.train_on:
        raise InputError("--train-also adds to --train-on. Give the first recording with that.")
    for name in filter(None, (name for name, _ in options.train_also)):
        Paradigm.load(name)
    resolve_methods(options.latency_methods)
    check_head_options(options.for_recording("{name}"))
    found = find_sources([Path(path) for path in paths], task)
    sources = [replace(source, typed=required or {}) for source in found]
    names = [source.name for source in sources]
    if person is not None and person not in names:
        raise InputError(f'--person names "{person}", who is not here. {suggest(person, names)}')
    if len(sources) == 1:
        if person or scheduler or participants or group or covariates or levels:
            raise InputError(
                "--person, --scheduler, --participants, --group, --covariate and --levels are for "
                "a cohort. Give several recordings."
            )
        return _analyze_one(sources[0], choose, options, steps, out, progress)
    plan = Plan(person, levels=levels)
    if participants or group or covariates:
        table = find_table(participants, [Path(path) for path in paths])
        design, warnings = read_design(table, names, group, covariates)
        plan = replace(plan, design=design, warnings=warnings)
    _check_plan(plan, sources, choose, steps)
    # A head that does not fit refuses them all, or the sources would be those of fewer people.
    check_recordings(sources, choose, options, steps)
    folder = archive.claim_cohort_folder(out)
    parent = (folder / archive.SUBJECTS).absolute()
    work = [Job(source, choose, options, steps, parent) for source in sources]
    finished: dict[str, Done] = {}
    with locking(folder), showing_progress(len(work) + 1, progress) as advance:
        for done in run_jobs(work, jobs, scheduler):
            finished[done.name] = done
            advance(f"{done.name}: {done.problem or ('reused' if done.reused else 'analysed')}")
        if not any(done.folder for done in finished.values()):
            problem = finished[names[0]].problem
            raise InputError(f"No recording could be analysed. {names[0]}: {problem}")
        advance("Statistics of the cohort")
        with drafting(folder) as draft:
            document = analyze_cohort([finished[n] for n in names], options, steps, plan, draft)
            archive.publish(draft, folder, _earlier_files(folder))
    return Analysis(folder, document, document["errors"])


def _check_plan(
    plan: Plan, sources: Sequence[Source], choose: Chooser, steps: Sequence[str]
) -> None:
    if plan.design and "measures" not in steps:
        raise InputError('--group and --covariate need the step "measures". Do not leave it out.')
    for source in sources if plan.levels else ():
        try:
            _, paradigm = open_as_acquired(source.paths[0], choose)
        except InputError:
            continue  # it is reported with the others, and stops none of them
        check_levels(plan.levels, paradigm)
        break


def _analyze_one(
    source: Source,
    choose: Chooser,
    options: Options,
    steps: Sequence[str],
    out: Path | None,
    progress: bool,
) -> Analysis:
    check_recordings([source], choose, options, steps)
    signal, paradigm = source.open(choose)
    options = options.for_recording(source.name)
    for training in options.trainings():
        open_training(training)  # a mistake in it shows now, not minutes later
    folder = claim_folder(out, source.name)
    n_stages = 1 + len(steps) * len(paradigm.contrasts)
    # A draft, so that an interrupted analysis leaves no half results to block the next try.
    with (
        locking(folder),
        showing_progress(n_stages, progress) as advance,
        drafting(folder) as draft,
    ):
        document = analyze_recording(source, signal, paradigm, options, steps, draft, advance)
        archive.publish(draft, folder, ())
    return Analysis(folder, document, record.failures(document))


def _earlier_files(folder: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return list(read_document(folder).get("files", ()))
    return []
