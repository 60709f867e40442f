"""Text, measured and rasterised by Qt: any script, and sharp at any size."""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QFont, QFontMetricsF, QImage, QPainter

from rtmon.display import theme


class Font(NamedTuple):
    pixels: int
    bold: bool


@lru_cache(maxsize=8192)
def measure(text: str, font: Font) -> float:
    """The width in pixels."""
    return _metrics(font).horizontalAdvance(text)


@lru_cache(maxsize=2048)
def elide(text: str, font: Font, width: float) -> str:
    if measure(text, font) <= width:
        return text
    return _metrics(font).elidedText(text, Qt.TextElideMode.ElideRight, math.floor(width))


def wrap(text: str, font: Font, width: float, max_lines: int) -> list[str]:
    """Break at spaces. The last line holds all the rest, and may need eliding."""
    lines: list[str] = []
    for word in text.split():
        if lines and (len(lines) >= max_lines or measure(f"{lines[-1]} {word}", font) <= width):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return lines[:max_lines]


def rasterise(text: str, font: Font) -> tuple[NDArray[np.uint8], float]:
    """(height, width) coverage with a margin of 1, and the row at the middle of a capital."""
    metrics = _metrics(font)
    baseline = math.ceil(metrics.ascent()) + 1
    width, height = math.ceil(measure(text, font)) + 2, baseline + math.ceil(metrics.descent()) + 1
    image = QImage(width, height, QImage.Format.Format_Alpha8)
    image.fill(0)
    with QPainter(image) as painter:
        painter.setFont(_font(font))
        painter.drawText(QPointF(1, baseline), text)
    coverage = np.frombuffer(image.constBits(), np.uint8).reshape(height, -1)[:, :width]
    return coverage.copy(), baseline - metrics.capHeight() / 2


@cache
def _font(font: Font) -> QFont:
    made = QFont(theme.FAMILIES)
    made.setPixelSize(max(font.pixels, 1))
    made.setBold(font.bold)
    made.setStyleStrategy(QFont.StyleStrategy.NoSubpixelAntialias)
    made.setHintingPreference(QFont.HintingPreference.PreferVerticalHinting)
    return made


@cache
def _metrics(font: Font) -> QFontMetricsF:
    return QFontMetricsF(_font(font))
