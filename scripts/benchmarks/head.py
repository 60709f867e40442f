"""Measure `rtmon head` against exact solutions and MNE's BEM. See docs/benchmarks.md.

All parts take about 20 CPU-minutes and 7 GB. Run `--only speed` on an idle machine.
"""

import argparse
import json
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import psutil
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from rtmon.analysis.sources.fem import tissues
from rtmon.analysis.sources.fem.model import Inputs, Model, prepare
from rtmon.analysis.sources.fem.volume import Volume
from rtmon.analysis.sources.head.model import Head, forward_head, subject_head, template_head
from rtmon.analysis.sources.head.template import template_anatomy
from rtmon.analysis.sources.inverse.eloreta import eloreta_kernel
from rtmon.analysis.sources.trials import SourceTrials
from rtmon.analysis.sources.truth.comparison import compare_lead_fields, difference
from rtmon.arrays import Floats, Mask
from rtmon.channels.mne_info import write_fif
from rtmon.storage.table_writer import write_table
from scripts.benchmarks.realdata import print_table
from scripts.benchmarks.spheres import series_gain, sphere_volume, spiral

Rows = Iterator[Sequence[object]]

RADII_MM = (78, 80, 86, 92)
SHELLS = (tissues.GREY, tissues.CSF, tissues.COMPACT_BONE, tissues.SCALP)
CHARM_SHELLS = (tissues.WHITE, *SHELLS[:3], tissues.SPONGY_BONE, *SHELLS[2:])
ECCENTRICITIES = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98)  # of the brain's radius
N_DIPOLES = 100  # at each eccentricity, with three orientations each
TEMPLATE = Inputs(cap="biosemi64")
CRANIECTOMY = replace(TEMPLATE, defects=[["C3"]], diameters_mm=[70])


def sphere(folder: Path) -> Rows:
    """Four shells by resolution. Below 2 mm, the steps of 1 mm voxels set the error."""
    yield "Resolution; voxels (mm)", *(f"Eccentricity {each}" for each in ECCENTRICITIES)
    for resolution_mm, voxel_mm in ((4, 1), (3, 1), (2, 1), (1, 1), (1, 0.5)):
        volume = sphere_volume(RADII_MM, SHELLS, voxel_mm * np.eye(3))
        yield f"{resolution_mm}; {voxel_mm}", *_against_series(folder, volume, resolution_mm)


def voxels(folder: Path) -> Rows:
    """The same shells on other voxels, at the default resolution."""
    yield "Voxels (mm)", *(f"Eccentricity {each}" for each in ECCENTRICITIES)
    turn = Rotation.from_euler("xyz", (20, 35, 10), degrees=True).as_matrix()
    grids = {f"{side}": side * np.eye(3) for side in (2, 3, 4)}
    grids["0.9 × 0.9 × 3, mirrored and oblique"] = turn @ np.diag([-0.9, 0.9, 3])
    for name, axes_mm in grids.items():
        yield name, *_against_series(folder, sphere_volume(RADII_MM, SHELLS, axes_mm))
    radii_mm, shells = (75, 78, 80, 82, 84.5, 86.5, 92), CHARM_SHELLS
    model = _sphere_model(folder, sphere_volume(radii_mm, shells, np.eye(3)), ECCENTRICITIES)
    name = "1, with a cortex of 3 mm and three layers of bone"
    yield name, *_errors(model, model.solve().gain, radii_mm, shells)


def bem(folder: Path) -> Rows:
    """The template's three layers, against MNE's BEM of the same surfaces."""
    yield "Model", "Against the BEM of", "RDM% median (95th percentile)", "MAG% median (5th, 95th)"
    fem = {mm: _head(folder, prepare(replace(TEMPLATE, resolution_mm=mm))) for mm in (4, 2)}
    info = _info(fem[2])
    fine = subject_head(info, template_anatomy(), fem[2].forward["mri_head_t"], bem_grade=4)
    heads = {f"FEM, {mm} mm": head for mm, head in fem.items()}
    for name, head in (heads | {"BEM, 1280 triangles": template_head(info)}).items():
        mag, rdm = compare_lead_fields(fine, head).by_dipole
        spread = "{:+.1f} ({:+.1f}, {:+.1f})".format(*np.nanpercentile(mag, (50, 5, 95)))
        yield name, "5120 triangles", _median_and(rdm, 95), spread


