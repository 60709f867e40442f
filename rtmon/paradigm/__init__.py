"""A paradigm: the stimuli, the questions asked of them, and how the signal is treated."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from os import PathLike, fsencode
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar, get_args

from pydantic import Field, ValidationError, model_validator

from rtmon.errors import InputError, suggest
from rtmon.events import Command, Role
from rtmon.limits import MAX_EPOCH_S
from rtmon.paradigm.codes import canonical, matches
from rtmon.paradigm.sections import (
    NO_CONTROL,
    SENSORY_SITES,
    Acquisition,
    Cleaning,
    Condition,
    Contrast,
    Epoch,
    Evidence,
    Filter,
    Modality,
    Name,
    Rejection,
    Section,
    Stimuli,
)
from rtmon.paradigm.sounds import WITHHELD, Sound, StimulusSequence, check_sound_names
from rtmon.storage import CONFIGS, anchored
from rtmon.storage.text import decode, read_text

_Settings = TypeVar("_Settings", bound=Section)


class Paradigm(Section):
    """Validated, immutable settings. Get one from `Paradigm.load` and vary it with `replace`.

    Its attributes are the keys of docs/paradigms.md. Times are in s, frequencies in Hz and
    thresholds in µV.
    """

    format: Literal[1] = 1
    name: Name
    description: str = ""
    conditions: dict[Name, Condition]
    contrasts: Annotated[tuple[Contrast, ...], Field(min_length=1)]
    epoch: Epoch = Epoch()
    filter: Filter = Filter()
    cleaning: Cleaning = Cleaning()
    rejection: Rejection = Rejection()
    evidence: Evidence = Evidence()
    stimuli: Stimuli = Stimuli()
    acquisition: Acquisition = Acquisition()
    sounds: dict[Name, Sound] = Field(default_factory=dict)
    sequence: StimulusSequence | None = None

    @classmethod
    def load(cls, source: str | PathLike[str] = "p3") -> Self:
        """Load a shipped paradigm or a TOML file.

        Parameters
        ----------
        source
            A name such as "p3" or "mmn", or a path. Paths inside a file count from that file.
        """
        path, fields = read_settings(source, CONFIGS, "paradigm")
        return cls.from_dict(fields, str(path))._anchored(path.parent)

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any], origin: str = "The paradigm") -> Self:
        """Validate settings, and raise `InputError` at the first wrong one.

        Parameters
        ----------
        fields
            Nested keys, as `to_dict` or a TOML file gives them.
        origin
            What an error calls them, such as a file's name.
        """
        return validated(cls, fields, origin)

    def to_dict(self) -> dict[str, Any]:
        """Every setting in force, ready for JSON."""
        return self.model_dump(mode="json")

    def replace(
        self,
        *,
        target: Sequence[str | int] | str | int = (),
        control: Sequence[str | int] | str | int = (),
        tmin: float | None = None,
        tmax: float | None = None,
        **sections: Any,
    ) -> Self:
        """A validated copy with other settings.

        Parameters
        ----------
        target, control
            Marker codes for the first contrast. Other contrasts keep theirs.
        tmin, tmax
            The epoch, in s from the stimulus. A baseline that starts before `tmin` is cut to it.
        **sections
            Other keys. A section's are merged, as in `filter={"lowpass_hz": 20}`.
        """
        fields = self.to_dict()
        for key, value in sections.items():
            is_section = isinstance(fields.get(key), dict) and isinstance(value, dict)
            fields[key] = fields[key] | value if is_section else value
        for role, codes in (("target", target), ("control", control)):
            if codes not in ((), []):
                _replace_codes(fields, role, codes)
        _resize_epoch(fields["epoch"], tmin, tmax)
        return self.from_dict(fields, f'Paradigm "{self.name}"')

    def corrected(self, commands: Iterable[Command]) -> Self:
        """A copy with the codes that the operator put right during a run."""
        paradigm = self
        for command in (each for each in commands if each.code == "codes"):
            paradigm = paradigm.replace(target=command.target, control=command.control)
        return paradigm

    def recorded_with(self, original: "Paradigm | None") -> Self:
        """A copy that keeps what `original` said about the amplifier, unless this says else."""
        if original is None:
            return self
        return self.replace(acquisition=self.acquisition.over(original.acquisition).model_dump())

    def without_name_file(self) -> Self:
        """A copy to store in results: the path of a recorded name may identify the person."""
        sounds = {
            name: sound.model_copy(update={"file": WITHHELD})
            for name, sound in self.sounds.items()
            if sound.name_file and sound.file
        }
        return self.model_copy(update={"sounds": self.sounds | sounds})

    def role(self, contrast: Contrast, marker: str) -> Role | None:
        """The part that a marker plays in a contrast. One that fits both is a target."""
        if contrast.stratum(marker) is None:
            return None
        if matches(marker, self.conditions[contrast.target].codes):
            return "target"
        return "control" if matches(marker, self.conditions[contrast.control].codes) else None

    def roles(self, marker: str) -> tuple[Role | None, ...]:
        """The marker's role in each contrast; then "target" for other conditions that have it."""
        others = (matches(marker, each.codes) for each in self.other_conditions.values())
        roles = [self.role(contrast, marker) for contrast in self.contrasts]
        return (*roles, *("target" if has_it else None for has_it in others))

    @property
    def other_conditions(self) -> dict[str, Condition]:
        """Those in no contrast. They are averaged, and not tested."""
        used = {name for contrast in self.contrasts for name in (contrast.target, contrast.control)}
        return {name: each for name, each in self.conditions.items() if name not in used}

    @property
    def modality(self) -> Modality | None:
        """`stimuli.modality`, or what occipital sensory channels imply; else None.

        Its sounds imply nothing: a paradigm such as p3 also serves recordings of pictures.
        """
        if self.stimuli.modality:
            return self.stimuli.modality
        sites = self.evidence.sensory_channels
        is_occipital = bool(sites) and all(s.upper().startswith(("O", "PO")) for s in sites)
        return "visual" if is_occipital else None

    def planned_trials(self, contrast: Contrast) -> int | None:
        """How many markers of both roles a complete run has, if the paradigm says."""
        target, control = self.conditions[contrast.target], self.conditions[contrast.control]
        if not contrast.has_control:
            return target.planned
        return target.planned + control.planned if target.planned and control.planned else None

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, fields: Any) -> Any:
        """Without contrasts, the first condition is measured at Cz."""
        if not (isinstance(fields, dict) and isinstance(fields.get("conditions"), dict)):
            return fields
        conditions = {n: each for n, each in fields["conditions"].items() if n != NO_CONTROL}
        contrasts = fields.get("contrasts")
        if contrasts is None and (first := next(iter(conditions), None)):
            window = (0.0, MAX_EPOCH_S)
            with suppress(ValidationError):  # which is reported with its section
                epoch = Epoch.model_validate(fields.get("epoch", {}))
                window = (max(epoch.tmin, 0.0) if epoch.tmax > 0 else epoch.tmin, epoch.tmax)
            contrasts = [{"name": first, "target": first, "window": window, "channels": ["Cz"]}]
            fields = fields | {"contrasts": contrasts}
        if isinstance(contrasts, list | tuple) and any(
            isinstance(each, dict) and each.get("control", NO_CONTROL) == NO_CONTROL
            for each in contrasts
        ):
            conditions[NO_CONTROL] = fields["conditions"].get(NO_CONTROL, {"codes": ()})
        return fields | {"conditions": conditions}

    @model_validator(mode="before")
    @classmethod
    def _follow_modality(cls, fields: Any) -> Any:
        """Sensory channels that are one modality's default give way to those of the stated one."""
        try:
            modality = Stimuli.model_validate(fields["stimuli"]).modality
            evidence = Evidence.model_validate(fields.get("evidence", {}))
        except (TypeError, KeyError, ValidationError):  # a mistake is reported with its section
            return fields
        if modality is None or evidence.sensory_channels not in SENSORY_SITES.values():
            return fields
        sites = {"sensory_channels": SENSORY_SITES[modality]}
        return fields | {"evidence": evidence.model_dump() | sites}

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, condition in self.conditions.items():
            if bool(condition.codes) == (name == NO_CONTROL):
                raise ValueError(
                    f'no condition can be named "{name}"; rename it'
                    if condition.codes
                    else f"conditions.{name}.codes is empty; give at least 1 marker code"
                )
        check_sound_names(self.sounds, self.sequence)
        names = [contrast.name for contrast in self.contrasts]
        for contrast in self.contrasts:
            if names.count(contrast.name) > 1:
                raise ValueError(f'two contrasts are named "{contrast.name}"; rename one')
            self._check_conditions(contrast)
            start, end = contrast.span
            # A window may overhang the epoch, and is then cut to it.
            if min(end, self.epoch.tmax) - max(start, self.epoch.tmin) <= 0:
                raise ValueError(
                    f'contrast "{contrast.name}" measures {start:g} to {end:g} s, outside the '
                    f"epoch of {self.epoch.tmin:g} to {self.epoch.tmax:g} s; give times in "
                    "seconds, or widen the epoch with --tmin and --tmax"
                )
        return self

    def _check_conditions(self, contrast: Contrast) -> None:
        for name in (contrast.target, contrast.control):
            if name not in self.conditions:
                raise ValueError(
                    f'contrast "{contrast.name}" names the unknown condition "{name}". '
                    + suggest(name, self.conditions)
                )
        targets = {canonical(code) for code in self.conditions[contrast.target].codes}
        for code in self.conditions[contrast.control].codes:
            if canonical(code) in targets:
                raise ValueError(
                    f'code "{code}" is both target and control in contrast "{contrast.name}"; '
                    "give each its own codes with --target and --control"
                )

    def _anchored(self, folder: Path) -> Self:
        """Paths in a paradigm file count from that file."""
        fields = self.to_dict()
        paths = [(fields["acquisition"], "positions"), (fields["acquisition"], "events")]
        paths += [(contrast, "decoder") for contrast in fields["contrasts"]]
        paths += [
            (sound, "file") for sound in fields["sounds"].values() if sound["file"] != WITHHELD
        ]
        for section, key in paths:
            if section[key] and (key == "file" or Path(section[key]).suffix):
                section[key] = anchored(section[key], folder)
        return self.from_dict(fields)


