"""Figures of sources and networks, drawn without OpenGL."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from nibabel import freesurfer
from scipy.spatial import KDTree

from rtmon.analysis.sources.decoding.course import Decoding
from rtmon.analysis.sources.fem.slices import PLANES, draw_slices
from rtmon.analysis.sources.head.cortex import read_surface, template_cortex
from rtmon.analysis.sources.head.grid import Grid
from rtmon.analysis.sources.head.space import SourceSpace
from rtmon.analysis.sources.head.template import template_anatomy
from rtmon.analysis.sources.regions import (
    COLUMNS,
    FRONT_TO_BACK,
    HEMISPHERES,
    LOBE_OF_REGION,
    LOBES,
    REGIONS,
    ROWS,
)
from rtmon.analysis.sources.trials import Span
from rtmon.arrays import Floats, Ints, Mask
from rtmon.erp.significance import ALPHA
from rtmon.report import figures, palette
from rtmon.report.page import Picture

# The hemisphere, and whether it is seen from the left (-1) or the right.
_VIEWS = {
    "Left, lateral": (0, -1),
    "Left, medial": (0, 1),
    "Right, medial": (1, -1),
    "Right, lateral": (1, 1),
}
_HEIGHT, _WIDTH = 180, 256  # pixels of a view
_ROW_IN = 1.05
_SAMPLES = 9  # along a triangle's side: enough to leave no pixel out

_SLICE_ROW_IN = 1.6
_PIXEL_MM = 1.0
_LUMINANCE = np.array([[0.3], [0.59], [0.11]])

_COLUMNS = 3

_POSITIVE = LinearSegmentedColormap.from_list("positive", palette.VOLTAGE[3:])
_MOST_EDGES = 60
_LOBE_GAP = 0.6  # in regions


class _View(NamedTuple):
    covered: Mask  # (height, width)
    sources: Ints  # (covered pixels, 3) of the template, nearest to each
    weights: Floats  # their shares
    light: Floats  # (covered pixels,) from 0 to 1
    grey: Floats  # sulci are darker


def source_maps(
    maps: Mapping[str, tuple[SourceSpace, Floats]], unit: str, caption: str, least: float = 0.0
) -> Picture:
    """A row for each (sources,) map, all on one colour scale.

    A map on the cortex has four views of the template's, and one on a grid three slices through
    its peak. The scale reaches at least ±`least`, so that noise is not blown up to look like a
    finding. The medial wall stays blank.
    """
    shown = [_as_drawn(*each) for each in maps.values()]
    end = max(figures.limit(np.concatenate([values for _, values in shown]), 99.9), least)
    heights = [_SLICE_ROW_IN if isinstance(space, Grid) else _ROW_IN for space, _ in shown]
    height = 0.25 + sum(heights)
    with figures.new_figure(height) as figure:
        figure.set_layout_engine("none")  # the automatic one cuts labels beside fixed shapes
        frame = {"left": 0.135, "right": 0.88, "bottom": 0, "top": 1 - 0.25 / height, "hspace": 0}
        rows = figure.subplots(len(maps), squeeze=False, height_ratios=heights, gridspec_kw=frame)
        for (axes,), name, (space, values) in zip(rows, maps, shown, strict=True):
            axes.set(xticks=[], yticks=[], frame_on=False)
            axes.set_ylabel(name, rotation=0, ha="right", va="center")
            if isinstance(space, Grid):
                _draw_grid(axes, space, np.nan_to_num(values) / end)
            else:
                _draw_cortex(axes, np.nan_to_num(values) / end, is_first=axes is rows[0, 0])
        beside = figure.add_axes((0.888, 0.5 - 0.55 / height, 0.012, 0.95 / height))
        scale = ScalarMappable(Normalize(-end, end), figures.DIVERGING)
        figure.colorbar(scale, beside, label=unit).ax.spines["outline"].set_visible(False)
        if _SLICE_ROW_IN in heights:
            caption += " The slices meet at the row's peak, and any lesion is dark grey."
        return figures.picture(figure, caption, raster=True)


def _as_drawn(space: SourceSpace, values: Floats) -> tuple[SourceSpace, Floats]:
    if isinstance(space, Grid):
        return space, values
    template = template_cortex()
    return template, template.without_wall(space.carry(values, template))


def _draw_cortex(axes: Axes, values: Floats, is_first: bool) -> None:
    views = [_paint(_view(*view), values) for view in _VIEWS.values()]
    axes.imshow(np.hstack(views), extent=(0, len(views), 0, _HEIGHT / _WIDTH))
    if is_first:
        axes.set_xticks(np.arange(len(_VIEWS)) + 0.5, list(_VIEWS))
        axes.tick_params(length=0, labeltop=True, labelbottom=False)


def _draw_grid(axes: Axes, grid: Grid, values: Floats) -> None:
    """Values between -1 and 1 on three slices."""
    through = 1000 * grid.positions[grid.peak(values)]
    panels = [axes.inset_axes((n / len(PLANES), 0, 0.32, 0.86)) for n in range(len(PLANES))]
    draw_slices(panels, grid.background, through)
    for panel, plane in zip(panels, PLANES, strict=True):
        (tissues,) = panel.get_images()  # in grey, or a red or blue lesion would pass for a value
        tissues.set_data(np.repeat(np.asarray(tissues.get_array()) @ _LUMINANCE, 3, axis=2))
        extent = (*panel.get_xlim(), *panel.get_ylim())
        across, up = (
            np.arange(a + _PIXEL_MM / 2, b, _PIXEL_MM) for a, b in (extent[:2], extent[2:])
        )
        points = np.tile(through, (len(up), len(across), 1))
        points[..., plane.across], points[..., plane.up] = np.meshgrid(across, up)
        pixels = np.r_[values, 0][grid.at(points / 1000)]
        image = figures.DIVERGING((pixels + 1) / 2)
        image[..., 3] = _opacity(pixels)
        panel.imshow(image, origin="lower", extent=extent, interpolation="nearest")


def _opacity(values: Floats) -> Floats:
    """Values near zero let the anatomy show."""
    return np.asarray(np.clip((np.abs(values) - 0.2) / 0.25, 0, 1))


def _paint(view: _View, values: Floats) -> Floats:
    """(height, width, 3) from values between -1 and 1."""
    pixels = np.sum(values[view.sources] * view.weights, axis=1)
    opacity = _opacity(pixels)[:, None]
    colours = figures.DIVERGING((pixels + 1) / 2)[:, :3]
    image = np.ones((_HEIGHT, _WIDTH, 3))
    blend = opacity * colours + (1 - opacity) * view.grey[:, None]
    image[view.covered] = blend * view.light[:, None]
    return image


@cache
def _view(hemisphere: int, seen_from: int) -> _View:
    anatomy, side = template_anatomy(), HEMISPHERES[hemisphere]
    points, triangles = read_surface(anatomy, f"{side}.inflated")
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    corners = points[triangles]
    faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals = np.zeros_like(points)
    np.add.at(normals, triangles, faces[:, None])
    facing = np.abs(normals[:, 0]) / np.linalg.norm(normals, axis=1)
    triangles = triangles[seen_from * faces[:, 0] > 0]

    zoom = 0.96 * min(_WIDTH / np.ptp(points[:, 1]), _HEIGHT / np.ptp(points[:, 2]))
    shares = np.array(
        [(a, b, _SAMPLES - a - b) for a in range(_SAMPLES + 1) for b in range(_SAMPLES + 1 - a)]
    ) / float(_SAMPLES)
    depth, across, up = (shares @ points[triangles]).reshape(-1, 3).T
    rows = (_HEIGHT / 2 - zoom * up).astype(int)
    columns = (_WIDTH / 2 + seen_from * zoom * across).astype(int)
    nearest_first = np.argsort(-seen_from * depth)
    pixels, first = np.unique((rows * _WIDTH + columns)[nearest_first], return_index=True)
    triangle, sample = np.divmod(nearest_first[first], len(shares))
    covered = np.zeros((_HEIGHT, _WIDTH), bool)
    covered.flat[pixels] = True

    def at_pixels(values: Floats) -> Floats:
        return np.asarray(np.einsum("pk,pk...->p...", shares[sample], values[triangles[triangle]]))

    cortex = template_cortex()
    own = np.flatnonzero(cortex.hemispheres == hemisphere)
    on_sphere = at_pixels(read_surface(anatomy, f"{side}.sphere.reg")[0] / 100)
    distances, nearest = KDTree(cortex.registered[own]).query(on_sphere, k=4)
    weights = distances[:, 3:] - distances[:, :3] + 1e-9  # falls to 0 as a source drops out
    sulci = at_pixels(freesurfer.read_morph_data(anatomy / "surf" / f"{side}.sulc"))
    return _View(
        covered,
        own[nearest[:, :3]],
        weights / weights.sum(axis=1, keepdims=True),
        0.72 + 0.28 * at_pixels(facing),
        0.85 - 0.07 * np.tanh(6 * sulci),
    )


def role_courses(
    panels: Mapping[str, Mapping[str, Floats]], times: Floats, span: Span, unit: str, caption: str
) -> Picture:
    """Titled panels, each with a (times,) course for every role."""
    columns = min(len(panels), _COLUMNS)
    rows = -(-len(panels) // columns)
    with figures.new_figure(0.6 + 1.45 * rows) as figure:
        first = None
        for number, (title, courses) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(rows, columns, number, sharey=first)
            first = first or axes
            for role, course in courses.items():
                figures.trace(axes, times, course, None, palette.ROLES[role], role)
            figures.time_axis(axes, times, span)
            axes.set(title=title, ylabel=unit if (number - 1) % columns == 0 else "")
            if number <= len(panels) - columns:
                axes.set_xlabel("")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=2)
        return figures.picture(figure, caption)


def decoding_courses(bands: Mapping[str, Decoding], times: Floats) -> Picture:
    """Each band's scores over time, with its threshold and its significant runs."""
    with figures.new_figure(0.5 + 1.1 * len(bands)) as figure:
        rows = figure.subplots(len(bands), 1, sharex=True, squeeze=False)[:, 0]
        for axes, (band, decoding) in zip(rows, bands.items(), strict=True):
            figures.trace(axes, times, decoding.auc, None, figures.INK, band)
            if decoding.testable:
                axes.axhline(decoding.threshold, color=palette.NEUTRAL, ls="--", linewidth=0.8)
            else:
                axes.set_title("Not testable", loc="right")
            for run in decoding.runs:
                edges = 1000 * (np.array([run.start, run.end]) + np.diff(times[:2]) * [-0.5, 0.5])
                solid = run.p_corrected <= ALPHA
                axes.axvspan(*edges, color=palette.EVIDENCE, alpha=0.8 if solid else 0.2, lw=0)
            figures.time_axis(axes, times, level=0.5)
            axes.set(ylabel=f"{band}\nAUC", ylim=(-0.03, 1.03))
            axes.label_outer()
        return figures.picture(
            figure,
            "Decoding target from control in unseen subjects. Times above the dashed threshold "
            "were tested. Violet marks runs of 10 ms or more with p ≤ 0.05: dark where they hold "
            "after correction for all times, and pale where they do not.",
        )


