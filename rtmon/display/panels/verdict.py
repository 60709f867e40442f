"""The chosen contrast's verdict, with the counts and measures behind it."""

from collections import Counter

from rtmon.display import theme
from rtmon.display.drawing.axes import with_minus
from rtmon.display.drawing.sketch import Sketch
from rtmon.display.panels import parts
from rtmon.display.scene import Scene
from rtmon.report.wording import headline, kept, outcome, sensory, tally, with_error
from rtmon.status import ContrastStatus, SensoryStatus

_ROW = 21.0


def verdict(sketch: Sketch, scene: Scene) -> None:
    status, evidence = scene.status, scene.run.evidence
    if not (status and evidence):
        return
    top, body = sketch.rect.inset(14, 12).cut_top(30, gap=6)
    parts.verdict_mark(sketch, top.left + 13, top.middle, 13, outcome(status))
    words, x = headline(status), top.left + 36
    title_size = sketch.headline_size(words, theme.LARGE, top.right - x)
    sketch.text(x, top.middle, words, title_size, theme.INK, bold=True)
    entries = _entries(scene, status, evidence.sensory)
    table, body = body.cut_bottom((len(entries) + 1) * _ROW + 14)
    size = sketch.paragraph_size(status.explanation, body, (theme.BODY, theme.SMALL, 12, 11))
    sketch.paragraph(body, status.explanation, size or 11)
    row, table = table.cut_top(_ROW)
    parts.entry(sketch, row, "Trials", progress(status))
    strip, table = table.cut_top(6, gap=8)
    if status.n_planned:
        parts.bar(sketch, strip, share_done(status), theme.TRACE)
    for row, entry in zip(table.rows(*[1] * len(entries)), entries, strict=True):
        parts.entry(sketch, row, *entry)
    if size != theme.BODY and sketch.pointed_at(body):
        in_full = sketch.wrap(status.explanation, sketch.rect.inset(16, 8), theme.BODY)
        sketch.tooltip([(line, theme.INK) for line in in_full])


def progress(status: ContrastStatus) -> str:
    """Such as "120 of 200". Paused trials do not count."""
    n_trials, n_planned = status.n_counted, status.n_planned
    if n_planned and n_trials > n_planned:
        return f"{n_trials} ({n_planned} planned)"
    return f"{n_trials} of {n_planned}" if n_planned else str(n_trials)


def share_done(status: ContrastStatus) -> float:
    """The share of the planned trials that has been run."""
    return status.n_counted / status.n_planned if status.n_planned else 0.0


def _entries(
    scene: Scene, status: ContrastStatus, control: SensoryStatus
) -> list[tuple[str, str, str]]:
    """The table's names, values and colours."""
    sides = [status.target, status.control] if status.has_control else [status.target]
    causes = sum((Counter(side.rejected_by_cause) for side in sides), Counter[str]())
    del causes["paused"]
    facts = {"Rejected": tally(causes, 2)}
    if status.n_paused:
        facts["Paused"] = str(status.n_paused)
    measured = status if status.has_control else status.target
    size = with_minus(with_error(measured.amplitude_uv, measured.sme_uv, "µV"))
    facts[f"{'Difference' if status.has_control else 'Amplitude'} ± SME"] = size
    if control.applies:
        facts["Sensory response"] = _sensory(control)
    facts["Reference"] = scene.run.quality.reference if scene.run.quality else ""
    counts = [
        (one.name, f"{kept(one)} kept", colour)
        for one, colour in zip(sides, scene.colours.values(), strict=False)
    ]
    return counts + [(name, value, theme.MUTED) for name, value in facts.items()]


def _sensory(control: SensoryStatus) -> str:
    if control.n1_amplitude_uv is None or control.lost_at_s is not None:
        return sensory(control)
    size = parts.value(control.n1_amplitude_uv, unit="µV")
    return f"N1 {size}, {control.n1_latency_ms:.0f} ms"
