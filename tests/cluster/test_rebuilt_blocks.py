"""A delayed block that comes back different is never solved as if it were the same."""

import os
import signal
from dataclasses import replace

import dask
import numpy as np
import pytest
from cluster_tools import after_each_iteration, wait_until

import pdcut_dask as pdc
from pdcut_dask import stochastic
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.model.fingerprint import Fingerprint


def problem_of(change):
    """Buy x at 1 now, or what is short later. The file `change` says what happens to the last block."""

    def build(index):
        how = change.read_text() if index == 9 else ""
        order = slice(None, None, -1 if how == "order" else 1)
        names, demand = ["near", "far"][order], index + (how == "demand") + 2e-15 * (how == "rounding")
        return pdc.block([4, 5][order], [[1, 1]], [[1]], demand, probability=0.1, col_names=names)

    change.write_text("")
    return pdc.Problem.from_blocks([dask.delayed(build)(index) for index in range(10)], c=[1])


CALLS = {
    "solve": lambda problem, **where: pdc.solve(problem, **where),
    "direct": lambda problem, **where: pdc.solve(problem, method="direct", **where),
    "evaluate": lambda problem, **where: stochastic.evaluate(problem, [7], **where),
    "evpi": stochastic.evpi,
    "with_cvar": lambda problem, **where: pdc.solve(stochastic.with_cvar(problem), **where),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("on_workers", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_later_call_meets_the_same_blocks_or_none(request, tmp_path, call, on_workers):
    where = {"client": request.getfixturevalue("client")} if on_workers else {"workers": 0}
    problem = problem_of(change := tmp_path / "change")
    CALLS[call](problem, **where)
    change.write_text("demand")
    for later in CALLS[call], CALLS["solve"]:
        with pytest.raises(pdc.InputError, match=r"^blocks\[9\] came back different"):
            later(problem, **where)


@pytest.mark.slow
def test_rounding_and_order_may_differ_between_calls(client, tmp_path):
    problem = problem_of(change := tmp_path / "change")
    for how in "", "rounding", "order":
        change.write_text(how)
        result = pdc.solve(problem, client)
        assert result.objective == pytest.approx(8.2)
        assert result.block("9").col_value.sel(column="near") == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["benders", "pdcut"])
@pytest.mark.parametrize(
    ("how", "cause"), [("rounding", ""), ("demand", "different"), ("order", "in another")]
)
def test_a_block_is_compared_when_its_worker_is_lost(tmp_path, method, how, cause):
    problem = problem_of(change := tmp_path / "change")
    with embedded_client(2) as client:
        victims = set(client.run(os.getpid).values())

        def lose_the_workers(iteration, _):
            if iteration == 1:
                change.write_text(how)
                for pid in victims:
                    os.kill(pid, signal.SIGKILL)

        with after_each_iteration(lose_the_workers):
            if cause:
                with pytest.raises(pdc.InputError, match=rf"blocks\[9\] came back {cause}"):
                    pdc.solve(problem, client, method=method, time_limit=60)
            else:
                assert pdc.solve(problem, client, method=method, time_limit=60).objective == pytest.approx(
                    8.2
                )
        wait_until(lambda: len(client.nthreads()) == 2)
        assert not victims & set(client.run(os.getpid).values())


def test_a_fingerprint_tells_each_number_of_a_large_block():
    rng = np.random.default_rng(0)
    A, B = (rng.normal(size=(400, n)) * 10.0 ** rng.integers(-2, 9, (400, n)) for n in (300, 5))
    block = pdc.block(rng.random(300), A, B, -rng.random(400), 1, rng.random(300), 2, probability=1e-6)
    first = Fingerprint.of(block)
    vectors = [block.cost, block.A.data, block.B.data, block.variation.weights, *block.own_lp().bounds]
    for numbers in vectors:
        at = rng.integers(len(numbers))
        kept, numbers[at] = numbers[at], numbers[at] + 1e-6 * max(abs(numbers[at]), 1e-2)
        assert not first.matches(Fingerprint.of(block))
        numbers[at] = kept
    assert first.matches(Fingerprint.of(replace(block, A=block.A * (1 + 2e-16))), in_order=True)
    assert not first.matches(Fingerprint.of(replace(block, row_lower=block.row_lower[::-1])))
    assert not first.matches(Fingerprint.of(replace(block, links=block.links + 1)))
