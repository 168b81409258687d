"""`partial_fit`, and `previous=` of a fit or a re-cut."""

import pickle

import dask.array as da
import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError

from gbdask import GBDPC, GBClustering, GranularBalls
from gbdask._base.errors import InputError, ParameterError

from ..command_line import blobs

X, TRUTH = blobs([700, 600, 500])
KINDS = ("appeared", "vanished", "split", "merged", "moved")


def topics(counts, seed, columns=64):
    """Rows of an unseen one lie hardly farther from the others than their own do."""
    centers = np.random.default_rng(0).normal(0, 0.7, (12, columns))
    dice = np.random.default_rng(seed)
    truth = dice.permutation(np.repeat(np.arange(len(counts)), counts))
    return (centers[truth] + dice.normal(size=(len(truth), columns))).astype("f4"), truth


def news(model):
    return {kind: model.changes_[kind] for kind in KINDS if model.changes_[kind]}


def test_the_first_batch_is_a_fit_and_later_ones_are_labelled_as_predicted():
    model = GBClustering().partial_fit(X)
    np.testing.assert_array_equal(model.labels_, GBClustering().fit(X).labels_)
    assert model.changes_ is None
    labels, centers, batch = model.ball_labels_, model.balls_.centers_, blobs([9, 0, 9, 200], 1)[0]
    model = pickle.loads(pickle.dumps(model.partial_fit(batch)))
    np.testing.assert_array_equal(model.ball_labels_[: len(labels)], labels)
    np.testing.assert_array_equal(model.balls_.centers_[: len(labels)], centers)
    np.testing.assert_array_equal(model.labels_, model.predict(batch))
    np.testing.assert_array_equal(model.outlier_scores_, model.outlier_score(batch))
    assert news(model) == {"appeared": [{"id": 3, "rows": 200}]} and model.n_clusters_ == 4
    assert model.cluster_table()["rows"].sum() == len(X) + 218 and len(model.probabilities_) == 218
    np.testing.assert_allclose(
        model.cluster_centers_[3], batch[model.labels_ == 3].mean(0), atol=1e-4
    )
    assert len(model.partial_fit(batch[:1]).labels_) == 1


def test_a_topic_that_builds_up_is_found_once():
    model, found = GBClustering().fit(topics([600] * 5, 1)[0]), []
    for night in range(10):
        rows, truth = topics([40] * 5 + [6], 2 + night)
        found += [night] * len(model.partial_fit(rows).changes_["appeared"])
    assert len(found) == 1 and found[0] > 0
    rows, truth = topics([100] * 6, 99)
    is_new = model.predict(rows) == 5
    assert is_new[truth == 5].mean() > 0.8 and is_new[truth < 5].mean() < 0.01


def test_two_topics_at_once_get_two_ids():
    model = GBClustering().fit(topics([600] * 5, 1)[0])
    rows, truth = topics([50] * 5 + [200, 200], 2)
    labels = model.partial_fit(rows).labels_
    assert sorted(np.bincount(labels[truth == k]).argmax() for k in (5, 6)) == [5, 6]
    assert model.n_clusters_ == 7


def test_a_burst_of_a_known_topic_is_neither_new_nor_drift():
    model = GBClustering().fit(topics([600] * 5, 1)[0])
    for counts in ([0, 0, 1500], [100] * 5):
        model.partial_fit(topics(counts, 2)[0])
        assert (
            not news(model) and model.changes_["drift"] < 0.05 and not model.changes_["refit_due"]
        )


def test_scattered_rows_are_drift_and_no_cluster():
    strays = np.random.default_rng(0).uniform(-300, 300, (300, 3))
    model = GBClustering().fit(X).partial_fit(np.vstack([blobs([300, 200, 200], 1)[0], strays]))
    assert not model.changes_["appeared"] and model.changes_["refit_due"]
    assert model.changes_["drift"] == pytest.approx(0.3, abs=0.05)


