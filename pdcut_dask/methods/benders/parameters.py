"""The tuning constants of Benders decomposition. No verdict rests on any of them."""

FEWEST_GROUPS, MOST_GROUPS, GROUPS_BY_SQUARED_LINKS = 100, 1000, 8_000_000
"""More groups save iterations, but the master's time grows with them and with the links in a cut."""
IMBALANCE, WORTH_SECONDS = 1.3, 0.2
"""Batches are cut anew if the slowest takes this much longer than the mean, in both measures."""

START_SECONDS, SECONDS_PER_ENTRY, MANY_SCENARIOS = 3.0, 2e-6, 50
"""For the workers and kernels, and then for so many scenarios, which start from each other's bases."""
SECONDS_PER_ENTRY_OF_OTHERS = 2e-5
"""Other blocks need many more iterations, but still beat the simplex method on a large LP."""
FEW_BLOCKS, MOST_IN_MASTER, ROWS_PER_LINK = 8, 0.2, 40
"""Blocks that were found in a bare LP pay only if they are many, hold most of it, and have few links."""
SMALL_INTEGER_ENTRIES, ENTRIES_PER_INTEGER = 50_000, 500
"""HiGHS has the better search, and we the quicker LPs."""
