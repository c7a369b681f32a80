"""The one path by which any block reaches a method: scaled by powers of two, and without its huge bounds.

Blocks that share links first agree on a `Standard`, through a `Survey`. A whole LP, or a shard of one, is a
block without links.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.border import NO_BORDER, Border
from pdcut_dask.blocks.variation import BOUNDS, changes_of, representative, stack, weights_of
from pdcut_dask.model.arrays import Floats, Ints, Mask, Matrix, entry_rows
from pdcut_dask.model.block import Block, Change, Linking, Variation
from pdcut_dask.model.duality import HUGE, crossed
from pdcut_dask.model.sparse import largest_in_columns, largest_in_rows
from pdcut_dask.proof.check import Vectors
from pdcut_dask.proof.rule import FEASIBILITY, Reach, row_units

_PASSES = 4
_WIDEST = 30
"""No factor exceeds two to this power."""
_FAR = 2.0**12
"""A huge bound is withheld only if it is also this many times the model's typical value."""
_FAINT = 2.0**-14
"""An entry so far below the largest of its row and of its column, as a calm hour's wind is, tells no unit."""
_DUST = 1e-8
"""A scaled value below this may be what a method has left of a zero."""
_BINS = 2 * 128
_BOUNDS, _RIGHT_SIDES, _HUGE_BOUNDS, _CURVATURES, _COSTS, _SHARED_COSTS, _GAINS = range(7)


@dataclass(frozen=True)
class Relaxation:
    """How the LP that a method solves is wider than the user's. The check knows nothing of it."""

    withholds: bool = True
    """Whether huge bounds are left out. Only points and rays can be wrong for that."""
    leeway: float = 0.0
    """The share of the check's tolerance by which each row is widened."""


@dataclass(frozen=True, eq=False)
class Standard:
    """The units that all blocks of a problem share. Each is the user's amount that counts as one."""

    links: Floats
    magnitude: float
    """Of right-hand sides and values, once the entries are near one."""
    value: float
    relaxation: Relaxation
    """It withholds only if there is a huge bound."""

    def scaled(self, linking: Linking) -> Linking:
        bounds = _scaled_bounds(linking.lower, linking.upper, 1 / self.links, self.relaxation.withholds)
        return Linking(linking.cost * self.links / self.value, *bounds)


class Survey:
    """The sizes of the numbers in some blocks. Surveys of different blocks add up."""

    def __init__(self, blocks: Sequence[Block], width: int) -> None:
        self._link_powers, self._link_entries = np.zeros((2, width))
        self._counts = np.zeros((7, _BINS))
        self.reach = Reach()
        if blocks:
            self.look_at(typical := stack([representative(block) for block in blocks]))
            weights = np.repeat([weights_of(block).max() for block in blocks], [b.columns for b in blocks])
            self.reach = Reach.of(replace(typical, cost=weights * typical.cost))

    def add(self, other: Survey) -> None:
        self._link_powers += other._link_powers
        self._link_entries += other._link_entries
        self._counts += other._counts
        self.reach |= other.reach

    def standard(self, linking: Linking, relaxation: Relaxation) -> Standard:
        """Penalties and stand-ins for infinity can be most of the numbers, and must not set the units."""
        links, counts = _two_to(self._link_powers / np.maximum(self._link_entries, 1)), self._counts.copy()
        _count_bounds(counts, _BOUNDS, linking.lower, linking.upper, 1 / links)
        counts[[_COSTS, _SHARED_COSTS]] += _histogram(linking.cost * links)
        magnitude = _typical(counts[_BOUNDS] + counts[_RIGHT_SIDES], counts[_RIGHT_SIDES])
        magnitude = magnitude or _typical(counts[_HUGE_BOUNDS]) or 1.0
        counts[_COSTS] += np.roll(counts[_CURVATURES], int(np.log2(magnitude)))  # Their slopes at that size.
        value = magnitude * (_typical(*counts[_COSTS:]) or 1 / magnitude)
        far = counts[_HUGE_BOUNDS, _bins(np.array([_FAR * magnitude]))[0] - 1 :].any()
        withholds = relaxation.withholds and bool(far)
        return Standard(links * magnitude, magnitude, value, Relaxation(withholds, relaxation.leeway))

    def look_at(self, block: Block, border: Border = NO_BORDER) -> tuple[Floats, Floats]:
        """Take in a plain block, and return the factors of its rows and columns."""
        rows, columns, links = equilibrate(block, border=border)
        entries = np.bincount(block.B.indices, minlength=len(links))
        self._link_powers[block.links], self._link_entries[block.links] = entries * np.log2(links), entries
        in_rows, in_columns = _entries(block, border)
        in_rows[border.rows.foreign] = in_columns[border.columns.foreign] = 0
        used = in_rows > 0
        per_entry = 1 / in_rows[used]
        _count_bounds(
            self._counts, _RIGHT_SIDES, block.row_lower[used], block.row_upper[used], rows[used], per_entry
        )
        used = in_columns > 0
        _count_bounds(self._counts, _BOUNDS, block.col_lower[used], block.col_upper[used], 1 / columns[used])
        self._counts[_COSTS] = _histogram((block.cost * columns)[used])
        if block.quadratic is not None:
            self._counts[_CURVATURES] = _histogram((block.quadratic * columns**2)[used])
        self._counts[_SHARED_COSTS] = _histogram((block.cost * columns)[in_columns > 1])
        self._counts[_GAINS] = _histogram(
            (block.cost * columns)[used & (block.cost < 0) & (block.col_lower >= 0)]
        )
        self._counts = border.communicator.sum(self._counts.ravel()).reshape(-1, _BINS)
        return rows, columns


