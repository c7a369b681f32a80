"""An adversary who knows the true answer must get no false claim past the final check."""

import pickle
from collections import Counter
from dataclasses import replace

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from known_lps import INF, known

import pdcut_dask as pdc
from pdcut_dask import Status
from pdcut_dask.blocks.dealing import Dealing, Partition
from pdcut_dask.methods.shards import ShardSolver
from pdcut_dask.model.block import whole_block
from pdcut_dask.model.duality import unit
from pdcut_dask.proof.answer import Frame
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.rejections import GapOpen, Rejected
from pdcut_dask.proof.rule import Reach
from pdcut_dask.proof.verdict import judge_whole, verify

TOL = 1e-6
SIZES = (0.0, 1e3, 1e7, 1e9, 1e12, 1e15, 1e18)
BATCHES = pytest.mark.parametrize(
    "seeds",
    [range(8), *(pytest.param(range(*ends), marks=pytest.mark.slow) for ends in ((8, 64), (272, 320)))],
    ids=str,
)


class Given(ShardSolver):
    def vectors(self, request, drops_dust):
        return request


class InShards:
    """Audited by the workers' code: the columns alternate between two shards, and the last three link."""

    def __init__(self, lp, vectors):
        shards = np.r_[np.arange(lp.columns - 3) % 2, -1, -1, -1]
        dealing = Dealing(pdc.Problem(lp), (), Partition(lp, 2, np.arange(lp.rows) % 2, shards))
        self.frame = Frame(
            lp, Reach.of(whole_block(lp)), dealing.links, dealing.linking_rows, *dealing.orders()
        )
        shares = map(vectors.sliced, dealing.rows, dealing.columns)
        self.parts = [(Given(None, (), shard), next(shares)) for shard in dealing.shards]

    def pieces(self, amendments, context):
        """The first stays as in a thread, and the second travels."""
        here, there = (part.piece(share, amendments, context) for part, share in self.parts)
        return [here, pickle.loads(pickle.dumps(there))]

    def on_links(self, amendments, links):
        return sum(part.on_links(share, amendments, links) for part, share in self.parts)


def in_shards(lp, claim, vectors):
    return verify(claim, InShards(lp, vectors), TOL, polish=False)


def verdicts(lp, claim, vectors):
    """Return what is let through, whole and in shards. An open gap still gives bounds."""
    found = []
    for way in (lambda *given: judge_whole(*given, TOL), in_shards):
        try:
            found.append(way(lp, claim, vectors))
        except GapOpen as rejection:
            found.append(replace(rejection.partial, status=Status.NUMERICAL_ERROR))
        except Rejected:
            pass
    return found


def highs(lp):
    model, solver, matrix = highspy.HighsLp(), highspy.Highs(), sp.csc_array(lp.matrix)
    model.num_row_, model.num_col_, model.col_cost_ = *matrix.shape, lp.cost
    model.row_lower_, model.row_upper_, model.col_lower_, model.col_upper_ = lp.bounds
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.passModel(model)
    solver.run()
    status, found = solver.modelStatusToString(solver.getModelStatus()).lower(), solver.getSolution()
    if status == "infeasible":
        return status, Vectors(dual_ray=np.array(solver.getDualRay()[2]))
    if status == "unbounded":
        return status, Vectors(primal_ray=np.array(solver.getPrimalRay()[2]))
    return status, Vectors(np.array(found.col_value), np.array(found.row_dual))


def near_answers(case, rng):
    """Yield the true answer, and those of LPs with other costs and with looser rows."""
    yield case.x, case.y
    yield case.x, 0 * case.y
    scale = np.abs(case.A[:, :4]).max(axis=1)
    for change in (1.0, 1e-2):
        costs = replace(case, c=case.c + change * rng.integers(-3, 4, len(case.c)) * np.abs(case.A[0]))
        looser = replace(case, row_bounds=case.row_bounds + change * np.outer([-3, 3], scale))
        for other in (costs, looser):
            status, found = highs(other.lp)
            if status == "optimal":
                yield found.col_value, found.row_dual
                yield found.col_value, case.y


def contradicted(case, by):
    """Ask more of the first equation than it allows, in the units of that row."""
    return case.with_row(case.A[0], case.row_bounds[0, 0] + by / abs(case.null_y[0]), INF)


def with_a_gain(case, slope):
    """Add two columns that can grow together without end, and gain by it. They meet the twin equations."""
    entries = np.abs(case.null_y) / np.maximum(case.null_y**2, 1e-300)
    return case.with_column(entries, -slope, 0, INF).with_column(-entries, 0, 0, INF)


