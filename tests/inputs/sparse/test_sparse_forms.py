"""Every sparse form gives the rows of the matrix, or a clear error."""

import json
import pickle

import fsspec
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError, ParameterError
from gbdask._inputs import open_input, reopen
from gbdask._inputs.sparse import runs

from ..forms import ids, read, source_of, written
from . import matrices
from .matrices import FORMS, NAMED, barcodes, cells, counts, genes, h5ad, saved

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2")

X = sp.csr_array(counts(400)[0].toarray() * (np.arange(400) % 133 > 1)[:, None])  # some are empty
DENSE = X.toarray()


@pytest.fixture(params=[2**15, 2**25], ids=["small blocks", "one block"])
def blocks(request, monkeypatch):
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", request.param)


@pytest.mark.parametrize("form", FORMS)
def test_any_range_of_rows_is_that_of_the_matrix(form, blocks, tmp_path):
    opened = open_input(FORMS[form](X, tmp_path / "data"))
    source = source_of(opened, tmp_path)
    assert (source.n_rows, source.n_columns) == X.shape
    pickle.loads(pickle.dumps(source.access_check()))()
    reader = pickle.loads(pickle.dumps(source.reader(30, 400)))
    for start, stop in [(30, 400), (70, 140), (133, 135), (399, 400), (50, 50)]:
        rows = reader.read(start, stop)
        assert rows.has_canonical_format and rows.data.all() and rows.dtype == source.dtype
        assert_array_equal(rows.toarray(), DENSE[start:stop])
    if form in NAMED:
        assert list(opened.feature_names) == genes(300)
        assert ids(opened, "barcodes" if "10x" in form else "obs/_index") == barcodes(400)
    if opened.location:
        again = reopen(json.loads(json.dumps(opened.describe())))
        assert (again.describe(), again.fingerprint()) == (opened.describe(), opened.fingerprint())
        assert opened.fingerprint()


@pytest.mark.parametrize("form", ["CSR array", "h5ad", "npz, CSC", "Dask", "AnnData, backed"])
def test_columns_and_nodata(form, tmp_path):
    rows = read(FORMS[form](X, tmp_path / "data"), tmp_path, columns=[20, 3, 4], nodata=2)
    assert_array_equal(rows, np.where(DENSE == 2, np.nan, DENSE)[:, [20, 3, 4]])


def test_runs_give_every_range(monkeypatch, tmp_path):
    monkeypatch.setattr(runs, "MARK_ENTRIES", 3)
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 256)
    small = X[:12, :30]
    source = source_of(open_input(saved(matrices.untidy(small), tmp_path / "s")), tmp_path)
    for start in range(12):
        for stop in range(start + 1, 13):
            rows = source.reader(start, 12).read(start, stop)
            assert_array_equal(rows.toarray(), DENSE[start:stop, :30])


@pytest.mark.parametrize("form", ["CSR array", "npz, CSC"])
def test_blocks_suit_the_fullest_rows(form, monkeypatch, tmp_path):
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 2**18)
    uneven = sp.vstack([sp.csr_array((3000, 6000)), sp.csr_array(np.ones((30, 6000)))], "csr")
    source = source_of(open_input(FORMS[form](uneven, tmp_path / "s")), tmp_path)
    assert max(block.nnz for block in source.blocks()) <= 2 * 2**13


def test_the_input_is_left_as_it_is(tmp_path):
    given = matrices.unsorted(X)
    before = given.indices.copy()
    assert_array_equal(read(given, tmp_path), DENSE)
    assert_array_equal(given.indices, before)


@pytest.mark.parametrize("form", ["object", "file"])
def test_layers_and_raw(form, tmp_path):
    data = cells(X * 0.5, layers={"counts": X.tocsc()})
    data.raw = cells(X[:, :40] * 3)
    if form == "file":
        data.write_h5ad(data := tmp_path / "a.h5ad")
    assert_array_equal(read(data, tmp_path), DENSE / 2)
    assert_array_equal(read(data, tmp_path, array="layers/counts", columns="G1b"), DENSE[:, [1]])
    assert list(open_input(data, array="raw/X").feature_names) == genes(40)
    with pytest.raises(InputError, match="by itself"):
        open_input(data, array="X,layers/counts")


