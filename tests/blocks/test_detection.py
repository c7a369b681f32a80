"""Finding the blocks of a bare LP, and the choice that `auto` makes."""

from dataclasses import replace

import numpy as np
import pytest
import random_lps

from pdcut_dask import families
from pdcut_dask.blocks import detection
from pdcut_dask.blocks.detection import find_blocks
from pdcut_dask.blocks.split import split_in_many


def bare(problem):
    lp = replace(problem.lp, row_names=None, col_names=None)
    return replace(problem, lp=lp, row_blocks=None, block_names=())


@pytest.mark.parametrize("shuffled", [False, True])
def test_the_scenarios_of_an_extensive_form_are_recovered(shuffled):
    problem, rng = random_lps.covering(0, rows=50, links=5, blocks=40), np.random.default_rng(0)
    rows, columns = (
        rng.permutation(size) if shuffled else np.arange(size) for size in problem.lp.matrix.shape
    )
    found, true = find_blocks(problem.lp.matrix[rows][:, columns]), problem.row_blocks[rows]
    assert len(set(found)) == len(set(zip(found, true, strict=True))) == 40


def test_an_expansion_model_falls_into_slices_of_time_with_its_cap_in_none():
    problem = families.expansion(hours=1000)
    split = split_in_many(bare(problem))
    assert len(split.blocks) >= 20 and len(split.linking) < 8 * len(split.blocks)
    assert (split.layout["rows"][problem.row_blocks == -1] == -1).all()


def test_slices_are_joined_with_their_neighbours_if_they_need_too_many_links(monkeypatch):
    problem = bare(families.expansion(hours=1000))
    fine = split_in_many(problem)
    monkeypatch.setattr(detection, "MOST_JOINTS", 80)
    coarse = split_in_many(problem)
    assert len(coarse.blocks) <= len(fine.blocks) / 2 and len(coarse.linking) < 0.65 * len(fine.linking)
