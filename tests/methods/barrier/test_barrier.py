"""The barrier method against HiGHS on the whole LP, in one part and in many."""

import logging
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import random_lps
import scipy.sparse as sp
from places import ROOT
from reference import assert_answer, optimum

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.dealing import partition_of
from pdcut_dask.blocks.dense import dense_columns
from pdcut_dask.methods.barrier import parameters
from pdcut_dask.methods.barrier.stage import Stage

NETWORK = families.expansion(2, hours=200)


def solve(problem, **options):
    return pdc.solve(problem, method="barrier", **options)


@pytest.fixture
def cores(monkeypatch):
    """Let a run take as many threads as it is told that there are cores, however small its LP."""
    monkeypatch.setattr(parameters, "ENTRIES_PER_SHARD", 1)
    return lambda count: monkeypatch.setattr("dask.system.CPU_COUNT", count)


@pytest.mark.parametrize(
    "batch", [0, *(pytest.param(batch, marks=pytest.mark.slow) for batch in range(1, 6))]
)
def test_small_lps_of_every_kind(batch):
    statuses = Counter()
    for seed in range(150 * batch, 150 * (batch + 1)):
        problem = random_lps.small(seed)
        result = solve(problem, workers=None if batch % 2 else 0)
        assert_answer(problem.lp, result)
        statuses[result.status] += 1
    assert min(statuses[status] for status in ("optimal", "infeasible", "unbounded")) >= 10


@pytest.mark.parametrize("make", [random_lps.as_blocks, random_lps.scenarios])
def test_lists_of_blocks(make):
    for seed in range(25):
        problem, whole = make(seed)
        assert_answer(whole, solve(problem))


@pytest.mark.parametrize("given", [True, False])
def test_the_number_of_parts_changes_only_the_rounding(cores, given):
    problem, expected = NETWORK if given else pdc.Problem(NETWORK.lp), optimum(NETWORK.lp)
    alone = solve(problem, workers=0).history
    for count in (2, 5):
        cores(count)
        result = solve(problem)
        assert_answer(problem.lp, result, expected)
        assert result.blocks == result.history.sizes["block"] == count
        for name in ("primal_objective", "dual_objective", "x", "p"):
            assert result.history[name][:4].values == pytest.approx(alone[name][:4].values, rel=1e-4)


def test_the_history_has_both_objectives_and_claims_no_bound_before_the_check(caplog):
    with caplog.at_level(logging.INFO, "pdcut_dask"):
        result = solve(NETWORK, crossover=False)
    history, last = result.history, result.history.isel(iteration=-1)
    assert np.isinf(history.lower_bound[:5]).all() and np.isinf(history.upper_bound[:5]).all()
    assert (last.lower_bound, last.upper_bound) == (result.lower_bound, result.upper_bound)
    assert [last.primal_objective, last.dual_objective] == pytest.approx([result.objective] * 2, rel=2e-6)
    assert history.dual_residual[0] > 1e-3 and max(last.primal_residual, last.dual_residual) < 1e-6
    links = [list(result.col_names).index(name) for name in history.link.values]
    assert links and last.x.values == pytest.approx(result.col_value[links])
    built = last.x.values > 1
    assert -last.p.values[built] == pytest.approx(NETWORK.lp.cost[links][built], rel=1e-3)
    assert all(words in caplog.text for words in ("primal objective", "dual res", "variable bounds"))


def test_the_history_survives_the_result_file(tmp_path):
    from pdcut_dask.files.runs.result import read_result

    result = solve(NETWORK, out=tmp_path / "run.nc")
    assert read_result(tmp_path / "run.nc").history.identical(result.history)


def with_dense_columns_of_their_own(blocks=6, rows=120, seed=0):
    rng = np.random.default_rng(seed)
    own = [
        sp.hstack([sp.eye_array(rows), sp.eye_array(rows, k=1), rng.random((rows, 3))]) for _ in range(blocks)
    ]
    matrix = sp.hstack([sp.block_diag(own), rng.random((blocks * rows, 2))], format="csr")
    cost, labels = matrix.sum(axis=0) * rng.uniform(0.5, 1.5, matrix.shape[1]), np.repeat(range(blocks), rows)
    return pdc.Problem.from_lp(cost, matrix, rng.uniform(1, 2, blocks * rows), None, row_blocks=labels)


def test_a_part_eliminates_its_own_dense_columns():
    problem = with_dense_columns_of_their_own()
    partition = partition_of(problem, (), 2)
    assert (dense_columns(problem.lp).sum(), len(partition.links), len(partition.linking_rows)) == (20, 2, 0)
    assert_answer(problem.lp, solve(problem))


