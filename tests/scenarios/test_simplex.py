"""The compiled simplex method, against SciPy's HiGHS."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from reference import assert_answer
from scipy.optimize import LinearConstraint, milp
from two_stage import program

import pdcut_dask as pdc
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.blocks.variation import gather_alike
from pdcut_dask.cuts import store_client
from pdcut_dask.methods.benders import parameters
from pdcut_dask.model.block import Change
from pdcut_dask.model.duality import support
from pdcut_dask.model.lp import LP
from pdcut_dask.scenarios import solver
from pdcut_dask.scenarios.kernels import SOLVED, STOPPED_EARLY
from pdcut_dask.scenarios.simplex import Simplex

MEMBERS = 6


def family(seed):
    """Small whole numbers make ties and dependent rows. Bounds are of every kind."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 40 if seed % 4 else 90, 2)
    entries = rng.integers(-3, 4, (rows, columns)) if seed % 2 else rng.normal(size=(rows, columns))
    matrix = sp.csr_array(entries * (rng.random((rows, columns)) < rng.uniform(0.05, 0.5)) * 1.0)

    def around(middle):
        return middle - rng.choice([0, 0, 2, np.inf], len(middle)), middle + rng.choice(
            [0, 3, 3, np.inf], len(middle)
        )

    point = rng.integers(-2, 3, columns) * 1.0
    lp = LP(rng.integers(-2, 5, columns) * 1.0, matrix, *around(matrix @ point), *around(point))
    shift = rng.integers(-1, 2, (MEMBERS, columns)) * (rng.random((MEMBERS, columns)) < 0.1) @ matrix.T
    tables = {"row_lower": lp.row_lower + shift, "row_upper": lp.row_upper + shift}
    if seed % 3 == 0:
        tables["cost"] = lp.cost + rng.integers(-1, 2, (MEMBERS, columns))
        tables["A"] = matrix.data * (rng.random((MEMBERS, matrix.nnz)) > 0.03)
    return lp, tables


def member_of(lp, tables, member):
    own = {name: table[member] for name, table in tables.items()}
    matrix = sp.csr_array(
        (own.pop("A", lp.matrix.data), lp.matrix.indices, lp.matrix.indptr), lp.matrix.shape
    )
    return replace(lp, matrix=matrix, **own)


def dual_value(lp, y):
    reduced = lp.cost - y @ lp.matrix
    y, reduced = (np.where(np.abs(each) < 1e-8, 0, each) for each in (y, reduced))
    for multipliers, lower, upper in ((y, *lp.bounds[:2]), (reduced, *lp.bounds[2:])):
        assert np.isfinite(np.where(multipliers > 0, lower, upper)[multipliers != 0]).all()
    return support(y, lp.row_lower, lp.row_upper) + support(reduced, lp.col_lower, lp.col_upper)


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 600), marks=pytest.mark.slow)])
def test_it_solves_what_has_an_optimum_and_nothing_else(seeds):
    seen = Counter()
    for seed in seeds:
        lp, tables = family(seed)
        simplex = Simplex(lp)
        changes = {name: Change(np.arange(table.shape[1]), table) for name, table in tables.items()}
        # Every other start is a random set of variables: singular, and of any size.
        bases = simplex.no_bases(MEMBERS)
        bases[::2] = np.random.default_rng(seed).integers(0, 4, bases[::2].shape)
        found = simplex.solve(bases, lp, changes, most=5000, failures=MEMBERS, values=True)
        again = simplex.solve(
            simplex.unpacked(simplex.packed(bases)), lp, changes, most=1, early=0, failures=0
        )
        for member in range(MEMBERS):
            own = member_of(lp, tables, member)
            rows = LinearConstraint(own.matrix, own.row_lower, own.row_upper)
            expected = milp(own.cost, constraints=rows, bounds=own.bounds[2:], options={"presolve": False})
            seen[expected.status == 0, found.states[member] == SOLVED] += 1
            if found.states[member] == SOLVED:
                assert min(map(np.min, rows.residual(found.z[member]))) > -1e-7
                assert (np.abs(found.z[member].clip(*own.bounds[2:]) - found.z[member]) < 1e-7).all()
                values = (
                    found.objectives[member],
                    own.cost @ found.z[member],
                    dual_value(own, found.y[member]),
                )
                assert values == pytest.approx([expected.fun] * 3, rel=1e-7, abs=1e-6)
                assert again.states[member] == STOPPED_EARLY
                assert again.y[member] == pytest.approx(found.y[member], rel=1e-6, abs=1e-7)
    assert not seen[False, True] and seen[False, False] > len(seeds)
    assert seen[True, True] > 2 * len(seeds) and seen[True, False] <= seen[True, True] / 100


