"""Time whole processes on models with integer variables, against HiGHS's MIP solver at the same gap.

    python examples/benchmarks/integer.py CORPUS [--peer-python PYTHON] [--only PART ...]

PYTHON runs the peers, and needs highspy and pyscipopt. A peer is cut off at a multiple of our time.
"""

import argparse
import runpy
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import pdcut, peer

import pdcut_dask as pdc
from pdcut_dask import families
from pdcut_dask.families.location import CUSTOMERS, SITES
from pdcut_dask.files.writing import write_dec, write_mps
from pdcut_dask.modellers.linopy_model import LinopyModel

CASES = ["10-30-L-01", "10-20-H-02", "10-30-H-01", "30-10-L-01"]


def race(name: str, model: Path, dec: Path, python: str, multiple: float, *flags: str) -> tuple[float, float]:
    seconds, answer = pdcut(str(model), "--dec", str(dec), *flags)
    theirs, entry = peer(python, str(model), "mip", multiple * seconds, answer["objective"])
    ratio = f"{'> ' * ('>' in entry)}{theirs / seconds:.2f}"
    print(f"| {name} | {answer['method']} | {seconds:.1f} | {entry} | {ratio} |", flush=True)
    return seconds, answer["objective"]


def saved(problem: pdc.Problem, folder: Path) -> tuple[Path, Path]:
    write_mps(problem.lp, folder / "model.mps")
    write_dec(problem, folder / "model.dec")
    return folder / "model.mps", folder / "model.dec"


def depots_as_smps(problem: pdc.Problem, core: Path) -> None:
    """The first scenario is the core, after a first-stage row that cannot bind: SCIP needs one."""
    lp, count = problem.lp, len(problem.block_names)
    rows, columns = SITES + CUSTOMERS, SITES + (SITES + 1) * CUSTOMERS
    is_link = np.arange(columns) < SITES
    first = pdc.Problem.from_lp(
        lp.cost[:columns] * np.where(is_link, 1, count),
        np.vstack([is_link, lp.matrix[:rows, :columns].toarray()]),
        np.r_[-np.inf, lp.row_lower[:rows]],
        np.r_[SITES, lp.row_upper[:rows]],
        col_upper=lp.col_upper[:columns],
        integer=is_link,
    )
    write_mps(first.lp, core)
    core.with_suffix(".tim").write_text(f"TIME t\nPERIODS\n c0 r0 FIRST\n c{SITES} r1 SECOND\nENDATA\n")
    lines = ["STOCH t", "SCENARIOS DISCRETE"]
    for scenario, sides in enumerate(lp.row_upper.reshape(count, rows)):
        lines.append(f" SC s{scenario} ROOT {1 / count} SECOND")
        lines += [f"    rhs r{1 + row} {sides[row]}" for row in range(SITES, rows)]
    core.with_suffix(".sto").write_text("\n".join([*lines, "ENDATA", ""]))


def depots(folder: Path, corpus: Path, python: str) -> None:
    problem = families.depots(400)
    seconds, objective = race("depots, 400 scenarios", *saved(problem, folder), python, 52)
    depots_as_smps(problem, core := folder / "depots.cor")
    print("SCIP's Benders:", peer(python, str(core), "scip", 30 * seconds, objective)[1], flush=True)


def crossing(folder: Path, corpus: Path, python: str) -> None:
    for size in (10, 30, 100):
        race(
            f"depots, {size} scenarios",
            *saved(families.depots(size), folder),
            python,
            20,
            "--method",
            "benders",
        )


def networks(folder: Path, corpus: Path, python: str) -> None:
    import pypsa

    year = runpy.run_path(str(Path(__file__).parents[1] / "pypsa_expansion.py"))["network"](365)
    year.generators["p_nom_mod"], year.storage_units["p_nom_mod"], year.links["p_nom_mod"] = (
        [15.0, 10.0, 40.0],
        20.0,
        50.0,
    )
    real = pypsa.Network(corpus / "energy" / "pypsa" / "model-energy" / "model-energy.nc")
    for table in real.generators, real.storage_units, real.links:
        table["p_nom_mod"] = 1e3 * table.p_nom_extendable
    real.stores["e_nom_mod"] = 1e5
    for name, network in ("two buses, 8,760 hours", year), ("model-energy", real):
        model = network.optimize.create_model(include_objective_constant=False)
        race(name, *saved(LinopyModel(model).problem(None, None), folder), python, 20)


def public(folder: Path, corpus: Path, python: str) -> None:
    models = [corpus / "integer" / f"netdes-{name}.mps.gz" for name in CASES]
    for model in corpus / "dec" / "cap41" / "cap41.lp", *models:
        name = model.name.partition(".")[0]
        race(name, model, dec := model.with_name(f"{name}.dec"), python, 10)
        print(f"with benders: {pdcut(str(model), '--dec', str(dec), '--method', 'benders')[0]:.1f}")


def main() -> None:
    parts = {part.__name__: part for part in (depots, crossing, networks, public)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the folder that holds integer/, dec/ and energy/")
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    print("| problem | method | pdcut | HiGHS | ratio |")
    for name in args.only:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder), args.corpus, args.peer_python)


if __name__ == "__main__":
    main()
