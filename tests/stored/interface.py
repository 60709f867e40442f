"""Describes the public interface of whichever rtmon is imported, for test_interface.py."""

import dataclasses
import importlib
import inspect
import json
import re
import subprocess
import sys
import typing
from itertools import takewhile
from pathlib import Path
from tempfile import TemporaryDirectory

import typer.main

import rtmon
from rtmon.cli import build_app
from rtmon.runs.analyze import analyze
from rtmon.runs.simulate import write_subject
from rtmon.simulation.subject import Mix, SimulatedSubject
from tests.support import RTMON, free_address

HERE = Path(__file__).parent
DOCUMENTED = {
    "": "Chunk InputError Marker Monitor Paradigm Trial replay subscribe",
    ".runs.analyze": "analyze",
    ".simulation.subject": "Mix SimulatedSubject",
    ".analysis.options": "Options",
    ".analysis.loading": "load",
    ".analysis.cleaning.clean": "clean",
    ".analysis.cleaning.epochs": "review_trials make_trials",
    ".analysis.measures": "measure_component measure_sensory",
    ".analysis.clusters": "cluster_test",
    ".analysis.latencies": "analyse_latencies",
    ".analysis.timefrequency": "gabor morlet_power find_windows phase_coherence",
    ".analysis.decoding": "decode cross_decode",
    ".analysis.group": "paired_test above_chance case_test",
    ".analysis.sources.head.model": "template_head subject_head forward_head",
    ".analysis.sources.inverse.eloreta": "eloreta_kernel region_kernel z_scores effect",
    ".analysis.sources.inverse.dics": "dics",
    ".analysis.sources.inverse.coherence": "source_coherence",
    ".analysis.sources.statistics": "cohort_sources patient_sources",
    ".analysis.sources.trials": "SourceTrials",
    ".analysis.sources.networks.correlation": "cross_correlation",
    ".analysis.sources.networks.phase": "phase_connectivity",
    ".analysis.sources.networks.inference": "cohort_network patient_network",
    ".analysis.sources.decoding.course": "decode_cohort",
    ".analysis.sources.truth.comparison": "compare_lead_fields compare_localisation",
    ".analysis.sources.truth.scores": "score_localisation overlap",
}
# Their keys are data, such as the names of channels, or are described elsewhere.
MAPS = {"bad_seconds", "channel_states", "rejected_by_cause", "rejected_by_channel"}
MAPS |= {"unknown_markers", "roles", "paradigm", "versions"}


def arguments(function):
    """As in a signature: `*` comes before the keyword-only ones, and `=` marks an optional one."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + "=" * bool(stars or each.default is not each.empty))
    return [word for word in words if word != "self"]


def python():
    """Arguments by `name()`, a record's fields by `Type[]`, and all its members by `Type`."""
    found, seen = {}, set()

    def reach(hint):
        for inner in hint if isinstance(hint, list) else typing.get_args(hint):
            reach(inner)
        if inspect.isclass(hint) and hint.__module__.startswith("rtmon") and hint not in seen:
            seen.add(hint)
            describe(hint)

    def call(name, function):
        found[f"{name}()"] = arguments(function)
        reach(list(typing.get_type_hints(function).values()))

    def describe(kind):
        # A type that is only reached may move, so its area stands in for its module.
        areas = [a for a in ("analysis", "sources", "simulation") if f".{a}." in kind.__module__]
        name = ".".join([*areas[-1:], kind.__name__])
        hints = typing.get_type_hints(kind) if not hasattr(kind, "model_fields") else {}
        hints |= {key: f.annotation for key, f in getattr(kind, "model_fields", {}).items()}
        reach(list(hints.values()))
        if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
            found[f"{name}[]"] = list(getattr(kind, "__dataclass_fields__", hints))
            hints = {}
        attributes = re.findall(r"\bself\.(\w+)", inspect.getsource(kind))
        bases = [base for base in reversed(kind.__mro__) if base.__module__.startswith("rtmon")]
        defined = {key: value for base in bases for key, value in vars(base).items()}
        members = {*hints, *defined, *attributes} - {*found.get(f"{name}[]", ())}
        members = sorted(m for m in members if not m.startswith(("_", "model_")))
        found[name] = members
        for member in members:
            value = defined.get(member)
            if getter := getattr(value, "fget", None) or getattr(value, "func", None):
                reach(list(typing.get_type_hints(getter).values()))
            elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
                call(f"{name}.{member}", getattr(kind, member))

    for path, value in documented():
        reach(value)
        if value in (rtmon.Paradigm, rtmon.InputError):  # made from keys, or raised
            found[path] = [base.__name__ for base in value.__mro__ if base in (value, ValueError)]
        else:
            call(path, value.__init__ if inspect.isclass(value) else value)
    return found


