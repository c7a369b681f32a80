"""`solve_linopy` on real linopy models and PyPSA networks."""

import pickle
import re
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from places import ROOT
from reference import assert_answer

import pdcut_dask as pdc
from pdcut_dask.blocks.chains import block_rows
from pdcut_dask.modellers.linopy_model import LinopyModel

linopy = pytest.importorskip("linopy")
pypsa = pytest.importorskip("pypsa")

EXAMPLE = ROOT / "examples" / "pypsa_expansion.py"
HOURS = pd.RangeIndex(12, name="snapshot")
pytestmark = pytest.mark.filterwarnings("ignore::linopy.LinopySemanticsWarning", "ignore:pandas infers")


@pytest.fixture(autouse=True)
def restore_semantics():
    before = linopy.options["semantics"]
    yield
    linopy.options["semantics"] = before


def solve(model, *over, **options):
    """The limit on iterations makes `auto` decompose, however small the model."""
    return pdc.solve_linopy(
        model, *over, **{"workers": 0, "time_limit": 40, "max_iterations": 10_000, **options}
    )


def by_highs(model):
    assert model.solve("highs", output_flag=False) == ("ok", "optimal")
    return model


def plants(hours=HOURS, sense="min", sparse=False):
    """Two plants to build, with masks, repeated terms, a ramp limit and a cap over all hours."""
    random, kinds = np.random.default_rng(1), pd.Index(["coal", "gas"], name="plant")

    def hourly(low, high):
        return xr.DataArray(random.uniform(low, high, len(hours)), [hours])

    model = linopy.Model(sparse=sparse)
    running = xr.DataArray(np.arange(2 * len(hours)).reshape(-1, 2) != 6, [hours, kinds])
    size = model.add_variables(0, coords=[kinds], name="size")
    power = model.add_variables(0, coords=[hours, kinds], name="power", mask=running)
    model.add_constraints(size - power >= 0, name="limit", mask=running)
    model.add_constraints(power.sum("plant") + power.sum("plant") == 2 * hourly(5, 10), name="demand")
    coal = power.sel(plant="coal", drop=True)
    model.add_constraints((coal - coal.shift(snapshot=1)).isel(snapshot=slice(5, None)) <= 1.5, name="ramp")
    model.add_constraints(coal <= hourly(6, 7).where(np.arange(len(hours)) > 1, np.inf), name="fuel")
    model.add_constraints(coal.sum() <= 4.1 * len(hours), name="cap")
    gas = power.sel(plant="gas", drop=True)
    cost = 3 * size.sum() + size.sum() + (hourly(1, 2) * coal).sum() + (hourly(4, 5) * gas).sum()
    model.add_objective(cost if sense == "min" else -cost, sense=sense)
    return model


def assert_same_answer(model, expected):
    assert (model.status, model.termination_condition) == ("ok", "optimal")
    assert model.objective.value == pytest.approx(expected.objective.value, rel=1e-6)
    for name, variable in expected.variables.items():
        xr.testing.assert_allclose(model.variables[name].solution, variable.solution, atol=1e-4)
    for name, constraint in expected.constraints.items():
        xr.testing.assert_allclose(model.constraints[name].dual, constraint.dual, atol=1e-4)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(("semantics", "sparse"), [("legacy", False), ("v1", False), ("v1", True)])
@pytest.mark.parametrize(("blocks", "method"), [(2, "pdcut"), (5, "benders")])
def test_the_model_is_filled_as_by_its_own_solve(sense, semantics, sparse, blocks, method):
    linopy.options["semantics"] = semantics
    model = plants(sense=sense, sparse=sparse)
    result = solve(model, blocks=blocks, method=method, tol=1e-8)
    assert (result.method, result.blocks) == (method, blocks)
    assert_answer(LinopyModel(model).lp, result)
    assert_same_answer(model, by_highs(plants(sense=sense, sparse=sparse)))


@pytest.mark.parametrize(("over", "blocks"), [("plant", None), ("snapshot", 1), ("snapshot", 12)])
def test_any_dimension_and_any_number_of_blocks(over, blocks):
    model = plants()
    solve(model, over, blocks=blocks, tol=1e-8)
    assert_same_answer(model, by_highs(plants()))


