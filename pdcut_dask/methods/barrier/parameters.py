"""The tuning constants of the barrier method's run. Those of its steps are in `interior/parameters.py`."""

ENTRIES_PER_SHARD = 40_000
"""A smaller shard takes less time for a step than for its exchanges."""
STEPS_PER_WAYPOINT = 5
"""A lost worker costs at most so many iterations."""
LOSSES = 3
"""After so many broken exchanges in a row, the workers probably cannot reach each other."""
BRIEF_SECONDS = 5.0
"""A shorter run does not repay the start of an embedded cluster."""
WORTH_A_NEW_START = 15.0
"""A run that began without one, and finds that it will take so many seconds, sets itself up again there."""
SMALL_ENTRIES = 20_000
"""HiGHS solves an LP with fewer in about the time that the kernels take to load."""
QUICK_SECONDS = 3.0
"""A rival that is so quick gets the LP on a rough count of our work. The exact one needs the kernels."""

ITERATIONS, EXCHANGES = 50, 20
"""Those of a typical run, and of one iteration."""
COST_OF_THE_FIRST_STEP = 3
"""In multiples of a later step, as it also finds the starting point: 2.3 to 4 on three frameworks' LPs."""
SECONDS_PER_TASK = 1e-3
"""What the client and the scheduler spend on each, one after the other."""
WORTH_FEWER_SHARDS = 0.8
"""Estimates are rough, and fewer shards need more memory each. So they must promise this share."""
BYTES_PER_COLUMN, BYTES_PER_ENTRY = 600, 50
"""What a shard holds besides its factor."""

PATIENCE = 12
"""After so many steps in which nothing has improved, a stage has stalled."""
CHEAP_TO_POLISH = 10_000
"""Polishing factorises each shard anew, so with more entries it is the last resort."""
LEAST_GAP = 1e-13
"""Rounding allows no less."""
RAY_DUST = (1e-4, 1e-8, 0.0)
"""An interior ray has no zeros. Entries below these shares of its largest are dropped, in turn."""
RAY_GAP, RAY_UNIT = 1e-3, 1e-7
"""The searches for rays close this gap, relative to this unit when their optimum is zero."""

STEPS_BEFORE_PROJECTIONS = 1, 2, 2, 3
"""Further steps tell the active sides better than any exchange among them."""
SHARE_FOR_CLEANING = 0.1
"""Of the wanted gap: what it may cost to take out the circles."""
ROUNDING_OF_ZERO = 1e-14
"""As a share of the usual size: what the sums of a cleaned answer leave of a zero."""
COLUMNS_PER_BATCH = 2500
"""Of the LPs that take out the circles. With all of a year's dispatch in one, they take 2.3 times as long."""