def test_a_cluster_that_creeps_keeps_its_id():
    model = GBClustering().fit(X)
    label = model.labels_[TRUTH == 0][0]
    for night in range(1, 9):
        rows, truth = blobs([200, 200, 200], night)
        rows[truth == 0] -= [0.3 * night, 0, 0]
        assert (model.partial_fit(rows).labels_[truth == 0] == label).all()
    assert [cluster["id"] for cluster in model.changes_["moved"]] == [label]
    assert model.changes_["refit_due"]


def test_drift_grows_with_a_shift_and_forgets_a_cluster_once_it_is_in_the_model():
    rows, models = blobs([400, 400, 400], 1)[0], [GBClustering().fit(X) for _ in range(4)]
    shifted = zip(models, (0, 1, 3, 50), strict=True)
    drifts = [model.partial_fit(rows + shift).changes_["drift"] for model, shift in shifted]
    assert drifts == sorted(drifts) and drifts[0] < 0.03 and drifts[1] > 0.1 and drifts[3] == 1
    assert models[3].partial_fit(blobs([400, 400, 400], 2)[0] + 50).changes_["drift"] < 0.05


def test_an_unseen_digit_becomes_a_cluster():
    rows, digits = load_digits(return_X_y=True)
    order = np.random.default_rng(0).permutation(len(rows))
    first = order[digits[order] != 6][:1300]
    later = np.setdiff1d(order, first)
    model = GBClustering().fit(rows[first]).partial_fit(rows[later])
    (cluster,) = model.changes_["appeared"]
    is_found = model.labels_ == cluster["id"]
    assert (
        is_found[digits[later] == 6].mean() > 0.9 and (digits[later][is_found] == 6).mean() > 0.95
    )


def test_batches_out_of_core_with_noise_and_missing_values(tmp_path):
    batch = np.vstack([blobs([50, 50, 50, 200], 1)[0], [[np.nan, 0, 0], [70, 70, 70]]])
    models = [GBClustering(noise=True, balls=GranularBalls(missing="skip")) for _ in range(2)]
    for model, rows in zip(models, (batch, da.from_array(batch, (70, 3))), strict=True):
        model.partial_fit(X).partial_fit(rows)
    np.testing.assert_array_equal(*(model.labels_ for model in models))
    assert models[0].labels_[-2:].tolist() == [-1, -1] and models[0].changes_ == models[1].changes_
    result = models[0].save(tmp_path / "out")
    assert (result.counts["rows"], result.counts["skipped"]) == (352, 1)
    assert result.provenance["changes"] == models[0].changes_


def test_what_partial_fit_refuses():
    model = GBClustering().fit(X)
    with pytest.raises(InputError, match="expecting 3 features"):
        model.partial_fit(X[:, :2])
    with pytest.raises(ParameterError, match="keeps no earlier batches"):
        model.partial_fit(X).recut(delta=0.9)
    with pytest.raises(ParameterError, match="changed since"):
        model.set_params(n_clusters=2).partial_fit(X)
    with pytest.raises(ParameterError, match="refined"):
        GBClustering(balls=GranularBalls(refine=False)).partial_fit(X)


def test_a_refit_counts_the_rows_that_it_relabels():
    rows = load_digits().data[np.random.default_rng(0).permutation(1797)]
    old = GBClustering().fit(rows[:1700])
    new = GBClustering().fit(rows, previous=old)
    share = np.mean(old.labels_ != new.labels_[:1700])
    assert new.changes_["relabelled"] == pytest.approx(share, abs=1e-6) and share < 0.05
    assert not new.changes_["estimated"]
    np.testing.assert_array_equal(new.predict(rows), new.labels_)
    turned = GBClustering().fit(rows[::-1], previous=old)
    share = np.mean(old.labels_ != turned.labels_[::-1][:1700])
    assert turned.changes_["estimated"] and abs(turned.changes_["relabelled"] - share) < 0.01


