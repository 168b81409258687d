"""Every input form gives the rows, and so the labels, of the plain array."""

import json
import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gbdask import GBClustering
from gbdask._inputs import open_input, reopen
from gbdask._pipeline.copying import staging_in
from gbdask._storage.folder import Folder

from .forms import FORMS, NAMES, X, read, source_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Stored array in")


@pytest.fixture(scope="module")
def plain_labels():
    labels = GBClustering(n_clusters=3).fit_predict(X)
    assert len(set(labels)) == 3
    return labels


@pytest.mark.parametrize("form", FORMS)
def test_the_labels_are_those_of_the_plain_array(form, plain_labels, tmp_path):
    model = GBClustering(n_clusters=3).fit(FORMS[form](tmp_path / "data"))
    assert_array_equal(np.asarray(model.labels_), plain_labels)


@pytest.mark.filterwarnings("error::UserWarning:gbdask")
@pytest.mark.parametrize("form", FORMS)
def test_any_range_of_rows_is_that_of_the_plain_array(form, tmp_path):
    opened = open_input(FORMS[form](tmp_path / "data"))
    source = source_of(opened, tmp_path)
    assert (source.n_rows, source.n_columns) == X.shape
    pickle.loads(pickle.dumps(source.access_check()))()
    reader = pickle.loads(pickle.dumps(source.reader(30, 240)))
    for start, stop in [(30, 240), (70, 140), (99, 101), (239, 240), (50, 50)]:
        rows = reader.read(start, stop)
        assert rows.flags.c_contiguous and rows.dtype == source.dtype and rows.dtype.isnative
        assert_array_equal(rows, X[start:stop])
    assert_array_equal(opened.to_dask(source).compute(), X)
    if not opened.in_memory:  # a fitted estimator holds it
        assert pickle.loads(cloudpickle.dumps(opened)).fingerprint() == opened.fingerprint()
    description = json.loads(json.dumps(opened.describe()))
    if opened.location:
        again = reopen(description)
        assert (again.describe(), again.fingerprint()) == (description, opened.fingerprint())
        assert opened.fingerprint()


@pytest.mark.parametrize(
    "form",
    [
        "xarray store 2",
        "xarray store 3",
        "xarray array",
        "netcdf 4",
        "parquet folder",
        "csv",
        "feather",
        "orc",
        "json records",
        "xlsx",
        "npy, structured",
        "pandas",
    ],
)
def test_names_are_kept_and_choose_columns(form, tmp_path):
    data = FORMS[form](tmp_path / "data")
    assert open_input(data).feature_names == NAMES
    assert_array_equal(read(data, tmp_path, columns=["mass,width"]), X[:, [2, 0]])
    assert_array_equal(read(data, tmp_path, drop_columns="höhe"), X[:, [0, 2]])


@pytest.mark.parametrize(
    "form",
    ["list", "zarr 3", "zarr sharded", "npy", "npy fortran, big-endian", "dask unknown chunks"],
)
def test_positions_choose_columns(form, tmp_path):
    data = FORMS[form](tmp_path / "data")
    assert_array_equal(read(data, tmp_path, columns=[-1, "0:2"]), X[:, [2, 0, 1]])
    assert_array_equal(read(data, tmp_path, drop_columns=["1"]), X[:, [0, 2]])


def test_readers_work_in_a_light_process_with_another_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readers = []
    for number, form in enumerate(["zarr sharded", "zarr zipped", "npy", "csv"]):
        FORMS[form](tmp_path / str(number))
        source = open_input(str(number)).rows(staging_in(lambda: Folder("staging")))
        readers.append((source.access_check(), source.reader(0, 240)))
    script = """if True:
        import pickle, sys
        for check, reader in pickle.load(sys.stdin.buffer):
            check()
            print(reader.read(0, 240).sum())
        assert not {"pandas", "pyarrow", "sklearn", "dask.array"} & set(sys.modules)
    """
    (tmp_path / "elsewhere").mkdir()
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps(readers), cwd="elsewhere"
    )
    assert list(map(float, output.split())) == [X.sum()] * 4
