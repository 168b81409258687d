"""What people look at: plots, tables, summaries, the report and progress."""

# Here, so that ``--help`` can list them without importing anything.
PANELS = ("balls", "map", "decision", "evidence", "granularity")
PLOT_KINDS = ("overview", *PANELS)
