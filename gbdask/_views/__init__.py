"""What people look at: plots, tables, summaries, the report and progress."""
