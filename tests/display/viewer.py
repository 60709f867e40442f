"""A display without a window: real messages in, sketches out."""

import math

from rtmon.display.choices import Choices
from rtmon.display.link import Link
from rtmon.display.screen import Screen
from tests.support import free_address, wait_for


class Viewer(Screen):
    def __init__(self, address=None, size=(1600, 900), run=None, operate=False):
        """With `run`, it shows that one for good and listens to nobody."""
        super().__init__(Link(address or free_address(), operate=operate), Choices())
        self.resize(*size)
        if run:
            self.link.run, self.link.heard_at = run, math.inf

    def refresh(self):
        """Take in messages; returns the names of the panels that were drawn anew."""
        if self.link.heard_at != math.inf:
            self.poll()
        fresh = self.redraw() if self.has_changed() else []
        return {name for name, sketch in self.sketches.items() if sketch in fresh}

    def labels(self, panel):
        self.refresh()
        layers = self.sketches[panel].layers if panel in self.sketches else []
        return [label for layer in layers for label in layer.labels]

    def text(self, panel):
        return " ".join(label.text for label in self.labels(panel))

    def wait_to_read(self, panel, words):
        wait_for(lambda: words in self.text(panel))

    def wait_until_whole(self):
        wait_for(lambda: self.poll() or self.link.is_whole)
        self.refresh()
        return self

    def point_at(self, panel, words):
        label = next(label for label in self.labels(panel) if label.text == words)
        scale = self.sketches[panel].scale
        self.point(tuple(scale * value for value in label.rect.centre))
