"""The examples of docs/exploring.md run as they stand, and are as short as it promises."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from ..pages import examples, run_examples
from .stored_results import articles

PAGE = "docs/exploring.md"


def test_no_step_takes_more_than_three_lines():
    assert max(len(list(filter(None, code.splitlines()))) for _, code in examples(PAGE)) == 3


@pytest.mark.slow
def test_the_steps_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = articles().rename(columns={"text": "title", "topic": "section", "age": "year"})
    frame["embedding"] = list(frame[["a", "b"]].to_numpy() @ np.eye(2, 20))
    frame[["title", "section", "year", "embedding"]].to_parquet("articles.parquet")
    names = run_examples(PAGE)
    pyplot.close("all")
    exported = pd.read_parquet("labels.parquet")
    assert set(exported["cluster_name"][exported["label"] == 0]) == {"Sport"}
    np.testing.assert_allclose(exported[["map_x", "map_y"]], names["places"])
    assert "Tennis" in Path("report.html").read_text("utf-8") and Path("map.html").exists()
    assert len(np.asarray(names["inner"].labels_)) == (exported["label"] == 0).sum()