def test_a_true_split_and_a_true_merger_are_followed():
    dice = np.random.default_rng(0)
    noise, sides = dice.normal(size=(3000, 3)), np.repeat([0, 1, 2, 3], [1000, 500, 800, 700])

    def rows(gap):
        return noise + np.array([[0, 0, 0], [gap, 0, 0], [0, 40, 0], [0, 0, 40]])[sides]

    whole = GBClustering().fit(rows(0))
    apart = GBClustering().fit(rows(9), previous=whole)
    label = whole.labels_[0]
    assert apart.n_clusters_ == 4 and apart.labels_[0] == label and apart.labels_[1000] == 3
    again = GBClustering().fit(rows(0), previous=apart)
    assert again.n_clusters_ == 3 and again.labels_[1000] == label

    bridge = np.vstack([rows(9), dice.normal(size=(3000, 3)) * [2.5, 1, 1] + [4.5, 0, 0]])
    merged = GBClustering().fit(bridge, previous=apart)
    parts = [{"id": label, "rows": 1000}, {"id": 3, "rows": 500}]
    assert news(merged)["merged"] == [{"id": label, "from": parts}]
    assert merged.changes_["relabelled"] == pytest.approx(1 / 6, abs=1e-6)
    assert not merged.changes_["vanished"] and not merged.changes_["appeared"]


def test_a_recut_keeps_the_ids_of_the_clusters_that_it_leaves_alone(tmp_path):
    model = GBClustering().fit(X).partial_fit(blobs([0, 0, 0, 300], 1)[0])
    result = model.save(tmp_path / "four")
    cuts = [model.recut(n_clusters=5, previous=one) for one in (model, result, tmp_path / "four")]
    (split,) = cuts[0].changes_["split"]
    assert [part["id"] for part in split["into"]] == [split["id"], 4]
    assert list(news(cuts[0])) in (["split"], ["split", "moved"])
    changed = cuts[0].ball_labels_ != model.ball_labels_
    assert set(model.ball_labels_[changed]) == {split["id"]}
    stored = result.recut(tmp_path / "five", n_clusters=5, previous=model)
    assert cuts[0].changes_ == cuts[1].changes_ == cuts[2].changes_ == stored.provenance["changes"]
    assert model.recut(n_clusters=5).changes_ == cuts[0].changes_  # it was updated
    assert GBClustering().fit(X).recut(n_clusters=5).changes_ is None


def test_the_published_clusterers_only_take_over_the_ids():
    old = GBDPC(3).fit(X)
    new, fresh = GBDPC(3).fit(X[::-1], previous=old), GBDPC(3).fit(X[::-1])
    np.testing.assert_array_equal(new.balls_.labels_, fresh.balls_.labels_)
    np.testing.assert_array_equal(new.labels_, old.labels_[::-1])


def test_what_previous_refuses():
    for previous, error, words in [
        (GBClustering(), NotFittedError, "not fitted"),
        (GranularBalls().fit(X), ParameterError, "not clustered"),
        (GBClustering().fit(X[:, :2]), ParameterError, "other columns"),
        (X, ParameterError, "a Result or a path"),
    ]:
        with pytest.raises(error, match=words):
            GBClustering().fit(X, previous=previous)


def test_a_topic_that_divides_is_split_and_two_that_meet_are_merged():
    def rows(gap, seed):
        points, truth = topics([1000, 1000], seed)
        points[truth == 0, 0] += np.resize([gap / 2, -gap / 2], 1000)
        return points

    whole = GBClustering().fit(rows(0, 1))
    apart = GBClustering().fit(rows(7, 2), previous=whole)
    assert [len(cluster["into"]) for cluster in news(apart)["split"]] == [2]
    again = GBClustering().fit(rows(0, 3), previous=apart)
    assert (apart.n_clusters_, again.n_clusters_) == (3, 2)


