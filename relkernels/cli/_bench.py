"""Time the kernels of every backend that can run on this machine.

For each operation it gives the median and the 95th percentile of a call's latency, candidates a
second, the memory that a call adds, and the error against the reference backend. A GPU is timed
in float64 and in float32. An interpreter or an emulator is never timed.
"""

import argparse
import itertools
from typing import TYPE_CHECKING, Any

from relkernels.cli._console import print_columns, print_json
from relkernels.cli._options import add_json, count, seconds

if TYPE_CHECKING:
    from relkernels.kernels._engine import Engine

EXAMPLE = "relkernels bench --problem branin --runs 50 --batch 10 1000"
_OPERATIONS = ("log_failure", "one_shot", "discrete")
_MOST_RUNS, _MOST_BATCH = 1000, 100_000
# The reference holds about 0.5 MB for each candidate and run.
_REFERENCE_ROOM = 4000


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--problem", default="hartmann", metavar="NAME", help="a test problem (default: hartmann)")
    add("--runs", type=count, default=100, metavar="N", help="runs in the model (default: 100)")
    add(
        "--batch",
        type=count,
        nargs="+",
        metavar="N",
        help="candidates in a call (default: 10, and with a GPU also 1000)",
    )
    add("--operation", nargs="+", choices=_OPERATIONS, default=_OPERATIONS, help="only these")
    add("--backend", nargs="+", metavar="NAME", help="only these")
    add("--gpu", type=int, default=0, metavar="INDEX", help="which GPU (default: 0)")
    add("--seconds", type=seconds, default=1.0, metavar="S", help="for each row (default: 1)")
    add_json(parser)


def execute(options: argparse.Namespace) -> None:
    import torch

    from relkernels.cli._machine import facts

    known, threads = facts(), torch.get_num_threads()
    # The reference gets as many threads as the others.
    torch.set_num_threads(known["threads"])
    try:
        report = known | _benchmark(options, len(known["gpus"]))
    finally:
        torch.set_num_threads(threads)
    (print_json if options.json else _print_text)(report)


def _benchmark(options: argparse.Namespace, gpus: int) -> dict[str, Any]:
    from tqdm import tqdm

    from relkernels import testproblems
    from relkernels.cli import _measure
    from relkernels.kernels._arrays import checked_count

    test = testproblems.get(options.problem)
    runs = checked_count(options.runs, "--runs", most=_MOST_RUNS)
    checked_count(options.gpu, "--gpu", least=0, most=max(gpus - 1, 0))
    engines, skipped = _engines(options.backend, f"cuda:{options.gpu}")
    batches = options.batch or [10, 1000][: 1 + any(e.device != "cpu" for e in engines)]
    case = _measure.make_case(test, runs, checked_count(max(batches), "--batch", most=_MOST_BATCH))
    wanted = {name: _measure.reference_results(case, name) for name in options.operation}
    jobs = list(itertools.product(wanted, batches, engines))
    fitting = [j for j in jobs if j[2].backend != "reference" or j[1] * runs <= _REFERENCE_ROOM]
    if len(fitting) < len(jobs):
        skipped["reference"] = f"above a batch of {_REFERENCE_ROOM // runs} it needs gigabytes."
    results = [
        {"operation": name, "batch": batch, "description": engines[engine]}
        | {"backend": engine.backend, "device": engine.device, "dtype": engine.dtype}
        | _measure.measure(case.first(batch), name, engine, wanted[name], options.seconds)
        for name, batch, engine in tqdm(fitting, unit="row", leave=False)
    ]
    sizes = {"samples": _measure.SAMPLES, "fantasies": _measure.FANTASIES, "grid": _measure.GRID}
    stated = {"problem": test.name, "inputs": len(test.problem.inputs), "runs": runs, **sizes}
    return {"case": stated, "results": results, "skipped": skipped}


def _engines(names: list[str] | None, gpu: str) -> tuple[dict["Engine", str], dict[str, str]]:
    """Those that can run, with their descriptions, and the reason for each of the others."""
    from relkernels.cli._machine import statuses
    from relkernels.kernels._backends import BACKENDS
    from relkernels.kernels._engine import Engine
    from relkernels.problem._names import check_known

    check_known(names or [], list(BACKENDS), "--backend")
    engines, skipped = {}, {}
    for name, device, description, reason in statuses(gpu, names):
        if reason and names:
            raise ValueError(f"backend {name!r} cannot be timed: {reason}")
        if reason:
            skipped[name] = reason
        else:
            for dtype in ("float64",) if device == "cpu" else ("float64", "float32"):
                engines[Engine(name, device, dtype)] = str(description)
    return engines, skipped


def _print_text(report: dict[str, Any]) -> None:
    from relkernels.cli._machine import fact_rows

    case = "{problem}: {inputs} inputs, {runs} runs, {samples} samples, {fantasies} fantasies"
    described = {row["backend"]: row["description"] for row in report["results"]}
    print_columns(
        [
            *fact_rows(report),
            ("backends", "; ".join(f"{name} ({text})" for name, text in described.items())),
            ("case", f"{case}, a grid of {{grid}} designs".format_map(report["case"])),
        ]
    )
    print()
    labels = ["operation", "backend", "device", "dtype", "batch", "calls"]
    header = [*labels, "median ms", "p95 ms", "candidates/s", "peak MB", "error"]
    rows = [
        [
            *(str(row[label]) for label in labels),
            f"{1e3 * row['median_seconds']:,.3f}",
            f"{1e3 * row['p95_seconds']:,.3f}",
            f"{row['candidates_per_second']:,.0f}",
            "unknown" if row["peak_bytes"] is None else f"{row['peak_bytes'] / 1e6:,.1f}",
            "not finite" if row["error"] is None else f"{row['error']:.0e}",
        ]
        for row in report["results"]
    ]
    print_columns([header, *rows], numeric=7)
    for name, reason in report["skipped"].items():
        print(f"Not timed, {name}: {reason}")
