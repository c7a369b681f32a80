"""Trees, first stages that vary, and the way back into a model: against mpi-sppy's extensive form."""

import os

import numpy as np
import pytest

import pdcut_dask as pdc
from pdcut_dask import stochastic

pyo = pytest.importorskip("pyomo.environ")
sputils = pytest.importorskip("mpisppy.utils.sputils")
ScenarioNode = pytest.importorskip("mpisppy.scenario_tree").ScenarioNode


def extensive_form(creator, names, **keywords):
    whole = sputils.create_EF(names, creator, scenario_creator_kwargs=keywords, suppress_warnings=True)
    pyo.SolverFactory("appsi_highs").solve(whole, options={"mip_rel_gap": 0})
    return whole


def assert_fills(result, whole):
    """With our values, the extensive form is feasible, ties and all, and as good."""
    optimum = pyo.value(whole.EF_Obj)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
    for variable in whole.component_data_objects(pyo.Var):
        variable.set_value(variable.value if variable.fixed else None)
    for name in whole._ef_scenario_names:
        model = whole.component(name)
        whole.del_component(model)  # Or its names would begin with the scenario's.
        result.fill(model, block=name)
        whole.add_component(name, model)
    assert pyo.value(whole.EF_Obj) == pytest.approx(optimum, rel=2e-6)
    assert (
        min(min(row.lslack(), row.uslack()) for row in whole.component_data_objects(pyo.Constraint)) > -1e-5
    )


def stock(name, branches=(3, 2, 2), sense=1, integer=False, folder=None):
    """Order, and then meet a demand, in each stage. Costs, constants and limits vary by scenario."""
    if folder:
        (folder / f"{name} {os.getpid()}").touch()
    path = np.unravel_index(number := int(name[1:]), branches)
    stages, m, rng = range(len(branches) + 1), pyo.ConcreteModel(), np.random.default_rng(number)
    demands = [np.random.default_rng([7, t, *path[:t]]).uniform(2, 12) for t in stages]
    m.order = pyo.Var(stages, bounds=(0, 9 + rng.random()), within=pyo.Integers if integer else pyo.Reals)
    m.left, m.lost = (pyo.Var(stages, bounds=(0, None)) for _ in range(2))
    m.meet = pyo.Constraint(
        stages,
        rule=lambda m, t: (m.left[t - 1] + m.order[t - 1] if t else 5) + m.lost[t] - m.left[t] == demands[t],
    )
    m.limit = pyo.Constraint(expr=m.order[0] + m.order[1] <= 12 + 3 * rng.random())
    cost = number + sum(rng.uniform(1, 2) * m.order[t] + 0.3 * m.left[t] + 6 * m.lost[t] for t in stages)
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    m._mpisppy_probability = (1 + number % 3) / 50
    m._mpisppy_node_list = [
        ScenarioNode(
            "_".join(["ROOT", *map(str, path[:t])]), 1.0, t + 1, 0, [m.order[t], m.lost[t]], m, [m.left[t]]
        )
        for t in stages[:-1]
    ]
    return m


NAMES = [f"s{k}" for k in np.random.default_rng(0).permutation(12)]


@pytest.mark.parametrize(
    ("method", "keywords"),
    [("auto", {}), ("benders", {"sense": -1}), ("pdcut", {}), ("barrier", {}), ("auto", {"integer": True})],
)
def test_a_tree_of_four_stages(method, keywords):
    result = pdc.solve(pdc.Problem.from_pyomo(stock, NAMES, **keywords), method=method, workers=0)
    assert_fills(result, extensive_form(stock, NAMES, **keywords))
    assert sorted(result.block_cost.block.values) == ["ROOT_0", "ROOT_1", "ROOT_2"]


@pytest.mark.slow
def test_subtrees_are_built_on_the_workers_once_and_their_paths_are_saved(client, tmp_path):
    problem = pdc.Problem.from_pyomo(
        stock, names := [f"s{k}" for k in range(48)], branches=(3, 4, 4), folder=tmp_path
    )
    pdc.solve(problem, client, out=tmp_path / "a.nc")
    assert [path.name for path in tmp_path.glob(f"* {os.getpid()}")] == [f"s0 {os.getpid()}"]
    assert len(list(tmp_path.glob("s*"))) == 49
    assert_fills(result := pdc.load(tmp_path / "a.nc"), extensive_form(stock, names, branches=(3, 4, 4)))
    path = result.block("s5").col_value.to_series()
    assert set(path.index) == {each.name for each in stock("s5").component_data_objects(pyo.Var)}
    assert path["order[0]"] == result.x.sel(link="order[0]")
    outcome = stochastic.evaluate(problem, result, client=client)
    assert outcome.mean == pytest.approx(result.objective, rel=2e-6)
    with pytest.raises(pdc.InputError, match="an interval needs two stages, not 4"):
        outcome.interval()
    with pytest.raises(pdc.InputError, match="'ROOT_0' is a node"):
        result.fill(stock("s0"), block="ROOT_0")


