"""Clusters against known labels, beside other methods. See docs/quality.md."""
