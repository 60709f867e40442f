"""The averages of all channels at once, in the cap's layout."""

import numpy as np

from rtmon.arrays import Floats, Mask
from rtmon.display import theme
from rtmon.display.drawing.axes import round_limit
from rtmon.display.drawing.geometry import Rect, rects
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.panels import parts
from rtmon.display.panels.averages import condition_key
from rtmon.display.panels.head import boxes_in, choose, pointed_box
from rtmon.display.scene import Scene
from rtmon.display.waves import Evoked, usual_limit
from rtmon.report import palette

_LARGEST_BOX = (300.0, 190.0)


def all_channels(sketch: Sketch, scene: Scene) -> None:
    setup, choices, bad = scene.setup, scene.choices, scene.run.replaced
    evokeds = [evoked for evoked in scene.evokeds if evoked.n]
    is_good = np.array([name not in bad for name in setup.channels])
    in_region = np.isin(setup.channels, scene.region)
    limit = choices.wave_limit_uv or _limit(evokeds, is_good, in_region)
    start, end = map(parts.in_ms, setup.epoch)
    note = f"±{limit:g} µV, {'negative' if choices.negative_up else 'positive'} up"
    body = parts.titled(sketch, "All channels", f"{note}, {start} to {end} ms")
    boxes = boxes_in(setup, parts.legend_rows(sketch, body, condition_key(scene)), _LARGEST_BOX)
    left, top, width, height = boxes.T

    def x_of(times: Floats) -> Floats:
        """From the left edge of a box."""
        return np.asarray((times - setup.epoch[0]) / np.ptp(setup.epoch) * width[0])

    is_chosen = np.isin(range(len(boxes)), scene.chosen_rows)
    sketch.boxes(boxes[is_chosen], theme.RAISED)
    opens, closes, zero = left + x_of(np.clip([*scene.contrast.window, 0], *setup.epoch))[:, None]
    sketch.boxes(rects(opens, top, closes - opens, height), palette.NEUTRAL, 0.1)
    rule = 1 / sketch.scale
    sketch.boxes(rects(left, top + height / 2, width, rule), theme.OUTLINE, 0.6)
    sketch.boxes(rects(zero, top + height / 4, rule, height / 2), theme.OUTLINE, 0.6)
    gain = choices.downward_sign / limit
    for evoked in reversed(evokeds):
        y = top[:, None] + height[:, None] / 2 * (1 + gain * evoked.mean)
        sketch.traces(boxes, x_of(evoked.times), y, [evoked.colour] * len(boxes), 1.5)
    size = theme.SMALL if height[0] > 44 else 10.0
    for name, box, chosen in zip(setup.channels, boxes, is_chosen, strict=True):
        colour = palette.ERROR if name in bad else theme.INK if chosen else theme.MUTED
        words = f"× {name}" if name in bad else name
        sketch.text(box[0] + 1, box[1] + 0.6 * size, words, size, colour, width=box[2] - 1)
    sketch.on_scroll = "+", "-"
    if (row := pointed_box(sketch, boxes)) is not None:
        name = setup.channels[row]
        sketch.box(Rect(*boxes[row]), theme.INK, 0.08)
        sketch.on_click = choose(row, setup, choices.electrode)
        sketch.tooltip([(name + ", a bad channel" * (name in bad), theme.INK)])


def _limit(evokeds: list[Evoked], is_good: Mask, in_region: Mask) -> float:
    """It holds nearly all good channels, and the whole peak in the region."""
    judged = is_good if is_good.any() else ~is_good
    limits = [usual_limit(evoked.mean[judged]) for evoked in evokeds]
    limits += [round_limit(evoked.mean[judged & in_region]) for evoked in evokeds]
    return max(limits, default=8.0)