class Scaling:
    """A block of a minimisation, with its entries, costs and right-hand sides brought near one.

    A column's value is `columns` times its scaled one, and a scaled row is `rows` times the user's.
    """

    def __init__(
        self,
        block: Block,
        standard: Standard,
        factors: tuple[Floats, Floats] | None = None,
        border: Border = NO_BORDER,
    ) -> None:
        links = standard.links[block.links] / standard.magnitude
        rows, columns = factors or equilibrate(representative(block), links)[:2]
        self.standard, (in_rows, in_columns) = standard, _entries(block, border)
        self.rows = np.where(in_rows > 0, rows / standard.magnitude, 1.0)
        self.columns = np.where(in_columns > 0, columns * standard.magnitude, 1.0)
        self.block = self._apply(block, in_rows, border)

    @classmethod
    def of_whole(cls, block: Block, relaxation: Relaxation, border: Border = NO_BORDER) -> Scaling:
        """Scale a block without links, which sets its own standard."""
        factors = (survey := Survey([], 0)).look_at(representative(block), border)
        return cls(block, survey.standard(Linking.free(0), relaxation), factors, border)

    def invert(self, scaled: Vectors, drops_dust: bool = False) -> Vectors:
        if drops_dust and scaled.col_value is not None:
            scaled = replace(
                scaled, col_value=np.where(np.abs(scaled.col_value) < _DUST, 0.0, scaled.col_value)
            )
        rows, columns = self.rows * self.standard.value, self.columns
        pairs = zip(vars(scaled).values(), (columns, rows, rows, columns), strict=True)
        return Vectors(*(None if v is None else (v.reshape(-1, len(f) or 1) * f).ravel() for v, f in pairs))

    def _apply(self, block: Block, in_rows: Ints, border: Border) -> Block:
        rows, columns, standard, typical = self.rows, self.columns, self.standard, representative(block)
        withholds, leeway = astuple(standard.relaxation)
        factors = {
            "cost": columns / standard.value,
            "A": rows[entry_rows(block.A)] * columns[block.A.indices],
            "B": rows[entry_rows(block.B)] * standard.links[block.links[block.B.indices]],
        }
        arrays: dict[str, Any] = {"cost": block.cost * factors["cost"]}
        arrays["quadratic"] = None if block.quadratic is None else block.quadratic * factors["cost"] * columns
        for name in "AB":
            matrix = getattr(block, name)
            arrays[name] = sp.csr_array(
                (matrix.data * factors[name], matrix.indices, matrix.indptr), matrix.shape
            )
        for axis, factor, entries in (("row", rows, np.maximum(in_rows, 1)), ("col", 1 / columns, 1)):
            names = f"{axis}_lower", f"{axis}_upper"
            lower, upper = (getattr(typical, name) for name in names)
            arrays.update(zip(names, _scaled_bounds(lower, upper, factor, withholds, entries), strict=True))
            factors.update(dict.fromkeys(names, factor))
        shifts = {}
        if leeway:
            room = leeway * FEASIBILITY * row_units(typical) * rows
            border.rows.max(room)
            shifts = {"row_lower": -room, "row_upper": room}
            arrays.update({name: arrays[name] + shift for name, shift in shifts.items()})
        changes = {}
        for name, change in changes_of(block).items():
            kept = slice(None) if name in ("cost", "A", "B") else np.isfinite(arrays[name][change.places])
            if len(places := change.places[kept]):
                values = change.values[:, kept] * factors[name][places]
                changes[name] = Change(places, values + shifts[name][places] if name in shifts else values)
                if name in BOUNDS:
                    arrays[name][places] = changes[name].values[0]
        return replace(
            block, variation=block.variation and Variation(block.variation.weights, changes), **arrays
        )


