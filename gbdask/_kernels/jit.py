"""The one way in which this package compiles a function, and where the machine code is kept.

A few of Numba's private parts save time here. Each is used only if this Numba still has it.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding

F = TypeVar("F", bound=Callable[..., Any])
uint: Any = np.uint64  # for an index, spares the code that allows for its being negative
_CONFIG: Any = numba.config


def _if_known(**options: Any) -> dict[str, Any]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_STRICT: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    **_if_known(no_cfunc_wrapper=True),
}


def _features() -> str:
    if _CONFIG.CPU_FEATURES is not None:
        return str(_CONFIG.CPU_FEATURES)
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on some systems
        return ""


def has_wide_registers() -> bool:
    """Whether one holds 16 floats. That may change the shape of a loop, but never its result."""
    return "+avx512f" in _features().split(",")


def _cache_roots() -> Iterator[Path]:
    if _CONFIG.CACHE_DIR:
        yield Path(_CONFIG.CACHE_DIR)
    yield Path(__file__).parent / "__pycache__"
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute():
        yield home_cache / "gbdask"
    # numba executes what it finds in its cache, so a shared folder has to be this user's alone.
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        private = Path(tempfile.gettempdir(), f"gbdask-kernels-{user}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    if status.st_uid == user and not status.st_mode & 0o022:
        yield private


def _target() -> tuple[str, ...]:
    """All that numba tells compiled code apart by, so that one folder serves one kind of worker."""
    features = f"{_features()} avx={getattr(_CONFIG, 'ENABLE_AVX', True)}"
    cpu = binding.get_process_triple(), _CONFIG.CPU_NAME or binding.get_host_cpu_name(), features
    return *cpu, sys.implementation.cache_tag, numba.__version__, str(Path(__file__).parent)


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for compiled kernels, or None if there is none.

    The name depends on the target, and on the source of all kernels, because numba notices a
    change to a function's own file but not to the files of the functions that it calls.
    """
    digest = hashlib.sha256(ascii(_target()).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:12]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def kernel(function: F, **options: Any) -> F:
    """Compile lazily: serial, without the GIL, with strict IEEE arithmetic, cached on disk."""
    folder = cache_folder()
    configured, _CONFIG.CACHE_DIR = _CONFIG.CACHE_DIR, str(folder or "")
    try:
        return cast(F, numba.njit(cache=folder is not None, **_STRICT, **options)(function))
    finally:
        _CONFIG.CACHE_DIR = configured


def bare(function: F) -> F:
    """A kernel that makes no arrays, and so is spared the counting of references to them."""
    return kernel(function, **_if_known(_nrt=False))


def helper(function: F) -> F:
    """A kernel that only other kernels call. Doing without an entry point saves compile time."""
    return cast(F, numba.njit(**_STRICT, **_if_known(no_cpython_wrapper=True))(function))


def inlined(function: F) -> F:
    """A helper that is pasted into its callers, for inner loops and thin layers."""
    return cast(F, numba.njit(inline="always", **_STRICT)(function))


def ready_compiler() -> None:
    """Do now what numba would do on the first call of a kernel, even of a cached one."""
    with contextlib.suppress(ImportError, AttributeError):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
