"""Term counts, single cells and other sparse rows, from the input to the results."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GranularBalls, open_input, open_result
from gbdask._base.errors import InputError, ParameterError
from gbdask._transform.projection import Project

from ..command_line import gbdask, once_in, stored
from ..inputs.sparse.matrices import FORMS, barcodes, cells, counts, genes, h5ad, saved, shards
from ..pipeline.test_workers import start_cluster
from ..samples import assert_same_balls

X, Y = counts(1200)
KINDS = ["text", "cells", None]

pytestmark = pytest.mark.filterwarnings("ignore:The input is sparse")


@pytest.fixture(scope="module")
def models():
    with warnings.catch_warnings(action="ignore"):
        return {kind: GBClustering(prepare=kind).fit(cells(X)) for kind in KINDS}


def weighed(model, rows):
    transform = model._core.model.transform
    return transform._replace(steps=transform.steps[:3])(rows, 0).rows.toarray()


def test_the_recipes_are_the_usual_ones(models):
    expected = TfidfTransformer(sublinear_tf=True).fit_transform(X.astype(float))
    assert_allclose(weighed(models["text"], X), expected.toarray())
    depths = X.sum(axis=1)[:, None]
    expected = np.log1p(X.toarray() / depths * np.median(depths))
    assert_allclose(weighed(models["cells"], X), expected, rtol=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_groups_are_found_and_named_by_their_columns(kind, models):
    model, names = models[kind], genes(300)
    assert adjusted_rand_score(Y, model.labels_) > 0.98
    for label, markers in model.summary()["top_columns"].items():
        group = np.bincount(Y[model.labels_ == label]).argmax()
        assert len(markers) == 5 and set(markers) < set(names[15 * group : 15 * group + 15])
        means = weighed(model, X)[model.labels_ == label].mean(axis=0)
        assert np.corrcoef(model.cluster_centers_[label], means)[0, 1] > 0.99


def test_the_genes_that_vary_are_chosen():
    wide, groups = counts(600, 6000)
    model = GBClustering(prepare="cells").fit(wide)
    assert set(range(60)) < set(used := model._core.model.transform.shown) and len(used) == 4000
    assert adjusted_rand_score(groups, model.labels_) > 0.95
    assert model.cluster_centers_.shape == (4, 6000)


@pytest.mark.parametrize("kind", KINDS)
def test_the_transform_goes_with_the_model(kind, models, tmp_path):
    model = models[kind]
    for again in (model, pickle.loads(pickle.dumps(model)), model.save(tmp_path / "out.zarr")):
        assert_array_equal(again.predict(cells(X)), model.labels_)
        assert_array_equal(again.predict(cells(X.toarray()[5:6])), model.labels_[5:6])
    assert_array_equal(model.predict(cells(X)[:, ::-1].copy()), model.labels_)


@pytest.mark.parametrize("kind", ["text", "cells"])
def test_dense_counts_give_the_same(kind, models):
    assert_same_balls(GBClustering(prepare=kind).fit(X.toarray()).balls_, models[kind].balls_)


@pytest.fixture(scope="module")
def workers():
    with start_cluster(2) as running:
        yield running


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "form"),
    [("cells", "h5ad"), ("cells", "10x folder"), ("text", "Dask, in tiles"), (None, "npz, CSC")],
)
def test_one_answer_on_real_workers(kind, form, models, workers, tmp_path, monkeypatch):
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 2**17)
    with Client(workers):
        fitted = GBClustering(prepare=kind).fit(FORMS[form](X, tmp_path / "data"))
        assert_same_balls(fitted.balls_, models[kind].balls_)


def test_recuts_edits_and_batches(models):
    data, model = cells(X), models["cells"]
    fresh = GBClustering(prepare="cells", balls=GranularBalls(delta=1.0)).fit(data)
    assert_same_balls(model.recut(delta=1.0, X=data).balls_, fresh.balls_)
    edited = model.merge([0, 1]).split(2, 2, X=data)
    assert_array_equal(edited.predict(data), edited.labels_)
    growing = GBClustering(prepare="cells").partial_fit(X[Y < 3]).partial_fit(X[Y == 0])
    assert not growing.changes_["appeared"]
    assert_array_equal(growing.predict(X[Y == 0]), growing.labels_)


@pytest.mark.parametrize("kind", ["text", "cells"])
def test_a_refit_with_other_columns_in_use_keeps_the_ids(kind):
    wide, groups = counts(900, 3000)
    before = GBClustering(prepare=kind).fit(wide[groups > 0])
    after = GBClustering(prepare=kind).fit(wide, previous=before)
    assert np.mean(after.labels_[groups > 0] == before.labels_) > 0.98
    assert (after.changes_["kept"], len(after.changes_["appeared"])) == (3, 1)


def test_narrow_sparse_rows_are_clustered_as_they_are():
    narrow = X[:, :60]
    with warnings.catch_warnings(action="error"):
        model = GranularBalls().fit(narrow)
    assert_same_balls(model, GranularBalls().fit(narrow.toarray()))


def test_scaling_makes_blocks_dense_up_to_a_width():
    balls = GranularBalls(scale="standard", n_components=5)
    assert_array_equal(balls.fit(X).centers_, balls.fit(X.toarray()).centers_)
    with pytest.raises(ParameterError, match="would make them dense"):
        balls.fit(counts(50, 6000)[0])
    with pytest.raises(ParameterError, match="leave out scale"):
        GranularBalls(scale="standard", prepare="text").fit(X)


@pytest.mark.parametrize("settings", [{"prepare": "table"}, {"missing": "impute"}])
def test_a_first_step_that_learns_gets_dense_rows(settings):
    balls, narrow = GranularBalls(**settings), X[:300, :20]
    assert_array_equal(balls.fit(narrow).centers_, balls.fit(narrow.toarray()).centers_)


def test_notices():
    with pytest.warns(UserWarning, match="--prepare text .* --prepare cells"):
        GranularBalls().fit(X)
    with pytest.warns(UserWarning, match="normalised already"):
        GranularBalls(prepare="cells").fit(X.log1p())
    with warnings.catch_warnings(action="error"):
        GranularBalls(n_components=20).fit(X)
        GranularBalls(prepare="text").fit(X)


@pytest.mark.parametrize("kind", KINDS)
def test_empty_rows_get_a_label(kind):
    rows = sp.vstack([X[:300], sp.csr_array((2, 300))], "csr")
    with pytest.warns(UserWarning, match="2 empty rows"):
        model = GBClustering(prepare=kind).fit(rows)
    assert model.labels_[-1] == model.labels_[-2] == model.predict(np.zeros((1, 300)))[0] >= 0


def test_bad_values_are_named(models):
    rows = X.copy()
    rows.data[rows.indptr[7]], name = -1.0, genes(300)[rows.indices[rows.indptr[7]]]
    for act in (GBClustering(prepare="text").fit, models["cells"].predict):
        with pytest.raises(InputError, match=rf"has -1 at row 7, column \d+ \('{name}'\)"):
            act(cells(rows))
    rows.data[rows.indptr[7]] = np.nan
    with pytest.raises(InputError, match=rf"missing value \(NaN\) at row 7, .*{name}"):
        GBClustering(prepare="text").fit(cells(rows))
    model = GBClustering(prepare="text", balls=GranularBalls(missing="skip")).fit(rows)
    assert np.flatnonzero(model.labels_ < 0).tolist() == [7]
    with pytest.raises(InputError, match="has 299 features, but GBClustering is expecting 300"):
        model.predict(X[:, 1:])
    with pytest.raises(InputError, match=r"now missing:\n- G0a"):
        models["cells"].predict(cells(X)[:, 1:].copy())
    with pytest.raises(InputError, match="Every value of the input is 0"):
        GBClustering(prepare="cells").fit(sp.csr_array((9, 300)))


def test_the_counts_of_anndata_are_preferred_to_its_axes(models):
    data = cells(X.log1p(), layers={"counts": X}, obsm={"X_pca": np.ones((1200, 2))})
    assert_array_equal(GBClustering(prepare="cells").fit_predict(data), models["cells"].labels_)
    assert open_input(data).n_columns == 2


def test_the_command_line(models, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heights, apply = [], Project.apply
    monkeypatch.setattr(
        Project, "apply", lambda *given: heights.append(len(given[1].rows)) or apply(*given)
    )
    (tmp_path / "job.toml").write_text('prepare = "cells"')
    path, model = h5ad(X, "cells.h5ad"), models["cells"]
    assert gbdask("run", path, "out.zarr", "--config", "job.toml").code == 0
    assert sum(heights) == 1200
    assert_array_equal(stored("out.zarr"), model.labels_)
    assert gbdask("predict", "out.zarr", path, "new.zarr").code == 0
    assert_array_equal(stored("new.zarr"), model.labels_)
    marker = next(iter(model.summary()["top_columns"][0]))
    assert marker in gbdask("info", "out.zarr").out
    assert gbdask("report", "out.zarr", "out.html").code == 0
    assert marker in (tmp_path / "out.html").read_text()
    assert gbdask("export", "out.zarr", "out.csv", "--id-column", "obs/_index").code == 0
    assert (tmp_path / "out.csv").read_text().count(barcodes(1200)[-1]) == 1
    members = open_result("out.zarr").rows(cluster=1).compute()
    assert_array_equal(members, X.toarray()[model.labels_ == 1])


def test_an_update_projects_the_added_rows_once(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "run", "x.npz", "out.zarr", "--prepare", "text", "--update", "--json"
    saved(X[:1000], tmp_path / "x.npz")
    assert gbdask(*words).code == 0
    rows = X.copy()
    rows.data[rows.indptr[1100]] = -1.0
    saved(rows, tmp_path / "x.npz")
    assert "at row 1100," in gbdask(*words).out
    saved(X, tmp_path / "x.npz")
    heights, apply = [], Project.apply
    monkeypatch.setattr(
        Project, "apply", lambda *given: heights.append(len(given[1].rows)) or apply(*given)
    )
    assert gbdask(*words).json["changes"]["rows"] == {"kept": 1000, "added": 200, "removed": 0}
    assert sum(heights) == 1200  # the old rows are compared
    assert_array_equal(stored("out.zarr"), open_result("out.zarr").predict(X))


def stop():
    raise KeyboardInterrupt


def test_a_lost_projection_is_made_again(models, cluster, tmp_path):
    words = "run", h5ad(X, tmp_path / "a.h5ad"), tmp_path / "out.zarr", "--prepare", "cells"
    gbdask(*words, watch=once_in("shuffle", stop))
    next(tmp_path.rglob("projected-*/part-*")).unlink()
    assert "is missing or damaged" in gbdask(*words).err
    assert gbdask(*words).code == 0
    assert_array_equal(stored(tmp_path / "out.zarr"), models["cells"].labels_)


def test_an_update_reads_only_the_new_shard(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "run", shards(X[:1000], tmp_path / "days"), "out.zarr", "--prepare", "text", "--update"
    assert gbdask(*words).code == 0
    saved(X[1000:], tmp_path / "days/day-11.npz")
    done = gbdask(*words, "--json").json
    assert done["changes"]["rows"] == {"kept": 1000, "added": 200, "removed": 0}
    assert done["record"]["stages"]["project"]["bytes_written"] == 200 * 100 * 8
    assert_array_equal(stored("out.zarr"), open_result("out.zarr").predict(X))


@pytest.mark.parametrize("stage", ["survey", "project", "assign"])
def test_an_interrupted_job_resumes(stage, models, cluster, tmp_path, monkeypatch):
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 2**19)
    words = "run", h5ad(X.tocsc(), tmp_path / "a.h5ad"), tmp_path / "out.zarr", "--prepare", "cells"
    assert gbdask(*words, watch=once_in(stage, stop)).code != 0
    stages = gbdask(*words, "--json").json["record"]["stages"]
    assert stage == "survey" or stages["survey"]["tasks_resumed"]
    assert stage != "assign" or not stages["project"]["bytes_read"]
    assert_array_equal(stored(tmp_path / "out.zarr"), models["cells"].labels_)
