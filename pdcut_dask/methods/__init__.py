"""What to ask next and when to stop: mathematics only, no Dask."""
