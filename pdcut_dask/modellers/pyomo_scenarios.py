"""One fixed problem from a function that makes each scenario's Pyomo model, as for mpi-sppy.

A scenario that depends on its name alone is built on its worker, by a snapshot of the function. Where the
first scenario shows that they do not, all are built at once, in a plain loop.
"""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

import dask

from pdcut_dask.blocks.variation import spelt_out, weights_of
from pdcut_dask.cluster.delayed_blocks import Built, CheckedBlock
from pdcut_dask.cluster.private import in_a_task
from pdcut_dask.cluster.settling import settled
from pdcut_dask.model.block import Block, Variation
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.fingerprint import Fingerprint
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.sketch import Sketch
from pdcut_dask.modellers.drafts import Draft, merged
from pdcut_dask.modellers.pyomo_blocks import Pattern, Reader
from pdcut_dask.modellers.scenario_names import names_and_numbers
from pdcut_dask.modellers.snapshot import (
    Clone,
    Snapshot,
    advance,
    draws_undone,
    module_generators,
    restore,
    states_of,
)

logger = logging.getLogger("pdcut_dask")

_ONE_AT_A_TIME = threading.RLock()
"""Pyomo keeps state in its modules."""
_WATCHED_BYTES = 100_000
"""To compare more data after each scenario would take longer than to build a small one."""
_NUMBERS_PER_TASK, _NUMBERS_PER_MODEL, _FEWEST_TASKS = 20_000, 100, 16
"""A task then takes about 0.1 s, and its block's set-up little of that. A model counts as so many."""


def from_pyomo(
    creator: Callable[..., Any],
    names: Iterable[Any],
    first_stage: Any,
    keywords: dict[str, Any],
    is_sample: bool = False,
) -> Problem:
    if not callable(creator):
        raise InputError(f"scenario_creator must be a function of a name, not {type(creator).__name__}")
    names, numbers = names_and_numbers(names)
    texts, title = list(map(str, names)), getattr(creator, "__name__", "Pyomo model")
    if first_stage is not None:
        first_stage = [str(each) for each in ([first_stage] if isinstance(first_stage, str) else first_stage)]
    reader = Reader(creator, keywords, names, first_stage)
    with _ONE_AT_A_TIME:
        try:
            snapshot, obstacle = Snapshot(creator, keywords, names), ""
        except Exception as error:
            snapshot, obstacle = None, f"cannot be pickled ({error})"
        with concerning(f"scenario {texts[0]!r}"):
            model = reader.model(0)
            pattern = Pattern.of(model, names, numbers, is_sample)
            drafts = [pattern.draft(model, 0, texts[0])]
        width = pattern.first.columns
        problem = Problem(pattern.first, title, block_names=texts, stages=pattern.stages, is_unsettled=True)
        first = _fingerprint(list(merged(drafts, width)))
        if snapshot:
            obstacle, seconds = _trial(snapshot, first_stage, pattern, first)
        if snapshot and not obstacle:
            recipe = _Recipe(snapshot.data, first_stage, pattern)
            size = min(
                _NUMBERS_PER_TASK // (len(drafts[0].numbers) + _NUMBERS_PER_MODEL),
                len(names) // _FEWEST_TASKS,
            )
            blocks = _delayed(recipe, len(names), max(size, 1), problem.fingerprints)
            problem.fingerprints[blocks[0].source] = first
            return replace(problem, blocks=blocks, build_seconds=seconds * len(names))
        logger.info(f"Build    all scenarios in this process, because the creator {obstacle}")
        made = list(merged(chain(drafts, reader.drafts(range(1, len(names)), pattern)), width))
    return settled(replace(problem, blocks=made), list(map(Sketch.of, made)))


def _delayed(recipe: _Recipe, count: int, size: int, record: dict[Any, Fingerprint]) -> list[CheckedBlock]:
    """The first scenario, which the client has seen, has a task to itself."""
    shared, blocks = dask.delayed(recipe, traverse=False), list[CheckedBlock]()  # It is sent once.
    for start, stop in pairwise([0, *range(1, count, size), count]):
        task = dask.delayed(scenarios, pure=False)(shared, start, stop)
        place = f"blocks[{start}]" if stop == start + 1 else f"one of blocks[{start}:{stop}]"
        blocks += [
            CheckedBlock(task.key, task.dask, place, task.key, record, at) for at in range(stop - start)
        ]
    return blocks


def _fingerprint(blocks: Sequence[Block]) -> Fingerprint:
    """Spelt out, so that it does not depend on the order of a Pyomo set."""
    plain = (
        replace(spelt_out(block), name=block.name, col_names=list(block.col_names or ()) * block.count)
        for block in blocks
    )
    weights = (Variation(weights_of(block), {}) for block in blocks)
    return Fingerprint.of_many(
        [replace(block, variation=each) for block, each in zip(plain, weights, strict=True)]
    )


