"""rtmon head, as a user types it."""

import json
import shutil
import sys
from types import SimpleNamespace

import mne
import nibabel
import numpy as np
import psutil
import pytest
from nibabel.affines import from_matvec

from rtmon.analysis.sources.fem import craniectomy, solver, tissues
from rtmon.analysis.sources.fem.model import Inputs, prepare
from rtmon.analysis.sources.fem.points import Electrodes, check_sides, read_electrodes
from rtmon.analysis.sources.fem.sources import surface_to_scanner
from rtmon.analysis.sources.fem.volume import Volume, read_mask, read_tissues
from rtmon.analysis.sources.head.model import forward_head, template_head
from rtmon.analysis.sources.head.template import template_anatomy
from rtmon.analysis.sources.truth.comparison import compare_lead_fields, difference
from rtmon.channels import caps
from rtmon.channels.sites import known_sites
from rtmon.cli import main
from rtmon.errors import InputError
from rtmon.storage.table_writer import write_table
from scripts.benchmarks.spheres import series_gain, sphere_volume, spiral

RADII, SHELLS = (20, 23, 28, 33), (2, 3, 7, 5)
CENTRE = np.array([10.0, -40, 25])  # so that a slip between frames shows
NAMES = ["Pz", "a name of over 15 letters", "Ω1", *(f"E{n}" for n in range(5))]
DIPOLES = np.array([[0, 0, 0], [12.0, 3, -5], [-4, 9, 11]])
HEAD = "head.nii.gz --electrodes cap.tsv"


def save(path, values, affine):
    nibabel.Nifti1Image(values, affine).to_filename(path)


def save_ball(path, offset, radius, value=1):
    """On a mirrored grid that is not the head's."""
    ball = sphere_volume([radius], [value], np.diag([-0.8, 0.8, 1.1]))
    save(path, ball.labels, from_matvec(np.eye(3), CENTRE + offset) @ ball.affine)


def save_cap(path, positions, names=NAMES):
    rows = [(name, *place) for name, place in zip(names, positions, strict=True)]
    write_table(path, ("name", *"xyz"), rows)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    sphere = sphere_volume(RADII, SHELLS, np.diag([-1.0, 1, 1]))
    labels, affine = sphere.labels, from_matvec(np.eye(3), CENTRE) @ sphere.affine
    save(folder / "head.nii.gz", labels, affine)
    own = np.where(labels == 7, 31, labels).astype(np.float32)
    nibabel.MGHImage(own, affine).to_filename(folder / "own-label.mgz")
    save(folder / "t1.nii", np.random.default_rng(0).integers(0, 900, (20,) * 3, "i2"), affine)
    save(folder / "in-metres.nii", labels, np.diag([1e-3, 1e-3, 1e-3, 1]) @ affine)
    save(folder / "unplaced.nii", labels, None)
    save(folder / "empty.nii", 0 * labels, affine)
    image = nibabel.Nifti1Image(labels, affine)
    image.header.set_xyzt_units("meter")
    image.to_filename(folder / "says-metres.nii")
    save_ball(folder / "tumour.nii", DIPOLES[1], 6, value=255)
    save_ball(folder / "flap.nii", [0, 0, 28], 12)
    save_ball(folder / "away.nii", [0, 0, 36], 6)

    cap = CENTRE + 33 * spiral(8)
    for name, factor in {"cap": 1, "cap-m": 1e-3, "cap-cm": 0.1, "cap-lps": [-1, -1, 1]}.items():
        save_cap(folder / f"{name}.tsv", cap * factor)
    save_cap(folder / "cap-far.tsv", np.r_[[CENTRE + np.array([0, 0, 53])], cap[1:]])
    save_cap(folder / "cap-gap.tsv", np.r_[[[np.nan] * 3], cap[1:]])
    save_cap(folder / "cap-twice.tsv", cap, [*NAMES[:-1], "PZ"])
    write_table(folder / "dipoles.tsv", "xyz", CENTRE + DIPOLES)
    write_table(folder / "dipoles-m.tsv", "xyz", (CENTRE + DIPOLES) / 1000)
    write_table(folder / "dipoles-bone.tsv", "xyz", CENTRE + np.array([[0, 0, 5], [0, 0, 25]]))
    return folder


