"""Arguments as a new user passes them. Each is taken rightly, or refused in one line that names it."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import xarray as xr

import pdcut_dask as pdc
from pdcut_dask.blocks.decomposition import digest
from pdcut_dask.cluster.delayed_blocks import with_checked_blocks
from pdcut_dask.model.keywords import suggests_keywords

ROWS, COLUMNS = ["land", "water"], ["wheat", "beans"]
A = pd.DataFrame([[1, 1], [1, 3]], ROWS, COLUMNS)
C, LIMITS = pd.Series([5, 8], COLUMNS), pd.Series([40, 60], ROWS)
B = pd.DataFrame([[0, 1], [-1, 0]], ROWS, ["rain", "rent"])
FARM = {"c": C, "A": A, "row_upper": LIMITS}
ONE = pdc.block([1], [[1]], [[1]], row_lower=1)


def labelled(table, *dims):
    return xr.DataArray(table, dims=dims)


def refusal(function, *args, **keywords):
    with pytest.raises(pdc.InputError) as caught:
        function(*args, **keywords)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def numbered_block(index, **more):
    return pdc.block([np.nan if index == 700 else 1], [[1]], [[1]], row_lower=1, **more)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"c": C.to_frame(), "row_upper": LIMITS.to_frame().T},
        {"c": labelled(C, "crop"), "A": labelled(A, "input", "crop"), "row_upper": labelled(LIMITS, "input")},
        {"c": xr.DataArray([5, 8]), "A": xr.DataArray(A.values)},
        {"c": C.to_dict().values(), "row_upper": (limit for limit in LIMITS)},
        {"c": C.astype("Int64"), "A": sp.coo_matrix(A.values)},
        {"A": [A.loc["land"], A.loc["water"]]},
        {"c": C.add_prefix("price of "), "row_upper": LIMITS.reset_index(drop=True)},
        {"c": pd.Series([5, 8], [1, 4]), "A": pd.DataFrame(A.values)},
    ],
)
def test_containers(change, caplog):
    lp = pdc.Problem.from_lp(**FARM | change).lp
    assert (lp.cost.tolist(), lp.row_upper.tolist()) == ([5, 8], [40, 60])
    assert lp.matrix.toarray().tolist() == [[1, 1], [1, 3]] and not caplog.text


@pytest.mark.parametrize("kind", [pd.Index, pd.Series, pd.DataFrame, xr.DataArray, np.array, iter])
def test_names_and_string_labels(kind):
    problem = pdc.Problem.from_lp(**FARM, row_blocks=kind(["west", "east"]), col_names=kind(COLUMNS))
    assert problem.lp.col_names == COLUMNS
    assert (problem.row_blocks.tolist(), problem.block_names) == ([0, 1], ["west", "east"])


@pytest.mark.parametrize("none", [None, np.nan, pd.NA, -1, "-1", ""])
@pytest.mark.parametrize("kind", [list, pd.Series, pd.Categorical])
def test_a_row_of_no_block_among_string_labels(kind, none):
    problem = pdc.Problem.from_lp([1], np.ones((4, 1)), row_blocks=kind(["b", none, "a", "b"]))
    assert (problem.row_blocks.tolist(), problem.block_names) == ([0, -1, 1, 0], ["b", "a"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": C[::-1]}, "c and the columns of A are labelled in different orders: position 0 is 'beans'"),
        ({"c": C.set_axis(["beans", "oats"])}, "c and the columns of A"),
        ({"row_upper": labelled(LIMITS[::-1], "input")}, "row_upper and the rows of A"),
        ({"A": A.values, "col_upper": C[::-1]}, "col_upper and c"),
        ({"A": [A.loc["land"], A.loc["water"][::-1]]}, "A[1] and A[0]"),
        ({"A": A.T}, "is the matrix transposed?"),
        ({"c": xr.DataArray([5, 8], dims="j"), "A": xr.DataArray(A.values.T, dims=("j", "i"))}, "transposed"),
        ({"A": np.ones((2, 3))}, "must have 2 columns, one for each entry of c; is it transposed?"),
        ({"A": [[1, 1], [1]]}, "A is not an array of real numbers: its rows differ in length"),
        ({"c": C.to_dict()}, "c is not an array of real numbers: it is a dict"),
        ({"c": np.ma.array([5, 8], mask=[0, 1])}, "c[1] is NaN"),
        ({"c": [5, 10**400]}, "c is not an array"),
        ({"row_upper": LIMITS.reindex(["land", "labour"])}, "row_upper[1] is NaN"),
    ],
)
def test_bad_arrays_in_an_lp_and_in_a_block(change, message):
    assert message in refusal(pdc.Problem.from_lp, **FARM | change)
    assert message in refusal(pdc.block, B=B, **FARM | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"row_blocks": pd.Series([0, 1], ROWS[::-1])}, "row_blocks and the rows of A"),
        ({"row_blocks": ["a", "b", "c"]}, "row_blocks has 3 labels"),
        ({"row_blocks": "ab"}, "row_blocks is not an array"),
        ({"row_names": set(ROWS)}, "row_names must be a list of names in order"),
        ({"col_names": 2}, "col_names must be a list"),
        ({"maximize": "min"}, "maximize must be True or False"),
    ],
)
def test_bad_arguments_of_an_lp(change, message):
    assert message in refusal(pdc.Problem.from_lp, **FARM | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"B": B[::-1]}, "the rows of B and the rows of A"),
        ({"B": B.T}, "the rows of A are those of the columns of B"),
        ({"B": np.ones((1, 2))}, "B has shape (1, 2), but must have 2 rows, as A has; is it transposed?"),
        ({"B": None}, "B is not an array of real numbers: it is None"),
        ({"links": [3]}, "B has 2 columns, but links has 1"),
        ({"links": [True, False]}, "not a mask"),
        ({"col_lower": 0.3 + 1e-14, "col_upper": 0.3}, "col_lower[0] is above its upper bound"),
    ],
)
def test_bad_arguments_of_a_block(change, message):
    assert message in refusal(pdc.block, **FARM | {"B": B} | change)


def test_two_blocks_are_checked_alike():
    side = C, A, B, LIMITS
    assert pdc.Problem.from_two_blocks(*side, *side).lp.cost.tolist() == [5, 8, 5, 8, 0, 0]
    assert "d_b and the rows of A_b" in refusal(pdc.Problem.from_two_blocks, *side, C, A, B, LIMITS[::-1])
    assert "columns of B_a and" in refusal(pdc.Problem.from_two_blocks, *side, C, A, B.iloc[:, ::-1], LIMITS)


@pytest.mark.parametrize(("columns", "index"), [(pd.RangeIndex(2), [1, 0]), ([1, 2], [2, 3])])
def test_numbers_as_labels_may_differ_on_purpose(caplog, columns, index):
    lp = pdc.Problem.from_lp(C.set_axis(index), A.set_axis(columns, axis=1)).lp
    assert lp.cost.tolist() == [5, 8] and "taken by position" in caplog.text


def test_bounds_may_cross_by_rounding():
    made = pdc.block([1], [[1]], [[1]], 0.1 + 0.2, 0.3, -0.3, -0.1 - 0.2)
    assert (made.row_lower[0], made.row_upper[0], made.col_upper[0]) == (0.1 + 0.2, 0.3, -0.1 - 0.2)


def test_labels_do_not_change_what_a_checkpoint_knows_a_block_by():
    assert digest(pdc.block(C, A, B)) == digest(pdc.block(C.values, A.values, B.values, links=[0, 1]))


@pytest.mark.parametrize(
    ("function", "keyword", "advice"),
    [
        (pdc.Problem.from_lp, "maximise", "did you mean 'maximize'?"),
        (pdc.Problem.from_blocks, "lb", "did you mean 'col_lower'?"),
        (pdc.Problem.from_two_blocks, "a_a", "did you mean 'A_a'?"),
        (pdc.block, "link", "did you mean 'links'?"),
        (pdc.block, "colour", "it takes c, A, B"),
        (suggests_keywords(pdc.solve), "timelimit", "did you mean 'time_limit'?"),
        (suggests_keywords(pdc.read), "samples", "did you mean 'sample'?"),
    ],
)
def test_a_misspelt_option(function, keyword, advice):
    assert f"has no option {keyword!r}; {advice}" in refusal(function, **{keyword: 1})
    with pytest.raises(TypeError) as caught:
        function(**{keyword: 1})
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_bad_block_among_many_is_named():
    blocks = (numbered_block(700) if index == 700 else good for index, good in enumerate([ONE] * 1000))
    assert refusal(pdc.Problem.from_blocks, blocks, [1]) == "blocks[700]: c[0] is NaN"
    assert refusal(lambda: [numbered_block(at, name=at) for at in (699, 700)]) == "block 700: c[0] is NaN"


MISFITS = [
    (lambda: pdc.block([1], [[1]], [[1, 1, 1]]), "blocks[1]: B has 3 columns"),
    (lambda: pdc.block([1], [[1]], [[1]], links=[2]), "blocks[1]: links names linking variable 2"),
    (lambda: pdc.block(C, A, B.iloc[:, ::-1]), "blocks[1]: the columns of B and c are labelled in different"),
    (lambda: "block", "blocks[1] is a str"),
]


@pytest.mark.parametrize(("build", "message"), MISFITS)
def test_a_block_that_does_not_fit_the_linking_variables(build, message):
    good, c = pdc.block(C, A, B), pd.Series(1, B.columns)
    assert message in refusal(pdc.Problem.from_blocks, [good, build()], c)
    for lazy in dask.delayed(build)(), dask.delayed(build(), traverse=False):
        problem = with_checked_blocks(pdc.Problem.from_blocks([good, lazy], c))
        assert message in refusal(pdc.solve, problem, method="direct")


def test_blocks_must_agree_with_each_other():
    blocks = [pdc.block(C, A, B), pdc.block(C, A, B.iloc[:, ::-1])]
    assert "the columns of B in blocks[0]" in refusal(pdc.Problem.from_blocks, blocks, [1, 1])


def test_a_narrow_b_is_warned_of_once(caplog):
    pdc.Problem.from_blocks([numbered_block(0, links=[0])], [1, 1])
    assert not caplog.text
    problem = pdc.Problem.from_blocks([ONE, ONE], [0.5, 0.1])
    assert caplog.text.count("B has columns for only 1 of the 2") == 1
    assert pdc.solve(problem, method="direct").col_value.tolist() == [1, 0, 0, 0]


@pytest.mark.parametrize("method", ["direct", "benders"])
def test_a_bad_delayed_block_is_named(client, method):
    def problem(numbers):
        make = dask.delayed(lambda number, c: pdc.block([c / number], [[1]], [[1]], row_lower=1))
        blocks = [make(dask.delayed(float)(number), c=1) for number in numbers]
        return with_checked_blocks(pdc.Problem.from_blocks(blocks, [9]))

    assert pdc.solve(problem([1, 2, 4]), client, method=method).objective == pytest.approx(1.75)
    assert refusal(pdc.solve, problem([1, 2, "nan"]), client, method=method) == "blocks[2]: c[0] is NaN"
    with pytest.raises(ZeroDivisionError) as caught:
        pdc.solve(problem([1, 0, 1]), client, method=method)
    assert caught.value.__notes__ == ["This concerns blocks[1]."]


def test_a_checked_block_keeps_its_annotations_and_is_built_once():
    calls = []
    with dask.annotate(resources={"memory": 1}):
        lazy = dask.delayed(lambda: calls.append(1) or ONE)()
    problem = with_checked_blocks(pdc.Problem.from_blocks([lazy, lazy], [9]))
    (layer,) = problem.blocks[0].dask.layers.values()
    assert layer.annotations == {"resources": {"memory": 1}}
    assert (pdc.solve(problem, method="direct").objective, calls) == (2, [1])
