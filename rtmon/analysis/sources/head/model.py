"""Head models: the template, a person's own anatomy, or a forward model made elsewhere."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree

from rtmon.analysis.sources.fem.volume import Volume, read_tissues
from rtmon.analysis.sources.head.cache import cached
from rtmon.analysis.sources.head.cortex import Cortex, read_surface, template_cortex
from rtmon.analysis.sources.head.files import (
    CORTEX_FILES,
    LAYER_FILES,
    RECORD_FILE,
    TISSUES_FILE,
    installed_fsaverage,
    match_names,
    reading,
    require,
)
from rtmon.analysis.sources.head.grid import Grid
from rtmon.analysis.sources.head.template import SUBJECT, template_anatomy
from rtmon.analysis.sources.regions import HEMISPHERES
from rtmon.arrays import Floats
from rtmon.errors import InputError

MIN_CHANNELS = 19
CONDUCTIVITY = (0.3, 0.006, 0.3)  # S/m of brain, skull and scalp

_AVERAGES = (SUBJECT, "fsaverage", "fsaverage5", "fsaverage6")
_OFF_SCALP_MM = 15.0
_SUBJECT_WITH_BEM = "a FreeSurfer subject with three nested BEM surfaces"
_TEMPLATE = "A template is not this person's head: positions are uncertain by about 2 cm."
_INTACT = "It assumes an intact skull, and is not valid over a skull defect or near a large lesion."


@dataclass(frozen=True, eq=False)
class Head:
    """A forward model with its sources, and the words that a report says about it."""

    forward: mne.Forward
    cortex: Cortex | Grid
    name: str
    limits: str

    @property
    def channels(self) -> list[str]:
        return list(self.forward.ch_names)

    @property
    def is_free(self) -> bool:
        """Whether a dipole may point anywhere, as on a grid, and not only normal to the cortex."""
        return isinstance(self.cortex, Grid)

    @cached_property
    def gain(self) -> Floats:
        """V per A·m, against the average reference.

        (channels, sources) normal to the cortex; on a grid, (channels, sources, 3) along the
        MRI's axes.
        """
        is_fixed = not self.is_free
        forward = mne.convert_forward_solution(self.forward, is_fixed, is_fixed, verbose="error")
        gain = forward["sol"]["data"].astype(float)
        if self.is_free:
            gain = gain.reshape(len(gain), -1, 3) @ forward["mri_head_t"]["trans"][:3, :3]
        return np.asarray(gain - gain.mean(axis=0))

    def find(self, channels: Sequence[str]) -> dict[str, str]:
        """The head's own name for each of these channels that it has, however it is spelled."""
        return match_names(channels, self.channels)

    def modelled(self, channels: Sequence[str]) -> dict[str, str]:
        """As `find`, but too few of them for sources are refused."""
        found = self.find(channels)
        if len(found) < MIN_CHANNELS:
            raise InputError(
                f"Sources need {MIN_CHANNELS} or more channels, and the {self.name} has "
                f"{len(found)} of this recording's. Give a model with the same channel names."
            )
        return found

    def pick(self, channels: Sequence[str]) -> Self:
        """The same head with these channels, in this order."""
        if list(channels) == self.channels:
            return self
        forward = mne.pick_channels_forward(self.forward, list(channels), verbose="error")
        return replace(self, forward=forward)


def template_head(info: mne.Info, *, grade: int = 4) -> Head:
    """A three-layer BEM of the average head.

    A complete FreeSurfer fsaverage is used where MNE knows of one.

    Parameters
    ----------
    info
        With 19 or more positioned EEG channels, in m in the head frame of an fsaverage-sized head.
    grade
        Of the icosahedral source space: 4 has 5124 sources, and 3 has 1284.

    Returns
    -------
    Head
        The forward model and its sources.
    """
    info = positioned(info)
    anatomy = installed_fsaverage() or template_anatomy()
    # 1280 triangles a layer differ from 5120 by far less than any head differs from the template.
    forward = _solve(info, anatomy, "fsaverage", f"ico{grade}", 3, CONDUCTIVITY)
    return Head(
        forward,
        _cortex(forward, anatomy),
        f"three-layer BEM of the {anatomy.name} template",
        f"{_TEMPLATE} {_INTACT}",
    )


def subject_head(
    info: mne.Info,
    anatomy: Path,
    trans: Path | mne.Transform,
    *,
    conductivity: tuple[float, float, float] = CONDUCTIVITY,
    grade: int = 4,
    bem_grade: int = 4,
) -> Head:
    """A three-layer BEM of a FreeSurfer subject.

    Parameters
    ----------
    info
        With 19 or more digitised EEG electrodes.
    anatomy
        The subject's folder, with the surfaces of `mne watershed_bem` in bem/.
    trans
        The head-to-MRI transform of `mne coreg`, or its file.
    conductivity
        Of brain, skull and scalp, in S/m.
    grade, bem_grade
        The icosahedral grades of the source space and of the BEM's surfaces.

    Returns
    -------
    Head
        The forward model and its sources.
    """
    info, anatomy = positioned(info), Path(anatomy).resolve()
    trans = _registration(info, anatomy, trans)
    with reading(anatomy, _SUBJECT_WITH_BEM):
        forward = _solve(info, anatomy, trans, f"ico{grade}", bem_grade, conductivity)
    name = f'three-layer BEM of the FreeSurfer subject "{anatomy.name}"'
    limits = f"Its conductivities are typical ones, not this person's. {_INTACT}"
    return Head(forward, _cortex(forward, anatomy), name, limits)


