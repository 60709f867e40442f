"""The folder that a run writes to, and writing into it without leaving half a file."""

import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from rtmon.errors import InputError
from rtmon.storage import expanded

REST_PREFIX = "rtmon-rest-"  # of the file with what a full disk did not take of a recording
RECORDING, VISIT = "recording.xdf", "visit.json"
_RESULTS = (
    RECORDING,
    VISIT,
    f"{REST_PREFIX}*.xdf",
    "trials.tsv",
    "summary.json",
    "report.html",
    "analysis.json",
    "measures.tsv",
    "compare.tsv",
    "rois.tsv",
    "connectivity-*.tsv",
    "*-ave.fif",
    "*-tfr.h5",
    "clean-*.fif",
    "epochs.tsv",
    "latencies.tsv",
    "subjects/cohort.json",
    "head-fwd.fif",
    "tissues.nii.gz",
)
_LOCK = ".in-use"


def claim_folder(out: Path | None, label: str) -> Path:
    """A writable folder without earlier results: `out`, or a new rtmon-<label>-<date and time>.

    Whoever will not write to it at once keeps others out with `locking`.
    """
    with _refusing(out or Path.cwd()):
        folder = expanded(out) if out else _new_folder(label)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, not a folder. Give --out a new folder.")
        if earlier := earlier_results(folder):
            raise InputError(
                f"{folder} already holds results ({', '.join(earlier[:3])}), which rtmon never "
                "overwrites. Give --out a new or empty folder"
                + (", or continue that run with --resume." if earlier[0] in _RESULTS[:2] else ".")
            )
    check_writable(folder)
    with locking(folder):
        return folder


@contextmanager
def locking(folder: Path) -> Iterator[None]:
    """Refuse `folder` to every other rtmon. The system frees the lock of a killed process."""
    path = folder / _LOCK
    with _refusing(folder):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    if not _lock(descriptor, path):
        os.close(descriptor)
        raise InputError(
            f"{folder} is in use by another rtmon. Stop that one, or give --out another folder."
        )
    try:
        yield
    finally:
        # Windows removes no open file. Elsewhere, a file that is unlocked may be another's by now.
        with suppress(OSError):
            if sys.platform == "win32":
                os.close(descriptor)
                path.unlink()
            else:
                with os.fdopen(descriptor):
                    path.unlink()


def _lock(descriptor: int, path: Path) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # Its last holder may have removed the file since it was opened.
            return os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
    except OSError:
        pass  # some network drives have no locks, which is no reason not to record
    return True


def check_writable(folder: Path) -> None:
    """Make the folder and try it: permission bits say too little on network drives and Windows."""
    with _refusing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with drafting(folder) as scratch:
            (scratch / "probe").write_bytes(b"\0")


def earlier_results(folder: Path) -> list[str]:
    """The names of the files in `folder` that a run or an analysis would write."""
    return [path.name for pattern in _RESULTS for path in sorted(folder.glob(pattern))]


def slug(text: str) -> str:
    """`text` as part of a file name that every system accepts."""
    return re.sub(r"[^\w]+", "-", text)[:60].strip("-") or "unnamed"


@contextmanager
def drafting(parent: Path) -> Iterator[Path]:
    """A new hidden folder, which is removed unless it has been renamed by the end.

    On Windows, one from `tempfile` is for its owner only, and so is all that is moved out of it.
    """
    draft = parent / f".writing-{uuid.uuid4().hex[:12]}"
    draft.mkdir()
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A path to write to. The file appears at `path` whole when the block ends, or not at all."""
    with drafting(path.parent) as scratch:
        yield scratch / path.name
        for written in scratch.iterdir():  # MNE splits a large file into several
            with written.open("r+b") as file:
                os.fsync(file.fileno())
            written.replace(path.parent / written.name)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 atomically, with the same line ends on every system."""
    with atomically(path) as draft:
        draft.write_bytes(text.encode("utf-8", "backslashreplace"))


@contextmanager
def _refusing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. "
            "Give --out a folder that you can write to."
        ) from None


def _new_folder(label: str) -> Path:
    name = f"rtmon-{slug(label)}-{datetime.now():%Y%m%d-%H%M%S}"
    attempts = count(2)
    folder = Path(name)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = Path(f"{name}-{next(attempts)}")
        else:
            return folder
