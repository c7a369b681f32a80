"""Checks the scenarios' solves together, by their multipliers."""

from __future__ import annotations

import numpy as np

from pdcut_dask.cuts.formula import cuts_from
from pdcut_dask.model.arrays import Floats, Mask
from pdcut_dask.model.block import Block
from pdcut_dask.scenarios.solver import Solutions, SolveStatus

_RESIDUAL = 2e-6
"""A cut that is off by more comes from a failed solve, not from tolerances."""


def sound_cuts(block: Block, found: Solutions, x: Floats, along: bool) -> tuple[Floats, Floats, Floats, Mask]:
    """Return each scenario's slope, its constant, the cut's value at `x`, and whether the cut is sound.

    A solve whose cut is not, or misses its objective, is marked as failed.
    """
    solved, early = found.states == SolveStatus.SOLVED, found.states == SolveStatus.STOPPED_EARLY
    found.y[~(solved | early)] = 0.0
    slopes, constants, wrong = cuts_from(block, found.y)
    values = slopes @ x + (0.0 if along else constants)
    mismatch = np.abs(values - found.objectives) / (1 + np.abs(constants) + np.abs(found.objectives))
    sound = (wrong <= _RESIDUAL * (1 + np.abs(found.y).max(axis=1))) & (
        early | (solved & (mismatch <= _RESIDUAL))
    )
    found.states[(solved | early) & ~sound] = SolveStatus.FAILED
    return slopes, constants, values, sound
