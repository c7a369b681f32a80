"""The tuning constants of the two-block method. No verdict rests on any of them."""

ELASTIC_ENTRIES = 10_000
"""A smaller LP is solved from cold in less time than an iteration takes on a cluster."""
INTERIOR_ENTRIES = 50_000
"""From here on, the barrier method saves more time than its kernels take to load."""
ENTRIES_PER_SQUARED_LINK = 20
"""With more links, its further iterations cost more than its solves save."""
