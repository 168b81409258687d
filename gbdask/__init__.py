"""Cluster data larger than memory with granular balls."""
