"""Imported only by the process that local workers are forked from, so that each starts warm."""

import gc
from importlib import import_module

gc.disable()  # imports make no garbage, and searching them for it takes a fifth of their time
import_module("gbdask._jobs.work").ready_compiler()
gc.freeze()  # the workers then share these pages
gc.enable()
