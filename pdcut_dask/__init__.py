"""Solve large block-structured linear programs by decomposition on Dask."""