def equilibrate(
    block: Block, links: Floats | None = None, faint: float = _FAINT, border: Border = NO_BORDER
) -> tuple[Floats, Floats, Floats]:
    """Return factors for the rows, columns and links that bring each one's geometric mean near one."""
    matrix: Matrix = abs(sp.hstack([block.A, block.B], format="csr") if len(block.links) else block.A)
    rows, columns, sizes, width = entry_rows(matrix), matrix.indices, matrix.data, matrix.shape[1]
    counted = sizes > faint * np.minimum(largest_in_rows(matrix)[rows], largest_in_columns(matrix)[columns])
    if not counted.all():
        rows, columns, sizes = rows[counted], columns[counted], sizes[counted]
    sizes, col_power = np.log2(sizes), np.zeros(width)
    in_rows, in_columns = np.bincount(rows, minlength=block.rows), np.bincount(columns, minlength=width)
    border.rows.sum(in_rows)
    border.columns.sum(in_columns)
    in_rows, in_columns = in_rows.clip(1), in_columns.clip(1)
    for _ in range(_PASSES):
        if links is not None:
            col_power[block.columns :] = np.log2(links)
        row_power = -np.bincount(rows, sizes + col_power[columns], block.rows) / in_rows
        border.rows.sum(row_power)
        col_power = -np.bincount(columns, sizes + row_power[rows], width) / in_columns
        border.columns.sum(col_power)
    return _two_to(row_power), _two_to(col_power[: block.columns]), _two_to(col_power[block.columns :])


def version1_factors(block: Block) -> tuple[Floats, Floats, float]:
    """Return the `rows`, `columns` and `value` of a whole LP, as checkpoints of version 1 assume them."""

    def typical(*vectors: Floats) -> float:
        sizes = np.abs(np.concatenate(vectors))
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        return float(_two_to(np.log2(np.quantile(sizes, 0.25)))) if len(sizes) else 1.0

    rows, columns, _ = equilibrate(block, faint=0.0)
    in_rows, in_columns = (entries > 0 for entries in _entries(block))
    magnitude = typical(
        *((bounds * rows)[in_rows] for bounds in (block.row_lower, block.row_upper)),
        *((bounds / columns)[in_columns] for bounds in (block.col_lower, block.col_upper)),
    )
    rows[in_rows] /= magnitude
    columns[in_columns] *= magnitude
    return rows, columns, typical((block.cost * columns)[in_columns])


def _scaled_bounds(
    lower: Floats, upper: Floats, factor: Floats, withhold: bool, entries: Ints | int = 1
) -> tuple[Floats, Floats]:
    low, high = np.where(crossed(lower, upper), lower, np.minimum(lower, upper)) * factor, upper * factor
    if withhold:
        low[_huge(-lower, -upper) & (-low >= _FAR * entries)] = -np.inf
        high[_huge(upper, lower) & (high >= _FAR * entries)] = np.inf
    return low, high


def _huge(upper: Floats, lower: Floats) -> Mask:
    """Mark the upper bounds that may stand for infinity: a value fixed at 1e10 does not."""
    return (upper >= HUGE) & (upper < np.inf) & (lower < upper / _FAR)


def _count_bounds(
    counts: Floats, kind: int, lower: Floats, upper: Floats, factor: Floats, per_entry: Floats | float = 1.0
) -> None:
    for one, other in ((upper, lower), (-lower, -upper)):
        huge = _huge(one, other)
        counts[kind] += _histogram((one * factor)[~huge])
        counts[_HUGE_BOUNDS] += _histogram((one * factor * per_entry)[huge])


def _entries(block: Block, border: Border = NO_BORDER) -> tuple[Ints, Ints]:
    border.rows.sum(in_rows := np.diff(block.A.indptr) + np.diff(block.B.indptr))
    border.columns.sum(in_columns := np.bincount(block.A.indices, None, block.columns))
    return in_rows, in_columns


def _histogram(values: Floats) -> Ints:
    return np.bincount(_bins(np.abs(values[(values != 0) & np.isfinite(values)])), minlength=_BINS)


def _bins(sizes: Floats) -> Ints:
    return np.clip(np.round(np.log2(sizes)) + _BINS // 2, 0, _BINS - 1).astype(int)


def _typical(*histograms: Floats) -> float:
    """Return the least of their lower quartiles, or 0 if all are empty.

    Tolerances are absolute, so small numbers suffer from scaling down more than large ones gain.
    """
    bins = [np.searchsorted(np.cumsum(counts), counts.sum() / 4) for counts in histograms if counts.any()]
    return float(_two_to(np.array(min(bins) - _BINS // 2))) if bins else 0.0


def _two_to(powers: Floats) -> Floats:
    return np.exp2(np.clip(np.round(powers), -_WIDEST, _WIDEST))
