"""Independent samples of a stochastic program, from its SMPS files or its Pyomo creator."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pdcut_dask.files.reading import read
from pdcut_dask.model.errors import InputError
from pdcut_dask.model.problem import Problem
from pdcut_dask.modellers.pyomo_scenarios import from_pyomo
from pdcut_dask.modellers.scenario_names import flaw_of, names_and_numbers

_NUMBERS = 10**9
"""A creator may add to its scenario's number, and NumPy's older generators take no seed from 2³² on."""


def sampler(
    source: Any,
    size: int,
    relax: bool,
    names: Any,
    first_stage: Sequence[str] | None,
    keywords: Mapping[str, Any] | None,
) -> Callable[[int], Problem]:
    """Return a function of a seed."""
    if not callable(source):
        if any(given is not None for given in (names, first_stage, keywords)):
            raise InputError("names, first_stage and creator_kwargs apply to a Pyomo creator, not to a file")
        return lambda seed: read(source, sample=size, seed=seed, relax=relax)
    if relax:
        raise InputError("relax applies to a file; relax a Pyomo model in its creator")
    name_of, count, chances = "scen{}".format if names is None else names, _NUMBERS, None
    if not callable(name_of):
        listed, numbers = names_and_numbers(names)
        name_of, count = listed.__getitem__, len(listed)
        chances = (
            _chances(source, listed, first_stage, keywords) if not numbers or flaw_of(numbers) else numbers
        )

    def draw(seed: int) -> Problem:
        shares = None if chances is None else np.divide(chances, np.sum(chances))
        times = Counter(map(name_of, np.random.default_rng(seed).choice(count, size, p=shares).tolist()))
        drawn = {name: each / size for name, each in times.items()}
        return from_pyomo(source, drawn, first_stage, dict(keywords or {}), is_sample=True)

    return draw


def _chances(
    creator: Callable[..., Any], names: Sequence[Any], first_stage: Any, keywords: Mapping[str, Any] | None
) -> list[float] | None:
    """Return the models' own probabilities. Only if the first has one must all be built for that."""
    from pdcut_dask.modellers.pyomo_blocks import Reader

    reader = Reader(
        creator, dict(keywords or {}), names, [first_stage] if isinstance(first_stage, str) else first_stage
    )
    if reader.model(0).probability is None:
        return None
    return [reader.model(index).probability or 0.0 for index in range(len(names))]
