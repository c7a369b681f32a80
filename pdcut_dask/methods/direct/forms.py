"""The forms and the settings in which HiGHS's MIP solver gets a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pdcut_dask.blocks.scaling import Relaxation, Scaling
from pdcut_dask.model.block import whole_block
from pdcut_dask.model.duality import HUGE
from pdcut_dask.model.lp import LP
from pdcut_dask.proof.integers import whole_bounds

Settings = Mapping[str, Any]

_USUAL, _TIGHT = {"mip_feasibility_tolerance": 1e-6}, {"mip_feasibility_tolerance": 1e-9}
_WIDEST_RANGE, _BIG_M = 1e7, 1e6
"""Of the entries or the costs of a tidy model; and an integer column's entry, once all else is near one."""


class SearchForm:
    """The model as HiGHS sees it: a minimisation, in which the integer columns keep their units."""

    def __init__(self, lp: LP, scaling: Scaling | None = None) -> None:
        """The scaling is that of the minimisation."""
        own, self.columns, self.value = lp.minimisation(), np.ones(lp.columns), 1.0
        self.withholds = bool(scaling and scaling.standard.relaxation.withholds)
        if scaling:
            own = scaling.block.own_lp()
            self.columns = scaling.columns.copy()
            self.value = scaling.standard.value
            back = np.ones(lp.columns)
            back[lp.integers], self.columns[lp.integers] = scaling.columns[lp.integers], 1.0
            matrix = sp.csr_array(own.matrix @ sp.diags_array(1 / back))
            own = LP(own.cost / back, matrix, *own.bounds[:2], own.col_lower * back, own.col_upper * back)
        lower, upper, integers = own.col_lower.copy(), own.col_upper.copy(), lp.integers
        lower[integers], upper[integers] = whole_bounds(lower[integers], upper[integers])
        self.value *= lp.sense
        self.lp = replace(
            own, col_lower=lower, col_upper=upper, offset=lp.offset / self.value, integer=lp.integer
        )


def forms_to_try(lp: LP, relaxation: Relaxation) -> Iterator[tuple[SearchForm, Settings]]:
    """HiGHS's bound has to be believed, and on wild numbers it can be false. Those it gets scaled.

    No scaling removes a big M, with which its presolve can lose the optimum.
    """
    if is_tidy := _is_tidy(lp):
        yield SearchForm(lp), _USUAL
    form = SearchForm(lp, Scaling.of_whole(whole_block(lp.minimisation()), relaxation))
    if np.abs(form.lp.matrix[:, lp.integers].data).max(initial=0) >= _BIG_M:
        yield form, {**_TIGHT, "presolve": "off"}
    else:
        yield from ((form, settings) for settings in ([_TIGHT] if is_tidy else [_USUAL, _TIGHT]))


def _is_tidy(lp: LP) -> bool:
    bounds = np.abs(np.concatenate(lp.bounds))
    sizes = [np.abs(values[values != 0]) for values in (lp.matrix.data, lp.cost)]
    is_narrow = all(each.max(initial=1) <= _WIDEST_RANGE * each.min(initial=1) for each in sizes)
    return is_narrow and not (np.isfinite(bounds) & (bounds >= HUGE)).any()
