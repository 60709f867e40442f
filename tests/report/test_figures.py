"""The figures of a run's report have fixed margins, which every label must fit."""

from dataclasses import replace
from itertools import combinations

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from rtmon.report import figures, run
from rtmon.report.page import Picture
from tests.outputs.finished import operated

LONG = (
    "WORD_MEANING_MISMATCH_high_cloze",
    "WORD_MEANING_MATCH_high_cloze",
    *(f"a filler sentence that is in no contrast, of type {n}" for n in range(9)),
)


def scaled(results, factor):
    def average(each):
        keys = ("mean", "region_mean", "region_sem", "plus_minus")
        return replace(each, **{key: factor * getattr(each, key) for key in keys})

    [waves] = results.waveforms
    waves = replace(
        waves,
        target=average(waves.target),
        control=average(waves.control),
        single_trials=factor * waves.single_trials,
    )
    trials = [replace(t, amplitude_uv=factor * (t.amplitude_uv or 0)) for t in results.trials]
    return replace(results, waveforms=(waves,), trials=trials)


@pytest.fixture
def drawn(monkeypatch):
    """For each figure with fixed margins: its box, and each text with its own."""
    found, draw = [], Text.draw

    def picture(figure, caption):
        if figure.get_layout_engine():
            return Picture("", caption)
        found.append((figure.bbox, texts := {}))

        def noting(text, renderer):
            draw(text, renderer)
            if text.get_visible() and text.get_text():
                texts[text] = text.get_window_extent(renderer)

        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", noting)
            FigureCanvasAgg(figure).draw()
        return Picture("", caption)

    monkeypatch.setattr(figures, "picture", picture)
    return found


@pytest.mark.parametrize("factor", [1e-7, 1e-4, 1, 1e4])
def test_no_label_is_clipped_or_covers_another(drawn, factor):
    run.sections(scaled(operated(LONG), factor))
    assert len(drawn) == 6
    for page, texts in drawn:
        for text, box in texts.items():
            assert all(page.contains(*corner) for corner in box.corners()), text
        for (one, box), (other, beside) in combinations(texts.items(), 2):
            assert not box.padded(-1).overlaps(beside), (one, other)


def test_long_names_stay_apart(drawn):
    run.sections(operated(LONG))
    waveforms, *_, cap = ({text.get_text() for text in texts} for _, texts in drawn)
    assert all(any(text.startswith(name) for text in waveforms) for name in LONG[:2])
    assert len({text.partition(" (")[0] for text in cap if text.startswith("a filler")}) == 9


def test_a_bad_channel_does_not_shape_the_map():
    results = operated()
    [waves] = results.waveforms
    mean = waves.target.mean.copy()
    mean[results.channels.names.index("Cz")] = 500.0
    wild = replace(results, waveforms=(replace(waves, target=replace(waves.target, mean=mean)),))
    blocks = run.sections(results)[1].blocks
    assert any("Left out as bad: Cz" in getattr(block, "caption", "") for block in blocks)
    assert run.sections(wild)[1].blocks == blocks


def test_latencies_of_controls_alone_get_no_empty_panel():
    trials = [
        replace(trial, latency_ms=400.0 if trial.role == "control" else None)
        for trial in operated().trials
    ]
    blocks = run.sections(replace(operated(), trials=trials))[1].blocks
    assert not any("latency" in block.caption for block in blocks if isinstance(block, Picture))