def test_rows_go_to_the_slice_of_their_own_key():
    problem = LinopyModel(plants()).problem("snapshot", 3)
    block = dict(zip(problem.lp.row_names, problem.row_blocks, strict=True))
    assert [block[f"demand[{hour}]"] for hour in HOURS] == [0] * 4 + [1] * 4 + [2] * 4
    assert all(block[f"ramp[{hour}]"] == block[f"limit[gas,{hour}]"] == hour // 4 for hour in HOURS[5:])
    assert block["cap"] == -1
    assert not {"limit[coal,3]", "fuel[0]"} & set(block)


@pytest.mark.parametrize("over", ["snapshot", "period"])
def test_a_multiindex_is_cut_in_its_own_order(over):
    def build():
        steps = pd.MultiIndex.from_product([[2040, 2030], range(3)], names=["period", "step"])
        steps.name = "snapshot"
        model = linopy.Model()
        size, power = (
            model.add_variables(0, name="size"),
            model.add_variables(0, coords=[steps], name="power"),
        )
        model.add_constraints(power - size <= 0, name="limit")
        model.add_constraints(power.isel(snapshot=[2, 3]) >= np.array([1.0, 2.0]), name="demand")
        model.add_constraints(power >= 9, name="off", mask=power.labels < 0)
        model.add_objective(size + power.sum())
        return model

    model = build()
    assert LinopyModel(model).problem(over, 2).row_blocks.tolist() == [0, 0, 0, 1, 1, 1, 0, 1]
    assert solve(model, over).row_names[-1] == "demand[2030,0]"
    assert_same_answer(model, by_highs(build()))


def test_the_number_of_blocks_follows_the_rows():
    problem = LinopyModel(plants(pd.RangeIndex(2500, name="snapshot"))).problem("snapshot", None)
    counted = np.diff(problem.lp.matrix.indptr) > 1
    sizes = np.bincount(problem.row_blocks[counted & (problem.row_blocks >= 0)])
    assert sizes == pytest.approx(block_rows(counted.sum()), rel=0.05)
    assert solve(plants(), method="benders").blocks == 2


def test_scaled_variables_and_constraints_keep_their_units():
    def scaled():
        model = plants()
        model.variables["size"].scaling = 100.0
        model.constraints["demand"].scaling = 0.01
        return model

    model = scaled()
    solve(model, tol=1e-8)
    assert_same_answer(model, by_highs(scaled()))


def test_a_changed_model_is_solved_again():
    def changed(model):
        model.add_variables(0, 1, name="spare")
        model.add_variables(2, 3, name="idle")
        model.remove_variables("spare")
        model.remove_constraints("ramp")
        return model

    model = changed(by_highs(plants()))
    solve(model, tol=1e-8)
    assert_same_answer(model, by_highs(changed(plants())))
    assert model.solver_model is None


def test_the_result_has_the_model_s_names(tmp_path):
    result = solve(plants(), blocks=3, method="benders", out=tmp_path / "result.nc")
    assert pickle.loads(pickle.dumps(result)).col_names[:3] == ["size[coal]", "size[gas]", "power[0,coal]"]
    assert "size[gas]" in result.history.link
    with xr.open_dataset(tmp_path / "result.nc", group="solution", engine="h5netcdf") as solution:
        assert solution.row_dual.sel(row="cap") == result.row_dual[-1] < 0


@pytest.mark.parametrize("ending", ["infeasible", "unbounded", "iteration_limit", "time_limit"])
def test_a_failed_solve_changes_only_the_status(ending):
    model = by_highs(plants())
    if ending == "infeasible":
        model.add_constraints(model.variables["size"].sum() <= 1, name="budget")
    if ending == "unbounded":
        model.objective = -1 * model.variables["size"].sum()
    parts = [part for kind in (model.variables, model.constraints) for _, part in kind.items()]
    before, value = [part.data.copy(deep=True) for part in parts], model.objective.value
    limits = {"iteration_limit": {"max_iterations": 1}, "time_limit": {"time_limit": 0}}
    assert solve(model, blocks=4, **limits.get(ending, {})).status == ending
    assert (model.status, model.termination_condition) == ("warning", ending)
    assert model.objective.value == value and model.solver_model is None
    for part, data in zip(parts, before, strict=True):
        xr.testing.assert_identical(part.data, data)


def test_bounds_that_cross_by_rounding():
    model = linopy.Model()
    wind, gas = model.add_variables(0.1 + 0.2, 0.3), model.add_variables(0, coords=[HOURS[:4]])
    model.add_constraints(gas + wind >= pd.Series([1.0, 2.0, 1.5, 0.5], HOURS[:4]))
    model.add_objective(10 * wind + 5 * gas.sum())
    assert solve(model).objective == pytest.approx(22)


def test_an_objective_constant_that_cancels_the_costs():
    rng, n = np.random.default_rng(0), pypsa.Network()
    n.set_snapshots(range(6))
    n.add("Bus", "land")
    n.add("Load", "demand", bus="land", p_set=rng.uniform(3e4, 6e4, 6))
    built = rng.uniform(2e4, 6e4, 5)
    sizes = {"p_nom_extendable": True, "p_nom": built, "p_nom_min": built}
    n.add("Generator", list("abcde"), bus="land", capital_cost=rng.uniform(5e4, 2e5, 5), **sizes)
    result = solve(n.optimize.create_model(include_objective_constant=True), method="pdcut")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-3))


