"""Scenarios as blocks on the first stage of the first scenario. Like ones become one block."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from pdcut_dask.model.block import REST, Block
from pdcut_dask.model.duality import crossed
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.lp import LP, if_any
from pdcut_dask.model.origin import Origin
from pdcut_dask.model.sketch import SUM_TOLERANCE
from pdcut_dask.modellers.drafts import Draft, Layout, merged
from pdcut_dask.modellers.scenario_names import flaw_of

if TYPE_CHECKING:
    from pdcut_dask.modellers.pyomo_model import Row
    from pdcut_dask.modellers.pyomo_stages import Scenario


class Reader:
    """Calls a creator, and reads its models."""

    def __init__(
        self,
        creator: Callable[..., Any],
        keywords: dict[str, Any],
        names: Sequence[Any],
        first_stage: Sequence[str] | None,
    ) -> None:
        if not find_spec("pyomo"):
            raise InputError(
                "from_pyomo needs Pyomo, also on the workers; install it with: pip install pyomo"
            )
        self._creator, self._keywords, self._names, self._first_stage = creator, keywords, names, first_stage
        self._order: Sequence[str] | None = None

    def model(self, index: int, pattern: Pattern | None = None) -> Scenario:
        from pdcut_dask.modellers.pyomo_stages import Scenario

        made = self._creator(self._names[index], **self._keywords)
        model = Scenario(made, self._first_stage, pattern.places if pattern else {})
        if index == 0:
            self._order = model.listed
        return model

    def blocks(self, indices: range, pattern: Pattern) -> list[Block]:
        return list(merged(self.drafts(indices, pattern), pattern.first.columns))

    def drafts(self, indices: range, pattern: Pattern) -> Iterator[Draft]:
        for index in indices:
            with concerning(f"scenario {str(self._names[index])!r}"):
                model = self.model(index, pattern)
                draft = pattern.draft(model, index, str(self._names[index]))
                # Only the first scenario as this process builds it can tell another order from that of a set.
                if model.listed != pattern.listed and model.listed != (self._order or self.model(0).listed):
                    raise InputError(
                        f"it lists the first stage's variables in another order than {pattern.name!r}, and "
                        "mpi-sppy pairs them by position; list them in one order, or pass first_stage"
                    )
            yield draft


@dataclass(frozen=True, eq=False)
class Pattern:
    """The first scenario. Another has in its block whatever its own first stage has beyond this one's."""

    name: str
    first: LP
    root: str | None
    listed: Sequence[str]
    stages: int
    has_probability: bool
    count: int
    probabilities: Sequence[float] | None
    """Those that came with the names."""
    is_sample: bool
    """Whether those are the counts of a sample, which has used the models' own up."""

    @classmethod
    def of(
        cls, model: Scenario, names: Sequence[Any], numbers: list[float] | None, is_sample: bool
    ) -> Pattern:
        has_one = model.probability is not None
        if numbers and (flaw := flaw_of(numbers)):
            if not has_one:
                raise InputError(
                    f"the values of names are the probabilities, but {flaw}; "
                    "correct them, or pass list(names) for equally likely scenarios"
                )
            numbers = None  # The models have the probabilities, and these are other data.
        facts = model.root, model.listed, 2 + len(model.nodes), has_one, len(names)
        return cls(str(names[0]), _first_stage(model), *facts, numbers, is_sample)

    @cached_property
    def places(self) -> dict[str, int]:
        """A Pyomo set may be in another order in another process."""
        return {name: place for place, name in enumerate(self.first.col_names or ())}

    def draft(self, model: Scenario, index: int, name: str) -> Draft:
        from pdcut_dask.modellers.pyomo_model import Row, dense, flattened

        self._require_like(model)
        width, count, (first_rows, further) = (
            model.width,
            len(model.names),
            self._sorted_out(model.first_rows),
        )
        differing = [at for at, bounds in enumerate(self._bounds) if not _are_close(model.bounds[at], bounds)]
        rows = [*model.own_rows, *further]
        rows += [Row(f"(bounds of {model.names[at]})", [at], [1.0], *model.bounds[at]) for at in differing]
        names, bounds, cost = model.names[width:], model.bounds[width:], dense(model.costs, width, count)
        extra = {
            at: less for at, shared in enumerate(self._costs) if (less := shared - model.costs.get(at, 0.0))
        }
        if has_rest := bool(extra or model.constant):
            rows.append(Row(REST, [*extra, count], [*extra.values(), 1.0], model.constant, model.constant))
            names, bounds, cost = [*names, REST], [*bounds, (-math.inf, math.inf)], [*cost, 1.0]
        columns, entries, starts = flattened(rows)
        integer = [*model.integer[width:], *[False] * has_rest]
        squares = dense(model.squares, width, count + has_rest) if model.squares else []
        origin = Origin(first_rows, tuple(differing), model.nodes)
        layout = Layout([row.name for row in rows], names, columns, starts, integer, squares, origin)
        sides = [row.lower for row in rows], [row.upper for row in rows]
        numbers = [*cost, *entries, *sides[0], *sides[1], *(b[0] for b in bounds), *(b[1] for b in bounds)]
        draft = Draft(name, self._probability(model, index), layout, numbers)
        if draft.is_doubtful():
            _checked(model)
        return draft

    @cached_property
    def _bounds(self) -> list[tuple[float, float]]:
        return list(zip(self.first.col_lower.tolist(), self.first.col_upper.tolist(), strict=True))

    @cached_property
    def _costs(self) -> list[float]:
        return self.first.cost.tolist()

    @cached_property
    def _rows(self) -> dict[Any, list[int]]:
        first, found = self.first, dict[Any, list[int]]()
        for row, sides in enumerate(zip(first.row_lower.tolist(), first.row_upper.tolist(), strict=True)):
            run = slice(*first.matrix.indptr[row : row + 2])
            terms = first.matrix.indices[run].tolist(), first.matrix.data[run].tolist()
            found.setdefault(_content(*terms, *sides), []).append(row)
        return found

    def _sorted_out(self, rows: Sequence[Row]) -> tuple[tuple[str | None, ...] | None, list[Row]]:
        """Return its name for each of the first stage's rows, and its rows that are none of them."""
        names, further = list[str | None]([None] * self.first.rows), []
        for row in rows:
            if (
                at := next((at for at in self._rows.get(_content(*row[1:]), ()) if not names[at]), None)
            ) is None:
                further.append(row)
            else:
                names[at] = row.name
        return None if names == self.first.row_names else tuple(names), further

    def _require_like(self, model: Scenario) -> None:
        first, width = self.first, model.width
        if model.root != self.root:
            raise InputError(f"its first node is {model.root!r}, but that of {self.name!r} is {self.root!r}")
        if model.nodes and self.stages == 2:
            raise InputError(
                f"it has more than two stages, but {self.name!r} has two; list a longer one first"
            )
        difference = "one is minimised, and the other maximised" * (model.maximize != first.maximize)
        if model.names[:width] != first.col_names:
            difference = f"only one has the variable {min(self.places.keys() ^ set(model.names[:width]))}"
        for at in range(0 if difference else width):
            is_whole = (first.integer is not None and first.integer[at]) or self._bounds[at][
                0
            ] == self._bounds[at][1]
            if model.integer[at] and not is_whole:
                difference = f"{model.names[at]} is integer in only one"
            if not math.isclose(
                model.squares.get(at, 0.0), 0 if first.quadratic is None else first.quadratic[at]
            ):
                difference = f"the quadratic term of {model.names[at]} is not the same"
        if difference:
            raise InputError(f"its first stage differs from that of {self.name!r}: {difference}")

    def _probability(self, model: Scenario, index: int) -> float:
        own = model.probability
        if self.probabilities is not None:
            given = self.probabilities[index]
            if own is not None and not (self.is_sample or math.isclose(own, given, rel_tol=SUM_TOLERANCE)):
                raise InputError(
                    f"names gives it the probability {given:.10g}, but its _mpisppy_probability is "
                    f"{own:.10g}; remove that, or pass list(names)"
                )
            return given
        if (own is not None) != self.has_probability:
            ours, theirs = ("no", "one") if own is None else ("a", "none")
            raise InputError(f"it has {ours} probability, but {self.name!r} has {theirs}")
        return 1 / self.count if own is None else own


