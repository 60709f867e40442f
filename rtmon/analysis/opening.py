"""From what the user named to signals in memory: files, folders of BIDS, and their paradigms."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias

from rtmon.analysis.loading import Signal, join, load
from rtmon.analysis.options import Options
from rtmon.analysis.step import UnsuitableError
from rtmon.channels import row_of
from rtmon.errors import InputError, suggest
from rtmon.inputs.formats import FORMATS
from rtmon.inputs.pairing import open_with_paradigm, require_markers
from rtmon.inputs.recording import Recording
from rtmon.paradigm import Paradigm, preferring
from rtmon.paradigm.channel_names import check_channel_names
from rtmon.report import wording
from rtmon.storage import expanded

# Gives the paradigm to use, from the one that a file carries.
Chooser: TypeAlias = Callable[[Paradigm | None], Paradigm]

_BIDS_FORMATS = [suffix for known in FORMATS if known.in_bids for suffix in known.suffixes]


@dataclass(frozen=True)
class Source:
    """One subject's recording: a file, or the runs of a BIDS session."""

    name: str
    paths: tuple[Path, ...]
    typed: Mapping[str, Sequence[str]] = field(default_factory=dict)  # codes it must have, by flag

    def open(self, choose: Chooser) -> tuple[Signal, Paradigm]:
        opened = [open_with_paradigm(path, choose) for path in self.paths]
        for flag, codes in self.typed.items():
            require_markers(opened[0][0], flag, codes)
        checked = [check_channel_names(each, recording.channels) for recording, each in opened]
        opened = [(run[0], fitted) for run, (fitted, _) in zip(opened, checked, strict=True)]
        exclude = dict.fromkeys(name for run in opened for name in _excluded_eeg(*run))
        signal = join([load(run, each.acquisition.marker_offset) for run, each in opened])
        signal = replace(signal, notes=(*checked[0][1], *signal.notes))
        return signal, opened[0][1].replace(cleaning={"exclude": list(exclude)})


def find_sources(paths: Sequence[Path], task: str | None = None) -> list[Source]:
    """A source for each file and each BIDS session. Files of one name get their folders' too."""
    sources = []
    for path in (expanded(path).absolute() for path in paths):
        is_bids = (path / "dataset_description.json").is_file()
        sources += _bids_sessions(path, task) if is_bids else [Source(path.stem, (path,))]
    for path, count in Counter(source.paths[0].resolve() for source in sources).items():
        if count > 1:
            raise InputError(f"{path} is given {count} times. Give each recording once.")
    names = _distinct_names(sources)
    return [Source(name, source.paths) for name, source in zip(names, sources, strict=True)]


def open_training(options: Options) -> tuple[Signal, Paradigm]:
    """The recording that cross-decoding trains on."""

    def choose(carried: Paradigm | None) -> Paradigm:
        name = options.train_paradigm
        paradigm = preferring(Paradigm.load(name) if name else None, carried)
        return paradigm.replace(target=options.train_target, control=options.train_control)

    if options.train_on is None:
        raise UnsuitableError("It needs a second recording, given with --train-on.")
    try:
        typed = {"target": options.train_target, "control": options.train_control}
        return Source("training", (options.train_on,), typed).open(choose)
    except InputError as error:
        advice = re.sub("--(target|control|paradigm)", r"--train-\1", str(error))
        advice = advice.replace("--marker-field", "(in --train-paradigm) acquisition.marker_field")
        raise UnsuitableError(f"The recording to train on cannot be used. {advice}") from None


def _excluded_eeg(recording: Recording, paradigm: Paradigm) -> list[str]:
    """Excluding a channel that is no EEG is allowed and does nothing, as in the monitor."""
    channels = recording.channels
    return [
        name
        for name in (*paradigm.cleaning.exclude, *recording.marked_bad)
        if channels.kinds[row_of(channels, name, "cleaning.exclude")] == "eeg"
    ]


def _bids_sessions(root: Path, task: str | None) -> list[Source]:
    by_task: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in sorted(
        [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/*/eeg/sub-*_eeg.*")]
    ):
        if path.suffix.lower() in _BIDS_FORMATS:
            entities = dict(re.findall("([a-z]+)-([^_]+)", path.stem))
            name = "_".join(f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities)
            by_task[entities.get("task", "")][name].append(path)
    if not by_task:
        raise InputError(
            f"{root} has no EEG files in sub-*/eeg or sub-*/ses-*/eeg. Check the path."
        )
    if task is None and len(by_task) > 1:
        raise InputError(
            f"{root} has the tasks {wording.listing(by_task)}. Choose one with --task."
        )
    if task is not None and task not in by_task:
        raise InputError(f'{root} has no task "{task}". {suggest(task, by_task)}')
    sessions = by_task[task or next(iter(by_task))]
    return [Source(name, tuple(runs)) for name, runs in sessions.items()]


def _distinct_names(sources: Sequence[Source]) -> list[str]:
    """A name that comes twice gets its folder's before it, and failing that a number after it."""
    plain = Counter(source.name for source in sources)
    names = [
        f"{source.paths[0].parent.name}_{source.name}" if plain[source.name] > 1 else source.name
        for source in sources
    ]
    counts = Counter(names)
    return [f"{name}-{n}" if counts[name] > 1 else name for n, name in enumerate(names, 1)]