@pytest.fixture
def head(files, tmp_path, monkeypatch):
    """Runs the command among the input files, and gives its results folder."""
    monkeypatch.chdir(files)

    def run(words):
        out = tmp_path / "out"
        monkeypatch.setattr(sys, "argv", ["rtmon", "head", *words.split(), "--out", str(out)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, out

    return run


@pytest.fixture(scope="module")
def template():
    return craniectomy.template_volume()


def read_forward(path):
    return mne.read_forward_solution(path, verbose="error")


def test_dipoles_get_the_exact_gains_in_the_tables_order(head):
    status, out = head(
        "own-label.mgz --electrodes cap.tsv --dipoles dipoles.tsv --conductivity 31=0.01 "
        "--conductivity skin=0.3 --conductivity-set brainstorm"
    )
    assert status == 0
    forward = read_forward(out / "head-fwd.fif")
    assert forward.ch_names == NAMES
    assert forward["src"].kind == "discrete"
    assert forward["mri_head_t"]["trans"] == pytest.approx(np.eye(4))
    assert 1000 * forward["source_rr"] == pytest.approx(CENTRE + DIPOLES, abs=1e-4)
    exact = series_gain(33 * spiral(8), DIPOLES, RADII, (0.33, 1.79, 0.01, 0.3)).reshape(8, -1)
    mag, rdm = difference(exact, forward["sol"]["data"])
    assert rdm.max() < 2
    assert np.abs(mag).max() < 10


def test_masks_land_by_their_affines_and_hold_no_source(head):
    status, out = head(f"{HEAD} --mask Tumor=tumour.nii --mask flap=flap.nii --spacing 3 --intact")
    assert status == 0
    volume = read_tissues(out / "tissues.nii.gz")
    tumour, flap = volume.has(tissues.TUMOUR), volume.has(tissues.BONE_FLAP)
    assert volume.centre_mm(tumour) == pytest.approx(CENTRE + DIPOLES[1], abs=0.2)
    radii = np.linalg.norm(volume.to_world(np.argwhere(flap)) - CENTRE, axis=1)
    assert 23 < radii.min() < radii.max() < 28
    record = json.loads((out / "head.json").read_text("utf-8"))
    assert record["masks"][0]["volume_ml"] == pytest.approx(4 / 3 * np.pi * 0.6**3, rel=0.1)
    assert record["sources"]["in_lesions"] > 20
    assert record["warnings"] == []
    assert "data:image/png" in (out / "report.html").read_text("utf-8")

    lesioned, intact = (read_forward(out / f"{name}-fwd.fif") for name in ("head", "intact"))
    places = 1000 * lesioned["source_rr"] - CENTRE
    assert (lesioned["source_rr"] == intact["source_rr"]).all()
    assert (volume.at(places + CENTRE + 1e-3) == tissues.GREY).mean() > 0.9
    assert np.linalg.norm(places - DIPOLES[1], axis=1).min() > 5
    upward = np.linalg.norm(places - [0, 0, 15], axis=1).argmin() * 3 + 2
    assert lesioned["sol"]["data"][0, upward] > 1.5 * intact["sol"]["data"][0, upward] > 0


def test_a_checked_or_interrupted_folder_has_only_the_picture(head, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(solver.Solver, "solve", interrupt)
    for flags, expected in (("--check", 0), ("--resolution 4", 130)):
        status, out = head(f"{HEAD} {flags}")
        assert status == expected
        assert [path.name for path in out.iterdir()] == ["alignment.png"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("own-label.mgz --electrodes cap.tsv", "--conductivity 31="),
        ("t1.nii --electrodes cap.tsv", "Segment the MRI"),
        ("in-metres.nii --electrodes cap.tsv", "another unit"),
        ("says-metres.nii --electrodes cap.tsv", '"meter"'),
        ("unplaced.nii --electrodes cap.tsv", "left cannot be told"),
        ("empty.nii --electrodes cap.tsv", "only zeros"),
        ("cap.tsv --electrodes cap.tsv", "NIfTI or MGZ"),
        ("head.nii.gz", "needs --electrodes"),
        ("head.nii.gz --electrodes cap-m.tsv", "as metres"),
        ("head.nii.gz --electrodes cap-cm.tsv", "as centimetres"),
        ("head.nii.gz --electrodes cap-lps.tsv", "LPS"),
        ("head.nii.gz --electrodes cap-far.tsv", "Pz (20 mm)"),
        ("head.nii.gz --electrodes cap-gap.tsv", "line 2"),
        ("head.nii.gz --electrodes cap-twice.tsv", "on line 2 too"),
        (f"{HEAD} --dipoles dipoles-m.tsv", "in metres"),
        (f"{HEAD} --dipoles dipoles-bone.tsv", "number 2 in compact-bone"),
        (f"{HEAD} --dipoles dipoles.tsv --mask tumour=tumour.nii", "number 2 in tumour"),
        (f"{HEAD} --mask tumour=empty.nii", "is empty"),
        (f"{HEAD} --mask edema=away.nii", "outside the head"),
        (f"{HEAD} --mask missing_bone=tumour.nii", "covers no bone"),
        (f"{HEAD} --mask tumour=head.nii.gz", "is no mask"),
        (f"{HEAD} --mask tumur=tumour.nii", '"tumour"?'),
        (f"{HEAD} --mask tumour.nii", "TISSUE=FILE"),
        (f"{HEAD} --conductivity 7=0", "S/m"),
        (f"{HEAD} --conductivity 7=nan", "S/m"),
        (f"{HEAD} --conductivity 8=0.02", "does not have"),
        (f"{HEAD} --conductivity 7=0.02 --conductivity skull=0.01", "twice"),
        (f"{HEAD} --resolution 0.002", "its unit"),
        (f"{HEAD} --intact", "--mask or --defect"),
        (f"{HEAD} --defect C3 --diameter 60", "missing-bone=FILE"),
        ("template --defect C3", "--diameter"),
        ("template --defect C3 --diameter 6", "its unit"),
    ],
    ids=lambda text: text.removeprefix(HEAD)[:44],
)
def test_a_mistake_is_refused_before_anything_is_written(command, words, head, capsys):
    status, out = head(command)
    assert status == 2
    assert words in capsys.readouterr().err
    assert not out.exists()


def test_a_head_too_large_for_the_memory_is_told_a_resolution_that_fits(head, monkeypatch, capsys):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=2e7))
    assert head(HEAD)[0] == 2
    fitting = capsys.readouterr().err.split("--resolution ")[1].split()[0]
    assert head(f"{HEAD} --resolution {fitting} --check")[0] == 0


