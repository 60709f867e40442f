"""The whole analysis of one recording."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import mne

from rtmon.analysis import record
from rtmon.analysis.cleaning.clean import Cleaned, clean
from rtmon.analysis.cleaning.epochs import make_trials, review_trials
from rtmon.analysis.loading import Signal
from rtmon.analysis.opening import Source
from rtmon.analysis.options import Options
from rtmon.analysis.step import Outcome, Subject, UnsuitableError
from rtmon.analysis.steps.catalogue import STEPS
from rtmon.analysis.steps.cleaning import describe_cleaning, describe_trials
from rtmon.analysis.steps.stored import save_averages
from rtmon.analysis.trials import Trials
from rtmon.channels.mne_info import write_fif
from rtmon.paradigm import Paradigm
from rtmon.report import wording
from rtmon.report.operator import identity_line
from rtmon.report.page import Section, write_page
from rtmon.report.run import versions_section
from rtmon.storage.table_writer import write_json

_WORRYING_BAD_SHARE = 0.25
_WORRYING_KEPT_SHARE = 0.5


def analyze_recording(
    source: Source,
    signal: Signal,
    paradigm: Paradigm,
    options: Options,
    steps: Sequence[str],
    folder: Path,
    announce: Callable[[str], object] = str,
) -> dict[str, Any]:
    """Clean, run the steps and write everything into `folder`. Returns analysis.json's content.

    `announce` is told of each stage as it begins.
    """
    with mne.use_log_level("error"):
        announce("Cleaning")
        cleaned = clean(signal, paradigm, options)
        cleaning = describe_cleaning(cleaned, folder)
        records = [
            _analyze_contrast(source.name, cleaned, index, steps, folder, announce)
            for index in range(len(paradigm.contrasts))
        ]
    warnings = _warnings(cleaned, records)
    n_channels, seconds = len(cleaned.good), signal.data.shape[1] / signal.rate
    methods = [cleaning.methods, *(sentence for each in records for sentence in each.methods)]
    versions = record.analysis_versions()
    document = {
        "format": record.FORMAT,
        "subject": source.name,
        "identity": signal.identity,
        "source": [path.name for path in source.paths],
        "n_channels": n_channels,
        "rate_hz": signal.rate,
        "bad_channels": list(cleaned.bad_channels),
        "warnings": [*warnings, *signal.notes],
        "notes": signal.notes,
        "cleaning": cleaning.summary,
        "contrasts": [each.to_dict() for each in records],
        "methods": record.paragraph(methods),
        "paradigm": paradigm.to_dict(),
        "options": options,
        "versions": versions,
    }
    results, details = record.results_sections(records, [*warnings, *record.failures(document)])
    sections = [
        results,
        Section("Cleaning", [*cleaning.blocks, *signal.notes]),
        *details,
        Section("Methods", [record.paragraph(methods)]),
        versions_section(versions),
    ]
    subtitle = (
        f"{wording.listing(path.name for path in source.paths)} · {wording.clock(seconds)} of "
        f"signal · {wording.plural(n_channels, 'channel')} at {signal.rate:g} Hz"
    )
    record.write_measures(folder / "measures.tsv", [document])
    write_json(folder / "analysis.json", document)
    title = f"{paradigm.description or paradigm.name}: offline analysis"
    write_page(folder / "report.html", title, subtitle, sections, identity_line(signal.identity))
    return read_document(folder)


def read_document(folder: Path) -> dict[str, Any]:
    """The content of a folder's analysis.json."""
    return dict(json.loads((folder / "analysis.json").read_text(encoding="utf-8")))


def _other_conditions(cleaned: Cleaned) -> list[Trials]:
    """The trials of each condition that is in no contrast."""
    found = []
    for name in cleaned.paradigm.other_conditions:
        alone = cleaned.paradigm.contrasts[0].model_copy(update={"target": name, "strata": ()})
        entries = [entry for entry in review_trials(cleaned, alone) if entry.role == "target"]
        with suppress(UnsuitableError):  # none of them is kept
            found.append(make_trials(cleaned, alone, entries))
    return found


def _analyze_contrast(
    name: str,
    cleaned: Cleaned,
    index: int,
    steps: Sequence[str],
    root: Path,
    announce: Callable[[str], object],
) -> record.ContrastRecord:
    contrast = cleaned.paradigm.contrasts[index]
    folder = record.contrast_folder(root, index, contrast.name)
    result = record.ContrastRecord(contrast.name, folder.relative_to(root).as_posix())
    entries = review_trials(cleaned, contrast)
    try:
        trials, reason = make_trials(cleaned, contrast, entries), ""
        write_fif(folder / "clean-epo.fif", trials.epochs)
        save_averages(folder, trials, () if index else _other_conditions(cleaned))
    except UnsuitableError as error:
        trials, reason = None, str(error)
    n_target, n_control = trials.counts if trials else (0, 0)
    summary = {"n_trials": len(entries), "n_target": n_target, "n_control": n_control}
    finding = (
        f"{wording.plural(n_target, 'target')} and {wording.plural(n_control, 'control')} kept, "
        f"of {wording.plural(len(entries), 'trial')}."
    )
    table = describe_trials(entries, folder)
    for warning in trials.warnings if trials else ():
        is_alone = len(cleaned.paradigm.contrasts) == 1
        result.warnings.append(warning if is_alone else f"{contrast.name}: {warning}")
    result.add("trials", "Trials", Outcome([table], summary=summary, finding=finding))
    for step in (STEPS[name] for name in steps):
        announce(f"{contrast.name}: {step.title}")
        if trials is None:
            result.leave_out(step, reason)
        else:
            subject = Subject(name, trials, cleaned.options, folder, result.values)
            result.attempt(step, partial(step.run, subject))
    return result


def _warnings(cleaned: Cleaned, records: Sequence[record.ContrastRecord]) -> list[str]:
    warnings = [warning for each in records for warning in each.warnings]
    if len(cleaned.bad_channels) > _WORRYING_BAD_SHARE * len(cleaned.good):
        warnings.append(f"{len(cleaned.bad_channels)} of {len(cleaned.good)} channels are bad.")
    for each in records:
        counts = each.steps["trials"]["summary"]
        kept = counts["n_target"] + counts["n_control"]
        if kept and not (counts["n_target"] and counts["n_control"]):
            warnings.append(f'"{each.name}" has trials of one condition only, and no difference.')
        if kept < _WORRYING_KEPT_SHARE * counts["n_trials"]:
            warnings.append(
                f'Only {kept} of the {counts["n_trials"]} trials of "{each.name}" were kept. '
                "The report's table of trials says why."
            )
    return warnings
