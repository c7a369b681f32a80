"""The ways in which integer variables arrive, and which method takes them."""

import dask
import integer_problems as problems
import numpy as np
import pytest
import scipy.sparse as sp
from integer_problems import assert_integer_answer, highs_optimum, whole
from smps_files import write_triple

import pdcut_dask as pdc
from pdcut_dask import cli, families, stochastic
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.files.writing import write_mps
from pdcut_dask.methods.auto import choose
from pdcut_dask.model.options import Options

INF = np.inf
KNAPSACK = {
    "lp": "max|5 x + 4 y + z|st|a: 6 x + 4 y + z <= 13|bounds|z <= 0.5|general|x|binary|y|end",
    "mps": "NAME|OBJSENSE| MAX|ROWS| N o| L a|COLUMNS| m 'MARKER' 'INTORG'| x o 5 a 6| m 'MARKER' 'INTEND'|"
    " y o 4 a 4| z o 1 a 1|RHS| r a 13|BOUNDS| PL b x| BV b y| UP b z 0.5|ENDATA",
}


@pytest.mark.parametrize("method", ["auto", "benders"])
@pytest.mark.parametrize("kind", KNAPSACK)
def test_a_file_keeps_its_integers_unless_they_are_relaxed(tmp_path, kind, method):
    (path := tmp_path / f"model.{kind}").write_text(KNAPSACK[kind].replace("|", "\n"))
    result = pdc.solve(pdc.read(path), method=method, workers=0)
    assert (result.objective, result.col_value.tolist()) == (10.5, [2, 0, 0.5])
    assert pdc.solve(pdc.read(path, relax=True)).objective == pytest.approx(4.5 + 5 * 8.5 / 6)


@pytest.mark.parametrize("seed", range(8))
def test_integers_survive_a_written_file(tmp_path, seed):
    lp = problems.tiny(seed).lp
    write_mps(lp, tmp_path / "model.mps")
    found = pdc.read(tmp_path / "model.mps").lp
    for name in ("integer", "col_lower", "col_upper"):
        np.testing.assert_array_equal(getattr(found, name), getattr(lp, name))


@pytest.mark.parametrize("method", ["pdcut", "barrier"])
def test_the_methods_for_lps_refuse_by_name(method):
    with pytest.raises(pdc.InputError, match=rf"{method} solves LPs only.*'open\(0\)' is integer.*--relax"):
        pdc.solve(families.depots(2), method=method, workers=0)


@pytest.mark.parametrize("integer", [[0, 2, 1], [1], ["x", "y", "z"], [0.5, 0, 0]])
def test_integer_must_be_a_mask(integer):
    with pytest.raises(pdc.InputError, match=r"integer.*True or False for each variable"):
        pdc.Problem.from_lp([1, 1, 1], np.ones((1, 3)), integer=integer)


def trucks(tmp_path, demands, **options):
    """Whole trucks X, at 3, are hired beforehand, and whole trucks Y, at 5, on the day. Each carries 2."""
    core = "NAME T|ROWS| N COST| L R1| G R2|COLUMNS| X COST 3 R1 1| X R2 2| Y COST 5 R2 2|RHS| RHS R1 9|"
    core += "BOUNDS| UI BND X 9| UI BND Y 9|"
    stoch = "STOCH T|INDEP DISCRETE|" + "".join(f" RHS R2 {d} T2 {1 / len(demands)}|" for d in demands)
    texts = (
        (text + "ENDATA|").replace("|", "\n") for text in (core, "TIME T|PERIODS| X R1 T1| Y R2 T2|", stoch)
    )
    return pdc.read(write_triple(tmp_path, *texts), **options)


def truck_costs(demands):
    """A row for each number of trucks hired beforehand."""
    hired = np.arange(10)[:, None]
    return 3 * hired + 5 * np.maximum(np.ceil(np.array(demands) / 2) - hired, 0)


def test_a_few_integers_inside_blocks_become_links(tmp_path):
    result = pdc.solve(trucks(tmp_path, demands := [1, 3, 4.5, 9]), method="benders", workers=0)
    assert (result.status, result.objective) == ("optimal", truck_costs(demands).mean(axis=1).min())
    assert (result.linking, result.x.values.tolist(), result.block_cost.values.tolist()) == (
        5,
        [2],
        [0, 0, 5, 15],
    )
    assert pdc.solve(trucks(tmp_path, demands, relax=True)).objective < result.objective - 0.5


