"""The names of the plots. This module imports nothing, so that ``--help`` can use it."""

PANELS = ("balls", "map", "decision", "evidence", "granularity")
PLOT_KINDS = ("overview", *PANELS)