def test_a_constraint_of_zeros_still_counts():
    model = plants()
    model.add_constraints(0 * model.variables["size"] >= 1)
    assert solve(model).status == "infeasible"


def special_set(model):
    model.add_sos_constraints(model.add_variables(0, 1, coords=[HOURS], name="odd"), 1, "snapshot")


def indicator(model):
    idle = model.add_variables(binary=True, name="idle")
    model.add_indicator_constraints(idle, 1, model.variables["size"] <= 2, name="odd")


def flagged(model):
    model.variables["size"].attrs.update(unit="MW", semi_integer=True)


def squared(model):
    model.objective = (-1 * model.variables["size"] * model.variables["size"]).sum()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: model.add_variables(1, 3, name="odd", semi_continuous=True), "'odd' is semi-cont"),
        (special_set, "'odd' is SOS"),
        (indicator, "'odd' is an indicator constraint"),
        (flagged, "'size' is marked 'semi_integer'"),
        (squared, r"size\[coal\]. is negative"),
        (lambda model: model.add_variables(np.inf, name="odd"), "lower bound of odd is inf"),
        (
            lambda model: model.add_constraints(1e16 * model.variables["size"] >= 0, name="odd"),
            r"coefficient of size\[coal\] in odd\[coal\] is 1e\+16",
        ),
    ],
)
def test_what_is_no_linear_program_is_refused_by_name(change, message):
    model = plants()
    change(model)
    with pytest.raises(pdc.InputError, match=message):
        solve(model)
    with pytest.raises(pdc.InputError, match=message):
        model.solve(remote=pdc.remote(workers=0, relax=True))
    assert model.status == "initialized"


def test_an_indicator_constraint_of_a_sparse_model_is_refused():
    linopy.options["semantics"] = "v1"
    indicator(model := plants(sparse=True))
    with pytest.raises(pdc.InputError, match="'odd' is an indicator constraint"):
        solve(model)


def test_a_further_container_of_a_model_is_refused():
    class WithCones(linopy.Model):
        __slots__ = ("_cones",)

    model = WithCones()
    x = model.add_variables(1, 2, name="x")
    model.add_objective(1 * x)
    model._cones = {}
    assert solve(model).objective == 1
    model._cones["disc"] = x * x
    with pytest.raises(pdc.InputError, match="the model has cones"):
        solve(model)


def curve(method, sign="=="):
    def add(model):
        fuel, coal = (
            model.add_variables(0, name="burnt"),
            model.variables["size"].sel(plant="coal", drop=True),
        )
        model.add_piecewise_formulation((fuel, [0, 1, 30], sign), (coal, [0, 4, 10]), method=method)
        model.objective += 1 * fuel

    return add


def reformulated(model):
    curve("sos2")(model)
    with pytest.raises(pdc.InputError, match="is SOS"):
        solve(model)
    model.apply_sos_reformulation()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*[Pp]iecewise")