def preferring(wanted: Paradigm | None, carried: Paradigm | None) -> Paradigm:
    """The paradigm that was asked for, else the one that a recording carries, else p3."""
    return (wanted or carried or Paradigm.load()).recorded_with(carried)


def read_settings(
    source: str | PathLike[str], shipped_in: Path, kind: str
) -> tuple[Path, dict[str, Any]]:
    """A TOML file, given by its path or as a shipped name, and its keys. It lends them its name."""
    path = _find(source, shipped_in, kind)
    try:
        fields = tomllib.loads(read_text(path).replace("\N{NO-BREAK SPACE}", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, numbers a "
            "decimal point, and Windows paths 'single quotes'."
        ) from None
    return path, {"name": decode(fsencode(path.stem))} | fields


def validated(kind: type[_Settings], fields: Mapping[str, Any], origin: str) -> _Settings:
    if isinstance(fields.get("format"), int) and fields["format"] > 1:
        raise InputError(
            f"{origin} has format {fields['format']!r}; this rtmon reads format 1. Upgrade rtmon."
        )
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"{origin}: {_explain(error, kind)}") from None


def _find(source: str | PathLike[str], shipped_in: Path, kind: str) -> Path:
    shipped = {path.stem: path for path in sorted(shipped_in.glob("*.toml"))}
    if isinstance(source, str) and (name := source.lower().replace("p300", "p3")) in shipped:
        return shipped[name]
    path = Path(source)
    if path.is_file():
        return path
    if path.suffix:
        raise InputError(f"There is no {kind} file {path}. Check the path.")
    raise InputError(f'There is no {kind} "{source}". {suggest(str(source), shipped)}')


