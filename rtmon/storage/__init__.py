"""Files on disk, whatever they hold: where they are, and reading and writing them safely."""

import sys
from contextlib import suppress
from pathlib import Path

from rtmon.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries both folders inside the package; a checkout keeps them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent

CONFIGS = _ROOT / "configs"
MODELS = _ROOT / "models"


def expanded(path: Path) -> Path:
    """`path` with ~ as the home folder. As in a shell, ~name stays if there is no such user."""
    with suppress(RuntimeError):
        return path.expanduser()
    return path


def anchored(path: str | Path, folder: Path = Path()) -> str:
    """An absolute path, as a paradigm holds it. A relative `path` counts from `folder`."""
    whole = folder / expanded(Path(path))
    try:
        return str(whole.resolve()).encode().decode()  # undecoded bytes cannot be stored as text
    except UnicodeError:
        raise InputError(
            f"The path {whole} has characters that this system's encoding "
            f"({sys.getfilesystemencoding()}) lacks. Set PYTHONUTF8=1, or rename it."
        ) from None
