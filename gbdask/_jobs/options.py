"""Where and how a job runs. None of this changes its result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from .._base.errors import ParameterError
from .._base.settings import Progress
from .._storage.secrets import StorageOptions


@dataclass
class ClusterOptions:
    """The scheduler to join, or the size of the local cluster. With neither, Dask's
    configuration may name a scheduler."""

    scheduler: str | None = None
    workers: int | None = None
    memory_limit: int | None = None  # bytes for each worker
    verbose: bool = False  # whether local workers print their warnings
    borrow: Callable[[], Any] | None = None  # gives the caller's client, or None for threads

    def __post_init__(self) -> None:
        if self.scheduler is not None and self.sizes_local_cluster:
            raise ParameterError(
                "--workers and --memory-limit size a local cluster, so they do not go with "
                "--scheduler. Leave out one or the other."
            )

    @property
    def sizes_local_cluster(self) -> bool:
        return self.workers is not None or self.memory_limit is not None


@dataclass
class JobOptions:
    output: str
    overwrite: bool = False
    scratch: str | None = None  # by default, inside the output
    cluster: ClusterOptions = field(default_factory=ClusterOptions)
    storage: StorageOptions = field(default_factory=StorageOptions)
    progress: Progress | None = None
