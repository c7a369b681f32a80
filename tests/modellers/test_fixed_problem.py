"""A Problem from a Pyomo creator is one problem, whatever the creator draws and whatever changes later."""

import functools
import importlib
import os
import random
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import pdcut_dask as pdc
from pdcut_dask import stochastic

pyo = pytest.importorskip("pyomo.environ")
DAYS = range(6)


def newsvendor(demand):
    m = pyo.ConcreteModel()
    m.order, m.rush, m.demand = (pyo.Var(bounds=(0, 200)) for _ in range(3))
    m.demand.fix(demand)
    m.cover = pyo.Constraint(expr=m.order + m.rush >= m.demand)
    m.cost = pyo.Objective(expr=m.order + 2.5 * m.rush)
    return m


def problem_of(demand, **keywords):
    return pdc.Problem.from_pyomo(
        lambda day, **kw: newsvendor(demand(day, **kw)), DAYS, ["order"], **keywords
    )


def demands(problem, client=None):
    """Return those that a solve met, having checked its optimum by enumeration."""
    result = pdc.solve(problem, client, method="benders" if client else "direct")
    met = np.array([result.block(name).col_value.sel(column="demand").item() for name in problem.block_names])
    assert result.objective == pytest.approx(min(x + 2.5 * np.maximum(met - x, 0).mean() for x in met))
    return met.tolist()


def is_for_the_workers(problem):
    return all(hasattr(block, "dask") for block in problem.blocks)


def from_a_module(seed, draw):
    seed(1)
    return lambda day: draw(50, 150)


def from_a_cache():
    generator = functools.cache(lambda: np.random.default_rng(1))
    return lambda day: generator().uniform(50, 150)


def using(state, draw):
    return lambda day: draw(state, day)


STATEFUL = {
    "Generator": lambda: using(np.random.default_rng(1), lambda rng, _: rng.uniform(50, 150)),
    "RandomState": lambda: using(np.random.RandomState(1), lambda rng, _: rng.normal(100)),
    "Random": lambda: using(random.Random(1), lambda rng, _: rng.uniform(50, 150)),
    "numpy.random": lambda: from_a_module(np.random.seed, np.random.uniform),
    "random": lambda: from_a_module(random.seed, random.uniform),
    "scipy": lambda: from_a_module(np.random.seed, scipy.stats.uniform.rvs),
    "a coin": lambda: from_a_module(random.seed, lambda *_: 60 + 30 * (random.random() < 0.9)),
    "late": lambda: using(np.random.default_rng(1), lambda rng, day: rng.random() if day > 3 else 70),
    "spawn": lambda: using(np.random.SeedSequence(1), lambda s, _: s.spawn(1)[0].generate_state(1)[0] % 99),
    "iterator": lambda: using(iter([5, 5, 7, 8, 9, 3]), lambda values, _: next(values)),
    "generator function": lambda: using((k * k for k in range(9)), lambda values, _: next(values)),
    "list": lambda: using([1, 2, 3, 4, 5, 5], lambda values, _: values.pop()),
    "cache": from_a_cache,
}


@pytest.mark.parametrize("kind", STATEFUL)
def test_a_creator_with_state_gives_the_scenarios_of_a_plain_loop(kind):
    expected = list(map(STATEFUL[kind](), DAYS))
    problem = problem_of(STATEFUL[kind]())
    assert demands(problem) == expected
    assert demands(problem) == expected


def test_a_keyword_generator_is_not_repeated_on_the_workers(client):
    problem = problem_of(lambda _, rng: rng.uniform(50, 150), rng=np.random.default_rng(1))
    assert demands(problem, client) == np.random.default_rng(1).uniform(50, 150, len(DAYS)).tolist()


