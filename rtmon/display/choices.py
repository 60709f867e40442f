"""What the person at the screen has chosen to see."""

from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

View: TypeAlias = Literal["fitting", "operator", "channels", "bedside"]
Measure: TypeAlias = Literal["score", "adapted_score", "amplitude_uv"]


@dataclass(frozen=True)
class Choices:
    """None leaves a choice to the display. Times are seconds from the epoch's event."""

    view: View = "operator"
    contrast: int = 0
    electrode: str | None = None  # None is the contrast's region
    cursor: float | None = None
    hover_time: float | None = None  # takes the cursor's place while the pointer is on a plot
    wave_limit_uv: float | None = None
    signal_step_uv: float = 50.0  # from one trace to the next
    raw_step_uv: float = 100.0
    first_row: int = 0
    negative_up: bool = False
    measure: Measure | None = None
    enlarged: str | None = None  # the panel that has the window to itself
    raw: bool | None = None  # None: raw traces in the fitting view, and cleaned ones elsewhere
    overlay: bool | None = None  # None: all conditions, if one of them is in no contrast

    @property
    def shows_raw(self) -> bool:
        return self.view == "fitting" if self.raw is None else self.raw

    @property
    def step_uv(self) -> float:
        return self.raw_step_uv if self.shows_raw else self.signal_step_uv

    @property
    def downward_sign(self) -> int:
        """The sign of the voltages that are drawn below zero."""
        return 1 if self.negative_up else -1

    def in_view(self, view: View) -> Self:
        """With all the panels of `view`, and the traces that suit it."""
        return replace(self, view=view, enlarged=None, raw=None)
