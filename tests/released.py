"""What each release stored, with its own answers. See ``fixtures/make_release.py``."""

import pickle
import tarfile
from pathlib import Path

import pytest

from gbdask._inputs import npy
from gbdask._storage import folder

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = ("0.1.0", "0.2.0")


def _archive(version):
    return tarfile.open(FIXTURES / f"release-{version}.tar.xz")


@pytest.fixture(params=RELEASES)
def version(request):
    return request.param


@pytest.fixture
def released(version, tmp_path, monkeypatch):
    """The unpacked archive as the working folder, with files known by their sizes alone."""
    with _archive(version) as archive:
        archive.extractall(tmp_path, filter="data")
    for root in tmp_path.glob("*.result/zarr.json"):
        root.write_text(root.read_text().replace("<home>", str(tmp_path)))
    monkeypatch.setattr(folder, "_local_stamp", lambda status: (status.st_size, 0, 0))
    monkeypatch.setattr(npy, "SMALL_MAP_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    return tmp_path


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, path):
        return str(Path(path).absolute())


def unpickle(name):
    with open(f"{name}.pickle", "rb") as file:
        return _Unpickler(file).load()


def pickle_names(version):
    with _archive(version) as archive:
        return sorted(Path(name).stem for name in archive.getnames() if name.endswith(".pickle"))
