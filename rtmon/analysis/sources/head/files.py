"""The user's anatomy on disk: what it must hold, and errors that say what it lacks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import mne

from rtmon.analysis.sources.regions import HEMISPHERES
from rtmon.channels.labels import tidy
from rtmon.errors import InputError

FORWARD_FILE = "head-fwd.fif"
RECORD_FILE = "head.json"
TISSUES_FILE = "tissues.nii.gz"
LAYER_FILES = ("bem/inner_skull.surf", "bem/outer_skull.surf", "bem/outer_skin.surf")
CORTEX_FILES = tuple(
    name.format(side)
    for name in ("surf/{}.white", "surf/{}.sphere", "surf/{}.sphere.reg", "label/{}.aparc.annot")
    for side in HEMISPHERES
)


def require(anatomy: Path, names: tuple[str, ...]) -> None:
    """Refuse a subject's folder that lacks any of these files."""
    if missing := _missing(anatomy, names):
        raise InputError(
            f"{anatomy} lacks {', '.join(missing)}. Give the folder of one FreeSurfer subject, "
            "after `recon-all` and `mne watershed_bem`."
        )


def installed_fsaverage() -> Path | None:
    """FreeSurfer's own fsaverage, if MNE's SUBJECTS_DIR has it with BEM surfaces."""
    subjects = mne.get_config("SUBJECTS_DIR")
    if subjects and not _missing(Path(subjects) / "fsaverage", CORTEX_FILES + LAYER_FILES):
        return Path(subjects) / "fsaverage"
    return None


def match_names(wanted: Sequence[str], offered: Sequence[str]) -> dict[str, str]:
    """Pair channel names as recordings are read: "EEG Pz-Ref" is Pz, and T5 is P7."""
    known = dict(zip(map(str.casefold, tidy(offered)), offered, strict=True))
    keys = zip(wanted, map(str.casefold, tidy(wanted)), strict=True)
    return {name: known[key] for name, key in keys if key in known}


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Turn whatever MNE raises on a wrong file into an error that names the file."""
    try:
        with mne.use_log_level("error"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # MNE's readers fail with every type, AttributeError included
        raise InputError(f"{path} cannot be used as {what}: {error}. Check the file.") from error


def _missing(anatomy: Path, names: tuple[str, ...]) -> list[str]:
    return [name for name in names if not (anatomy / name).is_file()]
