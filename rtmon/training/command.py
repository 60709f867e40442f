"""What `rtmon train` does: read, fit, write, and say how good the result is."""

import json
import os
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from rtmon.errors import InputError, how_to_install
from rtmon.paradigm import Paradigm
from rtmon.storage import expanded
from rtmon.storage.folder import check_writable, claim_folder
from rtmon.storage.text import printable
from rtmon.training.export import write_model
from rtmon.training.own import Trained, train
from rtmon.training.recordings import Run, read_run

_SUFFIXES = (".onnx", ".json", ".toml")
_USELESS_AUC = 0.55


def train_files(
    files: Sequence[Path],
    choose: Callable[[Paradigm | None], Paradigm],
    out: Path | None,
    *,
    network: bool,
    licence: str,
) -> None:
    """Write a model, its card and a paradigm that uses it. `out` is a folder or an ONNX file."""
    if network and not (find_spec("torch") and find_spec("onnxscript")):
        raise InputError(
            f"--model eegnet needs torch. {how_to_install('train')} Or use --model linear."
        )
    path = _unused(out) if out else None
    runs: list[Run] = []
    for file in files:
        runs.append(_read_once(file, choose, runs))
        n_target, n = runs[-1].is_target.sum(), len(runs[-1].trials)
        print(
            f"{printable(file.name)}: kept {n_target} targets, {n - n_target} controls", flush=True
        )
    trained = train(runs, network=network, licence=licence)
    path = path or _unused(claim_folder(None, "decoder"))
    check_writable(path.parent)
    write_model(path, trained.model, trained.card)
    paradigm = _paradigm_file(choose(runs[0].recording.paradigm), path.name)
    path.with_suffix(".toml").write_text(paradigm, encoding="utf-8")
    print(_summary(trained))
    print(f"Wrote {path} and its card. Use it with: --paradigm {path.with_suffix('.toml')}")


def _unused(out: Path) -> Path:
    path = expanded(out)
    path = path if path.suffix.lower() == ".onnx" else path / "decoder.onnx"
    for taken in filter(os.path.lexists, map(path.with_suffix, _SUFFIXES)):
        raise InputError(f"{taken} exists, and rtmon never overwrites. Give --out a new name.")
    check_writable(next(filter(Path.exists, path.absolute().parents)))
    return path


def _read_once(
    file: Path, choose: Callable[[Paradigm | None], Paradigm], earlier: Sequence[Run]
) -> Run:
    run = read_run(file, choose)
    for other in earlier:
        if run.trials and np.array_equal(run.epochs, other.epochs):
            raise InputError(
                f"{file} holds the same trials as {other.recording.path}, so a model would be "
                "tested on what it had learnt. Give each recording once."
            )
        if run.paradigm.contrasts[0].name != other.paradigm.contrasts[0].name:
            raise InputError(
                f"{file} was recorded with another paradigm than {other.recording.path}. "
                "Name one for all with --paradigm."
            )
    return run


def _summary(trained: Trained) -> str:
    # The means cover the same units in every column: those on which the model was scored.
    aucs = [score[3:] for score in trained.scores if np.isfinite(score.trained)]
    means = np.ma.masked_invalid(aucs).mean(axis=0).filled(np.nan)
    rows = [["held out", "targets", "controls", "this model", "pretrained", "amplitude"]]
    for name, n_target, n_control, *values in (*trained.scores, ("mean", "", "", *means)):
        shown = ["n/a" if np.isnan(value) else f"{value:.2f}" for value in values]
        rows.append([printable(str(name)), str(n_target), str(n_control), *shown])
    width = max(len(row[0]) for row in rows)
    lines = [f"\nAUC on unseen trials, with folds split by {trained.split_by} (0.5 is chance):"]
    lines += [row[0].ljust(width) + "".join(cell.rjust(12) for cell in row[1:]) for row in rows]
    if trained.split_by != "subject":
        lines.append("This may not hold for other people. Name files sub-01… to split by subject.")
    if means[0] < _USELESS_AUC:
        lines.append("This model is hardly better than chance. Check the markers, or add trials.")
    elif means[0] < means[1]:
        lines.append("The pretrained decoder did better: keep it, or add trials.")
    return "\n".join(lines)


def _paradigm_file(paradigm: Paradigm, model: str) -> str:
    fields = paradigm.model_dump(mode="json", exclude_defaults=True)
    fields["contrasts"][0]["decoder"] = model
    fields.get("acquisition", {}).pop("events", None)  # those were one recording's
    tables = [(f"[conditions.{_toml(n)}]", table) for n, table in fields.pop("conditions").items()]
    tables += [("[[contrasts]]", table) for table in fields.pop("contrasts")]
    tables += [(f"[{n}]", fields.pop(n)) for n in list(fields) if isinstance(fields[n], dict)]
    heading = "# The paradigm that the decoder was trained with."
    return "\n".join(
        f"{header}\n" + "".join(f"{_toml_key(k)} = {_toml(v)}\n" for k, v in table.items())
        for header, table in [(heading, {"format": paradigm.format} | fields), *tables]
    )


def _toml_key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
