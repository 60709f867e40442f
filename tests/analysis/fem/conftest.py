import pytest

from rtmon.analysis.sources.fem import leadfield
from rtmon.analysis.sources.head.cache import cached


@pytest.fixture(autouse=True)
def _lead_fields_are_solved_anew(monkeypatch, tmp_path):
    """The cache that tests share would outlive a change to the solver."""

    def in_own_folder(name, build):
        with monkeypatch.context() as patch:
            patch.setenv("RTMON_CACHE_DIR", str(tmp_path / "cache"))
            return cached(name, build)

    monkeypatch.setattr(leadfield, "cached", in_own_folder)
