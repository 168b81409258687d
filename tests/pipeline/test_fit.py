"""One answer: the passes over chunks give the tree that is grown in memory."""

from unittest import mock

import numpy as np
import pytest

from gbdask import GbdaskError, GranularBalls
from gbdask._base.settings import BallSettings
from gbdask._fitted.fitting import choices_for
from gbdask._inputs import open_input
from gbdask._pipeline import buckets, checkpoints, preparing, stages, survey, traffic
from gbdask._pipeline.context import Context
from gbdask._pipeline.plan import Capacity, make_plan
from gbdask._storage.folder import Folder
from gbdask._tree.upper import pair_queries
from gbdask._tree.upper.queries import WeightedRows

from ..samples import KINDS, awkward, blobs

pytestmark = pytest.mark.filterwarnings("ignore:One column dominates")


def source_of(data, block_rows):
    """A source that is read in small blocks."""
    source = open_input(data).rows(None)
    return type(source)(**{**vars(source), "block_rows": block_rows})


def fit_balls(source, settings, context):
    return stages.fit(source, choices_for(source, settings, None), None, context)[0]


def fit_in_blocks(X, scratch, block_rows=700, subtree_rows=150, plan_changes=None, **settings):
    def changed_plan(source, choices, _, *more, **named):
        plan = make_plan(source, choices, Capacity(2, 2**28), *more, **named)
        return plan._replace(**plan_changes or {})

    scratch = scratch if isinstance(scratch, Folder) else Folder(scratch)
    context = Context(None, scratch, None, True, subtree_rows=subtree_rows)
    with mock.patch.object(preparing, "make_plan", changed_plan):
        model = fit_balls(source_of(X, block_rows), BallSettings(**settings), context)
    return model, context.record


def assert_grown_as_in_memory(model, X):
    expected = GranularBalls(**vars(model.settings)).fit(X)._fitted.model
    for name, value in expected.tree._asdict().items():
        np.testing.assert_array_equal(getattr(model.tree, name), value, err_msg=name)
    np.testing.assert_array_equal(model.balls.nodes, expected.balls.nodes)


@pytest.fixture
def poor_summary(monkeypatch):
    """As for a huge input, the client sees few of the rows, so that its guesses go wrong."""
    monkeypatch.setattr(survey, "sample_rows", lambda n_columns: 100)
    monkeypatch.setattr(survey, "_OUTERMOST_SHARE", 0.002)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("split", ["diameter", "sweep"])
def test_wrong_guesses_are_corrected(kind, split, tmp_path, poor_summary):
    X = awkward(kind, 3000, 5)
    model, record = fit_in_blocks(X, tmp_path, split=split, anomaly="wide", delta=0.3)
    assert record.upper_levels >= 3
    assert_grown_as_in_memory(model, X)


@pytest.mark.parametrize("kind", ["sphere", "binary", "float32 blobs"])
def test_a_node_that_no_bound_prunes_is_searched_exhaustively(kind, tmp_path, poor_summary):
    X = awkward(kind, 2000, 10)
    tight = {"summary_rows": 1, "task_rows": 600}
    model, record = fit_in_blocks(X, tmp_path, subtree_rows=300, plan_changes=tight)
    assert record.stages["upper tree"].bytes_written > 0
    assert_grown_as_in_memory(model, X)


@pytest.mark.parametrize("kind", ["decimals", "mostly one row", "float32 blobs"])
@pytest.mark.parametrize("method", ["cheng", "xie"])
def test_the_rival_generators_do_not_depend_on_blocks(kind, method, tmp_path):
    X = awkward(kind, 1500, 3)
    assert_grown_as_in_memory(fit_in_blocks(X, tmp_path, method=method, random_state=3)[0], X)


@pytest.mark.parametrize("scale", ["standard", "minmax", "robust", "unit"])
def test_scaling_and_skipping_do_not_depend_on_blocks(scale, tmp_path):
    X = awkward("large offset" if scale == "standard" else "heavy tails", 3000, 3)
    X[::7, 1] = X[700:1400] = np.nan
    model, _ = fit_in_blocks(X, tmp_path, subtree_rows=400, scale=scale, missing="skip")
    assert_grown_as_in_memory(model, X)


@pytest.mark.parametrize("X", [np.ones((500, 2)), np.ones((1, 3)), np.eye(2), np.eye(30)])
def test_degenerate_input(X, tmp_path):
    assert_grown_as_in_memory(fit_in_blocks(X, tmp_path, 7, 1, method="xie")[0], X)


@pytest.mark.slow
def test_many_levels_are_settled_in_few_passes(tmp_path):
    X = awkward("heavy tails", 300_000, 8)
    _, record = fit_in_blocks(X, tmp_path, 50_000, 30_000, split="diameter")
    assert record.upper_levels > 30
    assert record.stages["upper tree"].passes <= 6


def test_checkpoints_are_used_unless_damaged(tmp_path):
    X = blobs(3000)[0]
    fit_in_blocks(X, tmp_path)
    model, record = fit_in_blocks(X, tmp_path)
    assert sum(stage.tasks for stage in record.stages.values()) == 0
    assert_grown_as_in_memory(model, X)
    for path in (tmp_path / "checkpoints").iterdir():
        path.write_bytes(path.read_bytes()[:-1])
    model, record = fit_in_blocks(X, tmp_path)
    assert sum(stage.tasks_resumed for stage in record.stages.values()) == 0
    assert_grown_as_in_memory(model, X)