def circles(networks: Mapping[str, tuple[Floats, str]], caption: str) -> Picture:
    """Up to two titled networks, each (2278,) weights and a colour. The 60 strongest are drawn."""
    places = np.arange(FRONT_TO_BACK.shape[1]) + _LOBE_GAP * LOBE_OF_REGION[FRONT_TO_BACK[0]] + 1
    angles = np.empty(len(REGIONS))
    angles[FRONT_TO_BACK] = np.pi / 2 + np.outer([1, -1], np.pi * places / (places[-1] + 1))
    nodes = np.c_[np.cos(angles), np.sin(angles)]
    along = np.linspace(0, 1, 24)[:, None]
    with figures.new_figure(3.7) as figure:
        row = figure.subplots(1, len(networks), squeeze=False)[0]
        for axes, (title, (weights, colour)) in zip(row, networks.items(), strict=True):
            weights = np.nan_to_num(weights)
            edges = np.argsort(weights)[-_MOST_EDGES:]
            edges = edges[weights[edges] > 0]
            # Quadratic Bézier curves that bend towards the centre.
            arcs = [(1 - along) ** 2 * nodes[ROWS[e]] + along**2 * nodes[COLUMNS[e]] for e in edges]
            widths = np.linspace(0.4, 1.3, len(edges))
            axes.add_collection(LineCollection(arcs, colors=colour, linewidths=widths, alpha=0.75))
            linked = np.isin(np.arange(len(REGIONS)), [ROWS[edges], COLUMNS[edges]])
            inks = [figures.INK if has_edge else palette.NEUTRAL for has_edge in linked]
            axes.scatter(*nodes.T, s=5, c=inks, linewidths=0, zorder=3)
            _name_nodes(axes, angles, inks)
            axes.text(0, 1.8, title, ha="center")
            axes.set(xlim=(-1.85, 1.85), ylim=(-1.75, 1.95), aspect="equal")
            axes.set_axis_off()
        where = " The left hemisphere is on the left, and the front at the top."
        return figures.picture(figure, caption + where)