def documented():
    for module, names in DOCUMENTED.items():
        for name in names.split():
            yield f"rtmon{module}.{name}", getattr(importlib.import_module(f"rtmon{module}"), name)


def commands():
    """Each command's positional arguments by `command()`, and its flags by `command`."""
    found, root = {}, typer.main.get_command(build_app())
    for name, command in {"": root, **root.commands}.items():
        name, parameters = f"rtmon {name}".strip(), command.params
        flags = [each for each in parameters if each.param_type_name == "option"]
        found[name] = sorted(
            flag + ("" if each.is_flag else "=") * each.nargs + "…" * each.multiple
            for each in flags
            for flag in (*each.opts, *each.secondary_opts)
        )
        found[f"{name}()"] = [
            *(each.name + "=" * (not each.required) for each in parameters if each not in flags),
            *(word for each in flags for word in ("*", each.opts[0] + "=" * (not each.required))),
        ]
    return found


def tables(folder, label):
    """The columns of each table in a folder."""
    return {
        f"{label}/{path.name}[]": path.read_text("utf-8").partition("\n")[0].split("\t")
        for path in sorted(folder.glob("*.tsv"))
    }


def add_fields(found, name, value):
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, dict):
            found[name] = sorted({*found.get(name, ()), *item})
            for key in item.keys() - MAPS:
                add_fields(found, f"{name}.{key}", item[key])


def run(folder):
    """The messages and the files of a replay."""
    found, address = {}, free_address()
    flags = ["--speed", "6", "--headless", "--publish", address, "--out", folder]
    command = [*RTMON, "replay", HERE / "resumed-1.xdf", *flags]
    with (
        rtmon.subscribe(address, timeout=120) as messages,
        subprocess.Popen(command, stdout=subprocess.DEVNULL) as replay,
    ):
        for message in messages:
            add_fields(found, f"topic {message.topic}", message.fields | message.arrays)
    assert replay.returncode == 0
    add_fields(found, "summary.json", json.loads((folder / "summary.json").read_text("utf-8")))
    return found | tables(folder, "run")


def analysis(folder):
    """The sensor-level tables of a cohort, and of one of its recordings."""
    files = [folder / f"s{seed}.xdf" for seed in range(3)]
    for seed, file in enumerate(files):
        subject = SimulatedSubject(rtmon.Paradigm.load("p3"), 3, 50, seed, Mix(blinks=0))
        write_subject(subject, 70, file)
    out = folder / "out"
    analyze(files, out=out, only=["measures", "latency", "decoding"], jobs=1)
    return tables(out, "cohort") | tables(next(out.glob("subjects/s0-*")), "subject")


def breaches(released, present):
    """What code that was written for the release would miss. Additions are no breach."""
    for name, words in released.items():
        before, now = words.split(), present.get(name)
        if now is None:
            yield f"{name} is gone"
        elif not {"()": accepts, "[]": begins_with}.get(name[-2:], holds)(before, now):
            yield f"{name} was {before}, and is {now}"


def holds(before, now):
    return set(before) <= set(now)


def begins_with(before, now):
    return now[: len(before)] == before


def accepts(before, now):
    """Whether every call that fitted the arguments `before` still fits."""

    def positional(words):
        return [word.rstrip("=") for word in takewhile(lambda word: word[0] != "*", words)]

    def required(words):
        return {word for word in words if word[-1] not in "=*"}

    return (
        begins_with(positional(before), positional(now))
        and {word.rstrip("=") for word in before} - {"*"} <= {word.rstrip("=") for word in now}
        and required(now) <= required(before)
    )


def assert_kept(part, present):
    """Hold `present` against that part of every release's snapshot."""
    snapshots = sorted(HERE.glob("interface-*.json"))
    assert snapshots
    for path in snapshots:
        found = list(breaches(json.loads(path.read_text("utf-8"))[part], present))
        assert not found, "\n".join([f"Against {path.name}:", *found])


if __name__ == "__main__":
    # At a release: python -m tests.stored.interface PERSON COHORT, with the two folders of source
    # results that tests/analysis/sources/test_steps.py leaves under pytest's --basetemp.
    with TemporaryDirectory() as scratch:
        parts = {
            "python": python(),
            "commands": commands(),
            "run": run(Path(scratch, "run")),
            "analysis": analysis(Path(scratch)),
            "sources": tables(Path(sys.argv[1]), "subject"),
            "cohort sources": tables(Path(sys.argv[2]), "cohort"),
        }
    compact = {
        part: {
            name: " ".join(words) for name, words in sorted(found.items()) if words or "(" in name
        }
        for part, found in parts.items()
    }
    with (HERE / f"interface-{rtmon.__version__}.json").open("x", encoding="utf-8") as file:
        print(json.dumps(compact, indent=0, ensure_ascii=False), file=file)
