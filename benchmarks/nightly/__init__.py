"""Scheduled runs: what updates and refits keep, what they cost, and whether they can be killed."""