def test_a_plate_thinner_than_the_voxels_keeps_no_holes(files, tmp_path):
    volume = read_tissues(files / "head.nii.gz")
    affine = from_matvec(0.25 * np.eye(3), CENTRE + np.array([-4.9, -4.9, 29.1]))
    save(tmp_path / "plate.nii", np.ones((40, 40, 1), np.uint8), affine)
    assert read_mask(tmp_path / "plate.nii", tissues.TITANIUM, volume).sum() == 100


def test_charms_table_of_electrodes_is_read(tmp_path):
    path = tmp_path / "EEG10-10_UI_Jurak_2007.csv"
    path.write_text("Electrode,-1.5,2,90,Fp1\nReferenceElectrode,0,1,99,Cz\nFiducial,0,80,0,Nz\n")
    names, positions = read_electrodes(path)
    assert names == ["Fp1", "Cz"]
    assert positions.tolist() == [[-1.5, 2, 90], [0, 1, 99]]


def test_a_skull_in_millisiemens_is_warned_of(head, capsys):
    assert head(f"{HEAD} --conductivity skull=10 --check")[0] == 0
    assert "Bone conducts 10 S/m" in capsys.readouterr().out


def test_the_template_agrees_with_its_bem_until_its_skull_is_opened(head, template, monkeypatch):
    monkeypatch.setattr(craniectomy, "template_volume", lambda: template)
    info = mne.create_info([*(f"A{n}" for n in range(1, 33)), "VEOG"], 100.0, "eeg")
    noise = np.random.default_rng(0).normal(0, 1e-5, (33, 500))
    mne.io.RawArray(noise, info, verbose="error").save("cap-raw.fif", verbose="error")
    status, out = head(
        "template --recording cap-raw.fif --defect C3 --diameter 60 --resolution 4 --intact"
    )
    assert status == 0
    opened, intact = (forward_head(out / f"{name}-fwd.fif") for name in ("head", "intact"))
    assert "sources near the skull are inexact" in opened.limits
    assert "A template is not this person's head" in intact.limits
    places = {each["ch_name"]: each["loc"][:3] for each in intact.forward["info"]["chs"]}
    info = mne.create_info(intact.channels, 100.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    mag, rdm = np.nanmedian(compare_lead_fields(template_head(info), intact).by_dipole, 1)
    assert rdm < 4
    assert 0 < mag < 15  # this BEM is 6% weaker than one with four times its triangles
    change = compare_lead_fields(intact, opened).by_electrode.mag
    assert opened.channels[change.argmax()] == "A8"  # BioSemi's C3
    assert change.max() > 50


def test_a_defect_lies_within_the_electrodes_around_it(template):
    cap = craniectomy.template_electrodes(known_sites())
    places = dict(zip(*cap, strict=True))
    defect = craniectomy.skull_defect(template, ["F4", "p4", "Cz", "T4"], None, cap)
    removed = template.to_world(np.argwhere(defect))
    gaps = {site: np.linalg.norm(removed - places[site], axis=1).min() for site in places}
    assert max(gaps[site] for site in ("C4", "FC4", "C2", "C6")) < 10
    assert min(gaps[site] for site in ("C3", "Fp2", "O2", "F8")) > 25
    for sites, words in (("FC3 C3 CP3", "in a line"), ("Fpz T7 Oz T8", "half"), ("Q1", "neither")):
        with pytest.raises(ValueError, match=words):
            craniectomy.skull_defect(template, sites.split(), None, cap)


def test_a_subjects_cortex_is_moved_into_the_scanners_frame(template, tmp_path):
    anatomy = shutil.copytree(template_anatomy(), tmp_path / "patient")
    (anatomy / "mri").mkdir()
    shift = np.array([30.0, -25, 40])
    conformed = from_matvec(
        np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]]), shift + np.array([2, -2, 2])
    )
    nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), conformed).to_filename(anatomy / "mri/T1.mgz")
    Volume(template.labels, from_matvec(np.eye(3), shift) @ template.affine).write(
        tmp_path / "head.nii"
    )
    cap = craniectomy.template_electrodes({name: known_sites()[name] for name in ("Cz", "Oz")})
    save_cap(tmp_path / "cap.tsv", cap.positions_mm + shift, cap.names)
    lesion = np.array([-40, -20, 45])
    save_ball(tmp_path / "cavity.nii", lesion + shift - CENTRE, 15)

    masks = [("csf", tmp_path / "cavity.nii")]
    paths = tmp_path / "head.nii", tmp_path / "cap.tsv"
    model = prepare(Inputs(*paths, anatomy=anatomy, masks=masks, resolution_mm=8))
    model.forward(model.solve()).save(tmp_path / "own-fwd.fif", verbose="error")
    own = forward_head(tmp_path / "own-fwd.fif", anatomy)
    assert 1000 * own.forward["source_rr"] == pytest.approx(
        1000 * own.cortex.positions + shift, abs=1e-3
    )
    assert np.linalg.norm(1000 * own.cortex.positions - lesion, axis=1).min() > 14
    assert own.gain.shape == (2, 5124 - model.sources.n_in_lesions)
    assert model.sources.n_in_lesions > 20


