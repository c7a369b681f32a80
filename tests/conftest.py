import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session", autouse=True)
def compiled_kernels():
    """Without them, `auto` would choose otherwise in the tests that happen to run first."""
    from pdcut_dask.linalg.loading import load_kernels

    load_kernels("interior.steps", lambda: 1.0)


@pytest.fixture(scope="session")
def corpus():
    """The folder of public test problems, which are not part of the project."""
    folder = os.environ.get("PDCUT_CORPUS")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set PDCUT_CORPUS to the folder of public test problems")
    return Path(folder)


@pytest.fixture(scope="session")
def client():
    """A client of a stock Dask cluster with two worker processes."""
    from distributed import Client, LocalCluster

    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **on_loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def published(monkeypatch):
    """The tables of facts that reach the store, which still gets them."""
    from pdcut_dask.cuts.facts import Facts
    from pdcut_dask.cuts.store import Store

    tables, append = [], Store.append

    def spy(store, run, key, facts):
        tables.append(Facts.from_bytes(facts))
        append(store, run, key, facts)

    monkeypatch.setattr(Store, "append", spy)
    return tables
