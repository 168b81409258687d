"""Small results for the views to show."""

import numpy as np
import pandas as pd

from gbdask import GBDPC

TOPICS = {
    "sport": ["goal", "match", "team", "coach"],
    "money": ["bank", "loan", "market", "tax"],
    "food": ["soup", "bread", "oven", "salt"],
}


def three_groups(n=3000):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 3)) + rng.choice((0, 10, 20), n)[:, None]


def many_groups(count, columns, rows=40):
    rng, truth = np.random.default_rng(0), np.arange(count * rows) % count
    return 4 * rng.normal(size=(count, columns))[truth] + rng.normal(
        size=(len(truth), columns)
    ), truth


def save_one(data, output):
    return GBDPC(3).fit(data).save(output)


def articles(n=600):
    """Three topics, which lie apart in the columns ``a`` and ``b``."""
    rng = np.random.default_rng(0)
    truth = rng.choice(3, n, p=(0.5, 0.3, 0.2))
    topics = np.array(list(TOPICS))[truth]
    places = rng.normal(size=(n, 2)) + np.array([[0, 0], [20, 0], [0, 20]])[truth]
    return pd.DataFrame(places, columns=["a", "b"]).assign(
        topic=topics,
        text=["The news: {} and {}".format(*rng.choice(TOPICS[topic], 2)) for topic in topics],
        city=np.array(["Oslo", "Lima", "Pune"])[(truth + (rng.random(n) < 0.2)) % 3],
        age=rng.integers(20, 50, n) + 10 * truth,
        stars=truth + (rng.random(n) < 0.3),
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 99, n) * 2, "D"),
    )
