"""When a run has had enough trials."""

import math
from collections.abc import Sequence

from rtmon.status import ContrastStatus, Status


def is_answered(status: Status, ends_on: Sequence[str] | None = None) -> bool:
    """Whether one of `ends_on` has its component; without them, whether all are settled."""
    found = {each.name for each in status.contrasts if each.finding == "component"}
    if ends_on is not None:
        return not found.isdisjoint(ends_on)
    return all(each.name in found or each.is_concluded for each in status.contrasts)


def is_complete(status: Status) -> bool:
    """Whether the planned trials have come, and enough further ones to make up for the lost."""
    return all(map(_has_its_trials, status.contrasts))


def _has_its_trials(contrast: ContrastStatus) -> bool:
    needs_more = contrast.trials_to_make_up and contrast.finding != "component"
    has_planned = contrast.n_counted >= (contrast.n_planned or math.inf)
    return has_planned and not needs_more
