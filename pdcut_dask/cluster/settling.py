"""What can be done to a modeller's scenarios only when all are built: their probabilities, and their tree."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from pdcut_dask.blocks.subtrees import subtree, with_weights
from pdcut_dask.blocks.variation import is_lazy, select, weights_of
from pdcut_dask.cluster.delayed_blocks import Built, CheckedBlock, blocks_of, rewritten, sources_of, tasks_of
from pdcut_dask.model.block import Block
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.fingerprint import Fingerprint
from pdcut_dask.model.problem import Problem
from pdcut_dask.model.sketch import SUM_TOLERANCE, Sketch, block_names, probabilities_of

logger = logging.getLogger("pdcut_dask")


def settled(problem: Problem, sketches: Sequence[Sketch]) -> Problem:
    """Return it with its blocks' names. If `blocks` is another list, the sketches are outdated."""
    if not problem.is_unsettled:
        return problem if sketches[0].origin else replace(problem, block_names=block_names(sketches))
    problem, chances = replace(problem, is_unsettled=False), probabilities_of(sketches)
    if chances is None or not (total := float(chances.sum())):
        raise InputError("the scenarios' probabilities are all 0")
    if abs(total - 1) > SUM_TOLERANCE:
        logger.warning(f"The scenarios' probabilities sum to {total:.10g}; each is divided by that.")
        problem = replace(problem, blocks=rewritten(problem.blocks, partial(_divided, total)))
    return _in_subtrees(problem, sketches) if problem.stages > 2 else problem


def _divided(total: float, block: Block) -> Block:
    return with_weights(block, weights_of(block) / total)


def _in_subtrees(problem: Problem, sketches: Sequence[Sketch]) -> Problem:
    members, names = _members(problem.block_names, sketches), problem.block_names
    if is_lazy(problem.blocks):
        blocks = [_delayed_subtree(problem, node, numbers) for node, numbers in members.items()]
        return replace(problem, blocks=blocks, block_names=list(members))
    singles = [select(block, slice(at, at + 1)) for block in problem.blocks for at in range(block.count)]
    joined = [
        subtree(node, [names[at] for at in numbers], [singles[at] for at in numbers])
        for node, numbers in members.items()
    ]
    return replace(problem, blocks=joined, block_names=list(members))


def _members(names: Sequence[str], sketches: Sequence[Sketch]) -> dict[str, list[int]]:
    """Return the scenarios of each second-stage node. One that has no such node is alone."""
    members, tops = dict[str, list[int]](), dict[str, str]()
    for number, origin in enumerate(sketch.origin for sketch in sketches for _ in range(sketch.count)):
        nodes = [node.name for node in origin.nodes] if origin else []
        members.setdefault(nodes[0] if nodes else names[number], []).append(number)
        for node in nodes:
            if tops.setdefault(node, nodes[0]) != nodes[0]:
                raise InputError(
                    f"scenario {names[number]!r}: its node {node!r} lies below {nodes[0]!r}, but in an "
                    f"earlier scenario below {tops[node]!r}; give each node of the tree its own name"
                )
    return members


def _delayed_subtree(problem: Problem, node: str, numbers: Sequence[int]) -> CheckedBlock:
    from dask import delayed

    items, runs = sources_of([problem.blocks[at] for at in numbers])
    join = partial(_join, node, [problem.block_names[at] for at in numbers], runs)
    task = delayed(join, pure=False)(*tasks_of(items))
    return CheckedBlock(task.key, task.dask, "the subtree", ("subtree", node), problem.fingerprints)


def _join(node: str, names: Sequence[str], runs: Sequence[range | None], *made: Built) -> Built:
    block = subtree(node, names, blocks_of(made, runs))
    return Built([block], Fingerprint.of(block))
