"""The reader of the CPLEX LP format."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pdcut_dask.files import cleaning
from pdcut_dask.files.cleaning import with_infinities
from pdcut_dask.files.lp.doubts import warn_of_arithmetic_in_names
from pdcut_dask.files.lp.sections import INTEGER_SECTIONS, SQUARES, tokens_by_section
from pdcut_dask.files.lp.tokens import (
    AT_LEAST,
    AT_MOST,
    COMPARISON,
    EQUAL,
    FREE,
    LABEL,
    NAME,
    NAME_RULE,
    NUMBER,
    OTHER,
    Lexer,
    Tokens,
    joined,
)
from pdcut_dask.files.names import UNKNOWN, NameTable
from pdcut_dask.files.text import TextFile
from pdcut_dask.files.words import quoted
from pdcut_dask.model.arrays import LARGEST_ENTRY, Floats, Ints, Mask, Matrix, marks
from pdcut_dask.model.lp import LP, if_any
from pdcut_dask.model.naming import claim


def read_lp(file: TextFile) -> tuple[LP, Mask]:
    """Return the LP, and which of its columns are integer."""
    lexer = Lexer(file)
    parts = tokens_by_section(file, lexer)
    if not lexer.columns:
        raise file.error("the model has no variables")
    columns, maximize = lexer.columns, "maximize" in parts

    cost, offset = _objective(file, joined(file, parts["maximize" if maximize else "minimize"]), columns)
    quadratic = np.zeros(columns)
    for sign, section in SQUARES.items():
        for tokens in parts[section]:
            quadratic += sign * _objective(file, joined(file, [tokens]), columns)[0]
    matrix, row_lower, row_upper, labels, lines = _rows(file, joined(file, parts["rows"]), columns)
    col_lower, col_upper = _bounds(file, joined(file, parts["bounds"]), columns)
    general, integer, binary = (_listed(file, joined(file, parts[s]), columns) for s in INTEGER_SECTIONS)
    row_names, col_names = _row_names(file, lexer.labels, labels, lines), lexer.column_names()
    col_upper[binary & (col_upper == np.inf)] = 1.0
    if (odd := binary & ((col_lower < 0) | (col_upper > 1))).any():
        file.warn(f"binary variable {col_names[odd.argmax()]!r} keeps its bounds beyond [0, 1], as in HiGHS")
    if (open_ended := integer & (col_upper == np.inf)).any():
        name = col_names[open_ended.argmax()]
        file.warn(f"variable {name!r} under Integer has no upper bound, as in HiGHS; CPLEX gives it 1")
    warn_of_arithmetic_in_names(file, col_names)
    cleaning.warn_of_negative_upper_bounds(file, col_lower, col_upper, col_names)
    bounds = row_lower, row_upper, col_lower, col_upper
    lp = LP(cost, matrix, *bounds, offset, maximize, row_names, col_names, quadratic=if_any(quadratic))
    return lp, general | integer | binary


def _before(array: Ints, fill: int) -> Ints:
    """Return each item's predecessor."""
    return np.concatenate((np.full(1, fill, array.dtype), array))[:-1]


def _after(array: Ints, fill: int) -> Ints:
    """Return each item's successor."""
    return np.concatenate((array, np.full(1, fill, array.dtype)))[1:]


