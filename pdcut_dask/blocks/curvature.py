"""Which problems with quadratic terms are taken, and by which methods."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate

from pdcut_dask.blocks.shape import Shape
from pdcut_dask.model.errors import RELAX_HINT, InputError
from pdcut_dask.model.lp import not_convex
from pdcut_dask.model.options import Options


def require_method_for_curvature(shape: Shape, options: Options) -> None:
    if not shape.is_curved:
        return
    (name, _), *_ = terms = list(_least_terms(shape))
    for each, term in terms:
        if term < 0:
            raise not_convex(each, shape.problem.lp.maximize)
    cause = f"the variable {name!r} has a quadratic term"
    if shape.has_integers:
        raise InputError(f"{cause}, and no method takes those together with integer variables; {RELAX_HINT}")
    if options.method in ("pdcut", "benders"):
        raise InputError(f"the method {options.method} solves LPs only, but {cause}; use barrier or direct")
    if options.about_cuts:
        raise InputError(f"the option {options.about_cuts[0]} asks for cuts, which need an LP, but {cause}")


def _least_terms(shape: Shape) -> Iterator[tuple[str, float]]:
    """Yield the name and the size of the least term of the minimisation, for each part that has any."""
    lp = shape.problem.lp
    parts = [(lp.quadratic, lp.col_names, "")]
    firsts = zip(shape.sketches, accumulate((s.count for s in shape.sketches), initial=0), strict=False)
    parts += [(s.quadratic, s.col_names, f"@{shape.problem.block_names[at]}") for s, at in firsts]
    for quadratic, names, suffix in parts:
        if quadratic is not None and len(curved := quadratic.nonzero()[0]):
            at = int(curved[(lp.sense * quadratic[curved]).argmin()])
            yield (f"c{at}" if names is None else names[at]) + suffix, lp.sense * quadratic[at]