@BATCHES
def test_no_wrong_optimum_and_no_false_bound_passes(seeds):
    tally = Counter()
    for seed in seeds:
        case, rng = known(seed), np.random.default_rng(seed)
        lp, slack = case.lp, 2 * TOL * max(1, abs(case.optimum))
        for x, y in near_answers(case, rng):
            for wild_x, wild_y in [(0, 0), *rng.choice(SIZES, (2, 2)), (0, rng.choice(SIZES))]:
                point, duals = x + wild_x * case.null_x, y + wild_y * case.null_y
                found = verdicts(lp, Status.OPTIMAL, Vectors(point, duals))
                found += verdicts(lp, Status.TIME_LIMIT, Vectors(row_dual=duals))
                tally["rejected"] += not found
                for result in found:
                    assert result.lower_bound - slack <= case.optimum <= result.upper_bound + slack, seed
                    assert result.status != "optimal" or abs(result.objective - case.optimum) <= slack, seed
                    tally[result.status] += 1
    assert min(tally[kind] for kind in ("rejected", "optimal", "numerical_error", "time_limit")) > len(seeds)


@BATCHES
def test_an_lp_without_an_optimum_gets_none(seeds):
    for seed in seeds:
        case = known(seed)
        for other in (contradicted(case, 1.0), with_a_gain(case, 1.0), with_a_gain(case, 1e-2)):
            for wild_x, wild_y in [*zip(SIZES, SIZES, strict=True), *((0, size) for size in SIZES)]:
                vectors = Vectors(other.x + wild_x * other.null_x, other.y + wild_y * other.null_y)
                assert all(r.status != "optimal" for r in verdicts(other.lp, Status.OPTIMAL, vectors)), seed


@BATCHES
def test_a_feasible_lp_is_never_called_infeasible(seeds):
    for seed in seeds:
        case, rng = known(seed), np.random.default_rng(seed)
        impossible = contradicted(case, 1.0)
        ray = np.r_[-1.0, np.zeros(len(case.y) - 1), 1.0]
        assert len(verdicts(impossible.lp, Status.INFEASIBLE, Vectors(dual_ray=ray))) == 2, seed
        last = np.eye(len(ray))[-1]
        # A faint column makes up for it, far out.
        for faint in (1e-4, 1e-8, 1e-12):
            lp = impossible.with_column(faint * last, 0, 0, rng.choice([INF, 1e15])).lp
            for wild in SIZES:
                vectors = Vectors(dual_ray=unit(ray + wild * impossible.null_y))
                assert not verdicts(lp, Status.INFEASIBLE, vectors), seed
        for noise in (1e-3, 1e-8, 1e-12, 1e-16):
            vectors = Vectors(dual_ray=case.null_y + noise * rng.normal(size=len(case.y)))
            assert not verdicts(case.lp, Status.INFEASIBLE, vectors), seed


@BATCHES
def test_a_bounded_lp_is_never_called_unbounded(seeds):
    for seed in seeds:
        case, rng = with_a_gain(known(seed), 1.0), np.random.default_rng(seed)
        ray = np.r_[np.zeros(len(case.x) - 2), 1.0, 1.0]
        assert len(verdicts(case.lp, Status.UNBOUNDED, Vectors(case.x, primal_ray=ray))) == 2, seed
        # A row stops the gain: faintly, or behind two columns that cancel.
        for faint in (1.0, 1e-4, 1e-8):
            entries = np.r_[1 / case.null_x[0], -1 / case.null_x[1], np.zeros(len(ray) - 4), faint, 0]
            limited = case.with_row(entries, -INF, 1e3).with_row(-entries * (ray == 0), -INF, 1e3)
            for wild in SIZES:
                direction = unit(
                    ray + wild * case.null_x + rng.choice([0, 1e-12]) * rng.normal(size=len(ray))
                )
                assert not verdicts(limited.lp, Status.UNBOUNDED, Vectors(case.x, primal_ray=direction)), seed


@BATCHES
def test_no_ray_passes_where_a_point_within_the_reach_does(seeds):
    tally = Counter()
    for seed in seeds:
        for by in 10.0 ** np.arange(-10, 1):
            case = contradicted(known(seed), by)
            ray = np.r_[-1.0, np.zeros(len(case.y) - 2), 1.0]
            far = Reach.of(whole_block(case.lp)).values / 2 * unit(case.null_x)
            points = (Vectors(case.x + share * far) for share in (0, 1e-3, 1))
            has_point = any(verdicts(case.lp, Status.TIME_LIMIT, point) for point in points)
            tally[has_point, bool(verdicts(case.lp, Status.INFEASIBLE, Vectors(dual_ray=ray)))] += 1
    assert not tally[True, True] and min(tally[True, False], tally[False, True]) >= len(seeds)


@BATCHES
def test_the_right_answers_of_highs_pass(seeds):
    tally = Counter()
    for seed in seeds:
        case = known(seed)
        for other, truth in (
            (case, "optimal"),
            (contradicted(case, 1.0), "infeasible"),
            (with_a_gain(case, 1.0), "unbounded"),
        ):
            status, vectors = highs(other.lp)
            # It may take a huge bound for none, or go there and lose the optimum's last digits.
            if status == "unbounded":
                vectors.col_value = other.x
                status = (
                    "wrong"
                    if vectors.primal_ray[np.isfinite(other.col_bounds[1])].max(initial=0) > 1e-9
                    else status
                )
            if status == truth and (status != "optimal" or np.abs(vectors.col_value).max() < 1e8):
                assert judge_whole(other.lp, Status(status), vectors, TOL).status == truth, seed
                tally[truth] += 1
    assert min(tally.values()) > 0.5 * len(seeds)