@pytest.mark.parametrize("write", [matrices.tenx_hdf5, matrices.tenx_folder])
def test_only_the_genes_of_10x_are_used(write, tmp_path):
    path = write(X, tmp_path / "a", kinds=["Gene Expression"] * 298 + ["Antibody Capture"] * 2)
    assert_array_equal(read(path, tmp_path), DENSE[:, :298])
    assert_array_equal(read(path, tmp_path, columns="298:"), DENSE[:, 298:])


def test_a_name_that_repeats_is_numbered(tmp_path):
    path = matrices.tenx_folder(X[:, :3], tmp_path / "a", names=["A", "B", "A"])
    assert open_input(path).feature_names == ("A", "B", "A-1")


@pytest.mark.parametrize("form", ["CSR array", "npz", "npz, COO", "h5ad", "Matrix Market"])
def test_a_matrix_that_lies_the_other_way(form, tmp_path):
    data = FORMS[form](X, tmp_path / "data")
    assert_array_equal(read(data, tmp_path, feature_dims=0), DENSE.T)
    assert open_input(data, feature_dims=0).feature_names is None
    with pytest.raises(ParameterError, match="feature_dims is 1, or 0"):
        open_input(data, feature_dims="band")


@pytest.mark.parametrize("kind", [{"symmetry": "symmetric"}, {"field": "pattern"}])
def test_kinds_of_matrix_market(kind, tmp_path):
    path = written(scipy.io.mmwrite, X.T @ X, **kind)(tmp_path / "m")
    assert_array_equal(read(path, tmp_path), scipy.io.mmread(str(path)).toarray())


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("2 2 3\n1 1 5\n2 2 1\n", "has 2 entries, but says that it has 3"),
        ("% note\n2 2 2\n1 1 5\n0 2 1\n", "Line 5 of .* no entry of its 2 x 2 matrix: '0 2 1'"),
        ("2 2 2\n1 1 5\n2 2 1,5\n", "Line 4 of"),
        ("2 2 1\n1 1\n", "Line 3 of"),
        ("1 1 0.5\n", "lacks the line"),
    ],
)
def test_a_faulty_matrix_market_file(lines, words, tmp_path):
    (tmp_path / "m").write_text("%%MatrixMarket matrix coordinate real general\n" + lines)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "m", tmp_path)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(("vector", "value"), [("indices", 400), ("indices", -1), ("indptr", 0)])
def test_a_damaged_matrix(layout, vector, value, tmp_path):
    with h5py.File(path := h5ad(X.asformat(layout), tmp_path / "a"), "r+") as file:
        file["X"][vector][50] = value
    with pytest.raises(InputError, match="is damaged"):
        read(path, tmp_path)


def test_a_lost_chunk_is_not_taken_for_zeros(tmp_path):
    path = matrices.anndata_zarr(X, tmp_path / "a")
    next(file for file in (path / "X/data").rglob("0") if file.is_file()).unlink()
    with pytest.raises(InputError, match="chunks are absent"):
        read(path, tmp_path)


def test_other_layouts_name_the_remedy(tmp_path):
    with pytest.raises(InputError, match=r"dia format.*tocsr"):
        open_input(saved(sp.eye(5), tmp_path / "s"))
    with pytest.raises(InputError, match="mmread"):
        open_input(written(scipy.io.mmwrite, DENSE)(tmp_path / "m"))


def test_shards_have_ids_and_the_same_columns(tmp_path):
    folder = matrices.shards(X, tmp_path / "a", h5ad, "h5ad")
    assert ids(open_input(folder), "obs/_index") == barcodes(150) + barcodes(250)
    cells(X)[:, ::-1].copy().write_h5ad(folder / "day-11.h5ad")
    with pytest.raises(InputError, match=r"day-11.h5ad/X has other columns"):
        open_input(folder)


@pytest.mark.parametrize("form", ["h5ad", "npz, a folder", "10x folder", "10x matrix"])
def test_at_a_url(form, tmp_path):
    (tmp_path / "all").mkdir()
    path = FORMS[form](X, tmp_path / "all/data").relative_to(tmp_path / "all")
    fsspec.filesystem("memory").put(str(tmp_path / "all"), f"/{tmp_path.name}", recursive=True)
    assert_array_equal(read(f"memory://{tmp_path.name}/{path}", tmp_path), DENSE)
