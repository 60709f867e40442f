"""Analysing a cohort's recordings side by side, on Dask."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from rtmon.analysis import archive
from rtmon.analysis.opening import Chooser, Source
from rtmon.analysis.options import Options
from rtmon.analysis.pipeline import analyze_recording
from rtmon.analysis.record import failures
from rtmon.errors import InputError
from rtmon.storage.folder import drafting, slug

_BYTES_PER_WORKER = 4 * 2**30
_LOOPBACK = "127.0.0.1"
_PATIENCE_S = 10


@dataclass(frozen=True)
class Job:
    """One recording to analyse into a new folder within `parent`. Paths are absolute."""

    source: Source
    choose: Chooser
    options: Options
    steps: tuple[str, ...]
    parent: Path


@dataclass(frozen=True)
class Done:
    """A job's results are in `folder`; without one, `problem` says why."""

    name: str
    folder: Path | None = None
    reused: bool = False
    problem: str = ""


def run_job(job: Job) -> Done:
    """Reuse or analyse one recording. Whatever is wrong with it stops no other."""
    name = job.source.name
    try:
        signal, paradigm = job.source.open(job.choose)
        options = job.options.for_recording(name)
        key = archive.fingerprint(name, signal, paradigm, options, job.steps)
        folder = job.parent / f"{slug(name)}-{key}"
        if (folder / "analysis.json").is_file():
            return Done(name, folder, reused=True)
        with drafting(job.parent) as draft:
            document = analyze_recording(job.source, signal, paradigm, options, job.steps, draft)
            if failures(document):  # under another name, so that the next run tries again
                folder = folder.with_name(f"{folder.name}-incomplete")
            return Done(name, draft.rename(archive.unused(folder)))
    except InputError as error:
        return Done(name, problem=str(error))
    except Exception as error:
        return Done(name, problem=f"{type(error).__name__}: {error}")


def run_jobs(jobs: Sequence[Job], n_workers: int | None, scheduler: str | None) -> Iterator[Done]:
    """Results as they come. By default there is a worker for each core that has 4 GB to itself."""
    room = min(os.cpu_count() or 1, psutil.virtual_memory().available // _BYTES_PER_WORKER)
    n_workers = min(n_workers or room, len(jobs))
    if scheduler is None and n_workers <= 1:
        return map(run_job, jobs)
    return _run_on_dask(jobs, n_workers, scheduler)


def _run_on_dask(jobs: Sequence[Job], n_workers: int, scheduler: str | None) -> Iterator[Done]:
    from distributed import Client, LocalCluster, as_completed

    with ExitStack() as stack:
        if scheduler is None:
            # Dask serves its health checks over HTTP even without a dashboard.
            private = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
            cluster = LocalCluster(
                n_workers=n_workers,
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs=private,
                memory_limit=None,
                silence_logs=logging.CRITICAL,
            )
            stack.callback(_close, cluster.close)
            client = stack.enter_context(Client(cluster))
        else:
            try:
                client = stack.enter_context(Client(scheduler, timeout=_PATIENCE_S))
                client.wait_for_workers(1, timeout=6 * _PATIENCE_S)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"The Dask scheduler at {scheduler} cannot be used: {error}. Check the address "
                    "and that it has workers, or leave --scheduler out."
                ) from None
        names = {client.submit(run_job, job, pure=False): job.source.name for job in jobs}
        for future in as_completed(names):
            try:
                yield future.result()
            except Exception as error:  # its worker died, or has no rtmon
                yield Done(names[future], problem=f"{type(error).__name__}: {error}")


def _close(close: Callable[[], object]) -> None:
    with suppress(TimeoutError):  # a worker that is slow to exit must not cost the results
        close()