def matrices(networks: Mapping[str, Floats], unit: str, caption: str) -> Picture:
    """Titled (68, 68) matrices on one scale, three to a row, ordered by hemisphere and lobe."""
    order = FRONT_TO_BACK.ravel()
    lobes = LOBE_OF_REGION[order]
    borders = np.r_[0, np.flatnonzero(np.diff(lobes)) + 1, len(order)]
    middles = (borders[:-1] + borders[1:]) / 2
    ticks = [f"{side}{lobe[0].upper()}" for side in "lr" for lobe in LOBES]
    values = np.array(list(networks.values()))
    end = figures.limit(values, 99.5)
    low, colours = (-end, figures.DIVERGING) if np.nanmin(values) < 0 else (0, _POSITIVE)
    columns = min(len(networks), 3)
    rows = -(-len(networks) // columns)
    with figures.new_figure(0.15 + 2.2 * rows) as figure:
        for number, (title, matrix) in enumerate(networks.items(), 1):
            axes = figure.add_subplot(rows, columns, number, title=title)
            extent = (0, len(order), len(order), 0)
            image = axes.imshow(
                matrix[np.ix_(order, order)], colours, vmin=low, vmax=end, extent=extent
            )
            axes.set_xticks(middles, ticks, size=6)
            axes.set_yticks(middles, ticks, size=6)
            axes.tick_params(length=0)
            for draw in (axes.hlines, axes.vlines):
                draw(borders, 0, len(order), color=figures.INK, linewidth=0.3)
        figure.colorbar(
            image, ax=figure.axes, label=unit, shrink=0.8 / rows, pad=0.02, panchor=False
        )
        key = " l and r: left and right. F, C, T, P, O: " + ", ".join(LOBES) + "."
        return figures.picture(figure, caption + key, raster=True)


def lobe_tables(tables: Mapping[str, Floats], caption: str) -> Picture:
    """Titled (5, 5) summaries, with their numbers."""
    end = figures.limit(np.array(list(tables.values())))
    with figures.new_figure(2.3) as figure:
        row = figure.subplots(1, len(tables), squeeze=False, sharey=True)[0]
        for axes, (title, table) in zip(row, tables.items(), strict=True):
            lower = np.where(np.tri(len(LOBES), dtype=bool), table, np.nan)
            axes.imshow(lower, figures.DIVERGING.with_extremes(bad="white"), vmin=-end, vmax=end)
            for y, x in np.argwhere(np.isfinite(lower)):
                ink = "white" if abs(lower[y, x]) > 0.6 * end else figures.INK
                axes.text(x, y, f"{lower[y, x]:z.2f}", ha="center", va="center", size=6, color=ink)
            axes.set_xticks(range(len(LOBES)), LOBES, rotation=35, ha="right")
            axes.set_yticks(range(len(LOBES)), LOBES)
            axes.tick_params(length=0)
            axes.set(title=title, frame_on=False)
        return figures.picture(figure, caption)


def _name_nodes(axes: Axes, angles: Floats, inks: list[str]) -> None:
    for name, angle, ink in zip(REGIONS, angles, inks, strict=True):
        on_left = np.cos(angle) < 0
        axes.text(
            1.04 * np.cos(angle),
            1.04 * np.sin(angle),
            name[:-3],
            rotation=np.degrees(angle) + 180 * on_left,
            rotation_mode="anchor",
            ha="right" if on_left else "left",
            va="center",
            size=5,
            color=ink,
        )