def lesions(folder: Path) -> Rows:
    """How far the effect of a tumour and of a bone flap reaches, in the template."""
    yield "Lesion", "Sources", "Count", "RDM% median (largest)", "Absolute MAG% median (largest)"
    flap = prepare(replace(CRANIECTOMY, filling="bone-flap"))
    intact = flap.segmentation.volume
    ball = _ball(intact, (-42, -18, 42), 15) & intact.has(tissues.GREY)
    Volume(ball, intact.affine).write(folder / "tumour.nii.gz")
    tumour = prepare(replace(TEMPLATE, masks=[("tumour", folder / "tumour.nii.gz")]))
    for name, model in {"tumour, 30 mm": tumour, "bone flap, 70 mm": flap}.items():
        reference = _head(folder, model, intact=True)
        mag, rdm = compare_lead_fields(reference, _head(folder, model)).by_dipole
        distances = _from_lesion(model, reference)
        for low, high in ((0, 10), (10, 30), (30, 60), (60, 200)):
            rows = (low <= distances) & (distances < high)
            figures = _median_and(rdm[rows], 100), _median_and(np.abs(mag[rows]), 100)
            yield name, f"{low} to {high} mm away", rows.sum(), *figures


def localisation(folder: Path) -> Rows:
    """Sources under a craniectomy, simulated on a finer mesh with other conductivities."""
    yield "Inverted with", "Sources", "Dipole fit, mm", "eLORETA, mm", "Fitted moment ÷ true"
    rng = np.random.default_rng(0)
    unlike = ["bone=0.0075", "missing-bone=0.33"]
    true_model = prepare(replace(CRANIECTOMY, resolution_mm=1.5, conductivities=unlike))
    placed = true_model.electrodes.positions_mm + rng.normal(0, 2, (64, 3))
    electrodes = true_model.electrodes._replace(positions_mm=placed)
    truth = _head(folder, replace(true_model, electrodes=electrodes))
    under = (_from_lesion(true_model, truth) < 25) & (truth.cortex.regions >= 0)
    signals = truth.gain[:, under]
    signals = signals + rng.normal(0, 0.1 * signals.std(axis=0), signals.shape)
    signals -= signals.mean(axis=0)
    for name, inputs in {"the intact head": TEMPLATE, "the head with it": CRANIECTOMY}.items():
        head = _head(folder, prepare(inputs))
        fitted, moments = _dipole_fit(head, signals)
        noise = mne.EpochsArray(
            rng.normal(0, 1e-6, (40, 64, 100)), _info(head), tmin=-0.3, event_id={"target": 1}
        )
        peaks = np.abs(eloreta_kernel(SourceTrials.from_epochs(noise, head)) @ signals).argmax(0)
        errors = (
            1000 * np.linalg.norm(head.cortex.positions[at] - truth.cortex.positions[under], axis=1)
            for at in (fitted, peaks)
        )
        yield name, under.sum(), *(_median_and(each, 90) for each in (*errors, moments))


def titanium(folder: Path) -> Rows:
    """A plate in the craniectomy at its true contrast, and a thin shell with an exact solution."""
    yield "Model", "Iterations", "Largest residual", "Result"
    plate = replace(CRANIECTOMY, filling="titanium", cap="biosemi16")
    true, weaker = (
        prepare(replace(plate, conductivities=own)).solve() for own in ([], ["titanium=1e4"])
    )
    rdm = difference(true.gain - true.gain.mean(0), weaker.gain - weaker.gain.mean(0)).rdm.max()
    result = f"RDM against 10,000 S/m up to {rdm:.2g}%"
    yield "70 mm plate", true.iterations, f"{true.residuals.max():.0e}", result
    radii_mm, shells = (39, 40, *RADII_MM), (tissues.WHITE, tissues.TITANIUM, *SHELLS)
    model = _sphere_model(folder, sphere_volume(radii_mm, shells, np.eye(3)), (0.7, 0.9))
    solved = model.solve()
    result = "; ".join(_errors(model, solved.gain, radii_mm, shells))
    yield "1 mm shell in the brain", solved.iterations, f"{solved.residuals.max():.0e}", result


def speed(folder: Path) -> Rows:
    """The whole command, on a 256³ volume with as much tissue as a head with its neck."""
    yield "Electrodes", "Nodes", "Sources", "Wall time (s)", "Peak memory (GB)"
    radii_mm, shells = (85, 89, 91, 93, 96, 98, 105), CHARM_SHELLS
    volume = sphere_volume(radii_mm, shells, np.eye(3))
    margin = (256 - len(volume.labels)) // 2
    affine = volume.affine.copy()
    affine[:3, 3] -= margin
    volume = Volume(np.pad(volume.labels, margin), affine)
    volume.write(folder / "head.nii.gz")
    _write_electrodes(folder / "cap.tsv", spiral(200)[:128] * radii_mm[-1])
    command = [sys.executable, "-m", "rtmon", "head", "head.nii.gz", "--electrodes", "cap.tsv"]
    masks = {
        "tumour": _ball(volume, (-50, 0, 45), 15),
        "flap": _ball(volume, (-70, 0, 63), 35),
        "titanium": _ball(volume, (-90, 0, 38), 8) & volume.has(tissues.SCALP),
    }
    for name, mask in masks.items():
        Volume(mask, affine).write(folder / f"{name}.nii.gz")
        command += ["--mask", f"{name}={name}.nii.gz"]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([*command, "--out", "timed"], cwd=folder, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.02)
    seconds = time.perf_counter() - start
    record = json.loads((folder / "timed" / "head.json").read_text(encoding="utf-8"))
    sizes = len(record["electrodes"]), record["solver"]["nodes"], record["sources"]["count"]
    yield *sizes, f"{seconds:.0f}", f"{peak / 1e9:.1f}"


