"""The log and the report say where the proof of `infeasible` or `unbounded` lies."""

import logging
import re
from collections import Counter

import dask
import numpy as np
import pytest
import random_lps

import pdcut_dask as pdc
from pdcut_dask.files.runs.result import read_result
from pdcut_dask.views.report import render

METHODS = ["pdcut", "benders", "direct"]


def shops(demand, waste_cost):
    """Three shops sell from one store of at most 10. The second has this demand and a cost of waste."""
    return pdc.Problem.from_lp(
        [1, 1, 1, 1, waste_cost],
        [
            [-1, 1, 0, 0, 0],
            [0, 1, 0, 0, 0],
            [-1, 0, 1, 0, 0],
            [0, 0, 1, 0, 0],
            [0, 0, 1, 0, 1],
            [-1, 0, 0, 1, 0],
        ],
        [-np.inf, 2, -np.inf, demand, 1, -np.inf],
        [0, np.inf, 0, np.inf, np.inf, 0],
        col_upper=[10, np.inf, np.inf, np.inf, np.inf],
        row_blocks=[10, 10, 20, 20, 20, 30],
        row_names=["stock1", "demand1", "stock2", "<demand2>", "use2", "stock3"],
        col_names=["store", "sell1", "sell2", "sell3", "waste2"],
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (shops(11, 1), {"block_weight": ["20"], "dual_ray": ["<demand2>", "stock2"], "imprint": ["store"]}),
        (shops(5, -1), {"block_weight": ["20"], "primal_ray": ["waste2"], "imprint": ["use2"]}),
    ],
)
def test_the_log_and_the_report_name_the_culprits(problem, expected, method, caplog, tmp_path):
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        pdc.solve(problem, method=method, workers=0, out=tmp_path / "a.nc")
    named = re.findall(r"^  (\S+) +1 \w+", caplog.messages[-1], re.MULTILINE)
    assert sorted(named) == sorted(name for names in expected.values() for name in names)
    page = render(read_result(tmp_path / "a.nc"))
    for key, names in expected.items():
        table = re.search(f'<table id="{key}"(.*?)</table>', page)[1]
        assert sorted(re.findall("<tr><td>(.*?)</td>", table)) == [
            name.replace("<", "&lt;").replace(">", "&gt;") for name in names
        ]


@pytest.mark.parametrize("method", METHODS)
def test_a_delayed_block_is_named(method):
    blocks = [
        dask.delayed(pdc.block)([1], [[1]], [[1]], row_lower=need, col_upper=1) for need in (1, 1, 9, 1)
    ]
    result = pdc.solve(pdc.Problem.from_blocks(blocks, [1], col_upper=5), method=method, workers=0)
    assert result._proof.block_names == ["2"] and np.flatnonzero(result._proof.imprint).tolist() == [0, 3]


@pytest.mark.parametrize("method", METHODS)
def test_the_proof_agrees_with_the_whole_lp(method):
    statuses = Counter()
    for seed in range(40):
        problem, whole = random_lps.scenarios(seed)
        result = pdc.solve(problem, method=method, workers=0)
        statuses[result.status] += 1
        if result.status == "optimal":
            assert result._proof is None
            continue
        if result.status == "infeasible":
            own, imprint = result.dual_ray[problem.lp.rows :], result.dual_ray @ whole.matrix
        else:
            own, imprint = result.primal_ray[problem.lp.columns :], whole.matrix @ result.primal_ray
        assert result._proof.imprint == pytest.approx(imprint, abs=1e-7)
        carrying = np.flatnonzero(own.reshape(len(problem.block_names), -1).any(axis=1))
        assert result._proof.block_names == [problem.block_names[block] for block in carrying]
    assert len(statuses) == 3


@pytest.mark.parametrize(
    ("method", "names"), [("pdcut", {"A", "B"}), ("benders", {"0", "1"}), ("direct", set())]
)
def test_a_bare_lp_gets_the_blocks_of_the_method(method, names, tmp_path):
    chain = np.eye(8, 9) - np.eye(8, 9, 1)
    problem = pdc.Problem.from_lp(np.ones(9), chain, 1, col_upper=[7.5, *[np.inf] * 8])
    assert pdc.solve(problem, method=method, workers=0, out=tmp_path / "a.nc").status == "infeasible"
    found = set(read_result(tmp_path / "a.nc")._proof.block_names)
    assert found == names if method != "benders" else found >= names
