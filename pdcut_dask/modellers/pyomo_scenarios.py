"""One fixed problem from a function that makes each scenario's Pyomo model, as for mpi-sppy.

A scenario that depends on its name alone is built on its worker, by a snapshot of the function. Where the
first scenario shows that they do not, all are built at once, in a plain loop.
"""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask

from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.fingerprint import Fingerprint
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.sketch import Sketch, block_names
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


def from_pyomo(
    creator: Callable[..., Any], names: Iterable[Any], first_stage: Any, keywords: dict[str, Any]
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
            model.first_stage()
        pattern = Pattern.of(model, names, numbers)
        with concerning(f"scenario {texts[0]!r}"):
            blocks = [pattern.block(model, 0, texts[0])]
        first = Fingerprint.of(blocks[0])
        if snapshot and not (obstacle := _obstacle(snapshot, first_stage, pattern, first)):
            shared = dask.delayed(_Recipe(snapshot.data, first_stage, pattern), traverse=False)  # Sent once.
            tasks = [dask.delayed(scenario)(shared, index) for index in range(len(names))]
            known = {tasks[0].key: first}
            return Problem(pattern.first, title, block_names=texts, blocks=tasks, fingerprints=known)
        logger.info(f"Build    all scenarios in this process, because the creator {obstacle}")
        for index in range(1, len(names)):
            with concerning(f"scenario {texts[index]!r}"):
                blocks.append(reader.block(index, pattern))
    return Problem(pattern.first, title, block_names=block_names(list(map(Sketch.of, blocks))), blocks=blocks)


def _obstacle(
    snapshot: Snapshot, first_stage: Sequence[str] | None, pattern: Pattern, first: Fingerprint
) -> str:
    """Return why the workers cannot build the scenarios, if so. The original has just built the first."""
    if snapshot.escapes:
        return "rebinds a global, or reaches one through import, globals or eval"
    drawn = states_of(snapshot.generators + module_generators())
    try:
        with draws_undone():
            copy = Clone(snapshot.data)
            reader, contents = Reader(copy.creator, copy.keywords, copy.names, first_stage), copy.contents()
            advance(copy.generators)  # Only one that the creator seeds will end where the original has.
            # A cache may hold a generator, which shows only in a second call.
            again = [Fingerprint.of(reader.block(0, pattern)) for _ in range(1 + snapshot.has_caches)]
            if states_of(copy.generators + module_generators()) != drawn:
                return "has a random generator that it does not seed for each scenario"
            if copy.contents() != contents:
                return "changes its own data"
    except Exception as error:
        return f"fails when a copy of it is called ({error!r})"
    return "" if all(map(first.matches, again)) else "gives another model each time"


class _Recipe:
    def __init__(self, data: bytes, first_stage: Sequence[str] | None, pattern: Pattern) -> None:
        self._arguments = data, first_stage, pattern
        self._builder: _Builder | None = None

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _Recipe, self._arguments

    def block(self, index: int) -> Block:
        builder, self._builder = self._builder or _Builder(*self._arguments), None
        made = builder.block(index)
        self._builder = builder if builder.is_as_new else None
        return made


class _Builder:
    """A copy of the creator, watched for what the first scenario did not show."""

    def __init__(self, data: bytes, first_stage: Sequence[str] | None, pattern: Pattern) -> None:
        copy = self._copy = Clone(data)
        self._reader, self._pattern = Reader(copy.creator, copy.keywords, copy.names, first_stage), pattern
        self._generators = copy.generators + module_generators()
        self._contents = contents if len(contents := copy.contents()) <= _WATCHED_BYTES else None
        self.is_as_new = True

    def block(self, index: int) -> Block:
        with concerning(f"scenario {str(self._copy.names[index])!r}"):
            before = states_of(self._generators)
            made = self._reader.block(index, self._pattern)
            states, contents = states_of(self._generators), self._contents and self._copy.contents()
            self.is_as_new = contents == self._contents
            if states != before or not self.is_as_new:
                self._require_repeatable(index, made, states, contents)
        return made

    def _require_repeatable(self, index: int, made: Block, states: list[Any], contents: bytes | None) -> None:
        """To seed a generator or to fill a cache does no harm: a second call then changes nothing more."""
        is_same = Fingerprint.of(self._reader.block(index, self._pattern)).matches(Fingerprint.of(made))
        if contents != self._contents and not (is_same and self._copy.contents() == contents):
            raise InputError(
                "the creator changes its own data, so a scenario depends on those built before it; "
                "let it change only a copy"
            )
        if is_same and (later := states_of(self._generators)) != states:
            # Another thread may have drawn from a module's generator. Only the creator's draws recur.
            with draws_undone():
                restore(self._generators, states)
                self._reader.block(index, self._pattern)
                is_same = states_of(self._generators) != later
        if not is_same:
            raise InputError(
                "the creator draws random numbers for it, and each worker would draw its own; "
                "pass a generator as a keyword, or seed one from the scenario's name"
            )


def scenario(recipe: _Recipe, index: int) -> Block:
    """The task that builds one."""
    with _ONE_AT_A_TIME:
        return recipe.block(index)