def _sphere_model(
    folder: Path, volume: Volume, eccentricities: Sequence[float], resolution_mm: float = 2
) -> Model:
    directions = Rotation.random(N_DIPOLES, 0).apply([0, 0, 1])
    dipoles = np.concatenate([each * RADII_MM[0] * directions for each in eccentricities])
    paths = [folder / name for name in ("sphere.nii.gz", "electrodes.tsv", "dipoles.tsv")]
    volume.write(paths[0])
    _write_electrodes(paths[1], spiral(32) * RADII_MM[-1])
    write_table(paths[2], "xyz", dipoles)
    return prepare(Inputs(*paths[:2], dipoles=paths[2], resolution_mm=resolution_mm))


def _against_series(folder: Path, volume: Volume, resolution_mm: float = 2) -> list[str]:
    model = _sphere_model(folder, volume, ECCENTRICITIES, resolution_mm)
    return _errors(model, model.solve().gain, RADII_MM, SHELLS)


def _errors(
    model: Model, gain: Floats, radii_mm: Sequence[float], shells: Sequence[int]
) -> list[str]:
    """For each eccentricity, the median and largest RDM% and the median MAG%."""
    conductivities = [tissues.TISSUES[label].mccann for label in shells]
    places = model.electrodes.positions_mm, model.sources.positions_mm
    exact = series_gain(*places, radii_mm, conductivities)
    mag, rdm = difference(exact - exact.mean(axis=0), gain - gain.mean(axis=0))
    groups = zip(rdm.reshape(-1, 3 * N_DIPOLES), mag.reshape(-1, 3 * N_DIPOLES), strict=True)
    return [f"{np.median(r):.2f} ({r.max():.1f}) / {np.median(m):+.1f}" for r, m in groups]


def _head(folder: Path, model: Model, *, intact: bool = False) -> Head:
    write_fif(folder / "head-fwd.fif", model.forward(model.solve(intact=intact)))
    return forward_head(folder / "head-fwd.fif")


def _info(head: Head) -> mne.Info:
    places = {each["ch_name"]: each["loc"][:3] for each in head.forward["info"]["chs"]}
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    return mne.create_info(head.channels, 250.0, "eeg").set_montage(montage)


def _dipole_fit(head: Head, signals: Floats) -> tuple[Floats, Floats]:
    """The source whose free dipole explains each of (channels, n) best, and its moment."""
    gain = head.forward["sol"]["data"].astype(float)
    gain = (gain - gain.mean(axis=0)).T.reshape(len(head.cortex), 3, -1).mT
    best = np.linalg.norm(np.linalg.qr(gain).Q.mT @ signals, axis=1).argmax(axis=0)
    moments = np.linalg.pinv(gain[best]) @ signals.T[..., None]
    return best, np.linalg.norm(moments, axis=(1, 2))


def _from_lesion(model: Model, head: Head) -> Floats:
    lesion = model.volume.to_world(np.argwhere(model.volume.has(*tissues.MASKS)))
    return KDTree(lesion).query(1000 * head.cortex.positions)[0]


def _ball(volume: Volume, centre_mm: Sequence[float], radius_mm: float) -> Mask:
    """On a volume with voxels of 1 mm."""
    steps = np.ix_(*map(np.arange, volume.labels.shape))
    centre = volume.to_voxels(np.array(centre_mm, float))
    return sum((step - at) ** 2 for step, at in zip(steps, centre, strict=True)) < radius_mm**2


def _write_electrodes(path: Path, positions_mm: Floats) -> None:
    rows = ((f"E{number}", *place) for number, place in enumerate(positions_mm, start=1))
    write_table(path, ("name", *"xyz"), rows)


def _median_and(values: Floats, percentile: float) -> str:
    return "{:.1f} ({:.1f})".format(*np.nanpercentile(values, (50, percentile)))


PARTS = {
    part.__name__: part for part in (sphere, voxels, bem, lesions, localisation, titanium, speed)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parts = parser.parse_args().only
    mne.set_log_level("error")
    print("Against spheres: median RDM% (largest) / median MAG%. RDM% is 50 × the norm.")
    with TemporaryDirectory() as folder:
        os.environ["RTMON_CACHE_DIR"] = folder  # so that everything is really solved
        for name in parts:
            print(f"\n{name}: {PARTS[name].__doc__}")
            rows = PARTS[name](Path(folder))
            print_table(next(rows), rows)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
