"""From the three files to a problem. The extensive form is never built."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pdcut_dask.files.mps.reader import MpsModel
from pdcut_dask.files.smps.factors import factor_tree, marginals_of
from pdcut_dask.files.smps.files import Triple
from pdcut_dask.files.smps.names import WholeNames
from pdcut_dask.files.smps.periods import Core, read_periods
from pdcut_dask.files.smps.sample import Sample
from pdcut_dask.files.smps.scenarios import scenario_tree
from pdcut_dask.files.smps.slots import Slots
from pdcut_dask.files.smps.stages import StageModel
from pdcut_dask.files.smps.stoch import Stoch
from pdcut_dask.files.smps.subtrees import Walk, make_blocks
from pdcut_dask.files.words import quoted
from pdcut_dask.model.errors import RELAX_HINT
from pdcut_dask.model.naming import LazyNames
from pdcut_dask.model.problem import Problem


def read_smps(files: Triple, model: MpsModel, sample: int | None, seed: int, relax: bool) -> Problem:
    """`model` is what the core file holds."""
    core = Core(model)
    slots = Slots(files.stoch, core, read_periods(files.time, core))
    stoch = Stoch(slots)
    for column, line in stoch.integer_columns.items():
        if not (relax or model.integer[core.columns[column]]):
            cause = f"this bound makes {quoted(column)} integer in one outcome; declare it in the core file"
            raise files.stoch.error(f"{cause}; {RELAX_HINT}", line)
    levels, outline = [], None
    if stoch.scenarios:
        levels = scenario_tree(slots, stoch.scenarios, sample, seed)
    else:
        if not stoch.factors:
            files.stoch.warn("nothing is random, so the core is the only scenario")
        marginals = marginals_of(slots, list(stoch.factors.values()), sample)
        if not (sample and (outline := Sample(slots, marginals, sample, seed, relax).outline())):
            levels = factor_tree(slots, marginals, sample, seed)
    if outline:
        stages, blocks, count = outline[0], [outline[1]], outline[1].count
        walk = Walk(np.r_[0, np.ones(count, int)], np.r_[0, :count])
        labels: list[Sequence[str]] = [LazyNames(1), LazyNames(count)]
    else:
        stages = [StageModel(slots, number, level, relax) for number, level in enumerate(levels)]
        walk, labels = Walk.through(stages), [level.names for level in levels]
        blocks = make_blocks(files.stoch, stages, walk)
    note = ""
    if sample is not None:
        count = len(labels[-1])  # A sample that is drawn as a tree may have fewer than were asked for.
        note = f"the optimum is that of a sample of {count:,} scenario{'s' * (count > 1)} (seed {seed})"
        if len(stages) > 2:
            bias = "its later decisions see only the sampled futures, so it is optimistic"
            note += f"; {slots.foresight or bias}"
    return Problem(
        stages[0].as_lp(),
        files.core.name,
        blocks=blocks,
        block_names=labels[1],
        whole_names=(
            WholeNames(walk, [stage.row_names for stage in stages], labels),
            WholeNames(walk, [stage.col_names for stage in stages], labels),
        ),
        note=note,
        stages=len(stages),
    )