def test_many_go_to_highs_or_are_refused_with_name_and_block(tmp_path):
    problem = trucks(tmp_path, demands := np.arange(80) / 10)
    with pytest.raises(
        pdc.InputError, match=r"80 integer variables lie inside blocks, such as 'Y@1' in block '1'"
    ):
        pdc.solve(problem, method="benders", workers=0)
    assert "inside blocks" in choose(Shape.of(problem), Options()).reason
    result = pdc.solve(problem)
    assert (result.method, result.objective) == (
        "direct",
        pytest.approx(truck_costs(demands).mean(axis=1).min()),
    )
    rows = sp.hstack([np.ones((80, 1)), sp.eye_array(80)])
    in_rows = pdc.Problem.from_lp(np.ones(81), rows, 0.5, None, 0, None, np.arange(80), integer=True)
    with pytest.raises(pdc.InputError, match=r"such as 'c1' in block '0'"):
        pdc.solve(in_rows, method="benders", workers=0)


def test_the_questions_about_scenarios_keep_every_integer(tmp_path):
    problem = trucks(tmp_path, demands := [0.5, 1, 1, 9])
    costs, here = truck_costs(demands), {"workers": 0}
    best = costs.mean(axis=1).min()
    assert stochastic.evaluate(problem, [2], **here).costs.values.tolist() == costs[2].tolist()
    assert stochastic.evpi(problem, **here) == pytest.approx(best - costs.min(axis=0).mean())
    plan = truck_costs([np.mean(demands)]).argmin()
    assert stochastic.vss(problem, **here) == pytest.approx(costs[plan].mean() - best) != 0
    averse = pdc.solve(stochastic.with_cvar(problem, 0.75, 0.5), method="benders", **here)
    assert averse.objective == pytest.approx((costs.mean(axis=1) + costs.max(axis=1)).min() / 2)
    with pytest.raises(pdc.InputError, match=r"integer variable X the value 1\.5"):
        stochastic.evaluate(problem, [1.5], **here)


@pytest.mark.slow
def test_the_questions_on_blocks_that_the_workers_build(client):
    problem = problems.covering(2)
    lp, first = whole(problem), problem.lp
    blocks = list(map(dask.delayed, problem.blocks))
    lazy = pdc.Problem.from_blocks(blocks, first.cost, first.matrix, *first.bounds, integer=first.integer)
    assert_integer_answer(lp, result := pdc.solve(lazy, client), highs_optimum(lp))
    assert stochastic.evaluate(lazy, result, client=client).mean == pytest.approx(result.objective)
    averse = stochastic.with_cvar(problem)
    result = pdc.solve(averse, client, method="benders")
    # It has the risk of the total cost, where the LP leaves the first stage's part out.
    result.col_value[np.r_[first.columns, result._breakdown.columns.edges[1:] - 1]] -= (
        first.cost @ result.x.values[:-1]
    )
    assert_integer_answer(whole(averse), result, highs_optimum(whole(averse)))


def test_auto_takes_the_tree_only_where_the_blocks_are_most_of_the_work():
    assert choose(Shape.of(families.depots(5)), Options()).method == "direct"
    assert choose(Shape.of(families.depots(5)), Options(max_iterations=9)).method == "benders"
    assert choose(Shape.of(families.depots(60)), Options()).method == "benders"


def test_inspect_counts_them(tmp_path, capsys):
    write_mps(families.depots(3).lp, tmp_path / "model.mps")
    assert cli.main(["inspect", str(tmp_path / "model.mps")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Blocks 3 found" in printed and "Integer variables 20 " in printed


@pytest.mark.slow
def test_highs_at_its_time_limit_gives_a_checked_decision_and_true_bounds(corpus):
    problem = pdc.read(corpus / "integer" / "netdes-30-20-H-01.mps.gz")
    result = pdc.solve(problem, method="direct", time_limit=8)
    assert result.status == "time_limit" and result.seconds < 14
    assert 0 < result.lower_bound < 93967.9 <= result.upper_bound == pytest.approx(result.objective)
    assert set(result.col_value[problem.lp.integer]) == {0, 1}