def test_without_an_mri_the_scanners_frame_comes_from_the_surface(tmp_path):
    anatomy = shutil.copytree(template_anatomy(), tmp_path / "patient")
    assert surface_to_scanner(anatomy) == pytest.approx(np.eye(4))
    geometry = {
        "head": [20],
        "valid": "1",
        "filename": "orig.mgz",
        "volume": [256] * 3,
        "voxelsize": [1] * 3,
        **{"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0], "cras": CENTRE},
    }
    white = anatomy / "surf" / "lh.white"
    surface = nibabel.freesurfer.read_geometry(white)
    nibabel.freesurfer.write_geometry(white, *surface, volume_info=geometry)
    assert surface_to_scanner(anatomy) == pytest.approx(from_matvec(np.eye(3), CENTRE))


@pytest.mark.parametrize(("signs", "words"), [((-1, 1, 1), "left of"), ((1, -1, 1), "behind")])
def test_a_mirrored_cap_is_refused_by_its_names(signs, words):
    names, positions_mm = craniectomy.template_electrodes(known_sites())
    check_sides(Electrodes(names, positions_mm))
    with pytest.raises(InputError, match=words):
        check_sides(Electrodes(names, positions_mm * signs))


@pytest.mark.parametrize("cap", ["biosemi128", "biosemi256"])
def test_names_that_only_look_like_sites_are_not_judged(cap):
    check_sides(craniectomy.template_electrodes(dict(caps.electrodes(caps.cap_named(cap)))))
