"""The `pdcut` command. Heavy imports wait until the arguments are known to be good."""

from __future__ import annotations

import argparse
import gc
import json
import math
import os
import re
import shlex
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict, fields, replace
from typing import TYPE_CHECKING, NoReturn

from pdcut_dask import __version__
from pdcut_dask.model.errors import InputError, Stopped
from pdcut_dask.model.options import CUTS, METHODS, NORMS, SCHEMES, Options

if TYPE_CHECKING:
    from pdcut_dask.model.problem import Problem

PROVED, UNPROVED, BAD_INPUT = 0, 1, 2
FAMILIES = ("depots", "expansion", "obstacle", "portfolio", "two_stage")
"""The functions of `pdcut_dask.families`, named here because importing them loads NumPy."""
_SMALL_FILE_BYTES = 2**25
"""About the size, uncompressed, below which `auto` wants no worker processes for a whole LP."""
_FOR_LACK_OF_MEMORY = re.compile(
    "Cannot allocate memory|can't start new thread|failed to map segment|bad_alloc"
)
_WITH_LESS_MEMORY = "use a larger machine, a cluster, a smaller --sample, or --method benders --no-vectors"


def main(arguments: Sequence[str] | None = None) -> int:
    if not (arguments := sys.argv[1:] if arguments is None else arguments):
        parser().print_help(sys.stderr)
    args = parser().parse_args(arguments)
    try:
        return args.command(args)
    except InputError as error:
        print(f"pdcut: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pdcut: interrupted", file=sys.stderr)
        return UNPROVED
    except (MemoryError, OSError, RuntimeError, ImportError) as error:
        if not (isinstance(error, MemoryError) or _FOR_LACK_OF_MEMORY.search(str(error))):
            raise
        cause = f" ({' '.join(str(error).split())[:200]})" * bool(str(error))
        print(f"pdcut: error: there is not enough memory{cause}; {_WITH_LESS_MEMORY}", file=sys.stderr)
        return BAD_INPUT


