"""Shards add up to their LP, and what they do together is what one process would do."""

import numpy as np
import pytest
import random_lps
import scipy.sparse as sp
from in_threads import on_each
from sector_lps import fixed_profile

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.blocks.dealing import Dealing, partition_of
from pdcut_dask.blocks.given import whole_lp
from pdcut_dask.blocks.prepared import Prepared
from pdcut_dask.blocks.presolve import Presolve
from pdcut_dask.blocks.shape import Shape
from pdcut_dask.proof.answer import Frame, Piece
from pdcut_dask.proof.check import Audit, Vectors
from pdcut_dask.proof.reduction import reduced
from pdcut_dask.proof.rejections import Rejected
from pdcut_dask.proof.rule import Reach

NETWORK = families.expansion(3, hours=96)


def dealt(problem, count):
    sketches = Shape.of(problem).sketches
    dealing = Dealing(problem, sketches, partition_of(problem, sketches, count))
    return dealing, [
        shard.with_blocks(own) for shard, own in zip(dealing.shards, dealing.blocks, strict=True)
    ]


@pytest.mark.parametrize("seed", range(20))
def test_each_entry_lies_in_one_shard_and_each_shard_knows_only_what_it_touches(seed):
    for problem in (random_lps.small(seed), random_lps.as_blocks(seed)[0], random_lps.scenarios(seed)[0]):
        lp = whole_lp(problem, problem.blocks) if problem.blocks else problem.lp
        if (count := min(2 + seed % 4, len(problem.block_names) if problem.blocks else lp.rows)) < 2:
            continue
        (dealing, shards), total = dealt(problem, count), np.zeros(lp.matrix.shape)
        for shard, rows, columns in zip(shards, dealing.rows, dealing.columns, strict=True):
            total[np.ix_(rows, columns)] += shard.lp.matrix.toarray()
            assert np.array_equal(shard.lp.cost, lp.cost[columns])
            assert all(
                map(np.array_equal, shard.lp.bounds, map(np.take, lp.bounds, (rows, rows, columns, columns)))
            )
            assert np.diff(shard.lp.matrix.indptr)[len(rows) - len(shard.linking_rows) :].all()
        assert np.array_equal(total, lp.matrix.toarray())
        for order, size in zip(dealing.orders(), (lp.columns, lp.rows), strict=True):
            assert sorted(order) == list(range(size))


def test_a_slice_of_time_has_the_same_border_however_many_slices_there_are():
    hours = np.arange(960)
    storage = sp.eye_array(960) - sp.eye_array(960, k=-1)
    lp = pdc.Problem.from_lp(np.ones(1920), sp.hstack([storage, sp.eye_array(960)]), 1, 1, row_blocks=hours)
    assert [max(len(shard.linking_rows) for shard in dealt(lp, count)[1]) for count in (3, 16, 40)] == [2] * 3


@pytest.mark.parametrize("count", [2, 5])
@pytest.mark.parametrize("problem", [NETWORK, *(fixed_profile(0, way=way) for way in ("bounds", "equation"))])
def test_scaling_is_that_of_the_whole_and_the_presolve_leaves_only_the_border_more(problem, count):
    whole, (dealing, shards) = Prepared(problem.lp), dealt(problem, count)

    def prepare(shard, border):
        prepared = Prepared(shard.lp, border=border)
        return prepared, Presolve(prepared.lp, border)

    kept = set()
    for (own, presolve), rows, columns in zip(
        on_each(shards, prepare), dealing.rows, dealing.columns, strict=True
    ):
        assert own.scaling.standard.value == whole.scaling.standard.value
        assert np.mean(own.scaling.rows == whole.scaling.rows[rows]) > 0.98
        assert np.mean(own.scaling.columns == whole.scaling.columns[columns]) > 0.98
        kept |= set(rows[presolve.rows])
    assert len(kept) <= len(Presolve(whole.lp).rows) + len(dealing.linking_rows) + 3 * count


def test_shards_that_have_audited_different_values_of_a_link_prove_nothing():
    lp, nothing = pdc.Problem.from_lp([1], np.zeros((0, 1))).lp, np.zeros(0)
    pieces = [Piece(Vectors(nothing), Audit(1), Vectors(np.array([x])), np.zeros(1, int)) for x in (0.0, 1.0)]
    with pytest.raises(Rejected, match="disagree"):
        reduced(pieces, Frame(lp, Reach(), np.zeros(1, int)))