@pytest.mark.parametrize("workers", [0, None])
def test_rows_on_dense_columns_alone_hold(workers):
    lp = with_dense_columns_of_their_own().lp
    budget = sp.csr_array(dense_columns(lp)[None] * 1.0)
    bounds = np.r_[lp.row_lower, 0.5], np.r_[lp.row_upper, 0.5]
    problem = pdc.Problem.from_lp(lp.cost, sp.vstack([lp.matrix, budget]), *bounds)
    assert_answer(problem.lp, solve(problem, workers=workers))


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_a_network_without_an_optimum_gets_its_ray(status):
    lp = NETWORK.lp
    capacities = dense_columns(lp)
    if status == "infeasible":
        lp = replace(lp, col_upper=np.minimum(lp.col_upper, 1.0))
    else:
        lp = replace(
            lp, cost=np.where(capacities, -1.0, lp.cost), col_upper=np.where(capacities, np.inf, lp.col_upper)
        )
    result = solve(replace(NETWORK, lp=lp))
    assert result.status == status
    assert_answer(lp, result)


def test_a_run_that_stops_early_reports_only_what_it_has_proved():
    value, finite = optimum(NETWORK.lp)[1], 0
    for iterations in (1, 5, 15):
        result = solve(NETWORK, max_iterations=iterations)
        assert (result.status, result.iterations) == ("iteration_limit", iterations)
        assert result.lower_bound <= value <= result.upper_bound
        finite += int(np.isfinite(result.gap))
    assert finite and result.objective == pytest.approx(NETWORK.lp.cost @ result.col_value)


@pytest.mark.slow
def test_the_time_limit_holds():
    problem, started = families.expansion(6), time.monotonic()
    assert solve(problem, time_limit=2).status == "time_limit"
    assert time.monotonic() - started < 12


@pytest.mark.parametrize(("before", "after"), [(0, None), (None, 0)])
def test_a_run_resumes_where_it_stopped_in_another_number_of_parts(tmp_path, before, after):
    whole, saving = solve(NETWORK), {"checkpoint": tmp_path / "run.ckpt"}
    first = solve(NETWORK, workers=before, max_iterations=8, **saving)
    result = pdc.solve(NETWORK, workers=after, resume=True, **saving)
    assert_answer(NETWORK.lp, result)
    assert result.method == "barrier" and abs(result.iterations - whole.iterations) <= 2
    assert (result.history.primal_objective[:8] == first.history.primal_objective).all()


def test_a_search_for_a_ray_resumes(tmp_path):
    problem = next(p for p in map(random_lps.small, range(99)) if optimum(p.lp)[0] == "unbounded")
    options = {"checkpoint": tmp_path / "run.ckpt", "workers": 0}
    steps = solve(problem, workers=0).iterations
    assert solve(problem, max_iterations=steps - 1, **options).status == "iteration_limit"
    result = solve(problem, resume=True, **options)
    assert_answer(problem.lp, result)
    assert result.iterations == steps


@pytest.mark.slow
def test_a_stalled_run_ends_unproved_and_auto_hands_over(monkeypatch):
    multipliers = Stage.multipliers
    monkeypatch.setattr(Stage, "multipliers", lambda *given, **named: 0.9 * multipliers(*given, **named))
    monkeypatch.setattr(parameters, "PATIENCE", 5)
    problem = families.expansion(2, hours=600)
    result, expected = solve(problem), optimum(problem.lp)
    assert result.status == "numerical_error" and result.message
    assert result.lower_bound <= expected[1] <= result.upper_bound < np.inf
    result = pdc.solve(problem)
    assert_answer(problem.lp, result, expected)
    assert "barrier handed over to direct" in result.message


@pytest.mark.parametrize("option", [{"cuts": "eps"}, {"feasibility": "l2"}, {"measure_eps": True}])
def test_an_option_of_the_cutting_plane_methods_is_refused_by_name(option):
    with pytest.raises(pdc.InputError, match=f"barrier makes no cuts, so {next(iter(option))} does not"):
        solve(NETWORK, **option)


def test_a_run_without_the_barrier_method_loads_no_compiler():
    code = f"""if True:
        import sys, pdcut_dask as pdc
        problem = pdc.read({str(ROOT / "examples" / "two_plants.lp")!r})
        assert all(pdc.solve(problem, method=m, workers=0).status == "optimal" for m in ("auto", "benders"))
        assert "numba" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], check=True, timeout=100)


def test_capacities_over_a_few_hours_are_links_although_they_are_short():
    lp = families.expansion(30, hours=12).lp
    built = np.array([name.startswith("build") for name in lp.col_names])
    assert dense_columns(lp)[built].mean() > 0.8 and not dense_columns(lp)[~built].any()
    assert_answer(lp, solve(pdc.Problem(lp)))


def test_an_exception_in_one_part_reaches_the_caller(monkeypatch, cores):
    from pdcut_dask.interior.state import State

    cores(2)
    factor = State.factor

    def failing(state, regularisation):
        return factor(state, regularisation) if not state.communicator.rank else 1 / 0

    monkeypatch.setattr(State, "factor", failing)
    with pytest.raises(ZeroDivisionError):
        solve(NETWORK)