def _checked(model: Scenario) -> LP:
    lp = model.lp()
    for name, lower, upper in (lp.col_name, *lp.bounds[2:]), (lp.row_name, *lp.bounds[:2]):
        for at in np.flatnonzero(crossed(lower, upper))[:1]:
            raise InputError(
                f"the lower bound of {name(at)} is above its upper bound: {lower[at]:g} > {upper[at]:g}"
            )
    return lp


def _first_stage(model: Scenario) -> LP:
    first, width = {id(row) for row in model.first_rows}, model.width
    lp = _checked(model).with_rows(np.flatnonzero([id(row) in first for row in model.rows]))
    return replace(
        lp,
        **{name: getattr(lp, name)[:width] for name in ("cost", "col_lower", "col_upper")},
        matrix=lp.matrix[:, :width],
        offset=0.0,
        row_names=[row.name for row in model.first_rows],
        col_names=model.names[:width],
        integer=if_any(np.array(model.integer[:width])),
        quadratic=None if lp.quadratic is None else if_any(lp.quadratic[:width]),
    )


def _content(columns: Sequence[int], entries: Sequence[float], *sides: float) -> Any:
    """Return what makes a row the same as another, up to the rounding of a sum."""
    terms = frozenset((at, f"{entry:.12g}") for at, entry in zip(columns, entries, strict=True) if entry)
    return terms, *(f"{side + 0.0:.12g}" if abs(side) < 1e20 else side > 0 for side in sides)


def _are_close(one: tuple[float, float], other: tuple[float, float]) -> bool:
    pairs = zip(one, other, strict=True)
    return one == other or all(
        math.isclose(a, b, rel_tol=1e-12) or (abs(a) >= 1e20 and a * b > 1e39) for a, b in pairs
    )
