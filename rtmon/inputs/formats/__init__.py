"""The table of file formats, and the way from a path to its reader."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from rtmon.errors import InputError
from rtmon.inputs.source import Source
from rtmon.report.wording import listing
from rtmon.storage.folder import RECORDING, REST_PREFIX


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    reader: str | None  # module.function in this package, imported only when it is needed
    parts: tuple[str, ...] = ()  # files of samples or markers, which lead to the first suffix
    ambiguous: tuple[str, ...] = ()  # suffixes that are opened by name, but not sought in a folder
    is_folder: bool = False
    in_bids: bool = False


XDF = Format("XDF", (".xdf", ".xdfz"), None)  # holds streams, so `rtmon.inputs.xdf` opens it
FORMATS = (
    XDF,
    Format(
        "BrainVision",
        (".vhdr",),
        "brainvision.read_brainvision",
        parts=(".eeg", ".dat", ".seg", ".vmrk"),
        ambiguous=(".ahdr",),
        in_bids=True,
    ),
    Format("EDF or BDF", (".edf", ".bdf"), "edf.read_edf", ambiguous=(".rec",), in_bids=True),
    Format("EEGLAB", (".set",), "vendors.read_eeglab", parts=(".fdt",), in_bids=True),
    Format("GDF", (".gdf",), "vendors.read_gdf"),
    Format("FIF", (".fif",), "vendors.read_fif"),
    Format("ANT or Neuroscan", (".cnt",), "neuroscan.read_cnt"),
    Format("EGI MFF", (".mff",), "egi.read_mff", is_folder=True),
    Format("EGI simple binary", (), "egi.read_simple_binary", ambiguous=(".raw",)),
    Format("text", (), "delimited.read_delimited", ambiguous=(".csv", ".tsv", ".txt")),
    Format("Curry", (), "curry.read_curry", (".dpa", ".dpo", ".cef", ".ceo"), (".cdt",)),
    Format("Curry", (), "curry.read_curry", (".dat", ".rs3", ".cef", ".ceo"), (".dap",)),
    Format("BCI2000", (), "bci2000.read_bci2000", ambiguous=(".dat",)),
    Format("NEDF", (), "nedf.read_nedf", ambiguous=(".nedf",)),
    Format("Nicolet", (), "nicolet.read_nicolet", parts=(".head",), ambiguous=(".data",)),
    Format("MEF", (), "vendors.read_other", ambiguous=(".mefd",), is_folder=True),
    Format("Nihon Kohden", (), "vendors.read_other", ambiguous=(".eeg",)),
    Format("Persyst", (), "vendors.read_other", parts=(".dat",), ambiguous=(".lay",)),
    Format("eXimia", (), "vendors.read_other", ambiguous=(".nxe",)),
)


def format_of(path: Path) -> Format | None:
    return next((f for f in FORMATS if _suffix(path) in f.suffixes + f.ambiguous), None)


def find_file(path: Path) -> Path:
    """The file to open when a user names `path`: a header for its samples, or a folder's one."""
    try:
        if not path.exists():
            raise InputError(f"There is no file {path}. Check the path.")
        if path.is_dir() and not ((known := format_of(path)) and known.is_folder):
            return _only_recording(path)
        if path.is_file() and not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy it again.")
        wanted = [(f.suffixes + f.ambiguous)[0] for f in FORMATS if _suffix(path) in f.parts]
        # Curry adds one suffix to another: run.cdt.dpa belongs to run.cdt.
        headers = (path.with_suffix("" if path.stem.endswith(s) else s) for s in wanted)
        return next((header for header in headers if header.exists()), path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None


def read_source(path: Path) -> Source:
    """Open a file that is not XDF with the reader of its format."""
    known = format_of(path)
    if known is None or known.reader is None:
        if owner := next((f for f in FORMATS if _suffix(path) in f.parts), None):
            raise InputError(
                f"{path} is a part of a recording in {owner.name}'s format. Put the file that "
                f"ends in {(owner.suffixes + owner.ambiguous)[0]} beside it."
            )
        suffixes = dict.fromkeys(suffix for f in FORMATS for suffix in f.suffixes + f.ambiguous)
        raise InputError(
            f"{path} is not of a type that rtmon reads. Give a file that ends in "
            f"{', '.join(suffixes)}."
        )
    module, function = known.reader.split(".")
    source: Source = getattr(import_module(f"{__name__}.{module}"), function)(path)
    return source


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _only_recording(folder: Path) -> Path:
    """Results folders, visits and the folders of BIDS are searched."""
    patterns = ("*", "eeg/*", "ses-*/eeg/*", f"*/{RECORDING}", "sub-*/eeg/*", "sub-*/ses-*/eeg/*")
    suffixes = {suffix for known in FORMATS for suffix in known.suffixes}
    found = [
        path
        for pattern in patterns
        for path in sorted(folder.glob(pattern))
        if _suffix(path) in suffixes and "-ave." not in path.name and path.name[0] != "."
    ]
    found = [path for path in found if not path.name.startswith(REST_PREFIX)] or found
    if len(found) == 1:
        return found[0]
    names = listing([path.relative_to(folder).as_posix() for path in found])
    held = f"{len(found)} recordings: {names}" if found else "no recording"
    raise InputError(f"{folder} is a folder with {held}. Name the file to open.")