def run() -> NoReturn:
    """Be the `pdcut` process."""
    code = main()
    gc.freeze()  # Or Python would delay the exit to collect every object.
    sys.exit(code)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="pdcut", description="Solve block-structured linear programs by decomposition on Dask."
    )
    top.add_argument("--version", action="version", version=f"pdcut {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[..., int], summary: str, description: str) -> argparse.ArgumentParser:
        name = command.__name__.lstrip("_")
        added = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        added.set_defaults(command=command)
        return added

    solve = add(_solve, "solve an LP and check the answer", "Solve an LP and check the answer.")
    solve.epilog = "The exit code is 0 for a proved status, 1 for an unproved one, and 2 for bad input."
    _add_model_arguments(solve)
    how = solve.add_argument_group("method").add_argument
    how(
        "--method", choices=("auto", *METHODS), default="auto", help="default: auto, which says what it chose"
    )
    how("--cuts", choices=CUTS, default="exact", help="eps stops block solves early (default: exact)")
    how("--measure-eps", action="store_true", help="finish those solves too, to record their true ε")
    how("--feasibility", choices=NORMS, default="l1", help="the norm of feasibility cuts (default: l1)")
    how("--scheme", choices=SCHEMES, default="fast", help="plain is the paper's own (default: fast)")
    how("--tol", type=float, default=1e-6, metavar="T", help="relative gap for `optimal` (default: 1e-6)")
    how(
        "--crossover",
        action=argparse.BooleanOptionalAction,
        help="end at a vertex, or stay interior (default: clean the answer if that is cheap)",
    )
    how("--time-limit", type=float, metavar="S", help="stop after S seconds")
    how("--max-iterations", type=int, metavar="K", help="stop after K iterations")
    how("--start", metavar="FILE.nc", help="begin at the point of a result of the same shape")
    where = solve.add_argument_group("cluster").add_mutually_exclusive_group().add_argument
    where("--workers", type=int, metavar="N", help="workers to start; 0 for none (default: one per core)")
    where("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    saving = solve.add_argument_group("checkpoint").add_argument
    saving("--checkpoint", metavar="FILE", help="save the run to FILE as it goes, and when it stops")
    saving("--resume", action="store_true", help="go on from the checkpoint")
    saving("--checkpoint-interval", type=float, default=30.0, metavar="S", help="default: 30 seconds")
    output = solve.add_argument_group("output").add_argument
    output("--out", metavar="FILE.nc", help="save the solution and the history as netCDF")
    output("--csv", metavar="FILE.csv", help="save the solution as a table")
    output("--no-vectors", dest="vectors", action="store_false", help="keep only x and the blocks' costs")
    output("--json", action="store_true", help="print the summary as one JSON object")
    output("--quiet", action="store_true", help="print no progress")
    inspect = add(
        _inspect,
        "show an LP's sizes, blocks and coefficient ranges",
        "Show an LP's sizes, blocks and coefficient ranges, and what auto would choose.",
    )
    _add_model_arguments(inspect)
    output = inspect.add_argument_group("output").add_argument
    output("--write-dec", metavar="FILE", help="save the blocks as a .dec file, for --dec")
    output("--plot", metavar="FILE.html", help="draw the reordered matrix as a page that works offline")
    report = add(
        _report,
        "turn a saved result into one HTML page",
        "Write the plots and the summary of a result as one HTML file that works offline.",
    )
    report.add_argument("result", metavar="FILE.nc", help="a file written by `pdcut solve --out`")
    report.add_argument("--out", metavar="FILE.html", help="the page (default: beside FILE.nc)")
    generate = add(
        _generate,
        "write an example problem and its blocks",
        "Write an example problem as an MPS file, and its blocks as a .dec file beside it.",
    )
    what = generate.add_argument
    what("family", choices=FAMILIES, metavar="FAMILY", help="one of %(choices)s")
    what("--size", type=int, metavar="N", help="the family's size parameter (default: a small one)")
    what("--hours", type=int, metavar="H", help="the hours of expansion, whose size is nodes (default: 8760)")
    what("--seed", type=int, default=0, metavar="S", help="the seed of the random data (default: 0)")
    what("--out", metavar="FILE", help="the MPS file, gzipped if it ends in .gz (default: FAMILY-N.mps)")
    return top


def _add_model_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", metavar="MODEL", help="an MPS, QPS, LP or SMPS file, plain or gzipped")
    group = command.add_argument_group("model")
    blocks = group.add_mutually_exclusive_group().add_argument
    blocks("--dec", metavar="FILE", help="a .dec file that gives the blocks")
    blocks("--blocks", type=int, metavar="N", help="cut the LP into N blocks")
    group.add_argument("--sample", type=int, metavar="N", help="take a sample of N SMPS scenarios")
    group.add_argument("--seed", type=int, metavar="S", help="the seed of that sample (default: 0)")
    group.add_argument("--relax", action="store_true", help="treat integer variables as continuous")


def _solve(args: argparse.Namespace) -> int:
    from pdcut_dask.cluster.launcher import warming_up
    from pdcut_dask.files.output import require_outputs

    started = time.monotonic()
    options = asdict(Options(**{field.name: getattr(args, field.name) for field in fields(Options)}))
    require_outputs(
        {"--checkpoint": args.checkpoint, "--out": args.out, "--csv": args.csv}, (args.model, args.dec)
    )
    for name in ("start", "workers", "scheduler", "checkpoint", "resume", "checkpoint_interval"):
        options[name] = getattr(args, name)
    with warming_up() if _expects_embedded_cluster(args) else nullcontext():
        from pdcut_dask import api
        from pdcut_dask.files.runs.result import write_result
        from pdcut_dask.files.runs.table import write_csv
        from pdcut_dask.methods.watchdog import within
        from pdcut_dask.model.result import Result, Status
        from pdcut_dask.views.log import describe, logging_to_stderr

        with logging_to_stderr(not args.quiet):
            deadline = started + (math.inf if args.time_limit is None else args.time_limit)
            try:
                problem = within(deadline - time.monotonic(), lambda: _read(args))
            except Stopped:
                note = "the time ran out while the model was read"
                result = Result(Status.TIME_LIMIT, message=note, method=args.method)
            else:
                if args.time_limit is not None:
                    options["time_limit"] = max(deadline - time.monotonic(), 0.0)
                result = api.solve(problem, **options)
    result.seconds = time.monotonic() - started
    print(json.dumps(result.summary()) if args.json else describe(result), flush=True)
    if args.out is not None:
        write_result(result, args.out)
    if args.csv is not None:
        write_csv(result, args.csv)
    if args.out is None and args.csv is None and not args.quiet and result.status.proved:
        print(
            "To see the solution, add --csv FILE.csv, or --out FILE.nc for `pdcut report FILE.nc`.",
            file=sys.stderr,
        )
    return PROVED if result.status.proved else UNPROVED


def _expects_embedded_cluster(args: argparse.Namespace) -> bool:
    """Guess before the model is read. A wrong guess costs only time: the workers' imports, early or late."""
    if args.workers == 0 or args.scheduler is not None or args.method in ("barrier", "direct"):
        return False
    bare = re.search(r"\.(?:mps|qps|lp)(\.\w+)?$", args.model, re.IGNORECASE)
    if args.method != "auto" or not bare or args.sample:
        return True
    small = _SMALL_FILE_BYTES // 8 if bare[1] else _SMALL_FILE_BYTES
    return os.path.isfile(args.model) and os.path.getsize(args.model) > small


def _inspect(args: argparse.Namespace) -> int:
    from pdcut_dask.files.output import replacing, require_outputs

    require_outputs({"--write-dec": args.write_dec, "--plot": args.plot}, (args.model, args.dec))

    from pdcut_dask.files.writing import write_dec
    from pdcut_dask.model.naming import number_blocks
    from pdcut_dask.views import inspection, pattern
    from pdcut_dask.views.log import logging_to_stderr
    from pdcut_dask.views.outline import outline

    with logging_to_stderr(True):
        problem = _read(args)
    if problem.blocks and args.write_dec is not None:
        raise InputError("--write-dec does not apply to SMPS, which gives its own blocks and takes no --dec")
    blocks = outline(problem)
    found = inspection.findings(blocks)
    print(inspection.as_text(found), flush=True)
    if args.plot is not None:
        with replacing(args.plot) as scratch:
            scratch.write_text(pattern.render(blocks, found), encoding="utf-8", errors="replace")
    if args.write_dec is not None and (labels := blocks.rows.blocks) is not None:
        if not (labels >= 0).any():
            raise InputError("no row is in a block, so there is no .dec file to write")
        numbered = replace(problem, row_blocks=number_blocks(labels, len(labels))[0])
        write_dec(numbered, args.write_dec, own_names=True)
    return 0


def _read(args: argparse.Namespace) -> Problem:
    from pdcut_dask.files.reading import read

    flags = {name: getattr(args, name) for name in ("dec", "blocks", "sample", "seed", "relax")}
    return read(args.model, **flags)


def _report(args: argparse.Namespace) -> int:
    from pathlib import Path

    from pdcut_dask.files.output import replacing
    from pdcut_dask.files.runs.result import read_result
    from pdcut_dask.views.report import render

    result = read_result(args.result)
    page = Path(args.result).with_suffix(".html") if args.out is None else Path(args.out)
    with replacing(page) as scratch:
        if page.exists() and page.samefile(args.result):
            raise InputError(f"the report would overwrite {args.result}; name another file with --out")
        scratch.write_text(render(result), encoding="utf-8", errors="replace")
    print(page)
    return 0


def _generate(args: argparse.Namespace) -> int:
    from pdcut_dask import families
    from pdcut_dask.files.output import require_writable
    from pdcut_dask.files.writing import write_dec, write_mps

    if args.out is not None:
        require_writable(args.out)
        if re.search(r"\.(lp|dec|bz2|xz)(\.gz)?$", args.out, re.IGNORECASE):
            raise InputError(f"--out is {args.out!r}, but must name an MPS file, such as a.mps or a.mps.gz")
    if args.hours is not None and args.family != "expansion":
        raise InputError(f"--hours applies only to expansion, not to {args.family}")
    sizes = {name: value for name in ("size", "hours") if (value := getattr(args, name)) is not None}
    problem = getattr(families, args.family)(seed=args.seed, **sizes)
    model = args.out or f"{problem.name}.mps"
    dec = re.sub(r"(\.mps)?(\.gz)?$", "", model, flags=re.IGNORECASE) + ".dec"
    require_writable(dec)  # Or a new model could be left beside old blocks.
    write_mps(problem.lp, model)
    write_dec(problem, dec)
    print(shlex.join(["pdcut", "solve", model, "--dec", dec]))
    return 0
