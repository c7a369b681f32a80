"""The tuning constants of the two-block method. No verdict rests on any of them."""

# Which scheme
ELASTIC_ENTRIES = 10_000
"""A smaller LP is solved from cold in less time than an iteration takes on a cluster."""
INTERIOR_ENTRIES = 50_000
"""From here on, the barrier method saves more time than its kernels take to load."""
ENTRIES_PER_SQUARED_LINK = 20
"""With more links, its further iterations cost more than its solves save."""

# The masters by the simplex method
POINT_PATIENCE = 30
"""Iterations for which an unused point of A stays in the dual master, where it is a dense column."""
ELASTIC_PENALTY = 1e4
"""As a multiple of the largest cost. If it proves too low, the plain scheme takes over."""
NEGLIGIBLE_VIOLATION = 1e-8
"""A violation of this share of a row's terms comes from the primal master's own tolerance."""
MOST_FACETS = 200
"""Each has a certificate as long as the block, and is a dense row of the primal master."""

# The masters by the barrier method
EXACT = 0.1
"""An exact solve ends within this share of the gap that ends the run."""
EARLY, LOOSEST = 0.1, 1e-3
"""An early one ends within these shares of the present gap and of its value. Looser cuts add iterations."""
WARM = 30.0
"""A solve starts from an iterate with so many times the gap. A later one lies too near the boundary."""
NEW_WEIGHT, NEW_SLACK = 0.3, 0.1
"""A new fact's first weight, and its slack as a share of the gap. It is likely to matter at once."""
FIRST_REACH, FIRST_PENALTY = 100.0, 10.0
"""As multiples of the block's largest bound, and of what a link would cost at the block's usual prices."""
GROWTH, WIDEST = 16.0, 1e6
"""Of the box and the penalties. If so much is not enough, the LP may well be unbounded or infeasible."""
OUTSIDE_PATIENCE = 4
"""B widens its box once so many points of A in a row lie outside. The first are often only wild."""
NEGLIGIBLE = 1e-8
"""The relative size of a slack or a wrong sign that counts as none."""
FAILURES = 3
"""A master that fails is often solved once it has the next fact, which is far cheaper than a cold simplex."""
STALL_PATIENCE = 10
"""With the number of links, the iterations after which a gap that stands still has stalled."""
