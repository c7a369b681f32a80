"""The barrier method on LPs without an interior: it proves them itself, with prices of a sane size."""

import numpy as np
import pytest
from reference import assert_answer
from sector_lps import fixed_profile

import pdcut_dask as pdc
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.presolve import Presolve
from pdcut_dask.interior.state import State


@pytest.mark.parametrize("way", ["bounds", "equation", "hidden"])
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(4, 24), marks=pytest.mark.slow)], ids=str)
def test_cars_on_a_fixed_profile(way, seeds):
    for seed in seeds:
        problem = fixed_profile(seed, way=way)
        result = pdc.solve(problem, method="barrier", workers=None if seed % 2 else 0)
        assert_answer(problem.lp, result)
        assert np.abs(result.row_dual).max() < 1e3 * problem.lp.cost.max()


def test_all_hours_of_a_fixed_profile_become_one_row():
    few, many = (Presolve(Prepared(fixed_profile(0, hours).lp).lp) for hours in (50, 100))
    for presolve, hours in ((few, 50), (many, 100)):
        cars = (presolve.rows >= 5 * hours) & (presolve.rows < 6 * hours)
        assert cars.sum() <= 1 and not set(range(5 + 3 * hours, 5 + 5 * hours)) & set(presolve.columns)


def test_a_free_capacity_is_no_larger_than_its_use():
    hours = 150
    result = pdc.solve(fixed_profile(2, hours), method="barrier")
    assert result.col_value[4] == pytest.approx(result.col_value[5 + 4 * hours : 5 + 5 * hours].max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hours", "seed", "cars", "method"), [(600, 1, 2000, "auto"), (800, 4, 900, "barrier")]
)
def test_a_pypsa_network_with_such_cars_and_load_shedding(hours, seed, cars, method):
    pypsa, new = pytest.importorskip("pypsa"), {"p_nom_extendable": True}
    wind = np.random.default_rng(seed).uniform(0, 1, hours).round(3)
    driving = 0.55 + 0.45 * np.sin(0.7 * np.arange(hours) + seed)
    n = pypsa.Network(snapshots=np.arange(hours))
    n.snapshot_weightings[["objective", "generators"]] = 8760 / hours
    n.add("Bus", ["el", "oil", "car"])
    n.add("Generator", "wind", bus="el", p_max_pu=wind, capital_cost=1e5, **new)
    n.add("Generator", "gas", bus="el", marginal_cost=90, capital_cost=5e4, **new)
    n.add("Generator", "oil", bus="oil", marginal_cost=50, **new)
    n.add(
        "StorageUnit", "battery", bus="el", max_hours=4, cyclic_state_of_charge=True, capital_cost=6e4, **new
    )
    n.add("Generator", "shed", bus="el", p_nom=1e9, marginal_cost=1e5)
    n.add("Load", "el", bus="el", p_set=1000)
    n.add("Load", "car", bus="car", p_set=cars * driving)
    fixed = {"bus1": "car", "p_min_pu": driving, "p_max_pu": driving, **new}
    n.add("Link", "EV", bus0="el", efficiency=0.9, capital_cost=3e5, **fixed)
    n.add("Link", "ICE", bus0="oil", efficiency=0.3, capital_cost=5e4, **fixed)
    model = n.optimize.create_model(include_objective_constant=False)
    result = pdc.solve_linopy(model, method=method)
    model.solve(solver_name="highs", io_api="direct", output_flag=False)
    assert (result.status, result.message) == ("optimal", "")  # Under auto, either may win the race.
    assert result.objective == pytest.approx(model.objective.value, rel=2e-6)


@pytest.mark.parametrize("workers", [0, None])
@pytest.mark.parametrize(("error", "dependent"), [(0, 8), (1e-15, 8), (1e-7, 0)])
def test_sums_of_equations_are_found_unless_they_differ_by_more_than_rounding(
    monkeypatch, error, dependent, workers
):
    rng, found, factor = np.random.default_rng(0), {}, State.factor
    rows = rng.normal(size=(30, 60)) * (rng.random((30, 60)) < 0.2)
    sums = rng.normal(size=(8, 30)) * (rng.random((8, 30)) < 0.4) @ rows
    matrix = np.vstack([rows, sums * (1 + error * rng.normal(size=sums.shape))])
    sides = matrix @ rng.uniform(1, 2, 60)
    problem = pdc.Problem.from_lp(rng.uniform(1, 2, 60), matrix, sides, sides)

    def counting(state, damping):
        found[state.system] = len(state.dependent)
        factor(state, damping)

    monkeypatch.setattr(State, "factor", counting)
    result = pdc.solve(problem, method="barrier", workers=workers, max_iterations=30 if dependent else 1)
    assert sum(found.values()) == dependent
    if dependent:
        assert_answer(problem.lp, result)
        assert np.abs(result.row_dual).max() < 100
