"""PyPSA and linopy through `pdc.remote`, against their own solves by HiGHS."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pdcut_dask as pdc

linopy = pytest.importorskip("linopy")
pypsa = pytest.importorskip("pypsa")

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:pandas infers")
BY_HIGHS = {"solver_name": "highs", "log_to_console": False}


def town(extendable=True, hours=48):
    rng, n = np.random.default_rng(0), pypsa.Network()
    n.set_snapshots(range(hours))
    n.add("Carrier", "AC")
    n.add("Bus", "town")
    n.add("Load", "demand", bus="town", p_set=rng.uniform(50, 100, hours))
    size = {"bus": "town", "p_nom_extendable": extendable, "p_nom": 0 if extendable else 100}
    n.add("Generator", "wind", p_max_pu=rng.random(hours), capital_cost=900, **size)
    n.add("Generator", "gas", capital_cost=500, marginal_cost=rng.uniform(60, 80, hours), **size)
    n.add(
        "StorageUnit", "battery", max_hours=2, efficiency_store=0.9, marginal_cost=1, capital_cost=100, **size
    )
    return n


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "barrier", "benders"])
def test_one_call_fills_the_network(client, method):
    ours, theirs, remote = town(), town(), pdc.remote(client, method=method, tol=1e-8)
    assert ours.optimize(remote=remote) == theirs.optimize(**BY_HIGHS) == ("ok", "optimal")
    assert ours.objective == remote.result.objective == pytest.approx(theirs.objective, rel=1e-7)
    assert ours.generators.p_nom_opt.values == pytest.approx(theirs.generators.p_nom_opt.values, rel=1e-3)
    load, supply = (
        ours.loads_t.p_set["demand"],
        ours.generators_t.p.sum(axis=1) + ours.storage_units_t.p["battery"],
    )
    assert supply.values == pytest.approx(load.values)
    # Dispatch and prices are not unique, but by duality the load pays for everything.
    assert load @ ours.buses_t.marginal_price["town"] == pytest.approx(theirs.objective, rel=1e-6)


@pytest.mark.slow
def test_a_sweep_starts_from_the_last_solve_if_the_shape_is_the_same():
    remote, iterations = pdc.remote(method="barrier"), []
    for hours, demand in ((48, 1.0), (48, 1.02), (24, 1.0)):
        (n := town(hours=hours)).loads_t.p_set *= demand
        assert n.optimize(remote=remote) == ("ok", "optimal")
        iterations.append(remote.result.iterations)
    assert iterations[1] <= 0.75 * iterations[0]


@pytest.mark.slow
def test_a_rolling_horizon():
    ours, theirs = town(extendable=False), town(extendable=False)
    ours.optimize.optimize_with_rolling_horizon(
        horizon=16, overlap=4, remote=pdc.remote(method="barrier", tol=1e-8)
    )
    theirs.optimize.optimize_with_rolling_horizon(horizon=16, overlap=4, **BY_HIGHS)
    assert ours.generators_t.p["gas"].sum() == pytest.approx(theirs.generators_t.p["gas"].sum(), rel=0.02)
    supply = ours.generators_t.p.sum(axis=1) + ours.storage_units_t.p["battery"]
    assert supply.values == pytest.approx(ours.loads_t.p_set["demand"].values)


@pytest.mark.slow
def test_a_search_for_alternatives():
    least = []
    for how in ({"remote": pickle.loads(pickle.dumps(pdc.remote(method="barrier")))}, BY_HIGHS):
        (n := town()).optimize(**how)
        weights = {"Generator": {"p_nom": pd.Series({"wind": 1.0})}}
        assert n.optimize.optimize_mga(weights=weights, slack=0.05, **how) == ("ok", "optimal")
        least.append(n.generators.p_nom_opt["wind"])
    assert least[0] == pytest.approx(least[1], rel=1e-4)


def test_an_infeasible_network_gets_its_status_and_keeps_no_old_solution():
    n, remote = town(extendable=False), pdc.remote(method="barrier")
    n.optimize(remote=remote)
    n.model.add_constraints(n.model["Generator-p"].sum() <= 1, name="starved")
    assert n.optimize.solve_model(remote=remote) == ("warning", "infeasible")
    assert remote.result.dual_ray is not None and np.isnan(n.model.objective.value)
    n.loads_t.p_set *= 10
    assert n.optimize(remote=remote) == ("warning", "infeasible")


def test_options_are_checked_at_once_and_those_of_other_solvers_are_named(caplog):
    with pytest.raises(pdc.InputError, match="did you mean 'tol'"):
        pdc.remote(tolerance=1e-4)
    endings = town().optimize(remote=pdc.remote(), solver_options={"time_limit": 0, "crossover": 0})
    assert endings == ("warning", "time_limit") and "ignored: crossover" in caplog.text


def on_axes(integer=False, **sizes):
    model = linopy.Model()
    flow = model.add_variables(
        0, coords=[pd.RangeIndex(n, name=name) for name, n in sizes.items()], name="flow"
    )
    size = model.add_variables(0, name="size", integer=integer)
    model.add_constraints(flow + size >= 1.5)
    model.add_objective(2 * flow.sum() + size)
    return model


@pytest.mark.parametrize(
    ("sizes", "blocks", "expected"),
    [
        ({"scenario": 3, "snapshot": 2}, 3, 3),
        ({"scenario": 3, "snapshot": 8}, 8, 8),
        ({"scenario": 1, "snapshot": 8}, None, 2),
        ({"hour": 8}, None, 2),
    ],
)
def test_the_dimension_is_found(sizes, blocks, expected):
    result = pdc.solve_linopy(on_axes(**sizes), blocks=blocks, method="benders", workers=0)
    assert (result.objective, result.blocks) == (pytest.approx(1.5), expected)


def test_integers_are_relaxed_on_request():
    assert pdc.solve_linopy(on_axes(integer=True, snapshot=4), relax=True).objective == pytest.approx(1.5)
    assert pdc.solve_linopy(on_axes(integer=True, snapshot=4)).objective == pytest.approx(2)


def modular_town():
    n = town()
    n.generators["p_nom_mod"], n.storage_units["p_nom_mod"] = [35.0, 25.0], 20.0
    return n


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "benders"])
def test_modular_capacities_get_the_prices_of_their_fixed_lp(client, method):
    ours, theirs, remote = modular_town(), modular_town(), pdc.remote(client, method=method, blocks=6)
    assert ours.optimize(remote=remote) == theirs.optimize(**BY_HIGHS, mip_rel_gap=0) == ("ok", "optimal")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert ours.generators.p_nom_opt.values == pytest.approx(theirs.generators.p_nom_opt.values)
    # Wherever the gas plant runs below its capacity, it sets the price.
    gas, price = ours.generators_t.p["gas"], ours.buses_t.marginal_price["town"]
    free = (gas > 1e-3) & (gas < ours.generators.p_nom_opt["gas"] - 1e-3)
    assert free.any() and price[free].values == pytest.approx(
        ours.generators_t.marginal_cost["gas"][free].values
    )


@pytest.mark.slow
def test_committable_plants_go_to_highs_and_binaries_stay_binary():
    ours, theirs, remote = town(False, 96), town(False, 96), pdc.remote()
    for n in ours, theirs:
        n.generators.loc["gas", ["committable", "p_min_pu", "start_up_cost"]] = True, 0.4, 300.0
    assert ours.optimize(remote=remote) == theirs.optimize(**BY_HIGHS, mip_rel_gap=0) == ("ok", "optimal")
    assert (remote.result.method, ours.objective) == ("direct", pytest.approx(theirs.objective, rel=1e-6))
    with pytest.raises(pdc.InputError, match=r"inside blocks, such as 'Generator-status\["):
        ours.optimize(remote=pdc.remote(method="benders", workers=0))


@pytest.mark.slow
def test_at_a_limit_an_integer_model_gets_the_best_decision():
    options = {"method": "benders", "workers": 0, "blocks": 6}
    modular_town().optimize(remote=(remote := pdc.remote(**options)))
    n, limited = modular_town(), pdc.remote(max_iterations=remote.result.iterations - 1, **options)
    assert n.optimize(remote=limited) == ("ok", "iteration_limit")
    assert n.objective == limited.result.objective and n.generators.p_nom_opt["gas"] % 25 == pytest.approx(0)
