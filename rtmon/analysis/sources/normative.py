"""A normative group: reading its results, whether they suit a person, and the single-case test."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import mne
import numpy as np
from scipy import stats

from rtmon.analysis.options import Options
from rtmon.analysis.sources.head.files import FORWARD_FILE, match_names, reading
from rtmon.analysis.step import Member
from rtmon.analysis.steps.stored import AVERAGES
from rtmon.arrays import Floats
from rtmon.channels import Channels
from rtmon.erp.reference import Reference
from rtmon.errors import InputError
from rtmon.paradigm import Paradigm
from rtmon.report import wording

FEWEST_PEOPLE = 5
FEWEST_TO_TEST = 19  # with fewer, no rank is as rare as 5%


class Deviations(NamedTuple):
    t: Floats  # (measures,) NaN where one could not be tested
    p: Floats  # corrected for all measures


def single_case_test(person: Floats, others: Floats) -> Deviations:
    """Test many measures of one person against a group, with a family-wise error rate.

    Each measure gets Crawford and Howell's t. Each of the others in turn takes the person's place,
    and p is the rank among everyone's largest |t|. That is exact for any distribution, and never
    below 1 / (others + 1). Bonferroni's rule needs fewer people, but erred in 9% of real ones.

    Parameters
    ----------
    person : (measures,)
        Each in any unit.
    others : (people, measures)
        The same of three or more people. A measure that anyone lacks (NaN) is not tested.

    Returns
    -------
    Deviations
        (measures,) t and two-sided corrected p.

    References
    ----------
    Crawford and Howell (1998).
    """
    everyone = np.vstack([person, others])
    tested = np.isfinite(everyone).all(axis=0) & (np.ptp(others, axis=0) > 0)

    def against_the_rest(row: int) -> Floats:
        own, rest = everyone[[row]][:, tested], np.delete(everyone, row, axis=0)[:, tested]
        # Crawford and Howell's test is Student's, with a group of one.
        return np.asarray(stats.ttest_ind(own, rest).statistic)

    draws = np.array([against_the_rest(row) for row in range(len(everyone))])
    t, p = np.full((2, len(person)), np.nan)
    t[tested] = draws[0]
    p[tested] = np.mean(np.abs(draws).max(axis=1, initial=0)[:, None] >= np.abs(draws[0]), axis=0)
    return Deviations(t, p)


@dataclass(frozen=True)
class Norm:
    """The results folder of an analysed cohort."""

    folder: Path
    paradigm: Paradigm
    options: Mapping[str, Any]
    documents: Mapping[Path, Mapping[str, Any]]  # each recording's analysis.json, by its folder

    @classmethod
    def read(cls, folder: Path) -> Self:
        def document(home: Path) -> dict[str, Any]:
            return dict(json.loads((home / "analysis.json").read_text(encoding="utf-8")))

        try:
            cohort = document(folder)
            homes = [folder / each["folder"] for each in cohort["subjects"] if "folder" in each]
            paradigm = Paradigm.from_dict(cohort["paradigm"])
            return cls(folder, paradigm, cohort["options"], {h: document(h) for h in homes})
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"--norm {folder} does not hold a cohort's analysis.json with its subjects' "
                "folders. Give the --out folder of `rtmon analyze` on several recordings."
            ) from None

    def members(self, contrast: str) -> list[Member]:
        """Those with averages of this contrast. Their summary is that of the step "sources"."""
        members = [
            Member(
                document["subject"],
                home / own["folder"],
                own["steps"].get("sources", {}).get("summary", {}),
                (),
            )
            for home, document in self.documents.items()
            for own in document["contrasts"]
            if own["name"] == contrast and (home / own["folder"] / AVERAGES).is_file()
        ]
        if len(members) < FEWEST_PEOPLE:
            raise InputError(
                f'--norm {self.folder} has {len(members)} recordings with the contrast "{contrast}"'
                f", and a norm needs {FEWEST_PEOPLE}. Add recordings to that cohort."
            )
        return members

    def check(self, paradigm: Paradigm, eeg: Channels, options: Options) -> None:
        """Refuse a person whose recording or analysis differs, as that would pass for a finding."""
        reference = Reference(paradigm.cleaning, eeg).description
        own = _settings(paradigm, vars(options), reference)
        for document in self.documents.values():
            used = Paradigm.from_dict(document["paradigm"])
            theirs = _settings(used, self.options, document["cleaning"]["reference"])
            for key in (key for key in own if own[key] != theirs[key]):
                raise self._mismatch(key, theirs[key], own[key])
        self._check_channels(paradigm, eeg)
        if options.forward and "{" not in self.options["forward"]:  # one model served them all
            self._check_gain(options.forward)

    @cached_property
    def _channels(self) -> dict[Path, list[str]]:
        """The names in the averages of each recording's contrasts, by their folder."""
        names = {}
        for home, document in self.documents.items():
            for path in (home / own["folder"] / AVERAGES for own in document["contrasts"]):
                if path.is_file():
                    with reading(path, "a recording's averages"):
                        names[path.parent] = mne.io.read_info(path).ch_names
        return names

    def _check_channels(self, paradigm: Paradigm, eeg: Channels) -> None:
        names: dict[str, None] = {}
        for contrast in paradigm.contrasts:
            for member in self.members(contrast.name):
                names |= dict.fromkeys(self._channels[member.folder])
        shared = match_names(eeg.names, list(names))
        lacking = [name for name in names if name not in shared.values()]
        extra = [name for name in eeg.names if name not in shared]
        counts = {document["n_channels"] for document in self.documents.values()}
        if lacking or extra or counts != {len(eeg)}:
            raise InputError(
                f"--norm {self.folder} has other channels: {wording.listing(map(str, counts))} "
                f"against this recording's {len(eeg)}. Only there: {wording.listing(lacking)}. "
                f"Only here: {wording.listing(extra)}. Give a cohort that wore the same cap."
            )

    def _check_gain(self, path: Path) -> None:
        """By content, as different models often have the same file name."""
        paths = (home / FORWARD_FILE for home in self.documents)
        if (stored := next(filter(Path.is_file, paths), None)) is None:
            return
        with reading(stored, "an MNE forward model"):
            theirs, own = map(mne.read_forward_solution, (stored, path))
        rows = [own.ch_names.index(name) for name in theirs.ch_names if name in own.ch_names]
        first, second = theirs["sol"]["data"], own["sol"]["data"][rows]
        if first.shape != second.shape or not np.allclose(first, second, 1e-4, 1e-4):
            raise self._mismatch("head model", self.options["forward"], str(path))

    def _mismatch(self, what: str, theirs: str, own: str) -> InputError:
        return InputError(
            f"--norm {self.folder} has another {what}: {theirs}, where this analysis has {own}. "
            "Analyse the person and the cohort with the same settings."
        )


def _settings(paradigm: Paradigm, options: Mapping[str, Any], reference: str) -> dict[str, str]:
    """What shapes P1 and N1, in words. Marker codes and measuring windows do not."""
    highpass, band = options.get("highpass_hz"), paradigm.filter
    baseline = paradigm.epoch.baseline_span
    highpass = band.highpass_hz if highpass is None else highpass
    start, end = baseline or (0, 0)
    head = "the template"
    if options.get("forward"):
        head = "a ready forward model"
    elif options.get("trans"):
        head = "own anatomy"
    return {
        "paradigm": paradigm.name,
        "kind of stimulus": "visual" if paradigm.modality == "visual" else "auditory or not stated",
        "reference": reference,
        "head model": head,
        "filter": f"{highpass:g} to {band.lowpass_hz:g} Hz, order {band.order}",
        # To 10 ms, as an epoched file's epochs begin on its own samples.
        "baseline": f"{start:z.2f} to {end:z.2f} s" if baseline else "none",
    }
