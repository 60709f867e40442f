import shutil

import mne
import numpy as np
import pytest

from rtmon.analysis.sources.head.model import subject_head, template_head
from rtmon.analysis.sources.head.template import template_anatomy
from rtmon.analysis.sources.steps import dics, findings, heads, norm, side_by_side
from rtmon.report import figures
from rtmon.report.page import Picture


@pytest.fixture(scope="module")
def _figures_are_drawn_but_not_encoded():
    """Encoding takes most of a step's time, and is the same for every report's figures."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(figures, "picture", lambda _, caption, **__: Picture("", caption))
        yield


@pytest.fixture
def _no_maps(monkeypatch):
    """For tests of a step's numbers, where other tests draw its maps."""
    for module in (dics, findings, heads, norm, side_by_side):
        monkeypatch.setattr(module, "source_maps", lambda *_, **__: "")


@pytest.fixture(scope="session")
def info():
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")


@pytest.fixture(scope="session")
def head(info):
    """The template with 1284 sources."""
    return template_head(info, grade=3)


@pytest.fixture(scope="session")
def forward(head, tmp_path_factory):
    """That head as a file."""
    path = tmp_path_factory.mktemp("heads") / "template-fwd.fif"
    mne.write_forward_solution(path, head.forward, verbose="error")
    return path


@pytest.fixture(scope="session")
def anatomy(tmp_path_factory):
    """A FreeSurfer subject whose head is 5% longer and narrower than the template's."""
    folder = shutil.copytree(template_anatomy(), tmp_path_factory.mktemp("subjects") / "patient")
    for path in [*folder.glob("bem/*.surf"), *folder.glob("surf/?h.white")]:
        points, triangles = mne.read_surface(path, verbose="error")
        stretched = points * np.array([0.95, 1.05, 1.0])
        mne.write_surface(path, stretched, triangles, overwrite=True, verbose="error")
    return folder


@pytest.fixture(scope="session")
def trans():
    matrix = mne.channels.compute_native_head_t(
        mne.channels.make_standard_montage("fsaverage_1005")
    )
    return mne.Transform("mri", "head", matrix["trans"])


@pytest.fixture(scope="session")
def own_head(info, anatomy, trans):
    """That subject, with a skull that conducts twice as well: where the signals are made."""
    conductivity = (0.3, 0.012, 0.3)
    return subject_head(info, anatomy, trans, conductivity=conductivity, grade=3, bem_grade=3)