def check_subject(info: mne.Info, anatomy: Path, trans: Path) -> None:
    """Refuse what `subject_head` would, in seconds: all but the solving of the BEM."""
    anatomy = anatomy.resolve()
    _registration(positioned(info), anatomy, trans)
    with reading(anatomy, _SUBJECT_WITH_BEM):
        mne.make_bem_model(anatomy.name, 3, CONDUCTIVITY, anatomy.parent)
        Cortex.read(anatomy, (np.arange(1), np.arange(1)))


def forward_head(path: Path, anatomy: Path | None = None) -> Head:
    """A ready MNE forward model, such as a FEM with a lesion.

    Parameters
    ----------
    path
        A -fwd.fif file with EEG channels, and sources on both cortical surfaces or in one volume.
        A tissues.nii.gz beside it is the background of a volume's maps.
    anatomy
        The FreeSurfer subject that its sources lie on, unless that is fsaverage. Sources in a
        volume need none, but are named better with it.

    Returns
    -------
    Head
        The forward model and its sources.
    """
    with reading(path, "an MNE forward model with EEG channels"):
        forward = mne.read_forward_solution(path)
        forward = mne.pick_types_forward(forward, meg=False, eeg=True)
    if not np.isfinite(forward["sol"]["data"]).all():
        raise InputError(f"{path} has gains that are not numbers. Compute it again.")
    if not np.ptp(forward["sol"]["data"], axis=0).any():
        raise InputError(f"{path} has the same gain at every channel. Compute it again.")
    spaces = forward["src"]
    if (spaces.kind, len(spaces)) not in (("surface", 2), ("volume", 1), ("discrete", 1)):
        raise InputError(
            f"{path} has {len(spaces)} {spaces.kind} source spaces. rtmon needs both cortical "
            "surfaces or one volume, as mne.setup_source_space or setup_volume_source_space makes."
        )
    forward = _without_silent_sources(forward)
    sources = (_ready_cortex if spaces.kind == "surface" else _grid)(forward, Path(path), anatomy)
    built = "It holds over a skull defect or a lesion only if it was built with them."
    limits = " ".join(filter(None, (built, *_warnings_beside(Path(path)), sources.caution)))
    return Head(forward, sources, f'forward model "{Path(path).name}"', limits)


def positioned(info: mne.Info) -> mne.Info:
    """The good EEG channels that have a position; too few of them are refused."""
    rows = [
        row
        for row in mne.pick_types(info, eeg=True)
        if np.isfinite(place := info["chs"][row]["loc"][:3]).all() and place.any()
    ]
    if len(rows) < MIN_CHANNELS:
        raise InputError(
            f"Sources need {MIN_CHANNELS} or more EEG channels with positions, and there are "
            f"{len(rows)}. If the cap has more, name it or its positions under [acquisition]."
        )
    return mne.pick_info(info, rows, verbose="error")


def _solve(
    info: mne.Info,
    anatomy: Path,
    trans: mne.Transform | str,
    spacing: str,
    bem_grade: int,
    conductivity: tuple[float, float, float],
) -> mne.Forward:
    subject = {"subject": anatomy.name, "subjects_dir": anatomy.parent}

    def build(folder: Path) -> None:
        layers = mne.make_bem_model(ico=bem_grade, conductivity=conductivity, **subject)
        mne.write_bem_solution(folder / "head-bem-sol.fif", mne.make_bem_solution(layers))
        spaces = mne.setup_source_space(spacing=spacing, add_dist="patch", **subject)
        spaces.save(folder / "head-src.fif")

    key = hashlib.sha256(repr((anatomy.name, spacing, bem_grade, conductivity)).encode())
    for name in (*LAYER_FILES, "surf/lh.white", "surf/rh.white"):
        key.update((anatomy / name).read_bytes())
    with mne.use_log_level("error"):
        folder = cached(f"bem-{key.hexdigest()[:16]}", build)
        spaces, bem = folder / "head-src.fif", folder / "head-bem-sol.fif"
        return mne.make_forward_solution(info, trans, spaces, bem, meg=False)


def _registration(info: mne.Info, anatomy: Path, trans: Path | mne.Transform) -> mne.Transform:
    """The transform, once the subject is found complete and the electrodes on its scalp."""
    require(anatomy, CORTEX_FILES + LAYER_FILES)
    if not isinstance(trans, mne.Transform):
        with reading(trans, "a head-to-MRI transform"):
            trans = mne.read_trans(trans)
    with reading(anatomy, _SUBJECT_WITH_BEM):
        _check_fit(info, anatomy, trans)
    return trans


