"""The picture by which a head's alignment is checked, and the page that describes the head."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from rtmon.analysis.sources.fem import tissues
from rtmon.analysis.sources.fem.points import Electrodes
from rtmon.analysis.sources.fem.slices import PLANES, draw_slices
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.arrays import Floats
from rtmon.report import figures
from rtmon.report.page import Block, Callout, Facts, Picture, Section, Table, write_page
from rtmon.storage.folder import atomically

_NEAR_SLICE_MM = 6.0
_BETWEEN_NAMES_MM = 24.0
_VISIBLE_MM = 95.0  # the depth of a view, about half a head
# The directions of the picture's right and top; the viewer looks against their cross product.
_VIEWS = {
    "From the left": ((0, -1, 0), (0, 0, 1)),
    "From above, nose up": ((1, 0, 0), (0, 1, 0)),
    "From the right": ((0, 1, 0), (0, 0, 1)),
}
_CAPTION = (
    "The electrodes as given, with the masks beneath them; then slices through each mask, or "
    f"through the sources' centre, with the electrodes within {_NEAR_SLICE_MM:g} mm of the slice "
    "and the sources within half that."
)


def draw_alignment(
    path: Path, volume: Volume, electrodes: Electrodes, sources_mm: Floats
) -> Picture:
    """Draw tissues, masks, electrodes and sources, and write them to a PNG file."""
    masks = {
        label: volume.to_world(np.argwhere(volume.has(label)))
        for label in volume.volumes_ml
        if label in tissues.MASKS
    }
    centres = [_central(points) for points in masks.values() or [sources_mm]]
    with figures.new_figure(2.4 * (1 + len(centres)) + 0.4) as figure:
        outside, *rows = figure.subplots(1 + len(centres), 3)
        for axes, (title, view) in zip(outside, _VIEWS.items(), strict=True):
            _draw_view(axes, np.array(view), volume, masks, electrodes)
            axes.set_title(title)
        for panels, centre in zip(rows, centres, strict=True):
            draw_slices(panels, volume, centre)
            _mark(panels, electrodes.positions_mm, centre, _NEAR_SLICE_MM, s=9, c=figures.INK)
            _mark(panels, sources_mm, centre, _NEAR_SLICE_MM / 2, s=1.5, c="#053061")
        _legend(figure, volume)
        with atomically(path) as draft:
            figure.savefig(draft, dpi=200)
        return figures.picture(figure, _CAPTION, raster=True)


def write_report(path: Path, record: Mapping[str, Any], alignment: Picture) -> None:
    """Write the page from the content of head.json."""
    sources, solver = record["sources"], record["solver"]
    facts = {
        "Electrodes": f"{len(record['electrodes'])}, moved up to "
        f"{max(each['moved_mm'] for each in record['electrodes']):.1f} mm onto the scalp",
        "Sources": f"{sources['count']} ({sources['kind']}); left out: {sources['in_lesions']} in "
        f"lesions, {sources['outside_brain']} outside the brain",
        "Mesh": f"{solver['nodes']:,} nodes, {record['resolution_mm']:g} mm apart",
        "Skull": f"{record['leaks_mended']} leaks mended; {len(record['openings_mm'])} wider "
        "openings in the segmentation left as they are",
        "Solver": f"relative residuals up to {max(solver['residuals']):.1g}, in up to "
        f"{solver['iterations']} iterations",
    }
    rows = [
        (each["label"], each["name"], f"{each['volume_ml']:.1f}", f"{each['s_per_m']:g}")
        for each in record["tissues"]
    ]
    notes: list[Block] = [Callout(note, tone="warning") for note in record["warnings"]]
    table = Table(("Label", "Tissue", "Volume (ml)", "Conductivity (S/m)"), rows)
    sections = [Section("Alignment", [*notes, alignment]), Section("Model", [Facts(facts), table])]
    write_page(path, "Finite-element head", str(record["inputs"]["tissues"]), sections)


def _central(points: Floats) -> Floats:
    """The point nearest to their mean, which itself may lie outside a curved flap."""
    return np.asarray(points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])


def _draw_view(
    axes: Axes, view: Floats, volume: Volume, masks: dict[int, Floats], electrodes: Electrodes
) -> None:
    towards = np.cross(*view)
    levels = volume.surface_mm @ towards
    horizon = levels.max() - min(_VISIBLE_MM, np.ptp(levels) / 2)
    dots: dict[str, Any] = {"s": 1.5, "linewidths": 0, "marker": "s"}
    axes.scatter(*view @ volume.surface_mm.T, color="#E9EBEF", **dots)
    for label, points in masks.items():
        near = points[points @ towards > horizon]
        axes.scatter(*view @ near.T, color=tissues.tissue_colour(label), **dots)
    named = np.zeros((0, 2))
    heights = electrodes.positions_mm @ towards
    rows = np.flatnonzero(heights > horizon - _NEAR_SLICE_MM)  # with the midline's
    places = electrodes.positions_mm[rows] @ view.T
    axes.scatter(places[:, 0], places[:, 1], s=5, color=figures.INK, linewidths=0)
    names = [figures.label(electrodes.names[row], 8) for row in rows]
    # The shortest first, as those are the 10-20 sites.
    for name, place in sorted(zip(names, places, strict=True), key=lambda each: len(each[0])):
        if (np.linalg.norm(named - place, axis=1) > _BETWEEN_NAMES_MM).all():
            named = np.vstack([named, place])
            axes.annotate(name, place, (0, 2), textcoords="offset points", ha="center", size=6)
    axes.set_aspect("equal")
    axes.set_axis_off()


def _mark(panels: list[Axes], points: Floats, centre: Floats, reach: float, **style: Any) -> None:
    for axes, plane in zip(panels, PLANES, strict=True):
        near = points[np.abs(points[:, plane.normal] - centre[plane.normal]) <= reach]
        axes.scatter(near[:, plane.across], near[:, plane.up], linewidths=0, **style)


def _legend(figure: Figure, volume: Volume) -> None:
    patches = [
        Patch(
            facecolor=tissues.tissue_colour(label),
            edgecolor="grey",
            linewidth=0.4,
            label=tissues.tissue_name(label),
        )
        for label in volume.volumes_ml
    ]
    figure.legend(handles=patches, loc="outside lower center", ncols=6)
