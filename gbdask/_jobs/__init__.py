"""Runs, re-cuts and predictions as batch jobs that are safe to start blindly and to kill."""