def _check_fit(info: mne.Info, anatomy: Path, trans: mne.Transform) -> None:
    # MNE projects electrodes onto the scalp from any distance, and so hides a wrong transform.
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    scalp, _ = mne.read_surface(anatomy / "bem" / "outer_skin.surf")
    if trans["from"] == FIFF.FIFFV_COORD_MRI:
        trans = mne.transforms.invert_transform(trans)
    in_mri = 1000 * mne.transforms.apply_trans(trans, places)
    distance = np.percentile(KDTree(scalp).query(in_mri)[0], 75)
    if distance > _OFF_SCALP_MM:
        raise InputError(
            f"A quarter of the electrodes lie {distance:.0f} mm or more from the scalp of "
            f'"{anatomy.name}". Check --electrodes and --trans in `mne coreg`.'
        )


def _cortex(forward: mne.Forward, anatomy: Path) -> Cortex:
    left, right = forward["src"]
    with reading(anatomy, "a FreeSurfer subject"):
        for side, space in zip(HEMISPHERES, (left, right), strict=True):
            if (found := len(read_surface(anatomy, f"{side}.white")[0])) != space["np"]:
                raise InputError(
                    f"The forward model was made on a surface of {space['np']} vertices, but "
                    f"{side}.white of {anatomy} has {found}. Give its own subject with --anatomy."
                )
        return Cortex.read(anatomy, (left["vertno"], right["vertno"]))


def _without_silent_sources(forward: mne.Forward) -> mne.Forward:
    """Some programs give a lesion's sources a gain of zero, by which eLORETA would divide."""
    gain, spaces = forward["sol"]["data"], forward["src"]
    is_heard = gain.reshape(len(gain), forward["nsource"], -1).any(axis=(0, 2))
    if is_heard.all():
        return forward
    by_space = np.split(is_heard, np.cumsum([space["nuse"] for space in spaces])[:-1])
    vertices = [space["vertno"][own] for space, own in zip(spaces, by_space, strict=True)]
    kind = mne.SourceEstimate if spaces.kind == "surface" else mne.VolSourceEstimate
    kept = kind(np.zeros((is_heard.sum(), 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, kept)


def _ready_cortex(forward: mne.Forward, path: Path, anatomy: Path | None) -> Cortex:
    subject = forward["src"][0].get("subject_his_id")
    if subject in _AVERAGES and (anatomy is None or Path(anatomy).name != subject):
        return _on_fsaverage(forward, subject)
    if anatomy is None:
        raise InputError(
            f'The sources of {path} lie on the subject "{subject}", whose regions rtmon does not '
            "know. Give that subject's FreeSurfer folder with --anatomy."
        )
    require(Path(anatomy), CORTEX_FILES)
    return _cortex(forward, Path(anatomy).resolve())


def _grid(forward: mne.Forward, path: Path, anatomy: Path | None) -> Grid:
    (space,), positions = forward["src"], _positions(forward)
    if mne.forward.is_fixed_orient(forward) or len(positions) < 2:
        raise InputError(
            f"Sources in a volume must be two or more, with three directions each, and {path} has "
            f"{len(positions)} with {forward['sol']['ncol']} in all. Compute it again."
        )
    own = {
        "subject": space.get("subject_his_id"),
        "vertices": space["vertno"],
        "tissues": _tissues_around(positions, path.with_name(TISSUES_FILE)),
    }
    if anatomy is None:
        return Grid.named(positions, **own)
    require(Path(anatomy), CORTEX_FILES)
    with reading(anatomy, "a FreeSurfer subject"):
        return Grid.named(positions, Path(anatomy).resolve(), **own)


def _warnings_beside(path: Path) -> list[str]:
    """What limits this model, if `rtmon head` made it."""
    try:
        record = json.loads(path.with_name(RECORD_FILE).read_bytes())
        is_template = record["inputs"]["tissues"] == "template"
        return [_TEMPLATE] * is_template + [str(warning) for warning in record["warnings"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _tissues_around(positions: Floats, path: Path) -> Volume | None:
    """The label volume, if there is one and it is not another head's."""
    if not path.is_file():
        return None
    volume = read_tissues(path)
    return volume if volume.at(1000 * positions).all() else None


def _positions(forward: mne.Forward) -> Floats:
    """(sources, 3) in m in the MRI's frame."""
    to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    return np.asarray(mne.transforms.apply_trans(to_mri, forward["source_rr"]))


def _on_fsaverage(forward: mne.Forward, subject: str) -> Cortex:
    """Label the vertices of any fsaverage by the nearest vertex of the template."""
    template, positions = template_cortex(5), _positions(forward)
    left, right = (space["vertno"] for space in forward["src"])
    sides = np.repeat([0, 1], [len(left), len(right)])
    tree = KDTree(np.c_[template.positions, template.hemispheres])
    _, nearest = tree.query(np.c_[positions, sides])
    return Cortex(
        subject, (left, right), positions, template.registered[nearest], template.regions[nearest]
    )
