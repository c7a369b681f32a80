from pdcut_dask.cli import run

run()