@pytest.mark.parametrize("settings", [{"split": "diameter"}, {"refine": True}])
@pytest.mark.parametrize("kind", ["heavy tails", "mostly one row", "sorted"])
def test_regrouped_scratch_gives_the_same_tree(kind, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(traffic, "_DISK_REQUEST_BYTES", 2**20)
    monkeypatch.setattr(buckets, "SEGMENT_BYTES", 1000)  # tables and rows straddle them
    X = np.sort(blobs(3000, 3)[0], axis=0) if kind == "sorted" else awkward(kind, 3000, 3)
    tight = {"shuffle_rows": 200, "regroup_rows": 250, "batch_rows": 120}
    for _ in range(2):
        model, record = fit_in_blocks(X, tmp_path, 100, 100, tight, anomaly="wide", **settings)
        assert_grown_as_in_memory(model, X)
    assert any(tmp_path.glob("regrouped-*/1.0"))
    assert not any(stage.tasks for stage in record.stages.values())


@pytest.mark.slow
def test_regrouping_keeps_to_the_planned_requests(monkeypatch):
    pytest.importorskip("moto.server")
    from benchmarks.store import object_store

    planned, regroups = [], traffic.Exchange.regroups
    monkeypatch.setattr(
        traffic.Exchange, "regroups", lambda e, **k: planned.append(e) or regroups(e, **k)
    )
    X, tight = blobs(3000, 3)[0], {"shuffle_rows": 200, "regroup_rows": 300, "batch_rows": 200}
    with object_store() as proxy:
        scratch = Folder("s3://bucket/scratch", proxy.options)
        model, _ = fit_in_blocks(X, scratch, 200, 100, tight, refine=True)
    made = [path for _, path in proxy.requests if b"/rows-" in path or b"/regrouped-" in path]
    assert 0 < len(made) <= planned[-1].regrouped_requests < planned[-1].direct_requests / 3
    assert_grown_as_in_memory(model, X)


def test_slow_tasks_of_an_unfinished_pass_are_not_repeated(tmp_path, monkeypatch):
    def invert(item, _):
        return 1 / item

    monkeypatch.setattr("gbdask._pipeline.context._SLOW_SECONDS", 0.0)
    context = Context(None, Folder(tmp_path), resumable=True)
    with context.stage("survey"):
        with pytest.raises(ZeroDivisionError):
            context.reduce(invert, lambda a, b: a + b, [1, 2, 0], None)
        assert context.reduce(invert, lambda a, b: a + b, [1, 2, 4], None) == 1.75
    assert context.record.stages["survey"].tasks_resumed == 2


def test_another_version_s_checkpoint_is_passed_over(tmp_path):
    data = checkpoints.encode(Capacity(1, 1))[0].tobytes().replace(b"Capacity", b"Vanished")
    checkpoints.save(Folder(tmp_path), "value", [np.frombuffer(data, np.uint8)])
    with pytest.raises(KeyError):
        checkpoints.load(Folder(tmp_path), "value")


def test_a_checkpoint_holds_only_plain_data(tmp_path):
    checkpoints.save(Folder(tmp_path), "value", checkpoints.encode(Folder(tmp_path)))
    with pytest.raises(KeyError):
        checkpoints.load(Folder(tmp_path), "value")


@pytest.mark.parametrize("ending", [bytes(8), b""], ids=["overwritten", "cut short"])
def test_damaged_scratch_rows_are_an_error(ending, tmp_path):
    def damage(stage, done, total):
        for path in tmp_path.glob("rows-*/0.0") if stage == "subtrees" and not done else ():
            path.write_bytes(path.read_bytes()[:-8] + ending)

    source = source_of(blobs(3000)[0], 700)
    context = Context(None, Folder(tmp_path), damage, subtree_rows=500)
    with pytest.raises(GbdaskError, match="missing or damaged"):
        fit_balls(source, BallSettings(), context)


@pytest.mark.parametrize("seed", range(20))
def test_a_pivot_at_the_very_centre_is_not_lost_to_rounding(seed):
    X = np.full((93, 5), 0.1)
    X[-1] = np.random.default_rng(seed).standard_normal(5)
    index, weights = np.arange(93), np.r_[np.full(92, 30.0), 0.0]
    query = pair_queries.guess(WeightedRows(X, index, weights)).query
    assert query.examine(X, index, 16).candidates.positions.tolist() == [0, 92]


@pytest.mark.parametrize(("value", "tasks"), [(1e6, range(10)), (1e13, range(30, 100))])
def test_one_huge_outlier_does_not_make_the_search_quadratic(value, tasks, tmp_path, poor_summary):
    """Beside the larger, no bound can tell the other rows apart."""
    X = awkward("gaussian", 6000, 3)
    X[4321] = value
    tight = {"summary_rows": 1, "task_rows": 400}
    model, record = fit_in_blocks(X, tmp_path, 3000, 5999, tight)
    assert record.stages["upper tree"].tasks in tasks  # 30 parts make 435 couples
    assert_grown_as_in_memory(model, X)


def test_an_anchor_is_kept_for_a_partner_that_the_summary_lacks():
    known = np.array([[0.0, 0.0], [10.0, 0.0], [-10.0, 0.0], [0.0, 11.0], [0.0, -1.0]])
    summary = WeightedRows(known, np.arange(5), np.array([1e6, 3e3, 3e3, 0.0, 0.0]))
    query = pair_queries.guess(summary).query
    X = np.r_[known, [[0.0, -9.5]]]
    split = query.conclude(query.examine(X, np.arange(6), 16), 6, summary)
    assert split.query is None
    np.testing.assert_array_equal(split.pivots, X[[3, 5]])