def _trial(
    snapshot: Snapshot, first_stage: Sequence[str] | None, pattern: Pattern, first: Fingerprint
) -> tuple[str, float]:
    """Return why the workers cannot build the scenarios, if so, and the seconds that one takes.

    The original has just built the first.
    """
    if snapshot.escapes:
        return "rebinds a global, or reaches one through import, globals or eval", 0.0
    drawn = states_of(snapshot.generators + module_generators())
    try:
        with draws_undone():
            copy = Clone(snapshot.data)
            reader, contents = Reader(copy.creator, copy.keywords, copy.names, first_stage), copy.contents()
            advance(copy.generators)  # Only one that the creator seeds will end where the original has.
            # A cache may hold a generator, which shows only in a second call.
            started = time.perf_counter()
            again = [list(reader.drafts(range(1), pattern)) for _ in range(1 + snapshot.has_caches)]
            seconds = (time.perf_counter() - started) / len(again)
            if states_of(copy.generators + module_generators()) != drawn:
                return "has a random generator that it does not seed for each scenario", 0.0
            if copy.contents() != contents:
                return "changes its own data", 0.0
    except Exception as error:
        return f"fails when a copy of it is called ({error!r})", 0.0
    found = (_fingerprint(list(merged(drafts, pattern.first.columns))) for drafts in again)
    return "" if all(map(first.matches, found)) else "gives another model each time", seconds


class _Recipe:
    def __init__(self, data: bytes, first_stage: Sequence[str] | None, pattern: Pattern) -> None:
        self._arguments, self._width = (data, first_stage, pattern), pattern.first.columns
        self._builder: _Builder | None = None
        self._changes_data = False

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Recipe, self._arguments

    def blocks(self, indices: range) -> list[Block]:
        """Watch the data over a whole run, and after each scenario only once they have changed."""
        if len(indices) > 1 and not self._changes_data:
            builder = self._take()
            if drafts := builder.run(indices):
                self._builder = builder
                return list(merged(drafts, self._width))
            self._changes_data = True
        return list(merged(map(self._draft, indices), self._width))

    def _draft(self, index: int) -> Draft:
        made = (builder := self._take()).draft(index)
        self._builder = builder if builder.is_as_new else None
        return made

    def _take(self) -> _Builder:
        builder, self._builder = self._builder or _Builder(*self._arguments), None
        return builder


class _Builder:
    """A copy of the creator, watched for what the first scenario did not show."""

    def __init__(self, data: bytes, first_stage: Sequence[str] | None, pattern: Pattern) -> None:
        copy = self._copy = Clone(data)
        self._reader, self._pattern = Reader(copy.creator, copy.keywords, copy.names, first_stage), pattern
        self._generators = copy.generators + module_generators()
        self._contents = contents if len(contents := copy.contents()) <= _WATCHED_BYTES else None
        self.is_as_new = True

    def run(self, indices: range) -> list[Draft]:
        """Return none if the creator changes its data.

        Once a scenario has seeded a generator, the next ones find it as in a plain loop, and need no second
        build. But on a worker, other threads may draw from the generators of modules.
        """
        drafts, before, seeded = list[Draft](), states_of(self._generators), set[int]()
        trusted = len(self._copy.generators if in_a_task() else self._generators)
        for index in indices:
            drafts.append(made := self._read(index))
            states = states_of(self._generators)
            if not (touched := {at for at, state in enumerate(states) if state != before[at]}) <= seeded:
                if self._state()[1] != self._contents:
                    return []
                with concerning(f"scenario {made.name!r}"):
                    self._require_repeatable(index, made, states, self._contents)
                seeded |= touched & set(range(trusted))
            before = states
        return drafts if self._state()[1] == self._contents else []

    def draft(self, index: int) -> Draft:
        before, made = states_of(self._generators), self._read(index)
        states, contents = self._state()
        self.is_as_new = contents == self._contents
        if states != before or not self.is_as_new:
            with concerning(f"scenario {made.name!r}"):
                self._require_repeatable(index, made, states, contents)
        return made

    def _read(self, index: int) -> Draft:
        return next(self._reader.drafts(range(index, index + 1), self._pattern))

    def _state(self) -> tuple[list[Any], bytes | None]:
        return states_of(self._generators), self._contents and self._copy.contents()

    def _require_repeatable(self, index: int, made: Draft, states: list[Any], contents: bytes | None) -> None:
        """To seed a generator or to fill a cache does no harm: a second call then changes nothing more."""
        again, width = self._read(index), self._pattern.first.columns
        is_same = again == made or Fingerprint.matches(
            *(_fingerprint([*merged([d], width)]) for d in (again, made))
        )
        if contents != self._contents and not (is_same and self._copy.contents() == contents):
            raise InputError(
                "the creator changes its own data, so a scenario depends on those built before it; "
                "let it change only a copy"
            )
        if is_same and (later := states_of(self._generators)) != states:
            # Another thread may have drawn from a module's generator. Only the creator's draws recur.
            with draws_undone():
                restore(self._generators, states)
                self._read(index)
                is_same = states_of(self._generators) != later
        if not is_same:
            raise InputError(
                "the creator draws random numbers for it, and each worker would draw its own; "
                "pass a generator as a keyword, or seed one from the scenario's name"
            )


def scenarios(recipe: _Recipe, start: int, stop: int) -> Built:
    """The task that builds some."""
    with _ONE_AT_A_TIME:
        blocks = recipe.blocks(range(start, stop))
    return Built(blocks, _fingerprint(blocks))
