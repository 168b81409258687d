"""The passes over the data. The only layer that schedules work."""