@pytest.mark.parametrize("options", [{}, pytest.param({"cuts": "eps"}, marks=pytest.mark.slow)], ids=str)
@pytest.mark.parametrize(("seed", "varying"), [(0, "d"), (1, "qBd")])
def test_benders_proves_many_scenarios_with_the_kernels_alone(seed, varying, options, monkeypatch):
    problem = program(seed, 1200, varying, rows=12).problem()
    monkeypatch.delattr(solver.ScenarioSolver, "_by_highs")
    monkeypatch.setattr(solver, "_WORTH_LOADING", 0)
    monkeypatch.setattr(parameters, "NUMBERS_PER_PIECE", 5000)
    result = pdc.solve(problem, method="benders", workers=0, **options)
    assert_answer(whole_lp(problem, problem.blocks), result)
    assert result.history["lower_bound" if seed else "upper_bound"][0] == pytest.approx(
        result.objective, rel=0.02
    ), "it had a sample-average start"


@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 80), marks=pytest.mark.slow)])
def test_the_kernels_take_a_matrix_that_varies_by_scenario(seeds, monkeypatch):
    """Some entries vanish or change sign, so that one scenario's basis is singular in the next."""
    monkeypatch.setattr(solver, "_WORTH_LOADING", 0)
    solve, solved = Simplex.solve, Counter()

    def counted(simplex, bases, lp, changes, **limits):
        found = solve(simplex, bases, lp, changes, **limits)
        solved.update((found.states > 0).tolist() if "A" in changes else ())
        return found

    monkeypatch.setattr(Simplex, "solve", counted)
    for seed in seeds:
        monkeypatch.setattr(parameters, "MOST_MULTIPLIERS", 10**9 * (seed % 2))
        rng, problem = np.random.default_rng(seed), program(seed, 40, "qdB", rows=6).problem()
        (block,) = gather_alike(problem.blocks)
        places = np.flatnonzero((block.A.indices >= 6) | (block.A.indices == 0))
        factors = rng.choice([-1, 0, 0.5, 1, 2], (40, len(places)))
        factors[:, block.A.indices[places] == 0] = rng.uniform(0.5, 2, (40, 1))
        changes = {**block.variation.changes, "A": Change(places, block.A.data[places] * factors)}
        problem = replace(
            problem, blocks=[replace(block, variation=replace(block.variation, changes=changes))]
        )
        assert_answer(whole_lp(problem, problem.blocks), pdc.solve(problem, method="benders", workers=0))
    assert solved[True] > 100 * len(seeds) and solved[False] <= solved[True] / 100


def test_infeasible_scenarios_and_lost_certificates_go_to_highs(monkeypatch):
    monkeypatch.setattr(store_client, "CERTIFICATE_BYTES", -1)
    needs = np.random.default_rng(0).uniform(0, 10, 600)
    blocks = [pdc.block([1], [[1]], [[1]], need, col_upper=2, probability=1 / 600) for need in needs]
    for most, status in ((None, "optimal"), (7, "infeasible")):
        problem = pdc.Problem.from_blocks(blocks, [2], col_upper=most)
        result = pdc.solve(problem, method="benders", workers=0)
        assert_answer(whole_lp(problem, blocks), result)
        assert result.status == status


@pytest.mark.slow
def test_a_start_brings_its_bases_to_the_workers(client):
    model = program(0, 1000, "d", rows=25)
    earlier = pdc.solve(model.problem(), client, method="benders")
    for scenario in model.scenarios:
        scenario[3] = 1.01 * scenario[3]
    cold, warm = (
        pdc.solve(model.problem(), client, method="benders", start=start) for start in (None, earlier)
    )
    assert warm.status == "optimal" and warm.objective == pytest.approx(cold.objective, rel=2e-6)
    assert 4 * warm.history.pivots.sum() < cold.history.pivots.sum()
