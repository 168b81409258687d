"""What people look at: plots, tables, summaries and progress."""
