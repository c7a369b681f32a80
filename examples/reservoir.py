"""A reservoir over three seasons in Pyomo, with its scenario tree as mpi-sppy describes one."""

import pyomo.environ as pyo
from mpisppy.scenario_tree import ScenarioNode

SEASONS = ["spring", "summer", "autumn"]
PRICE = {"spring": 35, "summer": 40, "autumn": 70}
INFLOW, FIRST_LEVEL, MOST_RELEASE, MOST_LEVEL = {"dry": 10, "wet": 50}, 70, 60, 60
NAMES = [f"{summer}-{autumn}" for summer in INFLOW for autumn in INFLOW]


def scenario(name: str) -> pyo.ConcreteModel:
    """The name tells the weather of the summer and of the autumn."""
    summer, autumn = name.split("-")
    model = pyo.ConcreteModel()
    model.release = pyo.Var(SEASONS, bounds=(0, MOST_RELEASE))
    model.level = pyo.Var(SEASONS, bounds=(0, MOST_LEVEL))
    model.water = pyo.Constraint(SEASONS)
    before = FIRST_LEVEL
    for season, inflow in zip(SEASONS, (0, INFLOW[summer], INFLOW[autumn]), strict=True):
        model.water[season] = model.release[season] + model.level[season] - before <= inflow
        before = model.level[season]
    income = sum(PRICE[season] * model.release[season] for season in SEASONS)
    model.income = pyo.Objective(expr=income, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    spring, later = ([model.release[season], model.level[season]] for season in SEASONS[:2])
    model._mpisppy_node_list = [
        ScenarioNode("ROOT", 1.0, 1, 0, spring, model),
        ScenarioNode(f"ROOT_{summer}", 0.5, 2, 0, later, model, parent_name="ROOT"),
    ]
    return model
