"""Ask for points, tell their results, and get the recommended design."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from relkernels.kernels._arrays import (
    AnyArray,
    Array,
    check_choice,
    checked,
    checked_count,
    to_numpy,
)
from relkernels.kernels._backends import choose
from relkernels.kernels._engine import Engine
from relkernels.kernels._threads import serial_blas
from relkernels.problem._problem import Problem, check_problem
from relkernels.problem._unit import from_unit, to_unit
from relkernels.runs._table import Runs
from relkernels.search._region import Region
from relkernels.strategies._settings import read_settings
from relkernels.strategies._step import Step
from relkernels.strategies._table import load_strategy, next_point
from relkernels.study._recommendation import Recommendation, recommend

MOST_RUNS = 5000
# A told point settles a pending one within this share of each input's range: users round.
SAME_POINT = 1e-3
# A told point this many ranges outside the bounds is taken for a mistake of units.
_FAR_OUTSIDE = 10.0


class Study:
    """A search for the most reliable design, in which you run the simulator.

    A suggestion depends only on the problem, the settings, the seed and the runs so far.

    Args:
        problem: what fails, and how parts scatter.
        strategy: "auto", "kg", "discrete-kg", "thompson", "huang-chan", "egra", "ei" or "sobol".
        seed: a whole number.
        preset: "paper" for the published settings, under which "auto" is plain "kg".
        backend: "auto", "cpp", "numba", "cuda", "triton" or "reference".
        device: "cpu", or a CUDA device such as "cuda".
        dtype: "float64", or "float32" for the GPU backends' fast mode.
        **settings: `initial`, `samples`, `fantasies`, `designs`, `candidates`, `restarts`,
            `iterations`, `extreme`, `kappa` and `band`; see the manual's page on the method.
    """

    def __init__(
        self,
        problem: Problem,
        strategy: str = "auto",
        *,
        seed: int = 0,
        preset: str | None = None,
        backend: str = "auto",
        device: Any = "cpu",
        dtype: Any = "float64",
        **settings: Any,
    ) -> None:
        check_problem(problem)
        device, dtype = str(device), getattr(dtype, "__name__", str(dtype).removeprefix("torch."))
        check_choice(device.partition(":")[0], "device", ("cpu", "cuda"))
        device = "cpu" if device.startswith("cpu") else device
        check_choice(dtype, "dtype", ("float64", "float32"))
        self._settings = read_settings(len(problem.inputs), preset, settings)
        load_strategy(strategy, problem, self._settings)
        self._strategy = strategy
        self._seed = checked_count(seed, "seed", least=0)
        self._engine = Engine(choose(backend, device, problem._perturb is not None), device, dtype)
        self._region = Region(problem)
        self._runs = Runs._empty(len(problem.inputs), len(problem.outputs))
        self._warned_of_crash = False

    @property
    def problem(self) -> Problem:
        return self._region.problem

    @property
    def backend(self) -> str:
        """The backend in use, with "auto" resolved."""
        return self._engine.backend

    @property
    def runs(self) -> Runs:
        """`points`, `values`, and the masks `pending`, `finished` and `crashed`; read-only."""
        return self._runs

    def ask(self, q: int | None = None) -> Array:
        """The next point (d,), or the next q points (q, d). They are pending until told."""
        count = 1 if q is None else checked_count(q, "q")
        check_size(len(self._runs) + count)
        strategy, runs = load_strategy(self._strategy, self.problem, self._settings), self._runs
        with serial_blas():
            for _ in range(count):
                point = from_unit(self.problem, next_point(strategy, self._step(runs)))
                runs = runs._with_row(len(runs), point, None)
        self._runs = runs
        return runs.points[-1].copy() if q is None else runs.points[-count:].copy()

    def tell(self, points: AnyArray, values: Any) -> None:
        """Record one run or many, asked for or not, in any order.

        Args:
            points: (d,) or (k, d); or a mapping from the inputs' names, or a list of them.
            values: for each point a number, or a mapping from the outputs' names. NaN or infinity
                records a crashed run, with one warning a study; None does so with none.
        """
        points = self._read_points(points)
        listed = [None] * len(points) if values is None else values
        table = self.problem._outputs.read(listed, len(points), "values")
        self._check(points, table)
        crashed = ~np.isfinite(table).all(axis=1)
        deliberate = isinstance(listed, list | tuple) and sum(v is None for v in listed)
        if crashed.sum() > deliberate and not self._warned_of_crash:
            warnings.warn(
                f"values has {table[crashed][0].tolist()} at {points[crashed][0].tolist()}, so "
                "that run is recorded as crashed. tell(point, None) does so without this warning.",
                stacklevel=2,
            )
            self._warned_of_crash = True
        self._record(points, table)

    def add_pending(self, points: AnyArray) -> None:
        """Record runs that are under way but were not asked for here."""
        points, runs = self._read_points(points), self._runs
        self._check(points, runs.values[:0])
        check_size(len(runs) + len(points))
        for point in points:
            runs = runs._with_row(len(runs), point, None)
        self._runs = runs

    def cancel(self, points: AnyArray) -> None:
        """Forget pending runs whose results will never come."""
        runs = self._runs
        for point in self._read_points(points):
            if (row := self._pending_row(runs, point)) == len(runs):
                raise ValueError(f"points holds {point.tolist()}: give a point that is pending.")
            runs = runs[np.arange(len(runs)) != row]
        self._runs = runs

    def recommend(self) -> Recommendation:
        """The design that is least likely to fail, given the runs that are over."""
        with serial_blas():
            return recommend(self._step(self._runs[~self._runs.pending]))

    def _record(self, points: Array, values: Array) -> None:
        """Results (k, outputs) at points (k, d) that are already checked."""
        self.problem._outputs.check_scale(values)
        runs, new = self._runs, np.ones(len(points), dtype=bool)
        check_size(int((~runs.pending).sum()) + len(points))
        for i, point in enumerate(points):
            if (row := self._pending_row(runs, point)) < len(runs):
                runs, new[i] = runs._with_row(row, point, values[i]), False
        check_size(len(runs) + new.sum())
        known = np.isfinite(values[new]).all(axis=1, keepdims=True)
        self._runs = Runs(
            np.vstack([runs.points, points[new]]),
            np.vstack([runs.values, np.where(known, values[new], np.nan)]),
            np.pad(runs.pending, (0, new.sum())),
        )

    def _restore(self, runs: Runs) -> None:
        """Take up a stored table, row for row."""
        check_size(len(runs))
        self._check(runs.points, runs.values)
        self._runs = runs

    def _step(self, runs: Runs) -> Step:
        return Step(self.problem, self._region, self._settings, self._engine, self._seed, runs)

    def _read_points(self, points: AnyArray) -> Array:
        d = len(self.problem.inputs)
        if isinstance(points, Mapping):
            points = [points]
        if (
            isinstance(points, list | tuple)
            and points
            and all(isinstance(p, Mapping) for p in points)
        ):
            points = [self.problem._point(p, "points", whole=True) for p in points]
        array = to_numpy(points, "points")
        if array.ndim <= 1 and d == 1:
            array = array.reshape(-1, 1)
        return np.atleast_2d(checked(array, "points", (d,) if array.ndim <= 1 else ("k", d)))

    def _check(self, points: Array, values: Array) -> None:
        self.problem._outputs.check_scale(values)
        beyond = np.abs(to_unit(self.problem, points) - 0.5) - 0.5
        if beyond.max(initial=0) > 1e-6:
            row, j = np.unravel_index(beyond.argmax(), beyond.shape)
            low, high = self.problem.bounds[j]
            name, value = self.problem.inputs[j], points[row, j]
            where = f"A run has {name} = {value:g}, outside the bounds ({low:g}, {high:g})"
            if beyond[row, j] > _FAR_OUTSIDE:
                raise ValueError(f"{where} by far: check its units, or widen the bounds.")
            warnings.warn(
                f"{where}. The model learns from it, but parts there count as failed.", stacklevel=3
            )

    def _pending_row(self, runs: Runs, point: Array) -> int:
        """The pending run at this point, or else the row after the last."""
        rows = np.flatnonzero(runs.pending)
        gaps = (np.abs(runs.points[rows] - point) / np.diff(self.problem.bounds)[:, 0]).max(axis=1)
        return int(rows[gaps.argmin()]) if (gaps < SAME_POINT).any() else len(runs)


def check_size(rows: int) -> None:
    if rows > MOST_RUNS:
        raise ValueError(
            f"That would make {rows:,} runs, and a study holds at most {MOST_RUNS:,}: keep the "
            "runs nearest the design and the limits."
        )