@pytest.mark.parametrize("more", [{}, {"start_ups": True}])
def test_the_aircond_example_of_mpi_sppy(more):
    aircond = pytest.importorskip("mpisppy.tests.examples.aircond")
    keywords = {name: value for name, (_, value) in aircond.parms.items()} | {"branching_factors": [3, 2, 2]}
    names, creator = [f"scen{k}" for k in range(12)], aircond.scenario_creator
    result = pdc.solve(pdc.Problem.from_pyomo(creator, names, **keywords | more), workers=0)
    assert_fills(result, extensive_form(creator, names, **keywords | more))


@pytest.mark.parametrize(("method", "branches"), [("auto", [3, 3]), ("benders", [4, 2]), ("barrier", [2, 5])])
def test_the_hydro_example_of_mpi_sppy(tmp_path, method, branches):
    """Its data files are not installed with it, so these are our own."""
    creator = pytest.importorskip("mpisppy.tests.examples.hydro.hydro").scenario_creator
    names = [f"Scen{number + 1}" for number in range(np.prod(branches))]
    for name, (summer, autumn) in zip(names, np.ndindex(*branches), strict=True):
        data = {"nb_etap": 3, "T": 8760, "betaGt": 1, "betaGh": 0, "betaDns": 12, "V0": 50}
        data |= {"PgtMin": 0, "PgtMax": 80, "PghMin": 0, "PghMax": 110, "VMin": 0, "VMax": 120}
        data |= {"D": "1 95 2 150 3 120", "u": "1 0.6 2 0.6 3 1.2", "duracion": "1 168 2 168 3 336"}
        data["A"] = f"1 45 2 {15 + 30 * summer} 3 {25 + 12 * autumn}"
        lines = [f"param {key} := {value};\n" for key, value in data.items()]
        (tmp_path / f"{name}.dat").write_text("".join(lines))
    keywords = {"branching_factors": branches, "data_path": str(tmp_path)}
    result = pdc.solve(pdc.Problem.from_pyomo(creator, names, **keywords), method=method, workers=0)
    assert_fills(result, extensive_form(creator, names, **keywords))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m._mpisppy_node_list[1].nonant_vardata_list.pop(), "other numbers or kinds of variables"),
        (lambda m: setattr(m._mpisppy_node_list[2], "name", "ROOT_2_0"), "its own name"),
        (lambda m: m.order[1].fix(11), r"no value of order\[1\] meets its bounds"),
    ],
)
def test_a_tree_that_contradicts_itself_is_refused(change, cause):
    def creator(name):
        model = stock(name)
        name == "s1" and change(model)
        return model

    with pytest.raises(pdc.InputError, match=cause):
        pdc.solve(pdc.Problem.from_pyomo(creator, NAMES), workers=0)


PRICES = {"low": 2.0, "usual": 5.0, "high": 8.0}


def budget(name):
    m, price = pyo.ConcreteModel(), PRICES[name]
    m.order, m.spare, m.rush = (
        pyo.Var(bounds=(0, 5 * price)),
        pyo.Var(bounds=(0, 1)),
        pyo.Var(bounds=(0, None)),
    )
    m.rules = pyo.ConstraintList()
    for rule in [m.spare >= 0.5, price * m.order <= 24][:: 1 if name == "low" else -1]:
        m.rules.add(rule)
    m.cover = pyo.Constraint(expr=m.order + m.rush >= 7)
    m.cost = pyo.Objective(expr=price * m.order + 4 * m.spare + 10 * m.rush)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("method", ["direct", "benders"])
