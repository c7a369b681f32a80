"""Scenario creators, on the real Pyomo and mpi-sppy."""

import os
import runpy
import traceback
from pathlib import Path

import pandas as pd
import pytest

import pdcut_dask as pdc
from pdcut_dask import stochastic

pyo = pytest.importorskip("pyomo.environ")
dae, gdp, mpec = (pytest.importorskip(f"pyomo.{name}") for name in ("dae", "gdp", "mpec"))
FARMER = runpy.run_path(str(Path(__file__).parents[2] / "examples/farmer.py"), run_name="farmer")
WEATHER, farm = list(FARMER["WEATHER"]), FARMER["scenario"]


def changed(change, where=("wet",)):
    def creator(name):
        model = farm(name)
        if name in where:
            change(model)
        return model

    return pdc.Problem.from_pyomo(creator, WEATHER, first_stage=["acres"])


def test_the_farmer_gives_the_books_figures_and_is_built_on_the_workers(client, tmp_path):
    def creator(name, folder):
        (folder / f"{name} {os.getpid()}").touch()
        return farm(name)

    problem = pdc.Problem.from_pyomo(creator, WEATHER, first_stage=["acres"], folder=tmp_path)
    result = pdc.solve(problem, client)
    assert result.objective == pytest.approx(-108_390)
    assert result.x.to_series().to_dict() == pytest.approx(
        {"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250}
    )
    assert result.block("dry").col_value.sel(column="bought[corn]") == pytest.approx(48)
    assert result.block_cost.sel(block="wet") == pytest.approx(-275_900)
    assert round(stochastic.evpi(problem, client=client), 2) == 7015.56
    assert round(stochastic.vss(problem, client=client), 2) == 1150
    assert [path.name for path in tmp_path.glob(f"* {os.getpid()}")] == [f"dry {os.getpid()}"]


@pytest.mark.parametrize("chances", [None, {"dry": 0.6, "normal": 0.3, "wet": 0.1}])
def test_a_creator_for_mpi_sppy_agrees_with_its_extensive_form(chances):
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def creator(name):
        model, number = farm(name), WEATHER.index(name)
        # A profit, with a constant and a subsidy that differ between the scenarios.
        model.cost.set_value(-model.cost.expr + 1000 * number + 90 * number * model.acres["corn"])
        model.cost.sense = pyo.maximize
        model.dumped.fix(100 * number)
        sputils.attach_root_node(model, 0, [model.acres])
        if chances:
            model._mpisppy_probability = chances[name]
        return model

    whole = sputils.create_EF(WEATHER, creator)
    pyo.SolverFactory("appsi_highs").solve(whole)
    problem = pdc.Problem.from_pyomo(creator, WEATHER)
    for method in ("benders", "pdcut", "barrier", "direct"):
        assert pdc.solve(problem, method=method, workers=0).objective == pytest.approx(
            pyo.value(whole.EF_Obj)
        )
    costs = stochastic.evaluate(
        problem, {f"acres[{crop}]": acres.value for crop, acres in whole.dry.acres.items()}, workers=0
    ).costs
    assert costs.values == pytest.approx([pyo.value(getattr(whole, name).cost) for name in WEATHER])


def lease(attach):
    def creator(name):
        m = pyo.ConcreteModel()
        m.own, m.leased, m.spot = (pyo.Var(bounds=(0, 100)) for _ in range(3))
        m.cover = pyo.Constraint(expr=m.own + m.leased + m.spot >= {"low": 2, "high": 8}[name])
        m.cost = pyo.Objective(expr=4 * m.own + m.leased + 3 * m.spot)
        attach(m, name)
        return m

    return creator


@pytest.mark.parametrize(
    ("kind", "first_stage", "optimum"),
    [
        ("nonant_ef_suppl_list", None, 8),
        ("nonant_ef_suppl_list", ["own"], 8),
        ("surrogate_nonant_list", None, 5),
    ],
)
def test_further_nonants_are_shared_as_in_the_extensive_form(kind, first_stage, optimum):
    sputils = pytest.importorskip("mpisppy.utils.sputils")
    creator = lease(lambda m, _: sputils.attach_root_node(m, 0, [m.own], **{kind: [m.leased]}))
    pyo.SolverFactory("appsi_highs").solve(whole := sputils.create_EF(["low", "high"], creator))
    result = pdc.solve(pdc.Problem.from_pyomo(creator, ["low", "high"], first_stage), workers=0)
    assert result.objective == pytest.approx(pyo.value(whole.EF_Obj)) == optimum


def test_nodes_that_mpi_sppy_would_pair_otherwise_are_refused():
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def swapped(m, name):
        sputils.attach_root_node(m, 0, [m.own, m.leased][:: 1 if name == "low" else -1])

    def renamed(m, name):
        sputils.attach_root_node(m, 0, [m.own])
        m._mpisppy_node_list[0].name = name

    for attach, cause in (swapped, "in another order than 'low'"), (renamed, "its first node is 'high'"):
        with pytest.raises(pdc.InputError, match=f"scenario 'high': .*{cause}"):
            pdc.solve(pdc.Problem.from_pyomo(lease(attach), ["low", "high"]), workers=0)


def test_variable_probabilities_are_refused():
    sputils = pytest.importorskip("mpisppy.utils.sputils")
    base = pytest.importorskip("mpisppy.spbase").SPBase(
        {"toc": False, "verbose": False},
        ["low", "high"],
        lease(lambda m, _: sputils.attach_root_node(m, 0, [m.own])),
        variable_probability=lambda m: [(id(m.own), 0.5)],
    )
    with pytest.raises(pdc.InputError, match="variable probabilities"):
        pdc.Problem.from_pyomo(base.local_scenarios.get, ["low", "high"])


CHANCES = {"dry": 0.6, "normal": 0.3, "wet": 0.1}


def with_chances(chances):
    def creator(name):
        model = farm(name)
        model._mpisppy_probability = chances[name]
        return model

    return creator


def optimum(creator, names):
    return pdc.solve(pdc.Problem.from_pyomo(creator, names, ["acres"]), workers=0, method="direct").objective


def test_a_mapping_gives_the_probabilities():
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def creator(name):
        sputils.attach_root_node(model := with_chances(CHANCES)(name), 0, [model.acres])
        return model

    pyo.SolverFactory("appsi_highs").solve(whole := sputils.create_EF(WEATHER, creator))
    for arguments in [
        (farm, CHANCES),
        (farm, pd.Series(CHANCES)),
        (creator, CHANCES),
        (with_chances(dict.fromkeys(WEATHER, "uniform")), CHANCES),
        (creator, FARMER["WEATHER"]),  # These values are yields, and the models have the probabilities.
    ]:
        assert optimum(*arguments) == pytest.approx(pyo.value(whole.EF_Obj))


def test_a_column_of_names_and_a_mapping_to_data_give_only_names():
    assert optimum(farm, pd.Series(WEATHER)) == pytest.approx(-108_390)
    assert optimum(farm, {name: {"rain": 3} for name in WEATHER}) == pytest.approx(-108_390)
    assert optimum(lambda k: farm(WEATHER[int(k)]), pd.Series([0.0, 1.0, 2.0])) == pytest.approx(-108_390)


@pytest.mark.parametrize(
    ("creator", "names", "cause"),
    [
        (farm, FARMER["WEATHER"], r"sum to 3, not 1; .* list\(names\)"),
        (farm, {"dry": 1.5, "wet": -0.5}, "negative"),
        (farm, {"dry": 1.0, "wet": None}, "no number"),
        (
            with_chances({**CHANCES, "wet": 0.2}),
            CHANCES,
            "'wet': .* 0.1, but its _mpisppy_probability is 0.2",
        ),
    ],
)
def test_doubtful_probabilities_are_refused(creator, names, cause):
    with pytest.raises(pdc.InputError, match=cause):
        optimum(creator, names)


def test_the_mean_scenario_has_the_mean_of_first_stage_costs():
    def subsidy(amount):
        return lambda model: model.cost.set_value(model.cost.expr - amount * model.acres["corn"])

    in_one, in_all = changed(subsidy(60)), changed(subsidy(20), WEATHER)
    assert stochastic.vss(in_one, workers=0) == pytest.approx(stochastic.vss(in_all, workers=0))
    assert abs(stochastic.vss(in_all, workers=0) - 1150) > 10


@pytest.mark.parametrize("inner", [0, 1, pytest.param(80, marks=pytest.mark.slow)])
def test_integers_of_either_stage_agree_with_the_extensive_form(inner):
    sputils = pytest.importorskip("mpisppy.utils.sputils")

    def creator(name):
        model = farm(name)
        model.fields = pyo.Var(list(model.acres), within=pyo.NonNegativeIntegers)
        model.whole = pyo.Constraint(
            list(model.acres), rule=lambda m, crop: m.acres[crop] == 37 * m.fields[crop]
        )
        if inner and name == "wet":  # So the client, which builds only the first, does not see them.
            model.trucks = pyo.Var(range(inner), within=pyo.NonNegativeIntegers)
            model.haul = pyo.Constraint(expr=45 * sum(model.trucks.values()) >= model.acres["corn"])
            model.cost.set_value(model.cost.expr + 900 * sum(model.trucks.values()))
        sputils.attach_root_node(model, 0, [model.acres, model.fields])
        return model

    whole = sputils.create_EF(WEATHER, creator)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    problem = pdc.Problem.from_pyomo(creator, WEATHER)
    result = pdc.solve(problem, workers=0, method="auto" if inner > 1 else "benders")
    assert (result.status, result.objective) == ("optimal", pytest.approx(pyo.value(whole.EF_Obj)))
    assert stochastic.evaluate(problem, result, workers=0).mean == pytest.approx(result.objective)
    if inner > 1:
        with pytest.raises(pdc.InputError, match=r"'trucks\[0\]' in block 'wet'"):
            pdc.solve(problem, workers=0, method="benders")


def numbered_sets(model):
    suffix = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    suffix.update(pyo.ComponentMap((sold, 1) for sold in model.sold.values()))
    return suffix


def complementary(model):
    return mpec.Complementarity(expr=mpec.complements(model.dumped >= 0, model.sold["corn"] >= 0))


def foreign(model):
    model.keep = [other := farm("dry")]
    return pyo.Constraint(expr=model.dumped <= other.dumped)


def undiscretised(model):
    model.time = dae.ContinuousSet(bounds=(0, 1))
    model.stock = pyo.Var(model.time, bounds=(0, None))
    model.rate = dae.DerivativeVar(model.stock)


def test_a_discretised_model_and_an_unused_variable_with_crossed_bounds_are_taken():
    def change(model):
        undiscretised(model)
        model.flow = pyo.Constraint(model.time, rule=lambda m, t: m.rate[t] == 30)
        pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=4)
        model.cost.set_value(model.cost.expr + model.stock[1])
        model.spare = pyo.Var(bounds=(2, 1))

    assert pdc.solve(changed(change), workers=0).objective == pytest.approx(-108_390 + 10)