def test_unseeded_draws_are_made_once():
    problem = problem_of(lambda _: np.random.default_rng().uniform(50, 150))
    result = pdc.solve(problem, workers=0)
    assert stochastic.evaluate(problem, result.x, workers=0).mean == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("demand", "cause"),
    [
        (lambda day: np.random.uniform(50, 150) if day == 4 else 70, "draws random numbers"),
        (lambda day: 60 + (random.random() < 1e-9) if day == 4 else 70, "draws random numbers"),
        (using([1, 5, 5], lambda rest, day: rest.pop() if day == 4 else 70), "changes its own data"),
    ],
)
@pytest.mark.slow
def test_state_that_only_a_later_scenario_shows_is_refused(client, demand, cause):
    for where in None, client:
        with pytest.raises(pdc.InputError, match=f"scenario '4': the creator {cause}"):
            demands(problem_of(demand), where)


def test_a_generator_that_only_the_first_scenario_seeds_is_refused():
    with pytest.raises(pdc.InputError, match=r"scenario '[1-5]': the creator draws random numbers"):
        demands(problem_of(lambda day: (day or np.random.seed(1), np.random.uniform(50, 150))[1]))


def test_one_unseeded_scenario_cannot_change_between_calls():
    problem = problem_of(lambda day: np.random.default_rng().uniform(50, 150) if day == 4 else 70)
    result = pdc.solve(problem, workers=0)
    with pytest.raises(pdc.InputError, match=r"\('4'\) came back different"):
        stochastic.evaluate(problem, result.x, workers=0)


def reseeded(generator, day):
    generator.seed(day)
    return generator.uniform(50, 150)


REPEATABLE = {
    "its own generator": lambda day: np.random.default_rng(day).uniform(50, 150),
    "numpy.random": lambda day: reseeded(np.random, day),
    "RandomState": using(np.random.RandomState(), reseeded),
    "scipy": using(scipy.stats.norm(100, 9), lambda law, day: law.ppf((day + 1) / 9)),
    "pandas": using(
        pd.Series(DAYS, pd.MultiIndex.from_arrays([DAYS, pd.date_range("2030", periods=6)])),
        lambda table, day: table.loc[day].iloc[0],
    ),
    "cache": functools.cache(lambda day: 7 * day),
    "late cache": using({0: 3}, lambda known, day: known.setdefault(day, 7 * day)),
}


@pytest.mark.parametrize("kind", REPEATABLE)
def test_a_repeatable_creator_is_left_to_the_workers(kind):
    problem = problem_of(REPEATABLE[kind])
    assert is_for_the_workers(problem)
    assert demands(problem) == list(map(REPEATABLE[kind], DAYS))


def test_another_threads_draws_are_not_the_creators():
    def demand(day):
        (
            other := threading.Thread(target=lambda: np.random.random(day * int.from_bytes(os.urandom(2))))
        ).start()
        other.join()
        return 7 * day

    assert demands(problem_of(demand)) == [7 * day for day in DAYS]


def test_later_changes_to_keywords_closures_and_classes_do_not_count():
    @dataclass
    class Market:
        base: np.ndarray
        growth = 1

        def demand(self, day):
            return self.base[day] + self.growth * day + extra

    market, extra, problems = Market(np.full(6, 10.0)), 0, []
    for step in range(2):
        problems.append(problem_of(lambda day, market: market.demand(day), market=market))
        market.base[1:], Market.growth, extra = 20 + step, 2 + step, 5 + step
    assert all(map(is_for_the_workers, problems))
    assert demands(problems[0]) == [10, 11, 12, 13, 14, 15]
    assert demands(problems[1]) == [15, 27, 29, 31, 33, 35]
    assert market.demand(1) == 21 + 3 + 6


@pytest.mark.slow
def test_what_cannot_be_pickled_is_built_at_once(client):
    table = [7 * day for day in DAYS]
    problem = problem_of(lambda day, lock: table[day], lock=threading.Lock())
    table.reverse()
    assert demands(problem, client) == table[::-1]


