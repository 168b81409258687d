"""An input in an estimator's hands, and the per-row arrays that a model gives for it."""

from __future__ import annotations

import contextlib
import uuid
import weakref
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._inputs import Input, Source
from .._pipeline.label import Labeller, label_in_memory
from .._pipeline.lazy import LabelBlock, check_unchanged
from .._pipeline.stripes import preparation_of
from .._types import Model
from .session import Staging, session

_DTYPES = {"labels": np.int32, "ball_ids": np.int32, "outlier_scores": np.float32}


class Rows:
    """An open input, as it was when this was made."""

    def __init__(self, opened: Input) -> None:
        self.input = opened
        self._fingerprint = opened.fingerprint()
        self._staging: Staging | None = None
        self._source: Source | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_staging": None, "_source": None}

    @property
    def _is_dask(self) -> bool:
        return self.input.format.startswith("Dask")

    def source(self) -> Source:
        if self._source is None:
            self.check()
            self._staging = Staging()
            self._source = self.input.rows(self._staging)
        return self._source

    def check(self) -> None:
        check_unchanged(self.input if self._fingerprint else None, self._fingerprint)

    def release(self) -> None:
        """Drop the copy of a Dask collection: lazy results are built on its own graph."""
        if self._is_dask and self._staging is not None:
            self._staging.remove()
            self._staging = self._source = None

    def arrays(self, model: Model, *names: str) -> dict[str, Any]:
        """NumPy arrays for input in memory. Otherwise Dask arrays, which read it when computed."""
        scores = "outlier_scores" in names
        if self.input.in_memory:
            with session(in_memory=True) as context:
                return label_in_memory(model, self.source(), context, scores)
        X = self.input.to_dask(None if self._is_dask else self.source())
        run = uuid.uuid4().hex
        labeller = dask.delayed(Labeller.of(model, scores), name=f"model-{run}", traverse=False)
        unchanged = dask.delayed(check_unchanged)(
            self.input if self._fingerprint else None, self._fingerprint, self._staging
        )
        return {
            name: da.map_blocks(
                LabelBlock(preparation_of(model), name),
                X,
                labeller,
                unchanged,
                drop_axis=1,
                name=f"gbdask-{name}-{run}",
                meta=np.empty(0, _DTYPES[name]),
            )
            for name in names
        }


def weak_reference(data: Any) -> Callable[[], Any]:
    """Lets a re-cut find in-memory input again, without the estimator keeping it alive."""
    with contextlib.suppress(TypeError):
        return weakref.ref(data)
    return type(None)
