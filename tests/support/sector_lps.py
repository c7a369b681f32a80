"""Energy LPs whose rows depend on each other, as those of sector-coupled networks do."""

import numpy as np
import scipy.sparse as sp

import pdcut_dask as pdc

INF = np.inf


def fixed_profile(seed, hours=150, way="bounds"):
    """Wind, gas and shedding serve a load, and two kinds of car must follow one driving profile.

    The `way` ties each car to its capacity: by two "bounds", by an "equation", or by two bounds that are
    "hidden" behind a further column, so that no two rows are parallel.
    """
    rng, size = np.random.default_rng(seed), 10.0 ** (1 + seed % 4)
    wind, driving = rng.uniform(0, 1, hours).round(3), 0.55 + 0.45 * np.sin(0.7 * np.arange(hours) + seed)
    eye, load = sp.eye_array(hours), size * rng.uniform(0.7, 1.2, hours)
    capacities = {"Wind": 1e5, "Gas": 5e4, "Ev": 3e5, "Ice": 5e4, "Oil": 0.0}
    hourly = {"wind": 0.0, "gas": 90.0, "shed": 1e5, "ev": 0.0, "ice": 50.0, "spare": 0.0}

    def column(values):
        return sp.csr_array(np.broadcast_to(values, hours)[:, None])

    rows = [
        ({"wind": eye, "Wind": column(-wind)}, -INF, 0),
        ({"gas": eye, "Gas": column(-1.0)}, -INF, 0),
        ({"ice": eye, "Oil": column(-1.0)}, -INF, 0),
        ({"shed": eye}, -INF, 1e9),
        ({"wind": eye, "gas": eye, "shed": eye, "ev": -eye}, load, load),
        ({"ev": 0.9 * eye, "ice": 0.3 * eye}, 2 * size * driving, 2 * size * driving),
    ]
    for car in ("ev", "ice"):
        tie = {car: eye, car.title(): column(-driving)}
        below = tie | {"spare": -eye} if way == "hidden" else tie
        rows += [(tie, 0, 0)] if way == "equation" else [(tie, -INF, 0), (below, 0, INF)]
        rows += [({"spare": eye, "shed": -eye}, -5, INF), ({"spare": eye, "gas": eye}, 0.1, INF)] * (
            car == "ev"
        )
    matrix = sp.block_array([[row.get(name) for name in (*capacities, *hourly)] for row, *_ in rows])
    lower, upper = (np.concatenate([np.broadcast_to(row[side], hours) for row in rows]) for side in (1, 2))
    cost = np.r_[list(capacities.values()), np.repeat(list(hourly.values()), hours) * 8760 / hours]
    return pdc.Problem.from_lp(cost, matrix, lower, upper)