@pytest.mark.parametrize("names", [list(PRICES), list(PRICES)[::-1]])
def test_every_first_stage_holds_whatever_the_order_of_the_names(names, method):
    problem = pdc.Problem.from_pyomo(budget, names, ["order", "spare"])
    result = pdc.solve(problem, workers=0, method=method)
    assert [result.objective, *result.x.values] == pytest.approx([57, 3, 0.5])
    for each in (result, pdc.solve(problem, workers=0, method=method, vectors=False)):
        assert each.block_cost.values == pytest.approx([40, 40, 40])
    # Alone they would order 7, 4.8 and 3.
    assert stochastic.evpi(problem, workers=0) == pytest.approx(55 - (14 + 46 + 64) / 3)
    result.fill(model := budget("high"), block="high")
    assert [model.order.value, model.rush.value] == pytest.approx([3, 4])
    assert [model.dual[row] for row in (*model.rules.values(), model.cover)] == pytest.approx(
        [-5 / 8, 4, 10 / 3]
    )


def test_what_fill_refuses_leaves_the_model_as_it_was():
    problem = pdc.Problem.from_pyomo(budget, list(PRICES), ["order", "spare"])
    result, model = pdc.solve(problem, workers=0), budget("low")
    model.other = pyo.Var()
    for source, target, block, cause in [
        (result, model, "low", "has no variable other"),
        (result, model, "none", "there is no block 'none'"),
        (result, None, "low", "needs a ConcreteModel"),
        (pdc.solve(problem, workers=0, vectors=False), model, "low", "vectors=False"),
    ]:
        with pytest.raises(pdc.InputError, match=cause):
            source.fill(target, block=block)
    assert model.order.value is None
    result.fill(model)
    assert (model.order.value, model.rush.value) == (pytest.approx(3), None)


def newsvendor(name, share=None, bend=0.0):
    m, demand = pyo.ConcreteModel(), np.random.default_rng(int(name[4:])).uniform(50, 150)
    m.order, m.rush = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, None))
    m.cover = pyo.Constraint(expr=m.order + m.rush >= demand)
    m.cost = pyo.Objective(expr=m.order + 3 * m.rush + bend * (m.rush**2 + m.order**2))
    sputils.attach_root_node(m, m.order, [m.order])
    m._mpisppy_probability = share or "uniform"
    return m


@pytest.mark.slow
@pytest.mark.parametrize("method", ["benders", "barrier", "pdcut"])
def test_like_scenarios_are_built_in_runs_and_their_probabilities_scaled(client, method):
    names = [f"scen{k}" for k in range(101)]
    problem = pdc.Problem.from_pyomo(newsvendor, names, share=1 / 400)
    assert_fills(pdc.solve(problem, client, method=method), extensive_form(newsvendor, names, share=1 / 400))
    assert len({block.key for block in problem.blocks}) < 20


def test_a_checkpoint_does_not_depend_on_those_runs(monkeypatch, tmp_path):
    names, options = (
        [f"scen{k}" for k in range(64)],
        {"workers": 0, "checkpoint": tmp_path / "a", "method": "benders"},
    )
    with monkeypatch.context() as patch:
        patch.setattr("pdcut_dask.modellers.pyomo_scenarios._NUMBERS_PER_TASK", 0)
        pdc.solve(pdc.Problem.from_pyomo(newsvendor, names), max_iterations=1, **options)
    assert pdc.solve(pdc.Problem.from_pyomo(newsvendor, names), resume=True, **options).status == "optimal"


def test_quadratic_terms_in_both_stages():
    result = pdc.solve(pdc.Problem.from_pyomo(newsvendor, ["scen0", "scen1"], bend=0.01), workers=0)
    demands, x = [np.random.default_rng(k).uniform(50, 150) for k in range(2)], np.linspace(0, 200, 200_001)
    rush = np.maximum(np.c_[demands] - x, 0)
    assert result.objective == pytest.approx((x + x**2 / 100 + (3 * rush + rush**2 / 100).mean(axis=0)).min())


@pytest.mark.slow
def test_the_gap_interval_of_a_creator():
    """With a demand that is uniform from 50 to 150, an order `x` costs 0.015 (x − 116.67)² too much."""
    poor, good = (stochastic.gap_interval(newsvendor, [x], 100, 6, workers=0).high for x in (80, 116.67))
    assert good < 2 and 20.17 < poor < 30
    only = stochastic.gap_interval(newsvendor, [200], 9, 2, names={"scen0": 1.0, "scen1": 0.0}, workers=0)
    assert only.high == pytest.approx(200 - np.random.default_rng(0).uniform(50, 150))
