"""The answers agree with extensive forms that SciPy solves."""

import logging
from itertools import product
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask import families, stochastic
from pdcut_dask.blocks import given

BAKERY = Path(__file__).parents[2] / "examples/bakery.cor"
CASES = [(0, 6, "qABd"), (1, 6, "qABd"), (2, 9, "qBd"), (3, 9, "qBd"), (4, 5, "d")]


@pytest.fixture(autouse=True)
def no_extensive_form(monkeypatch):
    whole_lp = given.whole_lp

    def of_one_scenario(problem, built):
        assert len(problem.block_names) == 1
        return whole_lp(problem, built)

    monkeypatch.setattr(given, "whole_lp", of_one_scenario)


def close(value, size=100):
    return pytest.approx(value, abs=2e-6 * size)


@pytest.mark.parametrize("case", CASES)
def test_evaluate_evpi_and_vss(case):
    model, x = program(*case), [1.0, 0.5, 2.0]
    problem, (best, _) = model.problem(), model.solve()
    outcome = stochastic.evaluate(problem, x)
    assert outcome.mean == close(model.solve(x)[0]) and outcome.infeasible == []
    assert outcome.costs.values == close([model.only(each).solve(x)[0] for each in model.scenarios])
    assert outcome.costs.sel(block="s2").probability == model.p[2]
    foresight = model.p @ [model.only(each).solve()[0] for each in model.scenarios]
    assert stochastic.evpi(problem) == close(abs(best - foresight)) and abs(best - foresight) > 0.01
    mean = [np.average(arrays, 0, model.p) for arrays in zip(*model.scenarios, strict=True)]
    assert stochastic.vss(problem) == close(abs(model.solve(model.only(mean).solve()[1])[0] - best))


@pytest.mark.parametrize(("alpha", "weight"), [(0.7, 0.5), (0.9, 1), (0, 0.3), (0.5, 0)])
@pytest.mark.parametrize("case", CASES[:4])
def test_cvar_agrees_with_an_extensive_form(case, alpha, weight):
    model = program(*case)
    result = pdc.solve(stochastic.with_cvar(model.problem(), alpha, weight), method="benders", workers=0)
    assert result.objective == close(model.solve(None, alpha, weight)[0])
    assert model.solve(result.col_value[:3], alpha, weight)[0] == close(result.objective)
    assert list(result.x.link) == ["x0", "x1", "x2", "cvar_threshold"]
    assert list(result.block("s1").column)[-2:] == ["z5", "cvar"]


def test_blocks_that_workers_build_give_the_same(client):
    model = program(1, 7)
    lazy, problem = model.problem(dask.delayed), model.problem()
    for question in (stochastic.evpi, stochastic.vss):
        assert question(lazy, client=client) == close(question(problem))
    result = pdc.solve(stochastic.with_cvar(lazy, 0.6, 0.8), client)
    assert result.objective == close(model.solve(None, 0.6, 0.8)[0])
    outcome = stochastic.evaluate(lazy, result, client=client)
    assert outcome.mean == close(model.solve(result.col_value[:3])[0]) and outcome.costs.block[6] == "s6"


def smps(folder, costs=(3.0, 5.0), yields=(0.6, 1.4), demands=(2.0, 5.0, 9.0)):
    """Make x at 1, and buy what `yield·x` leaves of the demand. Return the file, and each outcome."""
    texts = {
        "cor": "NAME N\nROWS\n N C\n L CAP\n G MEET\nCOLUMNS\n MAKE C 1 CAP 1\n MAKE MEET 1\n"
        " BUY C 4 MEET 1\nRHS\n RHS CAP 100 MEET 1\n",
        "tim": "TIME N\nPERIODS\n MAKE CAP ONE\n BUY MEET TWO\n",
        "sto": "STOCH N\nINDEP DISCRETE\n",
    }
    for entry, values in (("BUY C", costs), ("MAKE MEET", yields), ("RHS MEET", demands)):
        texts["sto"] += "".join(f" {entry} {value} TWO {1 / len(values)!r}\n" for value in values)
    for end, text in texts.items():
        (folder / f"n.{end}").write_text(text + "ENDATA\n")
    return folder / "n.cor", np.array(list(product(costs, yields, demands))).T


def costs_of(x, outcomes):
    price, share, demand = outcomes
    return x + price * np.maximum(demand - share * x, 0)


