"""Folders on disk or in an object store, and the results that are kept in them."""
