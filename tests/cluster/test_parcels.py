"""Bulky reports go from the workers to the client, past the scheduler if the client can reach them."""

import os
import signal
from dataclasses import replace

import pytest
from cluster_tools import stock_cluster
from distributed import Client
from reference import assert_answer
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.cluster import private

PROBLEM = replace(program(0, 400, "d", rows=60), land=0.1).problem()


@pytest.fixture
def ways(monkeypatch):
    found, ask_worker = [], private.ask_worker

    def noted(client, address, direct, *rest, **named):
        found.append(direct)
        return ask_worker(client, address, direct, *rest, **named)

    monkeypatch.setattr(private, "ask_worker", noted)
    return found


def test_the_vectors_come_straight_or_by_the_scheduler(client, ways):
    straight = pdc.solve(PROBLEM, client, method="benders")
    assert_answer(whole_lp(PROBLEM, PROBLEM.blocks), straight, ("optimal", straight.objective))
    assert set(ways) == {True}
    with Client(client.scheduler.address, direct_to_workers=False, set_as_default=False) as remote:
        relayed = pdc.solve(PROBLEM, remote, method="benders")
    assert not ways[-1] and (relayed.col_value == straight.col_value).all()


@pytest.mark.slow
def test_a_worker_that_dies_with_its_piece_costs_only_time(monkeypatch):
    ask_worker = private.ask_worker
    with stock_cluster(2) as client:
        alive = client.run(os.getpid)

        def too_late(client, address, *rest, **named):
            if len(alive) == 2:
                os.kill(alive.pop(address), signal.SIGKILL)
            return ask_worker(client, address, *rest, **named)

        monkeypatch.setattr(private, "ask_worker", too_late)
        result = pdc.solve(PROBLEM, client, method="benders", time_limit=120)
    assert len(alive) == 1
    assert_answer(whole_lp(PROBLEM, PROBLEM.blocks), result, ("optimal", result.objective))
