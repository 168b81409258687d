"""The reference data sets, which live outside the repository."""

import os
from pathlib import Path

import numpy as np
import pytest

DATA = Path(os.environ.get("GBDASK_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def load(name):
    """Return ``X`` and ``y`` (or None) of a set such as "paper/sd1", or skip the test."""
    path = DATA / f"{name}.npz"
    if not path.exists():
        pytest.skip(f"reference data {name} is absent; set GBDASK_DATA")
    with np.load(path) as file:
        return file["X"], file.get("y")
