"""The lead field by reciprocity: one solve for each electrode, whatever the number of sources."""

import hashlib
import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event
from typing import NamedTuple

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from rtmon import __version__
from rtmon.analysis.sources.fem.mesh import Mesh
from rtmon.analysis.sources.fem.solver import ConvergenceError, Solver
from rtmon.analysis.sources.fem.venant import venant_loads
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.analysis.sources.head.cache import cached
from rtmon.arrays import Floats, Ints
from rtmon.errors import InputError

_BLOCK = 8  # electrodes that are solved together
_THREADS = min(os.cpu_count() or 1, 4)  # more would only wait for the memory
_BYTES_PER_NODE = 900 + 600 * _THREADS
_BYTES_PER_GAIN = 40  # MNE's writer makes copies


class LeadField(NamedTuple):
    gain: Floats  # (electrodes, sources, 3) V per A·m, against the mean over the head's surface
    residuals: Floats  # (electrodes,) relative
    iterations: int  # of the slowest block
    n_nodes: int


def lead_field(
    volume: Volume,
    conductivities: Mapping[int, float],
    electrodes_mm: Floats,
    sources_mm: Floats,
    labels: Ints,
    resolution_mm: float,
    advance: Callable[[str], None] = lambda words: None,
) -> LeadField:
    """The EEG lead field of a label volume, from the cache if it was solved before.

    Parameters
    ----------
    volume, conductivities, resolution_mm
        As `Mesh` takes them.
    electrodes_mm : (electrodes, 3)
        Points on the head's surface, in world coordinates.
    sources_mm, labels : (sources, 3), (sources,)
        The dipoles' positions, and the tissue that each belongs to.
    advance
        Is told of each of `n_stages` stages.

    Returns
    -------
    LeadField
        For dipoles along the world's axes.

    References
    ----------
    Depuydt (2025), chapter 8.
    """

    def build(folder: Path) -> None:
        advance("Meshing")
        mesh = Mesh(volume, conductivities, resolution_mm)
        solved = _solve(mesh, volume.surface_mm, electrodes_mm, sources_mm, labels, advance)
        np.savez(folder / "gain.npz", **solved._asdict())

    settings = __version__, volume.labels.shape, sorted(conductivities.items()), resolution_mm
    key = hashlib.sha256(repr(settings).encode())
    for array in (volume.labels, volume.affine, electrodes_mm, sources_mm, labels):
        key.update(array.tobytes())
    with np.load(cached(f"fem-{key.hexdigest()[:16]}", build) / "gain.npz") as stored:
        counts = int(stored["iterations"]), int(stored["n_nodes"])
        return LeadField(stored["gain"], stored["residuals"], *counts)


def n_stages(n_electrodes: int) -> int:
    return 1 + math.ceil(n_electrodes / _BLOCK)


def check_memory(volume: Volume, resolution_mm: float, n_gains: int) -> None:
    """Refuse a model that the free memory cannot hold, and name a resolution that it can."""
    free = psutil.virtual_memory().available
    room = free - _BYTES_PER_GAIN * n_gains
    if room < free / 2:
        raise InputError(
            f"A lead field of {n_gains:,} values is too large for the {free / 1e9:.1f} GB of "
            "memory that are free. Give fewer dipoles, or a larger --spacing."
        )
    at_1_mm = _BYTES_PER_NODE * 1000 * sum(volume.volumes_ml.values())
    if (needed := at_1_mm / resolution_mm**3) > room:
        fitting = math.ceil(10 * (at_1_mm / room) ** (1 / 3) + 0.5) / 10
        raise InputError(
            f"At {resolution_mm:g} mm this head needs about {needed / 1e9:.1f} GB of memory, and "
            f"{room / 1e9:.1f} GB are free. Give --resolution {fitting:g} or more."
        )


def _solve(
    mesh: Mesh,
    surface_mm: Floats,
    electrodes_mm: Floats,
    sources_mm: Floats,
    labels: Ints,
    advance: Callable[[str], None],
) -> LeadField:
    loads = venant_loads(mesh, sources_mm, labels)
    contacts = mesh.on_scalp(electrodes_mm)
    # The current returns through the whole surface, whose mean thus becomes the reference.
    sink = mesh.on_scalp(surface_mm).mean(axis=0)[:, None]
    # One node is earthed to fix the potential's constant. No current takes that path.
    matrix, earth = mesh.stiffness.copy(), loads.indices[0]
    matrix[earth, earth] *= 2
    solver, stop = Solver(matrix), Event()

    def solve_block(first: int) -> tuple[Floats, Floats, int]:
        solution = solver.solve(contacts[first : first + _BLOCK].T.toarray("C") - sink, stop)
        return (loads @ solution.values).T, solution.residuals, solution.iterations

    blocks = []
    firsts = range(0, len(electrodes_mm), _BLOCK)
    with threadpool_limits(1), ThreadPoolExecutor(_THREADS) as pool:
        try:
            for first, block in zip(firsts, pool.map(solve_block, firsts), strict=True):
                blocks.append(block)
                advance(f"Solved {first + len(block[0])} of {len(electrodes_mm)} electrodes")
        except ConvergenceError as error:
            raise InputError(
                f"The solver did not converge: {error}. Bring any extreme --conductivity nearer "
                "to the others, or try another --resolution."
            ) from None
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    gains, residuals, iterations = zip(*blocks, strict=True)
    gain = np.concatenate(gains).reshape(len(electrodes_mm), -1, 3)
    return LeadField(gain, np.concatenate(residuals), max(iterations), len(mesh.labels))
