"""Which marker a user's code stands for."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from unicodedata import normalize

from rtmon.paradigm.fields import code_in

_NUMBER = re.compile(r"([+-]?)0*([0-9]+?)(?:\.0*)?")
_BRAINVISION = re.compile(r"(?:(?:stimulus|response)/)?([sr])\s*0*([0-9]+)")


def _folded(text: str) -> str:
    return normalize("NFKC", text).strip().casefold()


def canonical(code: str) -> str:
    """One spelling for all the ways to write a code: 6.0, "S  6" and "Stimulus/S  6" give "6"."""
    text = _folded(code)
    if number := _NUMBER.fullmatch(text):
        return number[1].strip("+") + number[2]
    if brainvision := _BRAINVISION.fullmatch(text):
        return brainvision[2] if brainvision[1] == "s" else f"r{brainvision[2]}"
    return text


def matches(marker: str, codes: Iterable[str]) -> bool:
    """Whether `marker` is one of `codes`, which may be glob patterns.

    A marker with fields answers both to its whole text and to the code in them.
    """
    spellings = _spellings(marker) | _spellings(code_in(marker))
    return any(
        canonical(code) in spellings
        or any(fnmatchcase(spelling, _folded(code)) for spelling in spellings)
        for code in codes
    )


def examples(code: str) -> list[str]:
    """Markers that a code, which may be a glob pattern, matches."""
    fillings = [
        re.sub(r"\[![^]]+]|[?*]", filling, re.sub(r"\[([^]!])[^]]*]", r"\1", code))
        for filling in "123456789x"
    ]
    return [marker for marker in dict.fromkeys([*fillings, code]) if matches(marker, [code])]


def _spellings(marker: str) -> set[str]:
    text = _folded(marker)
    if text.startswith(("{", "<")):  # a slash in JSON or XML separates no tags
        return {text}
    # As in MNE, "auditory/left" answers to each of its tags. A response is never a stimulus.
    tags = () if text.startswith("response/") else text.split("/")
    return {text, canonical(text), *map(canonical, tags), text.partition("/")[0]}
