"""The tuning constants of the barrier method's steps. No verdict rests on any of them."""

import numpy as np

CORRECTOR_WEIGHTS = np.array([1.0, 0.8, 0.6, 0.45, 0.3, 0.15, 0.0])
"""Those that are tried for a centrality corrector. Mehrotra's does best at full weight."""
CORRECTORS, LONG_ENOUGH, WORTH_ANOTHER = 3, 0.9, 1.02
"""Each costs a solve, so they stop at steps of this length, or once they gain less than this factor."""
SHORTEST_SHARE, LONGEST_SHARE = 0.85, 0.995
"""Of the way to the boundary. After a blocked step, keeping away from it lets the next be longer."""

LEAST_REGULARISATION, FIRST_REGULARISATION, MOST_REGULARISATION = 1e-9, 1e-8, 1e-5
"""The primal one. More of it makes the factors accurate, and the dual residual slow to fall."""
DUAL_REGULARISATION = 1e-10
"""Of rows with dense columns. Without those they may be dependent, or empty."""
RUINOUS = 100
"""A step with so many times the allowed error sets the residuals back further than a new factor costs."""
EARLY_REFINEMENTS, LATE_REFINEMENTS, LATE_GAP = 2, 6, 1e-4
"""The solves that may mend a direction. Its error matters once the gap is small."""
USUAL_GAP = 1e-6
"""From here on the rows must meet the final check's tolerance."""

SANE_PRICE = 1e4
"""As a multiple of the usual one. With less, the sides are relaxed so far that the path gets longer."""
WIDEST_RELAXATION = 1e-6
"""No side is moved further, so that the multipliers of an infeasible LP still run away."""
PRICE_SAMPLE = 2000
"""So many columns give the usual price well enough, and a median of all would take a sort."""

FLOPS_TO_REORDER, WORTH_REORDERING = 2000, 0.7
"""With so many for each entry, a second ordering takes three factorisations. It must leave this share."""

PROJECTION_REGULARISATION = 1e-8
"""Keeps dependent equations from spoiling a projection."""
SUSPECT_PIVOT = 1e5 * PROJECTION_REGULARISATION
"""A dependent row's pivot is that regularisation, times the squared length of its combination."""
PROJECTIONS = 4
"""Each mends what the regularisation has left of the one before."""

ACTIVE_WEIGHTS = 1e4, 1e8
"""The range for a side that a projection is to close, in units of the usual price over the usual size."""
FACE_SOLVES = 3
"""Each mends what the finite weights have left of the one before."""
WIDEST_SHARE = 0.1
"""A side that cannot close holds thousands of others open, but by less than this share of its own slack."""
FACE_MARGIN = 0.1
"""The share of the check's tolerance that closing the sides exactly may use."""
LEAST_MOTION = 1e-6
"""Of a random direction of size one. What a projection leaves of the others lies far below."""
