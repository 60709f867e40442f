"""Draws sketches with vispy into a framebuffer that keeps all other pixels, and shows it."""

from collections.abc import Sequence

import numpy as np
from PySide6.QtGui import QImage, QOpenGLContext
from vispy import gloo
from vispy.gloo import gl
from vispy.gloo.context import FakeCanvas

from rtmon.arrays import Floats
from rtmon.display.drawing import fonts, mesh
from rtmon.display.drawing.fonts import Font
from rtmon.display.drawing.geometry import Rect
from rtmon.display.drawing.sketch import Label, Picture, Shapes, Sketch, Traces

_VERTEX_SHADER = """
uniform vec2 window;
attribute vec2 position;
attribute vec2 offset;
attribute vec3 shape;
attribute vec4 colour;
varying vec2 v_offset;
varying vec3 v_shape;
varying vec4 v_colour;
void main() {
    gl_Position = vec4(2.0 * position / window - 1.0, 0.0, 1.0);
    v_offset = offset;
    v_shape = shape;
    v_colour = colour;
}
"""
_FRAGMENT_SHADER = """
uniform sampler2D image;
varying vec2 v_offset;
varying vec3 v_shape;
varying vec4 v_colour;
void main() {%s}
"""
_SHAPE = """
    float outside = length(max(abs(v_offset) - v_shape.xy, 0.0)) - v_shape.z;
    gl_FragColor = vec4(v_colour.rgb, v_colour.a * clamp(0.5 - outside, 0.0, 1.0));
"""
# For the others, a vertex's offset is its place in the image.
_TRACES = """
    vec4 heights = texture2D(image, v_offset);
    vec2 ramps = (v_shape.z - heights.xw) / (heights.yz - heights.xw + vec2(1e-6, -1e-6));
    gl_FragColor = vec4(v_colour.rgb, clamp(min(ramps.x, ramps.y), 0.0, 1.0));
"""
_TEXT = "gl_FragColor = vec4(v_colour.rgb, pow(texture2D(image, v_offset).r, 0.8));"
_PICTURE = "gl_FragColor = texture2D(image, v_offset);"
_VERTEX = np.dtype(
    [("position", "f4", 2), ("offset", "f4", 2), ("shape", "f4", 3), ("colour", "f4", 4)]
)
_ATLAS_SIDE = 4096
_GL_BGRA, _GL_DRAW_FRAMEBUFFER = 0x80E1, 0x8CA9  # vispy names only those of OpenGL ES 2


class Framebuffer:
    """Pixels that last from frame to frame, as a window's own do not.

    They are stored like a window's, as BGRA with the top row first. Software OpenGL then shows
    them by copying memory, in a sixth of the time that Qt's `PartialUpdateBlit` takes.
    """

    def __init__(self) -> None:
        self.size = 0, 0
        self._texture, self._name = gl.glCreateTexture(), gl.glCreateFramebuffer()

    def resize(self, width: int, height: int) -> None:
        self.size, kind = (width, height), gl.GL_TEXTURE_2D
        gl.glBindTexture(kind, self._texture)
        gl.glTexParameteri(kind, gl.GL_TEXTURE_MIN_FILTER, gl.GL_NEAREST)
        gl.glTexImage2D(kind, 0, gl.GL_RGBA, _GL_BGRA, gl.GL_UNSIGNED_BYTE, (height, width))
        self.bind()
        gl.glFramebufferTexture2D(
            gl.GL_FRAMEBUFFER, gl.GL_COLOR_ATTACHMENT0, kind, self._texture, 0
        )

    def bind(self) -> None:
        gl.glBindFramebuffer(gl.GL_FRAMEBUFFER, self._name)

    def show(self) -> None:
        """Copy it to the window of the current context."""
        context, (width, height) = QOpenGLContext.currentContext(), self.size
        self.bind()
        gl.glBindFramebuffer(_GL_DRAW_FRAMEBUFFER, context.defaultFramebufferObject())
        context.extraFunctions().glBlitFramebuffer(
            *(0, height, width, 0), *(0, 0, width, height), gl.GL_COLOR_BUFFER_BIT, gl.GL_NEAREST
        )

    def image(self) -> QImage:
        self.bind()
        pixels = gl.glReadPixels(0, 0, *self.size, gl.GL_RGBA, gl.GL_UNSIGNED_BYTE)
        return QImage(pixels, *self.size, QImage.Format.Format_RGBX8888).copy()


