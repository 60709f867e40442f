"""Lead fields of small spheres, against their exact series."""

import threading

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtmon.analysis.sources.fem import solver, tissues
from rtmon.analysis.sources.fem.leadfield import lead_field
from rtmon.analysis.sources.fem.points import onto_surface
from rtmon.analysis.sources.fem.refinement import mend_leaks, refined
from rtmon.analysis.sources.fem.tissues import COMPACT_BONE, CSF, GREY, SCALP, TITANIUM, WHITE
from rtmon.analysis.sources.truth.comparison import difference
from rtmon.errors import InputError
from scripts.benchmarks.spheres import series_gain, sphere_volume, spiral

RADII, SHELLS = (30, 33, 39, 45), (GREY, CSF, COMPACT_BONE, SCALP)
ELECTRODES = 45 * spiral(16)
DIPOLES = 24 * spiral(20)[:, [2, 0, 1]]
OBLIQUE = Rotation.from_euler("xyz", (20, 35, 10), degrees=True).as_matrix()


def solve(volume, resolution=2.0, dipoles=DIPOLES, **options):
    conductivities = tissues.conductivities(list(volume.volumes_ml), "mccann", {})
    on_scalp = onto_surface(volume, ELECTRODES)
    labels = volume.at(dipoles)
    return lead_field(volume, conductivities, on_scalp, dipoles, labels, resolution, **options)


def errors(gain, radii=RADII, shells=SHELLS, dipoles=DIPOLES):
    """Median MAG% and RDM%, with no re-referencing: both are against the surface's mean."""
    conductivities = [tissues.TISSUES[label].mccann for label in shells]
    return np.median(
        difference(series_gain(ELECTRODES, dipoles, radii, conductivities), gain), (1, 2)
    )


def test_the_series_agrees_with_a_closed_form_and_with_mnes_sphere():
    central = series_gain(ELECTRODES, np.array([[0, 0, 1e-6]]), (20, 45), (0.3, 0.3))[:, 0]
    assert central == pytest.approx(3 * spiral(16) / (4 * np.pi * 0.3 * 0.045**2), abs=1e-3)

    radii, sigmas = 45 * np.array([0.9, 0.92, 0.97, 1]), (0.33, 1.0, 0.004, 0.33)  # MNE's own
    names = [f"E{n}" for n in range(16)]
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model((0, 0, 0), 0.045)
        places = dict(zip(names, ELECTRODES / 1000, strict=True))
        info = mne.create_info(names, 100.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        space = mne.setup_volume_source_space(pos={"rr": DIPOLES / 1000, "nn": spiral(20)})
        berg = mne.make_forward_solution(info, None, space, sphere)["sol"]["data"]
    mag, rdm = difference(series_gain(ELECTRODES, DIPOLES, radii, sigmas).reshape(16, -1), berg)
    assert np.abs(mag).max() < 1
    assert rdm.max() < 0.5


def test_four_shells_match_the_series_and_better_on_a_finer_mesh():
    volume = sphere_volume(RADII, SHELLS, np.eye(3))
    (mag, rdm), (coarse_mag, coarse_rdm) = (errors(solve(volume, mm).gain) for mm in (2, 4))
    assert rdm < min(1, coarse_rdm)
    assert abs(mag) < 5
    assert abs(coarse_mag) < 10  # as the skull neither leaks nor thins


@pytest.mark.parametrize(
    "axes",
    [4 * np.eye(3), OBLIQUE @ np.diag([-1, 1.5, 3]), np.array([[1, 0, 0], [0, 1, 0.2], [0, 0, 1]])],
    ids=["coarse", "mirrored, oblique and anisotropic", "sheared"],
)
def test_the_voxels_do_not_matter(axes):
    mag, rdm = errors(solve(refined(sphere_volume(RADII, SHELLS, axes), 2), 2.5).gain)
    assert rdm < 2
    assert abs(mag) < 10


def test_sources_in_a_thin_cortex_have_its_field_and_not_their_neighbours():
    radii, shells, dipoles = (27, *RADII), (WHITE, *SHELLS), DIPOLES * 28.5 / 24
    gain = solve(sphere_volume(radii, shells, np.eye(3)), dipoles=dipoles).gain
    outward = (dipoles / 28.5)[..., None]
    exact = series_gain(ELECTRODES, dipoles, radii, [tissues.TISSUES[n].mccann for n in shells])
    radial = (np.einsum("esi,sij->es", each, outward) for each in (exact, gain))
    mag, rdm = np.median(difference(*radial), axis=1)
    assert rdm < 2
    assert abs(mag) < 10  # the white matter's is twice as strong, and the CSF's under a third


def test_titanium_thinner_than_an_element_converges_and_stays_whole():
    radii, shells = (15, 16, *RADII), (WHITE, TITANIUM, *SHELLS)
    solved = solve(sphere_volume(radii, shells, np.eye(3)))
    assert solved.residuals.max() < 1e-6
    assert solved.iterations < 40
    mag, rdm = errors(solved.gain, radii, shells)
    # Metal may grow by half an element, which is little beside its effect.
    grown = series_gain(ELECTRODES, DIPOLES, (17, *RADII), [2.38e6, 0.47, 1.71, 0.006, 0.41])
    assert rdm < errors(grown, radii, shells)[1] < errors(solved.gain)[1] / 3
    assert abs(mag) < 10


def test_a_pinhole_is_mended_and_a_burr_hole_is_not():
    whole = sphere_volume(RADII, SHELLS, np.eye(3))
    x, y, z = whole.to_world(np.indices(whole.labels.shape).T).T
    pinhole = (np.hypot(x, y) < 1) & (z > 0)
    burr_hole = (np.hypot(y, z) < 5) & (x > 0)
    holed = whole.painted((pinhole | burr_hole) & whole.has(COMPACT_BONE), SCALP)
    volume, n_leaks, openings, _ = mend_leaks(holed, 1.0)
    assert n_leaks == 1
    assert openings == pytest.approx(np.array([[33, 0, 0]]), abs=1)
    assert COMPACT_BONE in volume.labels[pinhole]
    assert COMPACT_BONE not in volume.labels[burr_hole]


def test_refining_keeps_what_is_too_small_to_be_a_layer():
    coarse = sphere_volume(RADII, SHELLS, 3 * np.eye(3))
    coarse.labels[10, 16, 10:16] = TITANIUM
    assert refined(coarse, 2).volumes_ml == pytest.approx(coarse.volumes_ml, rel=0.08)


def test_a_solved_head_comes_from_the_cache_and_a_changed_one_does_not():
    volume, stages = sphere_volume(RADII, SHELLS, 3 * np.eye(3)), []
    first = solve(volume, 6, advance=stages.append)
    assert len(stages) == 3
    assert (solve(volume, 6, advance=stages.append).gain == first.gain).all()
    assert len(stages) == 3
    solve(volume.painted(volume.has(CSF), GREY), 6, advance=stages.append)
    assert len(stages) == 6


def test_an_unconverged_solve_is_an_error_and_leaves_no_thread_or_result(monkeypatch, tmp_path):
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 2)
    threads = threading.active_count()
    with pytest.raises(InputError, match="did not converge"):
        solve(sphere_volume(RADII, SHELLS, 3 * np.eye(3)), 3)
    assert threading.active_count() == threads
    assert not list(tmp_path.rglob("*.npz"))
