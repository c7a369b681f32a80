"""Time `solve_linopy` on real PyPSA networks, against HiGHS on the same LP.

    python examples/benchmarks/networks.py CORPUS [--peer-python PYTHON] [--only PART ...]

PYTHON runs the peers. With `highspy[extras]` installed, those include HiPO. Building the linopy model
counts for neither side. The kernels must have been compiled by an earlier run.
"""

import argparse
import json
import logging
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from harness import HIGHS_SOLVERS

import pdcut_dask as pdc
from pdcut_dask.modellers.linopy_model import LinopyModel

MULTIPLES = {"belgium-week": 10, "hydrogen": 10, "kenya": 20, "dispatch": 10, "france-week": 3, "nigeria": 10}
"""The multiple of our time at which a peer is cut off."""


def model_of(corpus: Path, name: str, share: float = 1.0) -> object:
    import pypsa

    network = pypsa.Network(corpus / "networks" / f"{name}.nc")
    if name == "dispatch":
        buses = network.buses.index[network.buses.carrier == "AC"]
        network.add("Generator", buses + " shedding", bus=buses, p_nom=1e6, marginal_cost=1e4)
    snapshots = network.snapshots[: int(share * len(network.snapshots))]
    network.snapshot_weightings[["objective", "generators"]] /= share
    return network.optimize.create_model(snapshots, include_objective_constant=False)


def measure(corpus: Path, name: str, share: float, options: dict) -> dict:
    """Solve once, and watch this process's memory meanwhile. The embedded workers are its threads."""
    model, process, done = model_of(corpus, name, share), psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.1):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    result = pdc.solve_linopy(model, **options)
    done.set()
    assert result.status == "optimal", result
    seconds, busy = result.history.seconds.values, result.history.block_seconds.values
    steps = float(np.median(np.diff(seconds))) * result.iterations
    return {
        **result.summary(),
        "steps": steps,
        "busy": float(np.median(busy.sum(axis=1))) * result.iterations,
        "gigabytes": (max(sizes) - sizes[0]) / 1e9,
    }


def in_new_process(corpus: Path, name: str, share: float = 1.0, **options: object) -> dict:
    command = [sys.executable, __file__, str(corpus), "--measure", json.dumps([name, share, options])]
    return json.loads(subprocess.check_output(command))


def peer(python: str, arrays: str, solver: str, seconds: float, expected: float) -> str:
    command = [python, str(Path(__file__).with_name("peers.py")), arrays, solver]
    started = time.perf_counter()
    try:
        objective = float(subprocess.check_output(command, timeout=seconds).split()[-1])
    except subprocess.TimeoutExpired:
        return f"> {seconds:.0f}"
    except subprocess.CalledProcessError:
        return "failed"
    return f"{time.perf_counter() - started:.1f}" + " (wrong)" * (abs(objective / expected - 1) > 1e-5)


def speed(corpus: Path, name: str, python: str, solvers: list[str]) -> None:
    ours, lp = in_new_process(corpus, name), LinopyModel(model_of(corpus, name)).lp
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        matrix, limit = lp.matrix.tocsc(), MULTIPLES[name] * ours["seconds"]
        np.savez(file.name, lp.cost, *lp.bounds, matrix.indptr, matrix.indices, matrix.data)
        peers = [f"{s} {peer(python, file.name, s, limit, ours['objective'])}" for s in solvers]
    serial = ours["seconds"] - ours["steps"]
    print(
        f"{name}: {lp.rows:,} rows, {ours['iterations']} iterations by {ours['method']}, "
        f"{ours['seconds']:.1f} s; "
        f"{', '.join(peers)}; outside the iterations {serial:.1f} s, in them {ours['steps']:.1f} s, "
        f"the parts' work summed {ours['busy']:.1f} s; {ours['gigabytes']:.2f} GB added",
        flush=True,
    )


def workers(corpus: Path) -> None:
    for name in ("france-week", "nigeria"):
        one, two = (in_new_process(corpus, name, workers=count) for count in (1, 2))
        per_step = one["steps"] / one["iterations"] / (two["steps"] / two["iterations"])
        print(
            f"{name}: one worker {one['seconds']:.1f} s, two {two['seconds']:.1f} s, "
            f"{one['seconds'] / two['seconds']:.2f} times as fast; an iteration {per_step:.2f} times",
            flush=True,
        )


def snapshots(corpus: Path) -> None:
    for name in ("kenya", "dispatch", "nigeria"):
        quarter, whole = (in_new_process(corpus, name, share)["seconds"] for share in (0.25, 1.0))
        print(
            f"{name}: a quarter {quarter:.1f} s, all snapshots {whole:.1f} s, {whole / quarter:.1f} times",
            flush=True,
        )


def crossover(corpus: Path) -> None:
    for name in ("belgium-week", "hydrogen", "kenya"):
        runs = (in_new_process(corpus, name, method="barrier", crossover=way) for way in (False, None, True))
        print(
            f"{name}: interior, cleaned and at a vertex",
            *(f"{run['seconds']:.1f} s" for run in runs),
            flush=True,
        )


def start(corpus: Path) -> None:
    import pypsa

    def solved(tables: list[str], factors: Callable, earlier: pdc.Result | None) -> pdc.Result:
        n, rng = pypsa.Network(corpus / "networks" / "kenya.nc"), np.random.default_rng(1)
        for table in (n.generators, n.storage_units, n.stores, n.links, n.lines):
            for name in table.columns.intersection(tables):
                table[name] *= factors(rng, len(table))
        if "p_set" in tables:
            n.loads_t.p_set *= factors(rng, n.loads_t.p_set.shape)
        model = n.optimize.create_model(include_objective_constant=False)
        result = pdc.solve_linopy(model, method="barrier", start=earlier)
        assert result.status == "optimal", result
        return result

    changes = {
        "all up by 5 %": lambda rng, size: 1.05,
        "each by up to 5 %": lambda rng, size: rng.uniform(0.95, 1.05, size),
        "each up or down by 5 %": lambda rng, size: rng.choice([0.95, 1.05], size),
    }
    first = solved([], None, None)
    for what in (["p_set"], ["capital_cost", "marginal_cost"]):
        for how, factors in changes.items():
            cold, warm = (solved(what, factors, earlier).iterations for earlier in (None, first))
            print(f"kenya, {' and '.join(what)} {how}: {cold} iterations, {warm} with start", flush=True)
    useless = replace(first, col_value=first.col_value[::-1], row_dual=first.row_dual[::-1])
    print(
        f"kenya: {first.iterations} iterations, {solved([], None, useless).iterations} with a useless start"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds networks/")
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--solvers", nargs="*", choices=HIGHS_SOLVERS, default=HIGHS_SOLVERS)
    everything = [*MULTIPLES, "workers", "snapshots", "start", "crossover"]
    parser.add_argument("--only", nargs="+", choices=everything, default=everything)
    parser.add_argument("--measure", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    if args.measure:
        print(json.dumps(measure(args.corpus, *args.measure)))
        return
    for part in args.only:
        if part in MULTIPLES:
            speed(args.corpus, part, args.peer_python, args.solvers)
        else:
            {"workers": workers, "snapshots": snapshots, "start": start, "crossover": crossover}[part](
                args.corpus
            )


if __name__ == "__main__":
    main()
