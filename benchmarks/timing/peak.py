"""The products with L^-1 against the FMA peak, by benchmarks/fma_peak.cpp."""

import json
import subprocess

from benchmarks.timing import instruction_sets
from benchmarks.timing.measure import CACHE, ROOT, Effort
from benchmarks.timing.page import Table, figure, marked

_BUILD = CACHE / "cpp"
_TARGET, _TARGET_RUNS = 0.7, 200


def prepare() -> None:
    options = ["-DRELKERNELS_PYTHON=OFF", "-DRELKERNELS_CUDA=OFF", "-DRELKERNELS_CPP_TESTS=ON"]
    for command in (["-S", ROOT, "-B", _BUILD, *options], ["--build", _BUILD, "-t", "fma_peak"]):
        subprocess.run(["cmake", *map(str, command)], check=True, stdout=subprocess.DEVNULL)


def tables(effort: Effort) -> list[Table]:
    prepare()
    sizes = [_TARGET_RUNS] if effort.quick else [50, 100, _TARGET_RUNS, 500]
    output = subprocess.check_output([_BUILD / "fma_peak", *map(str, sizes)], text=True)
    rows = [
        [
            *(r["n"], r["instruction_set"], figure(r["products_gflops"]), figure(r["peak_gflops"])),
            marked(f"{r['share']:.0%}", r["n"] != _TARGET_RUNS or r["share"] >= _TARGET),
        ]
        for r in map(json.loads, output.splitlines())
        if r["instruction_set"] in instruction_sets.reported()
    ]
    share = f"Share (target {_TARGET:.0%} at n = {_TARGET_RUNS})"
    note = "GFLOP/s in float64 on one thread, each the best of many timings."
    header = ["n", "Instruction set", "Products", "FMA peak", share]
    return [Table("The products with L^-1", note, header, rows)]
