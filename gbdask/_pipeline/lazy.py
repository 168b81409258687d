"""The tasks in the graph of a lazy per-row array."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from .._inputs import Input
from .._scaling import Preparation
from .._types import Array
from .label import Labeller
from .stripes import Block


def check_unchanged(opened: Input | None, fingerprint: str | None, staging: Any = None) -> None:
    """``staging`` is passed only so that a lazy result keeps the copy that it reads alive."""
    if opened is not None and opened.fingerprint() != fingerprint:
        raise InputError(f"{opened.what} has changed since it was read. Fit or predict again.")


@dataclass(frozen=True)
class LabelBlock:
    preparation: Preparation
    name: str

    def __call__(self, X: Array, labeller: Labeller, _: None, block_info: Any = None) -> Array:
        start = block_info[0]["array-location"][0][0]  # unknown for some Dask collections
        X, first = np.ascontiguousarray(X), 0 if np.isnan(start) else int(start)
        try:
            block = Block(first, first + len(X), *self.preparation.apply(X, first))
        except InputError as error:
            if not np.isnan(start):
                raise
            number = block_info[0]["chunk-location"][0]
            raise InputError(f"In partition {number}, counting from its start: {error}") from None
        if self.name != "outlier_scores":
            labeller = labeller._replace(assigner=labeller.assigner._replace(scorer=None))
        return labeller.label(block)[0][self.name]
