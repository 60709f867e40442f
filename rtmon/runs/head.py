"""Building a finite-element head into a results folder."""

from pathlib import Path

from rtmon.analysis.sources.fem.leadfield import n_stages
from rtmon.analysis.sources.fem.model import Inputs, prepare
from rtmon.analysis.sources.fem.report import draw_alignment, write_report
from rtmon.analysis.sources.head.files import FORWARD_FILE, RECORD_FILE, TISSUES_FILE
from rtmon.channels.mne_info import write_fif
from rtmon.errors import InputError
from rtmon.report.console import say
from rtmon.report.progress import showing_progress
from rtmon.storage.folder import atomically, claim_folder, locking
from rtmon.storage.table_writer import write_json

_INTACT_FILE = "intact-fwd.fif"


def build_head(inputs: Inputs, out: Path | None, *, intact: bool, check: bool) -> None:
    """Draw the alignment, and unless that `check` is all, solve and write the head.

    The picture does not count as a result, so a checked or interrupted folder can be used again.
    """
    if intact and not (inputs.masks or inputs.defects):
        raise InputError("--intact solves the head without its --mask or --defect. Give one.")
    model = prepare(inputs)
    folder = claim_folder(out, "head")
    with locking(folder):
        path = folder / "alignment.png"
        alignment = draw_alignment(path, model.volume, model.electrodes, model.sources.positions_mm)
        for warning in model.warnings():
            say(f"Note: {warning}")
        say(f"Check the tissues, masks and electrodes in {path}")
        if check:
            return
        with showing_progress((1 + intact) * n_stages(len(model.electrodes.names))) as advance:
            solved = {FORWARD_FILE: model.solve(advance)}
            if intact:
                solved[_INTACT_FILE] = model.solve(advance, intact=True)
        record = model.record(solved[FORWARD_FILE])
        with atomically(folder / RECORD_FILE) as draft:  # which brings the files beside it too
            for name, each in solved.items():
                write_fif(draft.with_name(name), model.forward(each))
            model.volume.write(draft.with_name(TISSUES_FILE))
            write_report(draft.with_name("report.html"), record, alignment)
            write_json(draft, record)
    say(f"Results are in {folder}")
