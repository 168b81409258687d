"""The figures printed in the paper, through the public estimators."""

import numpy as np
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix

from gbdask import GBDPC, GBSC, GranularBalls

from ..reference import load

pytestmark = pytest.mark.filterwarnings("ignore:One column dominates")  # the paper does not scale

BUNDLED = {"bundled iris": load_iris, "bundled wine": load_wine}


def rows_and_classes(name):
    return BUNDLED[name](return_X_y=True) if name in BUNDLED else load(f"paper/{name}")


def scores(classes, labels):
    purity = 100 * contingency_matrix(classes, labels).max(axis=0).sum() / len(classes)
    return round(purity, 2), round(normalized_mutual_info_score(classes, labels), 4)


def count_balls(name, **parameters):
    return GranularBalls(**parameters).fit(load(f"paper/{name}")[0]).n_balls_


@pytest.mark.parametrize(
    ("name", "gamma", "delta", "purity", "nmi"),
    [
        ("bundled iris", 1, 0.5, 96.67, 0.8801),
        ("bundled wine", 1, 0.5, 71.35, 0.3883),
        ("iris", 1, 0.5, 96.67, 0.8801),
        ("wine", 1, 0.5, 71.35, 0.3883),
        ("sonar", 1, 0.6, 61.54, 0.0587),
        ("seeds", 1, 0.4, 88.57, 0.6868),
        ("ionosphere", 1, 0.7, 67.24, 0.1123),
        ("abalone", 3, 1, 51.64, 0.1356),
    ],
)
def test_gbdpc(name, gamma, delta, purity, nmi):
    X, classes = rows_and_classes(name)
    balls = GranularBalls(gamma=gamma, delta=delta, anomaly="wide")
    labels = GBDPC(len(np.unique(classes)), balls=balls).fit_predict(X)
    assert scores(classes, labels) == (purity, nmi)


@pytest.mark.parametrize("name", ["bundled iris", "iris"])
def test_gbsc_on_iris(name):
    X, classes = rows_and_classes(name)
    balls = GranularBalls(gamma=2, delta=1, anomaly="wide")
    assert scores(classes, GBSC(3, sigma=1, balls=balls).fit_predict(X)) == (92.67, 0.7959)


@pytest.mark.parametrize(("name", "count"), [("sd1", 133), ("sd6", 436)])
def test_ball_counts(name, count):
    assert count_balls(name, gamma=1, delta=0.3, anomaly="wide") == count


def test_the_printed_anomaly_rule_splits_less():
    assert count_balls("sd6", gamma=1, delta=0.3, anomaly="wide-and-small") == 362


@pytest.mark.parametrize(
    ("name", "count", "tolerance"),
    [
        ("sd1", 161, 0),
        ("sd2", 228, 0.05),
        ("sd4", 389, 0.05),
        ("sd5", 229, 0.05),
        ("sd6", 1607, 0.05),
    ],
)
def test_xie_ball_counts(name, count, tolerance):
    assert count_balls(name, method="xie") == pytest.approx(count, rel=tolerance)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "count"), [("sd1", 41), ("sd2", 50), ("sd4", 61), ("sd5", 52), ("sd6", 127)]
)
def test_cheng_ball_counts(name, count, seed):
    assert count_balls(name, method="cheng", random_state=seed) == pytest.approx(count, rel=0.15)
