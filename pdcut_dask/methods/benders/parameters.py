"""The tuning constants of Benders decomposition. No verdict rests on any of them."""

from pdcut_dask.cuts.store_client import CERTIFICATE_BYTES

# When the method pays
START_SECONDS, SECONDS_PER_ENTRY, MANY_SCENARIOS = 3.0, 2e-6, 50
"""For the workers and kernels, and then for so many scenarios, which start from each other's bases."""
SECONDS_PER_ENTRY_OF_OTHERS = 2e-5
"""Other blocks need many more iterations, but still beat the simplex method on a large LP."""
FEW_BLOCKS, MOST_IN_MASTER, ROWS_PER_LINK = 8, 0.2, 40
"""Blocks that were found in a bare LP pay only if they are many, hold most of it, and have few links."""
SMALL_INTEGER_ENTRIES, ENTRIES_PER_INTEGER = 50_000, 500
"""HiGHS has the better search, and we the quicker LPs."""

# Cut clusters and batches
FEWEST_CLUSTERS, MOST_CLUSTERS, CLUSTERS_BY_SQUARED_LINKS = 100, 1000, 8_000_000
"""More clusters save iterations, but the master's time grows with them and with the links in a cut."""
CUT_PATIENCE = 8
"""Iterations for which a slack cut stays. An older one seldom binds again, and slows the master."""
IMBALANCE, WORTH_SECONDS = 1.4, 0.2
"""Batches are cut anew if the slowest takes this much longer than the mean, in both measures."""
ROUNDS_OF_CERTIFICATES = 16
MOST_MULTIPLIERS = CERTIFICATE_BYTES // (8 * ROUNDS_OF_CERTIFICATES)
"""So many iterations' worth must fit. More are kept as bases, which cost the answer a pass over all."""
NUMBERS_PER_PIECE = 2**21
"""The answer is copied several times on its way, so a batch's whole share would set the peak memory."""

# The dense master
DENSE_FROM, DENSE_COLUMNS = 1000, 500
"""Clusters times links from which it is the quicker one, and the columns up to which its algebra is cheap."""
DENSE_PATIENCE, USEFUL_WEIGHT = 4, 1e-2
"""A cut goes after so many iterations below this share of the largest weight in its cluster."""
ROUGH_BEYOND, ROUGH_SHARE = 30, 0.1
"""While it promises so many times the final gap, a solve ends within this share of its promise."""
FINE_SHARE, INTERIOR_ROUNDING = 1e-2, 1e-11
"""Other solves end within these shares of the final gap or of their value."""
DENSE_MARGIN = 3
"""HiGHS must come within so many times that."""
IN_DOUBT, LEAST_WEIGHT = 2, 1e-6
"""HiGHS gets so many clusters for each column, with the cuts that have this weight. A vertex splits one."""
MOST_OPEN = 500
"""Beyond, the interior point is the trial. With all cuts of 450 clusters HiGHS took 1 s, and of 960 45 s."""
FAR, BEYOND_BOX = 1e3, 4
"""Without a box, a solve keeps within so many times the centre's size, and expects so many last radii."""
FIRST_SLACK = 0.05
"""A row's least, as a share of how far it can move. A whole share takes storm twice the steps."""
GOOD_ENOUGH = 30.0
"""A solve that stalls counts if it has come within so many times its target."""
INTERIOR_STEPS, INTERIOR_SHARE, INTERIOR_FEASIBILITY = 60, 0.99, 1e-11
"""The most steps, the share of the way to the boundary that each goes, and the violation of a row."""

# The first point
START_SHARE, START_ROWS = 1 / 25, (2000, 8000)
"""Of the blocks that are solved together for it. A larger sample takes longer than it saves."""
SAMPLED_FROM, SAMPLE_GROWTH, LARGEST_SAMPLE = 400, 8, 1000
"""So many scenarios get a sample-average start. Its samples grow fast, so that together they cost little."""
FIRST_SAMPLE_ROWS = 500
"""The very first sample is solved whole, which dense links make slow."""
SAMPLE_CLUSTERS, SAMPLE_GAP, SAMPLE_ITERATIONS = 100, 1e-5, 12
"""A wider gap costs the real run iterations. More iterations only fit a small sample more closely."""

# The trust region
AT_EDGE = 0.9
"""An interior point that has gone this share of the radius is held back by the box."""
ENOUGH_PROGRESS = 1e-4
"""The share of the promised progress that moves the centre; Linderoth and Wright's value."""
FIRST_RADIUS, NEAR_RADIUS = 0.1, 0.02
"""As shares of the first point's largest entry. A like problem's optimum needs only short, cheap steps."""
OUTGROWN = 2**12
"""A box that has grown by this factor may be chasing a ray, and only holds things up."""
WORTH_A_STEP = 1e-3
"""As a share of the final gap. Only cuts near the centre prove it best, so even small gains are tried."""

