"""Stochastic facility location: open depots now, ship when the demand is known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pdcut_dask.model.arrays import Floats
from pdcut_dask.model.options import require_count
from pdcut_dask.model.problem import Problem

SITES, CUSTOMERS = 20, 40
_PER_DISTANCE, _UNMET = 10.0, 25.0
_ROOM = 3.0
"""All sites together could serve this many times the usual demand."""


@dataclass(frozen=True, eq=False)
class Region:
    """The sites and the customers in a unit square."""

    sites: Floats
    customers: Floats
    usual_demand: Floats
    capacity: Floats
    opening_cost: Floats

    @classmethod
    def drawn(cls, seed: int) -> Region:
        """Costs grow with the root of the capacity, as in Cornuéjols, Sridharan and Thizy (1991)."""
        rng = np.random.default_rng([seed, 0])
        sites, customers = rng.random((SITES, 2)), rng.random((CUSTOMERS, 2))
        usual, capacity = rng.uniform(5, 35, CUSTOMERS), rng.uniform(10, 160, SITES)
        cost = rng.uniform(0, 90, SITES) + rng.uniform(100, 110, SITES) * np.sqrt(capacity)
        return cls(
            sites, customers, usual, np.round(capacity * _ROOM * usual.sum() / capacity.sum()), cost.round()
        )


def depots(size: int = 20, seed: int = 0) -> Problem:
    """Choose which of 20 depots to open, for `size` equally likely scenarios of the demand of 40 customers.

    In each scenario, open depots ship up to their capacities at a cost by distance, and unmet demand has a
    price. Demands are log-normal, with a factor that all customers share.

    The columns are the binary `open(depot)`, then each scenario's `ship(scenario,depot,customer)` and
    `unmet(scenario,customer)`. Each scenario is a block.

    Parameters
    ----------
    size, seed
        The number of scenarios, from 2, and the seed of the map, costs and demands.
    """
    require_count("size", size, 2)
    require_count("seed", seed, 0)
    region, shocks = Region.drawn(seed), np.random.default_rng([seed, 1]).normal(size=(size, 1 + CUSTOMERS))
    demand = np.round(region.usual_demand * np.exp(0.15 * shocks[:, :1] + 0.3 * shocks[:, 1:]), 2)
    distances = np.linalg.norm(region.sites[:, None] - region.customers, axis=2)
    each_customer = sp.eye_array(CUSTOMERS)
    recourse = sp.block_array(
        [
            [sp.kron(sp.eye_array(SITES), np.ones((1, CUSTOMERS)), format="csr"), None],
            [sp.hstack([each_customer] * SITES), each_customer],
        ]
    )
    stock = sp.kron(
        np.ones((size, 1)), -sp.eye_array(SITES + CUSTOMERS, SITES) * region.capacity, format="csr"
    )
    costs = np.r_[np.round(_PER_DISTANCE * distances, 3).ravel(), np.full(CUSTOMERS, _UNMET)]
    sites, customers = range(SITES), range(CUSTOMERS)
    rows = [f"stock({{}},{site})" for site in sites] + [f"demand({{}},{each})" for each in customers]
    columns = [f"ship({{}},{site},{each})" for site in sites for each in customers]
    columns += [f"unmet({{}},{each})" for each in customers]
    is_link = np.arange(SITES + size * len(costs)) < SITES
    problem = Problem.from_lp(
        np.r_[region.opening_cost, np.tile(costs / size, size)],
        sp.hstack([stock, sp.kron(sp.eye_array(size), recourse, format="csr")]),
        row_lower=np.c_[np.full((size, SITES), -np.inf), demand].ravel(),
        row_upper=np.c_[np.zeros((size, SITES)), demand].ravel(),
        col_upper=np.where(is_link, 1.0, np.inf),
        row_blocks=np.repeat(np.arange(size), SITES + CUSTOMERS),
        row_names=[name.format(scenario) for scenario in range(size) for name in rows],
        col_names=[
            *(f"open({site})" for site in sites),
            *(name.format(scenario) for scenario in range(size) for name in columns),
        ],
        integer=is_link,
    )
    return replace(problem, name=f"depots-{size}")
