"""The files that end a run."""

import gc
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import partial
from importlib import import_module
from pathlib import Path
from threading import Thread
from typing import Any

from rtmon.events import Problem
from rtmon.report.findings import Part, conclusion, hearing
from rtmon.report.methods import versions
from rtmon.status import Results
from rtmon.storage.table_writer import write_json

FORMAT = 1


def write_results(folder: Path, results: Results, *, quick: bool = False) -> list[Problem]:
    """Write summary.json and, unless `quick`, erp-ave.fif and report.html; say which failed."""
    writers = {"summary.json": _write_summary}
    writers |= {} if quick else {"erp-ave.fif": _write_averages, "report.html": _write_report}
    return _write_each(
        {folder / name: partial(write, results=results) for name, write in writers.items()}
    )


def write_visit(folder: Path, title: str, alpha: float, parts: Sequence[Part]) -> list[Problem]:
    """Write the visit's summary.json and report.html, and the averages of each paradigm."""

    def write_report(path: Path) -> None:
        from rtmon.report.visit import write_visit_report

        write_visit_report(path, title, alpha, parts)

    writers: dict[Path, Callable[[Path], None]] = {
        folder / "summary.json": lambda path: write_json(path, _summarise_visit(alpha, parts)),
        folder / "report.html": write_report,
    }
    for part in parts:
        if part.results:
            writers[folder / part.folder / "erp-ave.fif"] = partial(
                _write_averages, results=part.results
            )
    return _write_each(writers)


def _write_each(writers: Mapping[Path, Callable[[Path], None]]) -> list[Problem]:
    problems = []
    for path, write in writers.items():
        try:
            write(path)
        except Exception as error:  # whatever it is, it must not cost the other files
            cause = (isinstance(error, OSError) and error.strerror) or repr(error)
            remedy = "Check the disk, then make it again from the recording with `rtmon replay`."
            message = f"{path.name} could not be written: {cause}."
            problems.append(Problem(f"unwritten:{path.name}", message, remedy, "error"))
    return problems


def _write_summary(path: Path, results: Results) -> None:
    write_json(path, summarise(results))


# MNE and Matplotlib are imported late, so that they delay neither the start nor summary.json.


@contextmanager
def loading_writers() -> Iterator[None]:
    """Load them beside a live run, which has time to spare, and not while its operator waits."""

    def load() -> None:
        with suppress(Exception):  # writing will fail the same way, and say so
            for module in ("rtmon.report.run", "rtmon.outputs.fif", "mne.evoked", "mne.forward"):
                import_module(module)
            gc.freeze()

    thread = Thread(target=load, name="imports")
    thread.start()
    try:
        yield
    finally:
        thread.join()


def _write_averages(path: Path, results: Results) -> None:
    from rtmon.outputs.fif import write_averages

    write_averages(path, results)


def _write_report(path: Path, results: Results) -> None:
    from rtmon.report.run import write_report

    write_report(path, results)


def summarise(results: Results) -> dict[str, Any]:
    """The content of summary.json."""
    status = results.status
    alerts = [f"{alert.message} {alert.remedy}".strip() for alert in status.alerts]
    return {
        "format": FORMAT,
        "source": results.source,
        **asdict(results.identity),
        "rate_hz": results.rate,
        "warnings": list(dict.fromkeys([*alerts, *status.notes])),
        **asdict(status),
        "contacts": [asdict(contact) for contact in results.contacts],
        "paradigm": results.paradigm.without_name_file().to_dict(),
        "versions": versions(),
    }


def _summarise_visit(alpha: float, parts: Sequence[Part]) -> dict[str, Any]:
    begun = [(part, part.results) for part in parts if part.results]
    sensory = hearing(parts)
    return {
        "format": FORMAT,
        **asdict(begun[0][1].identity),
        **conclusion(parts)._asdict(),
        "alpha": alpha,
        "is_complete": all(part.is_done for part in parts),
        "sensory": sensory and asdict(sensory),
        "contrasts": [
            {"folder": part.folder, **asdict(contrast)}
            for part, results in begun
            for contrast in results.status.contrasts
        ],
    }