def _replace_codes(fields: dict[str, Any], role: str, codes: object) -> None:
    first, *others = fields["contrasts"]
    name = first[role]
    condition = fields["conditions"][name] | {"codes": codes}
    if first["strata"]:
        raise InputError(
            f'--{role} cannot replace the codes of "{first["name"]}", which come in strata. Copy '
            "the paradigm's file, and put your codes into its conditions and strata."
        )
    pairs = {(other["target"], other["control"]) for other in others}
    is_shared = any(name in pair for pair in pairs - {(first["target"], first["control"])})
    if is_shared or name == NO_CONTROL:
        twins = [
            c for c in others if (c["target"], c["control"]) == (first["target"], first["control"])
        ]
        name = f"{first['name']}-{role}"  # contrasts of other conditions keep their codes
        if fields["sequence"] and is_shared:
            fields["sequence"]["aliases"][name] = first[role]
        for contrast in (first, *twins):
            contrast[role] = name
    fields["conditions"][name] = condition


def _resize_epoch(epoch: dict[str, Any], tmin: float | None, tmax: float | None) -> None:
    if tmin is not None:
        epoch["tmin"] = tmin
        if epoch["baseline"] and epoch["baseline"][0] < tmin < epoch["baseline"][1]:
            epoch["baseline"] = [tmin, epoch["baseline"][1]]
    if tmax is not None:
        epoch["tmax"] = tmax


def _explain(error: ValidationError, root: type[Section]) -> str:
    # A mistyped key also leaves a required one missing: the typo is the cause.
    detail = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    section, keys = _locate(detail["loc"], root)
    key = ".".join(keys)
    if detail["type"] == "extra_forbidden":
        return f'unknown key "{key}". {suggest(keys[-1], section.model_fields)}'
    if detail["type"] == "missing" and isinstance(detail["loc"][-1], str):
        page = "paradigms" if root is Paradigm else "batteries"
        return f'the key "{key}" is missing. Add it; docs/{page}.md has examples.'
    if detail["type"] == "value_error":
        reason = str(detail["ctx"]["error"])
        return (f"{key}: {reason}" if key else reason) + ("" if reason[-1] in ".?" else ".")
    return f'"{key}" cannot be {detail["input"]!r}. {detail["msg"]}.'


def _locate(
    location: Sequence[str | int], section: type[Section]
) -> tuple[type[Section], list[str]]:
    """The innermost section on the way to an error, and the keys as the user wrote them."""
    keys: list[str] = []
    steps = iter(location)
    for step in steps:
        keys.append(str(step))
        annotation = getattr(section.model_fields.get(str(step)), "annotation", None)
        inner = [
            kind for kind in (annotation, *get_args(annotation)) if kind in Section.__subclasses__()
        ]
        if not inner:
            break
        section = inner[0]
        if section is not annotation and (member := next(steps, None)) is not None:
            keys.append(str(member + 1 if isinstance(member, int) else member))
    return section, keys