# In-out separation, for chains
SHORTEST_STRIDE, LONGER, SHORTER, GOOD_PROGRESS = 0.2, 1.5, 0.7, 0.6
"""The stride follows the progress, which shows how far the master can be trusted."""
BOLD_MISSES = 3
"""From a feasible centre whole steps are best, until so many fail."""
CLOSING_GAP, CLOSING_ITERATION, CLOSING_STRIDE = 1e-3, 100, 0.5
"""Until either, penalties guide as well as the dearer feasibility cuts. Whole steps still overshoot then."""
LEAST_LOSS, MOST_LOSS = 0.15, 0.5
"""How far above the master's optimum a proximal point should be, as shares of the gap."""
PRICE_HALVINGS = 8
"""Each halving of the price of distance costs a solve, and the point is optional."""
DUST = 1e-6
"""Short steps leave ever smaller remains of old points, which must not stay in the answer."""

# Penalised blocks
FIRST_PENALTY, MOST_PENALTY = 20.0, 1e7
"""As multiples of the block's largest cost. Low penalties give useful cuts; higher ones drown the costs."""
PENALTY_GROWTH, PENALTY_ATTEMPTS = 8.0, 4
"""Each rise of the penalties costs a solve, and after these the plain oracle is cheaper."""
SMALLEST_SINGLETON = 1e-6
"""Dividing by less would magnify the tolerance of a bound into a violation of its row."""
SUSPICIOUS = 4
"""A block that has had no point in so many evaluations is asked whether it can have one at all."""

# The tree: its phases
TREE_CLUSTERS = 32
"""Each node's LP has a row or more for every cluster."""
RELAXED_GAP, GUESS_SPACING = 1e-3, 4
"""The relaxation is only a start. It is rounded after iterations 4, 16, 64 and so on, as its bound rises."""
VISITS = 4
"""After so many evaluations, a decision gets its fixed-integer subproblem solved; a chain's at once."""
SUBPROBLEM_CREDIT = 2
"""An iteration of the tree earns so many for subproblems that may beat the incumbent, but are not yet due."""
SEARCH_FAILURES = 3
"""A search that meets trouble is made again on a new master."""
DEPTH, DEPTH_PER_VARIABLE = 300, 20
"""A tree that gets deeper is creeping along a direction without end, a step at a time."""

# The tree: candidates
NODES_PER_ITERATION, CANDIDATES, ENTRIES_PER_ITERATION = 64, (4, 16), 4_000_000
"""An iteration's work must outweigh Dask's overhead, so small blocks get more candidates at once."""
NUDGE = 1e-3
"""So short a step towards the core picks a Pareto-optimal cut among those that are tight at a decision."""
CORE_STEP, ROUND_UP_FROM = 0.1, (1e-6, 0.2, 0.5)
"""The root's point is also moved inwards, for a deeper cut, and rounded up, as building more is safe."""
TRIES_PER_CANDIDATE = 4
"""Each neighbour of a new incumbent costs a solve, even if the cuts then rule it out."""
ROOT_VISITS, WORTH_A_VISIT = (2, 50), 1e-3
"""The root is evaluated so often, and between these for as long as its bound gains this share of the gap."""

# The tree: nodes
PRUNING_SHARE = 0.8
"""Of the gap that `tol` allows. The rest is for what the final check finds."""
ROUGHLY = 0.1
"""Below the root, cuts that would close less of a node's gap are not worth another solve."""
DIVING_SHARE = 0.5
"""A dive ends once its bound has crossed so much of the gap."""
LONGEST_REACH = 1e6
"""A reduced cost that would set a bound farther away is noise."""
RELIABLE, MOST_PROBED, PROBE_PIVOTS = 2, 8, 50
"""Probes are dear: a variable gets them until it has so many gains, if it is among a node's so many best."""

# The tree: cuts
NODE_PATIENCE, FEASIBILITY_CUTS_AT_ONCE = 20, 20
"""Every row slows a node's LP. So a slack cut stays for so many solves, and few enter together."""
POOL_ENTRIES = 1_000_000
"""Each solve of a node is followed by a pass over them. Beyond this, the longest unused half goes."""
STEEPEST = 1e14
"""A penalty times a big M can pass what HiGHS takes. A subproblem, in scaled units, does without that cut."""
ROUNDS_AT_ROOT, ROUNDING_DEPTH = 10, 5
"""Deeper down, mixed-integer rounding takes longer than the nodes that it saves."""
DIVISORS, BASES, MOST_ROUNDED = 4, 3, 300
"""Rounding works on dense rows, so it tries only so many: for a row, for a cluster, and feasibility cuts."""
LEAST_VIOLATION = 1e-3
"""What makes a rounding worth a row, as a share of its largest slope."""
