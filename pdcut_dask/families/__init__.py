"""Example problems with their blocks, scalable by one size and repeatable by a seed."""

from __future__ import annotations

from pdcut_dask.families.energy import expansion
from pdcut_dask.families.location import depots
from pdcut_dask.families.membrane import obstacle
from pdcut_dask.families.replication import portfolio
from pdcut_dask.families.supply import two_stage

__all__ = ["depots", "expansion", "obstacle", "portfolio", "two_stage"]
