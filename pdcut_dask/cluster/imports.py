"""Importing this module loads all that a scheduler or a worker needs to read a run's tasks."""

import pdcut_dask.cluster.remote
import pdcut_dask.cluster.sockets
import pdcut_dask.methods.barrier
import pdcut_dask.methods.benders.tree.master
import pdcut_dask.methods.pdcut  # noqa: F401
