"""The recipe of docs/architecture.md: a method in one file gets all that the others have."""

import numpy as np
import pytest
import tiny_method
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask.cluster.embedded import embedded_client
from pdcut_dask.methods.method import Judgement
from pdcut_dask.model.options import METHODS

CHAIN = np.eye(12, 13) + 0.5 * np.eye(12, 13, 1)
PROBLEM = pdc.Problem.from_lp(
    1 + np.arange(13) % 3, CHAIN, 1 + np.arange(12) % 4, row_blocks=np.arange(12) // 6
)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(METHODS, "tiny", "tiny_method")


def test_it_gets_the_cluster_the_history_and_checkpoints(tmp_path):
    options = {"method": "tiny", "checkpoint": tmp_path / "run.ckpt"}
    whole = pdc.solve(PROBLEM, method="tiny", workers=0)
    assert whole.iterations > 1
    with embedded_client(2) as client:
        assert pdc.solve(PROBLEM, client, max_iterations=1, **options).status == "iteration_limit"
        result = pdc.solve(PROBLEM, client, resume=True, **options)
        assert pdc.list_runs(client)[-1]["method"] == "tiny"
    assert_answer(PROBLEM.lp, result)
    assert result.iterations == whole.iterations and len(set(result.history.worker.values)) == 2
    assert result.history.upper_bound[-1] == result.upper_bound


def test_it_cannot_get_a_false_claim_through(monkeypatch):
    vectors = tiny_method.Gradients.vectors
    monkeypatch.setattr(
        tiny_method.Gradients, "vectors", lambda part, xy, dust: vectors(part, (0.9 * xy[0], xy[1]), dust)
    )
    result = pdc.solve(PROBLEM, method="tiny", workers=0, max_iterations=10)
    assert (result.status, result.objective) == ("iteration_limit", None)


def test_a_result_that_the_driver_has_not_found_conclusive_ends_no_run(monkeypatch):
    forged = Judgement(pdc.Result(pdc.Status.OPTIMAL))
    monkeypatch.setattr(tiny_method.Tiny, "run", lambda _: forged)
    assert pdc.solve(PROBLEM, method="tiny", workers=0).status == "numerical_error"
