"""Blocks that are a `dask.delayed`. Their errors name them, and none may change between builds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pdcut_dask.blocks.variation import is_lazy, scenarios_between
from pdcut_dask.cluster import private
from pdcut_dask.model.block import Block, require_fit
from pdcut_dask.model.errors import InputError, concerning
from pdcut_dask.model.fingerprint import Fingerprint
from pdcut_dask.model.labels import Axis
from pdcut_dask.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Built:
    """What the task of a `CheckedBlock` returns."""

    blocks: Sequence[Block]
    fingerprint: Fingerprint
    """That of the user's blocks, from which these may have been derived."""


@dataclass(frozen=True, eq=False)
class CheckedBlock:
    """Stands for a delayed block in `Problem.blocks`. Whoever computes it must `confirm` what comes back."""

    key: Any
    dask: Any
    """The graph, whose task `key` returns a `Built`."""
    place: str
    source: Any
    fingerprints: dict[Any, Fingerprint]
    """The key of the user's block, and the record of the user's problem."""
    index: int | None = None
    """Its number among the scenarios of a task that builds several."""

    def delayed(self) -> Any:
        from dask.delayed import Delayed

        return Delayed(self.key, self.dask)

    def confirm(self, found: Fingerprint) -> None:
        require_same(self.place, self.fingerprints.setdefault(self.source, found), found)


def rewritten(blocks: Sequence[Any], rewrite: Callable[[Block], Block]) -> list[Any]:
    """Rewrite those in hand now, and the others where they are built."""
    from dask import delayed

    sources = {item.key: item for item in blocks if isinstance(item, CheckedBlock)}
    tasks = {key: delayed(partial(_rewrite, rewrite))(item.delayed()) for key, item in sources.items()}
    return [
        rewrite(item)
        if isinstance(item, Block)
        else replace(item, key=tasks[item.key].key, dask=tasks[item.key].dask)
        for item in blocks
    ]


def require_same(place: str, first: Fingerprint, found: Fingerprint, *, in_order: bool = False) -> None:
    subject = place if first.name is None else f"{place} ({first.name!r})"
    if not first.matches(found):
        raise InputError(
            f"{subject} came back different when it was built again, so this is not one fixed problem; "
            "seed its random numbers from its name or index, and leave its data and files unchanged"
        )
    if not first.matches(found, in_order=in_order):
        raise InputError(
            f"{subject} came back in another order when it was built again during the run; "
            "sort the sets that its rows and columns come from"
        )


def sources_of(blocks: Sequence[Any]) -> tuple[list[Any], list[range | None]]:
    """Return an item for each run that one task builds, and which of the task's scenarios the run has."""
    items, runs = list[Any](), list[range | None]()
    for item in blocks:
        index, last = item.index if isinstance(item, CheckedBlock) else None, runs[-1] if runs else None
        if last and index == last.stop and item.key == items[-1].key:
            runs[-1] = range(last.start, last.stop + 1)
        else:
            items.append(item)
            runs.append(None if index is None else range(index, index + 1))
    return items, runs


def tasks_of(items: Sequence[Any]) -> list[Any]:
    return [item.delayed() if isinstance(item, CheckedBlock) else item for item in items]


def blocks_of(made: Sequence[Any], runs: Sequence[range | None]) -> list[Any]:
    found: list[Any] = []
    for each, run in zip(made, runs, strict=True):
        blocks = each.blocks if isinstance(each, Built) else [each]
        found += scenarios_between(blocks, run.start, run.stop) if run else blocks
    return found


def with_checked_blocks(problem: Problem) -> Problem:
    """Return the problem with each delayed block checked by the task that builds it."""
    if not is_lazy(problem.blocks):
        return problem
    checked: dict[int, Any] = {}  # One that is listed twice is still built once.
    for index, item in enumerate(problem.blocks):
        if id(item) not in checked and not isinstance(item, Block | CheckedBlock):
            place, source = f"blocks[{index}]", getattr(item, "key", index)
            task = _rerouted(item, partial(_build, place, problem.lp.columns, problem.link_names))
            graph = task.__dask_graph__()
            checked[id(item)] = CheckedBlock(task.key, graph, place, source, problem.fingerprints)
    return replace(problem, blocks=[checked.get(id(item), item) for item in problem.blocks])


def _build(
    place: str, width: int, links: Axis | None, function: Callable[..., Any], /, *args: Any, **keywords: Any
) -> Built:
    with concerning(place):
        made = function(*args, **keywords)
    require_fit([(place, made)], width, links)
    return Built([made], Fingerprint.of(made))


def _rewrite(rewrite: Callable[[Block], Block], made: Built) -> Built:
    return Built(list(map(rewrite, made.blocks)), made.fingerprint)


def _rerouted(item: Any, build: Callable[..., Built]) -> Any:
    """Call the item's function through `build`. A task that merely follows it would never see its error."""
    from dask import delayed

    task = private.called_through(item, build)
    # Without one, the item is built already, or by no plain call.
    return delayed(build)(_itself, item) if task is None else task


def _itself(made: Any) -> Any:
    return made