def _terms(file: TextFile, tokens: Tokens, in_sum: Mask, in_objective: bool) -> tuple[Ints, Floats, Ints]:
    """Parse sums. Return the variables' positions, their coefficients and the constants' positions."""
    kinds, values, signs, lines = tokens
    is_name, is_number = in_sum & (kinds == NAME), in_sum & (kinds == NUMBER)
    if (stray := in_sum & ~is_name & ~is_number).any():
        at = stray.argmax()
        if kinds[at] == LABEL and at and lines[at - 1] < lines[at]:
            if in_objective:
                raise file.error("a row must stand under Subject To", lines[at])
            raise file.error(f"this is unfinished, but a new row begins in line {lines[at]}", lines[at - 1])
        causes = {
            LABEL: f"a new row begins in mid-line; {NAME_RULE}",
            FREE: "'free' is a keyword, and belongs in the Bounds section",
            COMPARISON: "a row must stand under Subject To, and end with a comparison and one number",
        }
        raise file.error(causes[kinds[at]], lines[at])
    has_coefficient = is_name & (signs == 0) & _before(is_number, False)
    unjoined = in_sum & _before(in_sum, False) & (signs == 0) & ~has_coefficient
    file.refuse_any(unjoined, lines, "expected + or - between two terms")

    variables = np.flatnonzero(is_name)
    constants = np.flatnonzero(is_number & ~_after(has_coefficient, False))
    implied = np.where(signs[variables] < 0, -1.0, 1.0)
    coefficients = np.where(has_coefficient[variables], values[variables - 1], implied)
    cleaning.check_coefficients(file, coefficients, lines[variables], in_objective)
    cleaning.check_coefficients(file, values[constants], lines[constants], True)
    return variables, coefficients, constants


def _objective(file: TextFile, tokens: Tokens, columns: int) -> tuple[Floats, float]:
    in_sum = np.ones(len(tokens.kinds), bool)
    in_sum[:1] = tokens.kinds[:1] != LABEL
    variables, coefficients, constants = _terms(file, tokens, in_sum, in_objective=True)
    cost = np.zeros(columns)
    np.add.at(cost, tokens.values[variables].astype(int), coefficients)
    return cost, float(tokens.values[constants].sum())


def _row_extents(file: TextFile, tokens: Tokens) -> tuple[Ints, Ints]:
    """Return each row's first and last token: the number after a comparison, if a line or label follows."""
    kinds, lines = tokens.kinds, tokens.lines
    is_followed_by_break = (_after(lines, 0) != lines) | (_after(kinds, LABEL) == LABEL)
    is_last = (kinds == NUMBER) & (_before(kinds, OTHER) == COMPARISON) & is_followed_by_break
    file.refuse_any(~is_last[-1:], lines[-1:], "a row must end with a comparison and one number")
    lasts = np.flatnonzero(is_last)
    return _before(lasts, -1) + 1, lasts


def _rows(file: TextFile, tokens: Tokens, columns: int) -> tuple[Matrix, Floats, Floats, Ints, Ints]:
    """Parse rows of the form `[label:] [number comparison] sum comparison number`.

    Return the matrix, the lower and upper bounds, the number of each row's label or UNKNOWN, and its line.
    """
    kinds, values, _, lines = tokens
    firsts, lasts = _row_extents(file, tokens)
    is_labelled = kinds[firsts] == LABEL
    heads = firsts + is_labelled
    is_range = (kinds[heads] == NUMBER) & (kinds[heads + 1] == COMPARISON) & (heads + 2 < lasts)
    range_heads = heads[is_range]
    in_sum = np.ones(len(kinds), bool)
    for frame in firsts[is_labelled], range_heads, range_heads + 1, lasts - 1, lasts:
        in_sum[frame] = False
    variables, coefficients, constants = _terms(file, tokens, in_sum, in_objective=False)

    directions, rhs, row_lines = values[lasts - 1], with_infinities(values[lasts]), lines[lasts]
    lower = np.where(directions == AT_MOST, -np.inf, rhs)
    upper = np.where(directions == AT_LEAST, np.inf, rhs)
    mixed = (values[range_heads + 1] != directions[is_range]) | (directions[is_range] == EQUAL)
    file.refuse_any(mixed, row_lines[is_range], "a range needs two <= or two >=")
    for bounds, direction in (lower, AT_MOST), (upper, AT_LEAST):
        chosen = is_range & (directions == direction)
        bounds[chosen] = with_infinities(values[heads[chosen]])
    constant = np.bincount(np.searchsorted(lasts, constants), values[constants], len(lasts))
    if constant.any():
        file.warn("constants on the left of a row are moved to the right; some solvers drop them")
    lower, upper = with_infinities(lower - constant), with_infinities(upper - constant)
    cleaning.check_bounds(file, lower, upper, row_lines)

    row_starts = np.append(0, np.searchsorted(variables, lasts)).astype(np.int32)
    matrix = sp.csr_array(
        (coefficients, values[variables].astype(np.int32), row_starts), (len(lasts), columns)
    )
    matrix.sum_duplicates()
    if (too_large := np.abs(matrix.data) >= LARGEST_ENTRY).any():
        row = np.searchsorted(matrix.indptr, too_large.argmax(), side="right") - 1
        raise file.error("the terms of one variable add up to 1e15 or more", row_lines[row])
    cleaning.drop_negligible_entries(file, matrix)
    return matrix, lower, upper, np.where(is_labelled, values[firsts], UNKNOWN).astype(int), lines[firsts]