class Renderer:
    """Make and use it while its context is current."""

    def __init__(self) -> None:
        self._canvas = FakeCanvas()  # vispy's way into a window that it did not open
        self._context = self._canvas.context
        self._programs = {
            kind: gloo.Program(_VERTEX_SHADER, _FRAGMENT_SHADER % kind)
            for kind in (_SHAPE, _TRACES, _TEXT, _PICTURE)
        }
        self._buffers = {kind: gloo.VertexBuffer(np.zeros(1, _VERTEX)) for kind in self._programs}
        self._atlas = _Atlas()
        self._picture = gloo.Texture2D(shape=(1, 1, 4))
        self._heights = gloo.Texture2D(shape=(1, 1, 4), internalformat="rgba16")
        self._programs[_TRACES]["image"] = self._heights
        self._programs[_TEXT]["image"] = self._atlas.texture
        self._programs[_PICTURE]["image"] = self._picture
        self.framebuffer = Framebuffer()

    def resize(self, width: int, height: int) -> None:
        """To that many pixels. All that was drawn is lost."""
        self.framebuffer.resize(width, height)
        for program in self._programs.values():
            program["window"] = width, height

    def draw(self, sketches: Sequence[Sketch]) -> None:
        """Draw `sketches` in order, over what the framebuffer holds."""
        gloo.context.set_current_canvas(self._canvas)
        self._canvas.flush()  # this binds framebuffer 0
        self.framebuffer.bind()
        self._context.set_viewport(0, 0, *self.framebuffer.size)
        self._context.set_state(blend=True, depth_test=False, scissor_test=True)
        self._context.set_blend_func("src_alpha", "one_minus_src_alpha", "zero", "one")
        for sketch in sketches:
            self._draw_sketch(sketch)
        self._context.set_state(scissor_test=False)
        self._canvas.flush()

    def _draw_sketch(self, sketch: Sketch) -> None:
        self._clip(sketch.rect, sketch.scale)
        self._context.clear(color=mesh.rgba(sketch.background), depth=False, stencil=False)
        for layer in sketch.layers:
            for item in layer.items:
                self._clip(item.clip if isinstance(item, Shapes) else sketch.rect, sketch.scale)
                if isinstance(item, Shapes):
                    self._draw_strips(_SHAPE, item.strips)
                elif isinstance(item, Traces):
                    self._heights.set_data(item.heights)
                    self._draw_strips(_TRACES, [item.hulls])
                else:
                    self._draw_picture(item, sketch.scale)
            self._clip(sketch.rect, sketch.scale)
            self._draw_labels(layer.labels, sketch.scale)

    def _draw_picture(self, picture: Picture, scale: float) -> None:
        self._picture.set_data(np.ascontiguousarray(picture.rgba))
        self._picture.interpolation = "linear" if picture.smooth else "nearest"
        where, whole = np.array([[picture.rect.in_pixels(scale)], [(0, 0, 1, 1)]])
        self._draw_strips(_PICTURE, [mesh.quads(where, whole, np.ones((1, 4)))])

    def _draw_labels(self, labels: Sequence[Label], scale: float) -> None:
        self._atlas.make_room()
        rows = []
        for text, rect, font, colour in labels:
            source, middle = self._atlas.find(text, font)
            left, top = round(rect.left * scale) - 1, round(rect.middle * scale - middle)
            rows.append((left, top, source.width, source.height, *source, *mesh.rgba(colour)))
        where, sources, colours = np.hsplit(np.reshape(rows, (-1, 12)), 3)
        self._draw_strips(_TEXT, [mesh.quads(where, sources / _ATLAS_SIDE, colours)])

    def _draw_strips(self, kind: str, strips: Sequence[Floats]) -> None:
        if any(len(strip) for strip in strips):
            self._buffers[kind].set_data(np.concatenate(strips).view(_VERTEX)[:, 0])
            self._programs[kind].bind(self._buffers[kind])
            self._programs[kind].draw("triangle_strip")

    def _clip(self, rect: Rect, scale: float) -> None:
        self._context.set_scissor(*rect.in_pixels(scale))


class _Atlas:
    """Lines of text, packed on the shelves of one texture as they are first needed."""

    def __init__(self) -> None:
        self.texture = gloo.Texture2D(shape=(_ATLAS_SIDE, _ATLAS_SIDE, 1))
        self._places: dict[tuple[str, Font], tuple[Rect, float]] = {}
        self._shelf = Rect(0, 0, 0, 0)

    def make_room(self) -> None:
        """Start afresh when half full, so that the next panel's text is sure to fit."""
        if self._shelf.bottom > _ATLAS_SIDE / 2:
            self._places.clear()
            self._shelf = Rect(0, 0, 0, 0)

    def find(self, text: str, font: Font) -> tuple[Rect, float]:
        """Where the text is in the texture, and the row of its middle."""
        if (text, font) not in self._places:
            coverage, middle = fonts.rasterise(text, font)
            coverage = np.ascontiguousarray(coverage[:, :_ATLAS_SIDE, None])
            height, width, _ = coverage.shape
            if self._shelf.right + width > _ATLAS_SIDE:
                self._shelf = Rect(0, self._shelf.bottom, 0, 0)
            place = Rect(self._shelf.right, self._shelf.top, width, height)
            self._shelf = Rect(0, place.top, place.right, max(self._shelf.height, height))
            self.texture.set_data(coverage, offset=(int(place.top), int(place.left)))
            self._places[text, font] = place, middle
        return self._places[text, font]
