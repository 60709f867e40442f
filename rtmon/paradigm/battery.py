"""A battery: paradigms in order, which share one error rate. docs/batteries.md has its keys."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from rtmon.errors import InputError, suggest
from rtmon.paradigm import Paradigm, read_settings, validated
from rtmon.paradigm.sections import LEAST_ALPHA, Acquisition, Alpha, Name, Names, Positive, Section
from rtmon.storage import CONFIGS, anchored

_SENSORY_SHARE = 0.2  # of the error rate; the N1 is large, and has every trial to show in


class Step(Section):
    paradigm: Name
    question: str = ""
    ends_on: Names | None = None
    optional: bool = False
    name_file: Name | None = None
    sounds: Name | None = None
    settings: dict[str, Any] = Field(default_factory=dict)


class Battery(Section):
    format: Literal[1] = 1
    name: Name
    description: str = ""
    alpha: Alpha = 0.05
    minutes: Positive | None = None
    steps: Annotated[tuple[Step, ...], Field(min_length=1)]
    acquisition: Acquisition = Acquisition()

    @classmethod
    def load(cls, source: str | PathLike[str] = "bedside") -> Self:
        """Load a shipped battery or a TOML file, whose paths count from that file."""
        path, fields = read_settings(source, CONFIGS / "batteries", "battery")
        fields = validated(cls, fields, str(path)).model_dump()
        for section in (fields["acquisition"], *fields["steps"]):
            for key in ("paradigm", "name_file", "sounds", "positions"):
                if section.get(key) and Path(section[key]).suffix:
                    section[key] = anchored(section[key], path.parent)
        return validated(cls, fields, str(path))

    def paradigm_of(self, step: Step) -> Paradigm:
        """The step's paradigm, with its settings."""
        origin = f'Battery "{self.name}", step {self.steps.index(step) + 1} ({step.paradigm})'
        fields = _merged(Paradigm.load(step.paradigm).to_dict(), step.settings)
        paradigm = Paradigm.from_dict(fields, origin)
        names = [contrast.name for contrast in paradigm.contrasts]
        for name in step.ends_on or ():
            if name not in names:
                raise InputError(
                    f'{origin}: ends_on names "{name}", which is no contrast there. '
                    + suggest(name, names)
                )
        return paradigm

    def share_alpha(self, paradigms: Sequence[Paradigm]) -> list[Paradigm]:
        """The paradigms with error rates that add up to the battery's (Bonferroni).

        Each contrast gets the same part, and so does each paradigm's sensory test.
        """
        n_contrasts = sum(len(each.contrasts) for each in paradigms)
        per_contrast = self.alpha * (1 - _SENSORY_SHARE) / n_contrasts
        if per_contrast < LEAST_ALPHA:
            raise InputError(
                f'Battery "{self.name}" has {n_contrasts} contrasts, which leaves each an error '
                f"rate under {LEAST_ALPHA}. Ask fewer questions, or raise alpha."
            )
        sensory = {"sensory_alpha": self.alpha * _SENSORY_SHARE / len(paradigms)}
        return [
            each.replace(evidence={"alpha": per_contrast * len(each.contrasts)} | sensory)
            for each in paradigms
        ]


def _merged(own: Any, given: Any) -> Any:
    """`given` in place of `own`, key by key at every depth."""
    if not (isinstance(own, dict) and isinstance(given, dict)):
        return given
    return own | {key: _merged(own.get(key), value) for key, value in given.items()}
