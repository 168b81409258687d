import pytest

from .command_line import save, threaded_cluster
from .released import released, version  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Compile before parallel tests begin: two processes must not write one entry of the cache."""
    if session.config.pluginmanager.has_plugin("dsession"):  # xdist's controller
        from gbdask._pipeline.warmup import _EXERCISES, _Warmup

        for dtype in ("float32", "float64"):
            _Warmup(dtype, [part for part in _EXERCISES if part not in ("scores", "outside")])()
            _Warmup(dtype, list(_EXERCISES))()


@pytest.fixture(scope="module")
def cluster():
    with threaded_cluster() as running:
        yield running


@pytest.fixture
def points(request, tmp_path, monkeypatch):
    """The test module's ``X``, as points.zarr in the working folder."""
    monkeypatch.chdir(tmp_path)
    return save("points.zarr", request.module.X)
