import pytest

from .command_line import save, threaded_cluster
from .released import released, version  # noqa: F401


@pytest.fixture(scope="module")
def cluster():
    with threaded_cluster() as running:
        yield running


@pytest.fixture
def points(request, tmp_path, monkeypatch):
    """The test module's ``X``, as points.zarr in the working folder."""
    monkeypatch.chdir(tmp_path)
    return save("points.zarr", request.module.X)
