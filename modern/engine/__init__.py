"""Runs a method over columns: slabs, threads, resuming, Dask and the quality figure."""