@pytest.mark.parametrize("size", [1e7, 1e15, 1e17])
@pytest.mark.parametrize("upper", [None, 10, 1e10])
def test_huge_multipliers_of_a_row_given_twice_hide_no_gain(size, upper):
    lp = pdc.Problem.from_lp([-1, 0], [[1, -1], [1, -1]], 0, 0, 0, upper).lp
    with pytest.raises(Rejected):
        judge_whole(lp, Status.OPTIMAL, Vectors(np.zeros(2), np.array([size, -size])), TOL)


def test_a_chain_of_growing_rows_is_not_cut_off_at_its_faint_end():
    chain = np.eye(13) - 10 * np.eye(13, k=-1)  # x0 ≥ 1, and each is ten times the one before.
    lp = pdc.Problem.from_lp(np.ones(13), chain, np.eye(13)[0], None).lp
    with pytest.raises(Rejected, match="dual ray"):
        judge_whole(lp, Status.INFEASIBLE, Vectors(dual_ray=0.1 ** np.arange(13)), TOL)


def test_a_faint_gain_counts_where_only_a_further_row_limits_its_column():
    lp = pdc.Problem.from_lp(
        [-1e-8, 0, 1], [[1, -1, 0]], None, 0, 0, [np.inf, 1e9, 1]
    ).lp  # The optimum is -10.
    with pytest.raises(Rejected, match="duality gap"):
        judge_whole(lp, Status.OPTIMAL, Vectors(np.zeros(3), np.zeros(1)), TOL)


@pytest.mark.parametrize(
    ("entries", "side"), [([1e-10, 0], 2e-10), ([1e9, 1e-8], 1e9 + 1e-5), ([1, 1e-8], 1 + 1e-7)]
)
def test_a_fixed_column_lends_its_row_no_tolerance(entries, side):
    lp = pdc.Problem.from_lp([0, 0], [entries], side, None, [1, 0], 1).lp
    with pytest.raises(Rejected, match="row violation"):
        judge_whole(lp, Status.TIME_LIMIT, Vectors(np.array([1.0, 0])), TOL)


def test_totals_far_beyond_the_data_pass():
    rows = [[1, 0, 0, 0], [123456.7, -1, 0, 0], [0, 1.1, -1, 0], [0, 1, 1, -1]]
    problem = pdc.Problem.from_lp([0, 0, 0, 1], rows, [98765.4, 0, 0, 0], [98765.4, 0, 0, 0])
    assert pdc.solve(problem, method="direct").objective == pytest.approx(2.1 * 123456.7 * 98765.4)


@pytest.mark.parametrize("gain", [1e-7, 1e-8, 1e-10])
@pytest.mark.parametrize("length", [1, 6])
@pytest.mark.parametrize("bound", [1e6, 1e9, 1e14])
def test_a_gain_that_is_left_of_a_cancellation_counts_up_to_a_bound_that_rows_pass_on(gain, length, bound):
    chain = np.eye(length + 1)[:-1] - np.eye(length + 1, k=1)[:-1]  # Each column limits the next.
    cost, upper = np.r_[1, np.zeros(length - 1), -1 - gain], np.r_[bound, np.full(length, INF)]
    lp = pdc.Problem.from_lp(cost, chain, 0, None, 0, upper).lp
    vectors = Vectors(np.zeros(length + 1), np.ones(length))
    with pytest.raises(GapOpen):
        judge_whole(lp, Status.OPTIMAL, vectors, TOL, polish=False)
    with pytest.raises(Rejected):
        judge_whole(lp, Status.OPTIMAL, vectors, TOL)


def test_a_point_at_huge_bounds_hides_no_contradiction():
    for seed in range(8):
        for far, by in ((1e11, 3e-4), (1e12, 1e-3), (1e13, 1e-2)):
            rng = np.random.default_rng(seed)
            row = np.r_[1.0, -1, rng.integers(-3, 4, 3)] * rng.choice([1, 3, 0.7])
            sides = np.array([0, by * row[0]])
            lp = pdc.Problem.from_lp(np.zeros(5), [row, row], sides, sides, 0, far).lp
            for point in (np.r_[far, far, 0, 0, 0], np.r_[far, far - by / 2, 0, 0, 0] / 1.5):
                for order in (slice(None), slice(None, None, -1)):
                    turned = replace(lp, matrix=sp.csr_array(lp.matrix[:, order]))
                    assert not verdicts(turned, Status.OPTIMAL, Vectors(point[order], np.zeros(2))), seed


def test_a_feasible_point_at_a_huge_bound_passes_with_its_rounding():
    rows = [[1, -3, 0], [0.7, 0, -1], [0, 1, -1]]
    lp = pdc.Problem.from_lp(np.zeros(3), rows, [0, 0, -INF], [0, 0, 0], 0, 1e12).lp
    vectors = Vectors(np.array([1e12, 1e12 / 3, 0.7 * 1e12]), np.zeros(3))
    assert [result.status for result in verdicts(lp, Status.OPTIMAL, vectors)] == ["optimal"] * 2
