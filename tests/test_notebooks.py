"""The notebooks run, and what their prose claims is true."""

import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))

# Each is run in the notebook's kernel, before its last cell tidies up.
CLAIMS = {
    "1-first-clustering": """
import numpy as np
assert 500 < len(functions) < 900
assert np.average(summary["module_share"], weights=summary["rows"]) > 0.7
assert (model.n_clusters_ + 2, model.n_clusters_ + 1) == (finer.n_clusters_, edited.n_clusters_)
assert parts[0] == statistics
assert (finer.labels_ == model.labels_)[model.labels_ != statistics].all()
assert result.summary()["name"][result.predict(solve)[0]] == "Linear algebra"
assert np.isin(named.labels_, appeared).mean() > 0.5
assert "Linear algebra" in set(named.summary()["name"])
assert pd.crosstab(iris.target, peaks.labels_).max().sum() == 145
""",
    "2-large-array": """
import numpy as np
np.testing.assert_allclose(from_rows, from_balls, atol=1e-6)
assert summary["from_top"].idxmin() == sky and finer.counts["clusters"] == 5
assert parts.min() < 150 and 190 < parts.max() < 300
assert "lake" in (work / "report.html").read_text("utf-8")
np.testing.assert_array_equal(updated.labels[: len(labels_before)], labels_before)
assert updated.cluster_table()["name"][parts.idxmin()] == "sky"
assert updated.provenance["changes"]["appeared"]
""",
    "3-scheduled-runs": """
assert len(before) == 3 and first.provenance["input"]["columns_left_out"] == ["reading"]
assert "current" in Out.values()
assert changes["kept"] == 3 and [each["id"] for each in changes["appeared"]] == [3]
assert changes["rows"] == {"kept": 30_000, "added": 10_000, "removed": 0}
np.testing.assert_allclose(now["center_temperature"], [*before["center_temperature"], 95], atol=0.5)
assert nights[5]["drift"] < 0.03 and [night["refit_due"] for night in nights.values()] == [0, 0, 1]
assert refit["changes"]["kept"] == 4 and refit["changes"]["relabelled"] < 0.01
""",
}

PROGRESS = """
import time
from gbdask._views import progress

def work(seconds):
    with progress.fit_progress(in_memory=False) as report:
        report("<stage>", 1, 4)
        time.sleep(seconds)

progress._QUIET_SECONDS, progress._SECONDS_BETWEEN_UPDATES = 60, 0.02
work(0)
progress._QUIET_SECONDS = 0
work(0.3)
"""


class Client(NotebookClient):
    """Uses this interpreter, whatever kernels are installed, and keeps every message."""

    def __init__(self, notebook):
        manager = AsyncKernelManager(kernel_name="python3", ip="127.0.0.1")
        manager.kernel_spec.argv[0] = sys.executable
        super().__init__(notebook, manager, timeout=300)
        self.messages = []

    def process_message(self, message, cell, index):
        self.messages.append(message)
        return super().process_message(message, cell, index)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / ".ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_tells_the_truth(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    notebook.cells.insert(-1, nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    Client(notebook).execute(cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert [entry.name for entry in tmp_path.iterdir()] == [".ipython"]


def test_progress_is_one_display_that_quick_work_never_opens():
    client = Client(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(PROGRESS)]))
    client.execute(cleanup_kc=True)
    shown = [message for message in client.messages if "display_data" in message["msg_type"]]
    assert [message["msg_type"] for message in shown].count("display_data") == 1
    pages = [message["content"]["data"]["text/html"] for message in shown]
    assert any(re.search('value="1" max="4".*&lt;stage&gt; 1 of 4', page) for page in pages)
    assert pages[-1] == ""