@pytest.mark.parametrize("demands", [3, 150])
def test_smps_with_random_costs_entries_and_demands(tmp_path, demands):
    path, outcomes = smps(tmp_path, demands=np.linspace(2, 9, demands).tolist())
    problem, kinks = pdc.read(path), outcomes[2] / outcomes[1]
    table = np.array([costs_of(x, outcomes) for x in kinks])
    best = table.mean(axis=1).min()
    assert np.sort(stochastic.evaluate(problem, {"MAKE": 4}).costs) == close(
        np.sort(costs_of(4, outcomes)), 1
    )
    assert stochastic.evpi(problem) == close(best - kinks.mean(), 10)
    assert stochastic.vss(problem) == close(costs_of(5.5, outcomes).mean() - best, 10)
    averse = stochastic.with_cvar(problem, 0.75, 0.6)
    result = pdc.solve(averse, method="benders", workers=0)
    worst = np.sort(costs := costs_of(result.col_value[0], outcomes))[-len(kinks) // 4 :]
    assert result.objective == close(0.4 * costs.mean() + 0.6 * worst.mean(), 10)
    on_a_grid = 0.4 * table.mean(axis=1) + 0.6 * np.sort(table)[:, -len(kinks) // 4 :].mean(axis=1)
    assert result.objective <= on_a_grid.min() + 1e-5
    names = list(result.col_names)
    assert names[:4] == [
        "MAKE",
        "cvar_threshold",
        f"BUY@{problem.block_names[0]}",
        f"cvar@{problem.block_names[0]}",
    ]
    assert names[:9] == [result.col_names[at] for at in range(9)] and len(names) == len(result.col_value)


@pytest.mark.parametrize("repeats", [8, pytest.param(100, marks=pytest.mark.slow)])
def test_gap_interval_covers_the_true_gap(tmp_path, repeats):
    path, outcomes = smps(tmp_path, demands=np.linspace(2, 9, 30).tolist())
    best = min(costs_of(x, outcomes).mean() for x in outcomes[2] / outcomes[1])
    gap, options = costs_of(3.0, outcomes).mean() - best, {"sample": 30, "repeats": 4, "confidence": 0.9}
    intervals = [stochastic.gap_interval(path, [3.0], seed=seed, **options) for seed in range(repeats)]
    # Two standard deviations below nine in ten.
    assert sum(low == 0 and gap <= high for low, high in intervals) >= 0.9 * repeats - 0.6 * repeats**0.5
    assert np.median([high for _, high in intervals]) < 1.6 * gap


def test_the_interval_of_a_sample_covers_the_true_mean(tmp_path):
    path, outcomes = smps(tmp_path)
    mean = costs_of(4, outcomes).mean()
    intervals = [
        stochastic.evaluate(pdc.read(path, sample=40, seed=seed), [4]).interval(0.8) for seed in range(60)
    ]
    assert 41 <= sum(low <= mean <= high for low, high in intervals) <= 55


@pytest.mark.parametrize("sense", [1, -1])
def test_a_decision_that_fails_a_scenario_costs_infinity_and_names_it(sense, caplog):
    needs = {"calm": 1, "storm": 9, "mild": 2}
    blocks = [
        pdc.block([sense], [[1]], [[1]], need, col_upper=3, name=name, probability=1 / 3)
        for name, need in needs.items()
    ]
    problem = pdc.Problem.from_blocks(blocks, [0.9 * sense], maximize=sense < 0)
    with caplog.at_level(logging.WARNING):
        outcome = stochastic.evaluate(problem, [1.0])
    assert outcome.mean == sense * np.inf and outcome.infeasible == ["storm"] and "'storm'" in caplog.text
    assert outcome.costs.values == pytest.approx(sense * np.array([0.9, np.inf, 1.9])) and "storm" in repr(
        outcome
    )
    assert stochastic.vss(problem) == np.inf
    assert stochastic.evaluate(problem, [6 - 1e-6]).mean == pytest.approx(sense * 6.4), (
        "it may have lost its last digits"
    )


def test_a_decision_is_taken_by_name():
    problem = program(0).problem()
    expected = stochastic.evaluate(problem, [1, 2, 0]).mean
    for x in ({"x1": 2, "x2": 0, "x0": 1}, pd.Series({"x2": 0, "x1": 2, "x0": 1}), pd.Series([1, 2, 0])):
        assert stochastic.evaluate(problem, x).mean == expected


def test_bad_input_is_refused_in_one_line(tmp_path):
    problem = program(0).problem()
    plain = pdc.Problem.from_blocks([pdc.block([1], [[1]], [[1]], need) for need in (1, 2)], [1])
    unlike = [pdc.block([1] * n, [[1] * n], [[1]], 1, name=f"of {n}", probability=0.5) for n in (1, 2)]
    for call, cause in [
        (lambda: stochastic.evaluate(problem, [1, 2]), "length 3"),
        (lambda: stochastic.evaluate(problem, {"x0": 1}), "no value for 'x1'"),
        (lambda: stochastic.evaluate(problem, [5, 5, 5]), "first-stage row land, by 9"),
        (lambda: stochastic.evaluate(problem, [-1, 0, 0]), "bounds of x0"),
        (lambda: stochastic.evaluate(problem, [1, 1, 1]).interval(95), "confidence must be"),
        (lambda: stochastic.evaluate(plain, [1]).interval(), "probabilities"),
        (lambda: stochastic.evpi(plain), "probabilities"),
        (lambda: stochastic.with_cvar(plain), "probabilities"),
        (lambda: stochastic.with_cvar(problem, alpha=1), "alpha must be"),
        (lambda: stochastic.with_cvar(problem, weight=-1), "weight must be"),
        (lambda: stochastic.vss(families.obstacle(3)), "needs a Problem of scenarios"),
        (lambda: stochastic.vss(pdc.Problem.from_blocks(unlike, [1])), "'of 2' has other rows or columns"),
        (lambda: stochastic.evpi(problem, tolerance=1e-3), "did you mean 'tol'"),
        (lambda: stochastic.gap_interval(BAKERY, [1], repeats=1), "repeats must be"),
    ]:
        with pytest.raises(pdc.InputError, match=cause) as error:
            call()
        assert "\n" not in str(error.value)
    with pytest.raises(TimeoutError):
        stochastic.evpi(problem, time_limit=0)


def test_the_farmer_from_smps_and_a_tree(corpus):
    problem = pdc.read(corpus / "smps/farmer_pysp/farmer_pysp.cor")
    assert (round(stochastic.evpi(problem), 2), round(stochastic.vss(problem), 2)) == (7015.56, 1150)
    tree = pdc.read(corpus / "smps/KandW3R/KandW3R.cor")
    assert stochastic.evaluate(tree, pdc.solve(tree, method="benders", workers=0)).mean == pytest.approx(2613)
    with pytest.raises(pdc.InputError, match="two stages, but this one has 3"):
        stochastic.evpi(tree)