@pytest.mark.parametrize(
    "change",
    [
        curve("incremental"),
        curve("lp", ">="),
        reformulated,
        lambda model: model.constraints["cap"].soften(0.5),
        lambda model: model.variables["size"].fix(12),
        lambda model: model.variables["size"].attrs.update(unit="MW", year=2030),
        lambda model: model.add_constraints(model.variables["size"] >= 8, freeze=True, scaling=10),
        lambda model: model.add_expressions(model.variables["size"] * model.variables["size"], name="unused"),
        lambda model: (indicator(model), model.remove_indicator_constraints("odd")),
    ],
)
def test_the_other_parts_of_a_model_mean_what_they_do_to_highs(change):
    model, expected = plants(), plants()
    change(model)
    change(expected)
    assert solve(model, max_iterations=None).objective == pytest.approx(by_highs(expected).objective.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": "time"}, "no dimension 'time'; it has plant, snapshot, site$"),
        ({"over": ["snapshot"]}, "no dimension"),
        ({"over": "site"}, "no constraint of the model has the dimension 'site'"),
        ({"blocks": 13}, "only 12 values of 'snapshot'"),
        ({"blocks": 0}, "blocks must be a whole number"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"method": "simplex"}, "method must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    model = plants()
    model.add_variables(0, 1, coords=[pd.RangeIndex(2, name="site")])
    with pytest.raises(pdc.InputError, match=message):
        solve(model, **options)


def test_only_a_model_with_variables_is_accepted():
    with pytest.raises(pdc.InputError, match=r"not Network.*create_model"):
        solve(pypsa.Network())
    with pytest.raises(pdc.InputError, match="no variables"):
        solve(linopy.Model())


def test_linopy_is_optional(monkeypatch):
    code = (
        "import sys, pdcut_dask; pdcut_dask.solve_linopy; assert not {'linopy', 'pypsa'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    monkeypatch.setitem(sys.modules, "linopy", None)
    with pytest.raises(pdc.InputError, match="needs linopy: pip install 'linopy>="):
        solve(None)


def solve_network(n, over="snapshot", *, optimum=None, periods=False, **options):
    model = n.optimize.create_model(multi_investment_periods=periods, include_objective_constant=True)
    result = solve(model, over, **options)
    assert result.method != "direct"
    assert_answer(LinopyModel(model).lp, result, optimum and ("optimal", optimum))
    n.optimize.assign_solution()
    n.optimize.assign_duals()
    n.optimize.post_processing()
    assert n.objective == result.objective
    prices = n.buses_t.marginal_price
    assert prices.shape == (len(n.snapshots), len(n.buses))
    assert np.isfinite(prices.to_numpy()).all() and prices.to_numpy().any()
    return result


def small_network(days=2):
    return runpy.run_path(str(EXAMPLE))["network"](days)


@pytest.mark.slow
def test_a_network_with_cyclic_storage_and_a_co2_cap():
    n, expected = small_network(), small_network()
    expected.optimize(include_objective_constant=True, output_flag=False)
    solve_network(n, optimum=expected.objective, blocks=4, tol=1e-8)
    assert n.storage_units.p_nom_opt["battery"] > 1 and n.global_constraints.mu["co2"] < -1
    assert n.global_constraints.mu["co2"] == pytest.approx(expected.global_constraints.mu["co2"], rel=1e-4)
    assert np.allclose(n.generators.p_nom_opt, expected.generators.p_nom_opt, atol=1e-2)
    assert np.allclose(n.buses_t.marginal_price, expected.buses_t.marginal_price, atol=1e-2)


@pytest.mark.parametrize(("over", "blocks"), [("snapshot", 4), ("period", 2)])
@pytest.mark.slow
def test_a_network_with_investment_periods(over, blocks):
    def network():
        n = small_network(days=1)
        n.investment_periods = [2030, 2040]
        n.add("Generator", "late", bus="town", carrier="wind", p_nom=20, build_year=2040, lifetime=30)
        return n

    expected = network()
    expected.optimize(multi_investment_periods=True, include_objective_constant=True, output_flag=False)
    assert (
        solve_network(network(), over, optimum=expected.objective, periods=True, blocks=blocks).blocks
        == blocks
    )


@pytest.mark.slow
def test_a_grid_with_many_stores_and_cables_is_cut_in_two():
    def grid(size=100, hours=12):
        rng, n, buses = np.random.default_rng(0), pypsa.Network(), pd.Index(range(size)).astype(str)
        n.set_snapshots(range(hours))
        n.add("Bus", buses)
        n.add("Line", buses, bus0=buses, bus1=np.roll(buses, 1), x=0.1, s_nom=80)
        n.add("Link", buses[::10], bus0=buses[::10], bus1=np.roll(buses, 45)[::10], p_nom=50, p_min_pu=-1)
        n.add("Load", buses, bus=buses, p_set=rng.uniform(20, 60, (hours, size)))
        n.add("Generator", buses, bus=buses, p_nom=70, marginal_cost=rng.uniform(20, 90, size))
        n.add("StorageUnit", buses[::5], bus=buses[::5], p_nom=30, max_hours=6, cyclic_state_of_charge=True)
        return n

    expected = grid()
    expected.optimize(include_objective_constant=True, output_flag=False)
    assert solve_network(grid(), optimum=expected.objective).method == "pdcut"


@pytest.mark.parametrize(
    ("name", "over", "optimum"),
    [
        ("ac-dc-meshed", "snapshot", -3474256.04055),
        ("stochastic-network", "scenario", 968918.158359),
        ("stochastic-network", "snapshot", 968918.158359),
        ("model-energy", "snapshot", 8078135675.45),
    ],
)
@pytest.mark.slow
def test_the_networks_of_the_corpus(corpus, name, over, optimum):
    solve_network(pypsa.Network(corpus / "energy" / "pypsa" / name / f"{name}.nc"), over, optimum=optimum)


@pytest.mark.slow
def test_the_example(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert "Mean prices" in capsys.readouterr().out


def test_the_example_in_the_manual():
    scope = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "energy.md").read_text(), re.S):
        exec(code, scope)
    assert scope["result"].status == "optimal" and len(scope["n"].buses_t.marginal_price.columns)