def _row_names(file: TextFile, table: NameTable, labels: Ints, lines: Ints) -> list[str]:
    is_labelled = labels != UNKNOWN
    given = labels[is_labelled]
    if (uses := np.bincount(given)).max(initial=0) > 1:
        cause = f"duplicate row name {quoted(table.name(uses.argmax()))}"
        raise file.error(cause, lines[labels == uses.argmax()][1])
    names = table.names(given)
    if is_labelled.all():
        return names
    taken, given_names, flags = set(names), iter(names), is_labelled.tolist()
    return [next(given_names) if flag else claim(f"r{row}", taken) for row, flag in enumerate(flags)]


def _bounds(file: TextFile, tokens: Tokens, columns: int) -> tuple[Floats, Floats]:
    """Parse `[number comparison] name [comparison number]` and `name free`. The last bound given counts."""
    kinds, values = np.append(tokens.kinds, [OTHER] * 2), np.append(tokens.values, [0.0] * 2)
    at = np.flatnonzero(kinds == NAME)
    has_left = (kinds[at - 1] == COMPARISON) & (kinds[at - 2] == NUMBER)
    has_right = (kinds[at + 1] == COMPARISON) & (kinds[at + 2] == NUMBER)
    is_free = kinds[at + 1] == FREE
    mixed = has_left & has_right & ((values[at - 1] != values[at + 1]) | (values[at + 1] == EQUAL))
    well_formed = np.where(is_free, ~has_left, has_left | has_right) & ~mixed & (tokens.signs[at] >= 0)
    uses = np.zeros(len(kinds), np.int8)
    for offset, used in (
        (-2, has_left),
        (-1, has_left),
        (0, well_formed),
        (1, has_right | is_free),
        (2, has_right),
    ):
        uses[at[used] + offset] += 1
    file.refuse_any(uses[:-2] != 1, tokens.lines, "expected a bound such as x <= 4, 1 <= x <= 4 or x free")

    lower, upper = np.zeros(columns), np.full(columns, np.inf)
    given = []
    for bounds, direction, none in (lower, AT_LEAST, -np.inf), (upper, AT_MOST, np.inf):
        from_left = has_left & (values[at - 1] != direction)
        from_right = has_right & (values[at + 1] != -direction)
        given.append(
            with_infinities(np.select([from_left, from_right], [values[at - 2], values[at + 2]], none))
        )
        applies = from_left | from_right | is_free
        bounds[values[at[applies]].astype(int)] = given[-1][applies]
    cleaning.check_bounds(file, given[0], given[1], tokens.lines[at])
    return lower, upper


def _listed(file: TextFile, tokens: Tokens, columns: int) -> Mask:
    file.refuse_any((tokens.kinds != NAME) | (tokens.signs != 0), tokens.lines, "expected names of variables")
    return marks(tokens.values.astype(int), columns)