def add(name, make):
    return lambda model: model.add_component(name, make(model))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (add("bent", lambda m: pyo.Constraint(expr=m.dumped * m.acres["corn"] <= 1)), "bent is nonlinear"),
        (lambda m: m.cost.set_value(pyo.exp(m.dumped)), "cost is nonlinear"),
        (lambda m: setattr(m.acres["corn"], "domain", pyo.Integers), r"acres\[corn\] is integer in only one"),
        (lambda m: m.cost.set_value(m.cost.expr + m.acres["corn"] ** 2), r"term of acres\[corn\] is not"),
        (lambda m: m.cost.set_value(m.dumped * m.sold["corn"]), r"term dumped \* sold\[corn\] is a product"),
        (lambda m: m.dumped.setub(-1), "lower bound of dumped is above its upper bound: 0 > -1"),
        (lambda m: m.dumped.setlb(1e30), "lower bound of dumped is inf"),
        (lambda m: m.cost.set_value(float("nan") * m.dumped), "cost of dumped is nan"),
        (lambda m: setattr(m.cost, "sense", pyo.maximize), "maximised"),
        (lambda m: m.del_component("acres"), "no variable 'acres'"),
        (lambda m: m.cost.deactivate(), "0 active objectives"),
        (add("either", lambda m: pyo.SOSConstraint(var=m.sold, sos=1)), "either .* SOSConstraint"),
        (add("sosno", numbered_sets), "sosno declares special ordered sets"),
        (add("either", lambda m: gdp.Disjunction(expr=[[m.dumped <= 1], [m.dumped >= 6]])), "Disjunct"),
        (add("on", lambda m: pyo.LogicalConstraint(expr=m.dumped >= 1)), "LogicalConstraint"),
        (add("pair", complementary), "pair is of the kind Complementarity"),
        (undiscretised, "rate is of the kind DerivativeVar.*discretise it first"),
        (add("lot", lambda m: pyo.Var(within=pyo.RangeSet(0, 10, 2))), "domain of lot"),
        (add("range", lambda m: pyo.Constraint(expr=(m.dumped, m.sold["corn"], 9))), "Ranged Inequality"),
        (add("tie", foreign), "no component of the scenario's model"),
        (lambda m: setattr(m, "_mpisppy_probability", 0.3), "has a probability, but 'dry' has none"),
    ],
)
def test_a_bad_scenario_is_named_in_one_line(change, cause):
    with pytest.raises(pdc.InputError, match=f"scenario 'wet': .*{cause}") as error:
        pdc.solve(changed(change), workers=0)
    assert "\n" not in str(error.value)


def test_bad_arguments_are_refused_at_once():
    for arguments, cause in [
        ((farm, ["dry", "wet", "dry"], ["acres"]), "2 scenarios have the name 'dry'"),
        ((farm, [], ["acres"]), "names must be a list"),
        ((farm, WEATHER), "first stage is unknown"),
        ((farm("dry"), WEATHER), "must be a function"),
        ((lambda name: None, WEATHER), "must return a ConcreteModel"),
    ]:
        with pytest.raises(pdc.InputError, match=cause):
            pdc.Problem.from_pyomo(*arguments)


def test_an_error_in_the_creator_arrives_with_its_traceback(client):
    def look_up_the_rain(model):
        return {}["rain"]

    with pytest.raises(KeyError, match="rain") as error:
        pdc.solve(changed(look_up_the_rain), client)
    text = "".join(traceback.format_exception(error.value))
    assert "in look_up_the_rain" in text and "scenario 'wet'" in text