def test_a_few_rows_far_from_all_others_are_a_cluster():
    model = GBClustering().fit(X)
    model.partial_fit(blobs([2000, 2000, 2000, 25], 1)[0])
    assert model.changes_["appeared"] == [{"id": 3, "rows": 25}]


def test_heavy_tails_bring_no_clusters():
    rows = np.random.default_rng(0).standard_cauchy((14_000, 4))
    model = GBClustering().fit(rows[:2000])
    for batch in np.split(rows[2000:], 3):
        assert not model.partial_fit(batch).changes_["appeared"]


def test_small_new_topics_do_not_join_each_other():
    dice = np.random.default_rng(0)
    centers = dice.uniform(-10, 10, (16, 128))

    def rows(counts):
        chosen = centers[np.repeat(np.arange(len(counts)), counts)]
        return dice.permutation(chosen + 6 * dice.normal(size=chosen.shape))

    model = GBClustering().fit(rows([200] * 10))
    for known in range(10, 16):
        model.partial_fit(rows([20] * (known + 1)))
    assert sorted(model.predict(centers)) == list(range(16))


def test_a_refit_measures_the_drift_of_the_added_rows():
    rows = topics([600] * 5, 1)[0]
    old = GBClustering().fit(rows)
    calm, novel = (
        GBClustering().fit(np.vstack([rows, topics(counts, 2)[0]]), previous=old).changes_
        for counts in ([60] * 5, [30] * 5 + [150])
    )
    assert not calm["appeared"] and calm["drift"] < 0.1
    assert len(novel["appeared"]) == 1 and novel["drift"] == pytest.approx(0.5, abs=0.1)
    assert GBClustering().fit(rows, previous=old).changes_["drift"] == 0


@pytest.mark.parametrize("saved", [False, True])
def test_a_refit_of_files_counts_too(saved, tmp_path):
    rows = load_digits().data[np.random.default_rng(0).permutation(1797)]
    (folder := tmp_path / "rows").mkdir()
    np.save(folder / "b.npy", rows[100:900])
    np.save(folder / "c.npy", rows[900:])
    old = GBClustering().fit(folder)
    before, old = old.labels_.compute(), old.save(tmp_path / "old") if saved else old
    np.save(folder / "a.npy", rows[:100])
    new = GBClustering().fit(folder, previous=old)
    share = np.mean(before != new.labels_.compute()[100:])
    assert share > 0 and not new.changes_["estimated"]
    assert new.changes_["relabelled"] == pytest.approx(share, abs=1e-6)


def test_a_recut_never_renumbers_a_chain_silently():
    refitted = GBClustering().fit(X[::-1], previous=GBClustering().fit(X))
    with pytest.warns(UserWarning, match="numbers the clusters afresh"):
        refitted.recut(n_clusters=4)


def test_a_refit_leaves_the_centres_that_the_rows_do_not_move():
    rows = topics([600] * 5, 1)[0]
    old = GBClustering().fit(rows[:2950])
    before, after = (m.balls_.centers_ for m in (old, GBClustering().fit(rows, previous=old)))
    assert np.isin(after[:, 0], before[:, 0]).mean() > 0.9


def test_a_refit_of_a_dask_array_counts_too():
    old = GBClustering().fit(da.from_array(X[:1500], (400, 3)))
    new = GBClustering().fit(da.from_array(X, (500, 3)), previous=old)
    assert (new.changes_["relabelled"], new.changes_["estimated"]) == (0, False)


def test_new_axes_alone_move_no_cluster():
    dice = np.random.default_rng(0)
    rates = 0.05 + (dice.random((4, 400)) < 0.1)
    counts = dice.poisson(rates[np.append(dice.integers(3, size=900), [3] * 200)])
    model = GBClustering(prepare="text", balls=GranularBalls(n_components=30)).fit(counts[:900])
    model.partial_fit(counts[900:])
    new = GBClustering(prepare="text", balls=GranularBalls(n_components=30))
    assert model.n_clusters_ == 4 and not news(new.fit(counts, previous=model))