MODULE = """
import shop_data
SCALE = 1

def plain(day):
    return SCALE * shop_data.DEMAND[day]

def importing(day):
    from shop_data import DEMAND
    return SCALE * DEMAND[day]

def by_string(day):
    return (globals()["SCALE"] if day else 1) * shop_data.DEMAND[day]
"""


@pytest.mark.parametrize("function", ["plain", "importing", "by_string"])
@pytest.mark.slow
def test_the_globals_of_a_module_are_those_of_the_moment(client, tmp_path, monkeypatch, request, function):
    (tmp_path / "shop.py").write_text(MODULE)
    (tmp_path / "shop_data.py").write_text("DEMAND = [0, 1, 2, 3, 4, 5]")
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: [sys.modules.pop(name) for name in ("shop", "shop_data")])
    shop = importlib.import_module("shop")
    shop.SCALE = 2
    problem = problem_of(getattr(shop, function))
    shop.SCALE, shop.shop_data.DEMAND[3] = 3, 50
    assert is_for_the_workers(problem) == (function == "plain")
    assert demands(problem) == demands(problem, client) == [0, 2, 4, 6, 8, 10]


def test_a_file_that_changes_is_noticed(tmp_path):
    (file := tmp_path / "demand").write_text("5")
    problem = problem_of(lambda day: day + int(file.read_text()))
    file.write_text("6")
    with pytest.raises(pdc.InputError, match=r"\('0'\) came back different"):
        demands(problem)


@pytest.mark.slow
def test_the_farmer_of_mpi_sppy_seeds_a_global_and_is_built_on_the_workers(client):
    farmer = pytest.importorskip("mpisppy.tests.examples.farmer")
    sputils, names = pytest.importorskip("mpisppy.utils.sputils"), [f"scen{k}" for k in range(9)]
    problem = pdc.Problem.from_pyomo(farmer.scenario_creator, names)
    pyo.SolverFactory("appsi_highs").solve(whole := sputils.create_EF(names, farmer.scenario_creator))
    assert is_for_the_workers(problem)
    assert pdc.solve(problem, client).objective == pytest.approx(pyo.value(whole.EF_Obj))


@pytest.mark.slow
def test_the_order_of_a_set_may_differ_between_processes(client):
    def creator(day, home):
        goods = sorted("abcd", reverse=os.getpid() != home)
        m = pyo.ConcreteModel()
        m.order, m.rush = pyo.Var(goods, bounds=(0, 9)), pyo.Var(goods, bounds=(0, None))
        m.cover = pyo.ConstraintList()
        for good in goods:
            m.cover.add(m.order[good] + m.rush[good] >= day + "abcd".index(good))
        m.cost = pyo.Objective(expr=sum(m.order[good] + 2.5 * m.rush[good] for good in goods))
        sputils.attach_root_node(m, 0, [m.order[:]])
        return m

    sputils = pytest.importorskip("mpisppy.utils.sputils")
    problem = pdc.Problem.from_pyomo(creator, DAYS, home=os.getpid())
    for where in {"client": client}, {"workers": 0}:
        assert pdc.solve(problem, **where).x.values == pytest.approx([3, 4, 5, 6])


def test_in_a_run_of_scenarios_each_draws_as_in_a_plain_loop():
    def problem_with(demand):
        problem = pdc.Problem.from_pyomo(
            lambda day, own: newsvendor(demand(day, own)), range(64), ["order"], own=np.random.RandomState()
        )
        assert is_for_the_workers(problem)
        return problem

    def seeded_but_for_one(day, own):
        day == 7 or own.seed(day)
        return own.uniform(50, 150)

    loop = np.random.RandomState()
    assert demands(problem_with(seeded_but_for_one)) == [seeded_but_for_one(day, loop) for day in range(64)]
    with pytest.raises(pdc.InputError, match="scenario '7': the creator draws random numbers"):
        demands(problem_with(lambda day, own: np.random.rand() if day == 7 else seeded_but_for_one(day, own)))
