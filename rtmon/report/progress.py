"""A progress bar in a terminal, and plain lines anywhere else."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, cast

from rich import progress
from rich.console import Console

from rtmon.report.console import SafeStream, say
from rtmon.storage.text import printable


@contextmanager
def showing_progress(total: int, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """A function to call with a few words at each of `total` stages."""
    stream = SafeStream(sys.stdout)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=Console(file=cast(IO[str], stream)),
        transient=True,
        refresh_per_second=2,
        disable=not (shown and stream.isatty()),
    )
    task = bar.add_task("", total=total)

    def advance(words: str) -> None:
        bar.update(task, advance=1, description=printable(words))
        if shown and bar.disable:
            say(f"[{bar.tasks[0].completed:.0f}/{total}] {words}")

    with bar:
        yield advance
