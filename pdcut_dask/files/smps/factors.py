"""The tree of INDEP and BLOCKS sections: every combination of outcomes, or a sample."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from pdcut_dask.files.cleaning import NEGLIGIBLE_ENTRY
from pdcut_dask.files.smps.branching import FEWEST_PATHS, branches, spread
from pdcut_dask.files.smps.slots import Slots
from pdcut_dask.files.smps.stoch import Factor, Law
from pdcut_dask.files.smps.tree import Level, check_outcomes, check_size, from_paths, pick
from pdcut_dask.files.words import quoted
from pdcut_dask.model.arrays import Floats, Ints
from pdcut_dask.model.sketch import SUM_TOLERANCE


@dataclass(frozen=True, eq=False)
class Marginal:
    """The distribution of one factor, as arrays."""

    factor: Factor
    stage: int
    """When the outcome becomes known."""
    numbers: Ints
    values: Floats
    """A row for each outcome, and a column for each of the slots in `numbers`."""
    probabilities: Floats

    @property
    def outcomes(self) -> float:
        """How many can occur."""
        return math.inf if self.factor.law else float(np.count_nonzero(self.probabilities))


def marginals_of(slots: Slots, factors: list[Factor], sample: int | None) -> list[Marginal]:
    owners: dict[int, Factor] = {}
    used = [
        list(dict.fromkeys(slot for each in factor.outcomes for slot in each.values)) for factor in factors
    ]
    pairs = list(zip(factors, used, strict=True))
    check_outcomes(slots, sum(len(factor.outcomes) * len(numbers) for factor, numbers in pairs))
    tables = [_tabulate(slots, factor, numbers, owners) for factor, numbers in pairs]
    if off := [table for table in tables if abs(table.probabilities.sum() - 1) > SUM_TOLERANCE]:
        total, use = off[0].probabilities.sum(), "scaled to 1 for sampling" if sample else "used as written"
        others = f" (likewise for {len(off) - 1:,} more)" if len(off) > 1 else ""
        slots.file.warn(
            f"the probabilities of {off[0].factor.name} sum to {total:.10g}, not 1{others}; they are {use}"
        )
    _warn_of_periods(slots, tables)
    if sample is not None:
        nodes, draws = [1] + [sample] * (len(slots.periods) - 1), sum(not numbers for numbers in used)
        check_size(slots, nodes, "sample", draws)
    return tables


def factor_tree(slots: Slots, tables: list[Marginal], sample: int | None, seed: int) -> list[Level]:
    return _every_combination(slots, tables) if sample is None else _sample(slots, tables, sample, seed)


def _tabulate(slots: Slots, factor: Factor, numbers: list[int], owners: dict[int, Factor]) -> Marginal:
    file, outcomes, line = slots.file, factor.outcomes, factor.outcomes[0].line
    for number in numbers:
        if owners.setdefault(number, factor) is not factor:
            first = owners[number].outcomes[0].line
            raise file.error(f"{slots.describe(number)} has another distribution, from line {first}", line)
    # What an outcome leaves out is as in the block's first outcome.
    base = {number: slots.all[number].core_value for number in numbers} | outcomes[0].values
    values = np.full((len(outcomes), len(base)), list(base.values()), float)
    column_of = {number: column for column, number in enumerate(numbers)}
    rows = np.repeat(np.arange(len(outcomes)), [len(outcome.values) for outcome in outcomes])
    columns = [column_of[number] for outcome in outcomes for number in outcome.values]
    values[rows, columns] = [value for outcome in outcomes for value in outcome.values.values()]
    probabilities = np.array([outcome.probability for outcome in outcomes])
    if not probabilities.any():
        raise file.error(f"the probabilities of {factor.name} are all 0", line)

    stages = np.array([slots.all[number].stage for number in numbers], dtype=np.int64)
    varies = (values != values[0]).any(axis=0) | (factor.law is not None)
    for at in np.flatnonzero(varies & (stages == 0)):
        raise file.error(f"{slots.describe(numbers[at])} is in the first stage, which cannot be random", line)
    needed = int(stages[stages > 0].min()) if stages.any() else 1
    stage = (factor.period and slots.periods.find(factor.period)) or needed
    for at in np.flatnonzero(varies & (stages < stage)):
        period = quoted(slots.periods.names[stages[at]])
        raise file.error(f"{slots.describe(numbers[at])} is needed in the earlier period {period}", line)
    return Marginal(factor, stage, np.array(numbers, dtype=np.int64), values, probabilities)


def _warn_of_periods(slots: Slots, tables: list[Marginal]) -> None:
    for table in tables:
        period = table.factor.period
        stage = None if period is None else slots.periods.find(period)
        # With two stages, an unknown name can only mean the second.
        if period is not None and (stage == 0 or (stage is None and len(slots.periods) > 2)):
            slots.file.warn(
                f"period {quoted(period)} of {table.factor.name} is not a later period of the time file; "
                "such data become known in the first period that uses them"
            )
            return


def _by_stage(slots: Slots, tables: list[Marginal]) -> list[list[Marginal]]:
    by_stage: list[list[Marginal]] = [[] for _ in slots.periods.names]
    for table in tables:
        by_stage[table.stage].append(table)
    return by_stage


def _every_combination(slots: Slots, tables: list[Marginal]) -> list[Level]:
    """The factors are ordered by stage and then as in the file, and the last one changes fastest."""
    for table in tables:
        if law := table.factor.law:
            cause = (
                f"the {law.name} distribution is continuous; to solve a sample, pass --sample N or sample=N"
            )
            raise slots.file.error(cause, table.factor.outcomes[0].line)
    stage_of, nodes, by_stage = slots.stages(), [1], _by_stage(slots, tables)
    for known in by_stage[1:]:
        nodes.append(nodes[-1] * math.prod(len(table.values) for table in known))
    check_size(slots, nodes, "problem")

    levels = []
    in_order = [(table, set(stage_of[table.numbers].tolist())) for known in by_stage for table in known]
    for stage, count in enumerate(nodes):
        mine, before = np.flatnonzero(stage_of == stage), 1
        values = np.empty((count, len(mine)))
        for table, its_stages in in_order:
            outcomes = len(table.values) if table.stage <= stage else 1
            if stage in its_stages:
                here = stage_of[table.numbers] == stage
                grid = values.reshape(before, outcomes, -1, len(mine))
                grid[..., np.searchsorted(mine, table.numbers[here])] = table.values[:outcomes, here][:, None]
            before *= outcomes
        chances = np.ones(1)
        for table in by_stage[stage]:
            chances = np.outer(chances, table.probabilities).ravel()
        levels.append(
            Level(np.arange(count) // len(chances), np.tile(chances, count // len(chances)), values)
        )
    return levels


def drawn_paths(
    slots: Slots, tables: list[Marginal], count: int, rng: np.random.Generator
) -> tuple[Floats, list[Ints]]:
    """Return a row of values for each scenario, and marks as `from_paths` takes them."""
    # With a row for each scenario, a larger sample begins with the smaller one.
    uniform, stages = rng.random((count, len(tables))), len(slots.periods)
    paths, marks = np.empty((count, len(slots.all))), [np.zeros(count, int) for _ in range(stages - 2)]
    for table, draws in zip(tables, uniform.T, strict=True):
        drawn, paths[:, table.numbers] = _draw(slots, table, draws)
        if table.stage < stages - 1:
            marks[table.stage - 1] = _refined(marks[table.stage - 1], drawn)
    return paths, marks


def _sample(slots: Slots, tables: list[Marginal], count: int, seed: int) -> list[Level]:
    paths, marks = drawn_paths(slots, tables, count, np.random.default_rng(seed))
    # The nodes just before the last uncertain stage have the fewest paths of those that matter.
    last = max((table.stage for table in tables if table.outcomes > 1), default=1)
    nodes = reduce(_refined, marks[: last - 1], np.zeros(count, int))
    is_uncertain_earlier = any(table.outcomes > 1 and table.stage < last for table in tables)
    if is_uncertain_earlier and np.bincount(nodes).min() < FEWEST_PATHS:
        del paths
        return _sample_by_node(slots, tables, count, np.random.default_rng(seed))
    return from_paths(slots, paths, marks, np.full(count, 1 / count))


def _refined(groups: Ints, marks: Ints) -> Ints:
    """Split the groups wherever the marks differ, and number them without gaps."""
    return np.unique(groups * (marks.max() + 1) + marks, return_inverse=True)[1]


def _sample_by_node(slots: Slots, tables: list[Marginal], most: int, rng: np.random.Generator) -> list[Level]:
    """Give each node children of its own. A stage with few outcomes has them all, at their probabilities."""
    by_stage = _by_stage(slots, tables)[1:]
    outcomes = [math.prod(table.outcomes for table in known) for known in by_stage]
    counts = branches(slots, outcomes, most)
    leaves, nodes = math.prod(counts), 1
    paths, weights, marks = np.empty((leaves, len(slots.all))), np.ones(1), []
    for known, possible, children in zip(by_stage, outcomes, counts, strict=True):
        is_whole, before = children == possible, 1
        chances = np.ones(1) if is_whole else np.full(children, 1 / children)
        node_of_leaf = np.arange(leaves) // (leaves // (nodes * children))
        for table in known:
            if is_whole:
                chosen = np.flatnonzero(table.probabilities)
                chances = np.outer(chances, table.probabilities[chosen] / table.probabilities.sum()).ravel()
                before *= len(chosen)
                values = table.values[chosen[node_of_leaf // (children // before) % len(chosen)]]
            else:
                values = _draw(slots, table, spread(rng, nodes, children))[1][node_of_leaf]
            paths[:, table.numbers] = values
        nodes, weights = nodes * children, np.outer(weights, chances).ravel()
        marks.append(node_of_leaf)
    return from_paths(slots, paths, marks[:-1], weights)


def _draw(slots: Slots, table: Marginal, uniform: Floats) -> tuple[Ints, Floats]:
    """Turn numbers from [0, 1) into outcomes. Return the number of each, and a row of values for each."""
    if law := table.factor.law:
        line = table.factor.outcomes[0].line
        values = [_continuous(slots, number, law, uniform, line) for number in table.numbers]
        return np.arange(len(uniform)), np.column_stack(values)
    drawn = pick(table.probabilities, uniform)
    return drawn, table.values[drawn]


def _continuous(slots: Slots, number: int, law: Law, uniform: Floats, line: int) -> Floats:
    if law.name == "UNIFORM":
        values = law.first + (law.second - law.first) * uniform
    else:
        from scipy.special import ndtri  # Slow to import, and seldom needed.

        values = law.first + math.sqrt(law.second) * ndtri(np.maximum(uniform, 2.0**-54))
    for extreme in (values.min(), values.max()):
        if math.isinf(slots.value(number, float(extreme), law.mode, line)):
            raise slots.file.error(f"{slots.describe(number)} is drawn as infinite", line)
    slot = slots.all[number]
    if law.mode != "REPLACE":
        values = slot.core_value + values if law.mode == "ADD" else slot.core_value * values
    return np.where(np.abs(values) <= NEGLIGIBLE_ENTRY, 0.0, values) if slot.kind == "entry" else values
