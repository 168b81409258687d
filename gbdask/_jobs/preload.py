"""Imported only by the process that local workers are forked from, so that each starts warm."""

import gc

gc.disable()  # imports make no garbage, and searching them for it takes a fifth of their time
from .._kernels.jit import ready_compiler  # noqa: E402
from .._pipeline import stages  # noqa: E402, F401

ready_compiler()
gc.freeze()  # the workers then share these pages
gc.enable()
