"""The statement of a reliability problem."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from relkernels.kernels._arrays import AnyArray, Array, check_choice, checked, to_numpy
from relkernels.problem._bounds import named_pairs, read_bounds, read_design_bounds
from relkernels.problem._names import check_distinct
from relkernels.problem._outputs import read_outputs
from relkernels.problem._perturbations import Environment
from relkernels.problem._scatter import read_scatter

MOST_INPUTS = 100
MOST_OUTPUTS = 32


class Problem:
    """Where the simulator can run, how parts scatter, and when a part fails.

    A part fails when an output reaches one of its limits, or when the part leaves `bounds`.

    Args:
        bounds: a mapping from each input's name to (low, high), or a list of such pairs.
        perturbation: a `Normal`; or for each input, by name or in a list, a continuous
            `scipy.stats` distribution that is added to it, a `Relative`, an `Environment` or None.
        threshold: the upper limit of a single output.
        limits: in place of `threshold`, (lower, upper) for each output by name. Either may be None.
        design_bounds: where the nominal design may lie, if that is less than `bounds`.
        constraints: cheap functions of the nominal design, (d,) -> float, each to be <= 0.
        correlation: of the inputs' normal scores: {("a", "b"): 0.5}, or a (d, d) matrix.
        noise_std: the standard deviation of the outputs' noise, or "learn"; one for all, or by
            name. For an output in `log_outputs` it is that of the logarithm. None means no noise.
        log_outputs: the names of positive outputs to model on a log scale, or True for all.
        crashes: "ignore", or "fail" if the region where runs crash counts as failure.
        perturb: your own g(x, u) in differentiable torch, on tensors of one shape (..., d), in
            place of x + u. It runs on the reference backend.

    Attributes:
        inputs, outputs: their names. Unnamed inputs are x1, x2, ..., and an unnamed output is f.
        bounds, design_bounds: (d, 2). An environmental input's design bounds are its median.
        limits: (outputs, 2), infinite where there is none.
    """

    def __init__(
        self,
        bounds: Any,
        perturbation: Any,
        threshold: float | None = None,
        *,
        limits: Any = None,
        design_bounds: Any = None,
        constraints: Sequence[Callable[[Array], float]] = (),
        correlation: Any = None,
        noise_std: Any = None,
        log_outputs: Sequence[str] | bool = (),
        crashes: str = "ignore",
        perturb: Callable[[AnyArray, AnyArray], AnyArray] | None = None,
    ) -> None:
        pairs = named_pairs(bounds, "bounds")
        if isinstance(perturbation, Mapping) and isinstance(bounds, Mapping):
            unbounded = [k for k, v in perturbation.items() if isinstance(v, Environment)]
            pairs |= {name: None for name in unbounded if name not in pairs}
        if not 0 < len(pairs) <= MOST_INPUTS:
            raise ValueError(f"bounds has {len(pairs)} inputs: give from 1 to {MOST_INPUTS}.")
        self._outputs = read_outputs(threshold, limits, noise_std, log_outputs)
        self.inputs: tuple[str, ...] = tuple(pairs)
        self.outputs: tuple[str, ...] = self._outputs.names
        if len(self.outputs) > MOST_OUTPUTS:
            raise ValueError(
                f"limits has {len(self.outputs)} outputs: give at most {MOST_OUTPUTS}."
            )
        if not isinstance(limits, Mapping) and {"f", "F"} & set(self.inputs):
            raise ValueError(
                "bounds has an input named f or F, and an output with no name is called f too: "
                'name the output, as in limits={"stress": (None, 60)}.'
            )
        check_distinct(self.inputs + self.outputs)
        self._scatter = read_scatter(perturbation, correlation, self.inputs)
        self.bounds: Array = read_bounds(pairs, self._scatter)
        self.design_bounds = read_design_bounds(
            design_bounds, self.inputs, self.bounds, self._scatter
        )
        self.limits: Array = self._outputs.limits

        listed: Any = constraints if isinstance(constraints, list | tuple) else [constraints]
        if not all(map(callable, listed)):
            raise ValueError(f"constraints is {constraints!r}: give functions of the design.")
        self._constraints = tuple(listed)
        check_choice(crashes, "crashes", ("ignore", "fail"))
        self._crashes_fail = crashes == "fail"
        if perturb is not None and not callable(perturb):
            raise ValueError(f"perturb is {perturb!r}: give a function g(x, u) of two tensors.")
        self._perturb = perturb

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "Problem":
        """Read a problem file, such as `relkernels init` writes. Nothing in it is run as code."""
        from relkernels.problem._toml import read_problem

        return read_problem(path, cls)

    def __repr__(self) -> str:
        bounds, limits = (
            dict(zip(names, map(tuple, table.tolist()), strict=True))
            for names, table in ((self.inputs, self.bounds), (self.outputs, self.limits))
        )
        return f"Problem(bounds={bounds}, limits={limits}, ...)"

    def _point(self, given: Any, argument: str, whole: bool = False) -> Array:
        """(d,) from numbers or by name. A design, unlike a `whole` point, needs no environment."""
        if isinstance(given, Mapping):
            held = () if whole else np.flatnonzero(self._scatter.environment)
            given = {self.inputs[j]: self.design_bounds[j, 0] for j in held} | dict(given)
            if missing := [name for name in self.inputs if name not in given]:
                raise ValueError(f"{argument} lacks {missing}: give a value for each input.")
            given = [given[name] for name in self.inputs]
        return checked(np.atleast_1d(to_numpy(given, argument)), argument, (len(self.inputs),))

    def _perturbed(self, design: Array, u: Array) -> Array:
        """The parts that are built from a design (d,) under perturbations (samples, d)."""
        if self._perturb is None:
            scale, shift = self._scatter.affine(u)
            return scale * design + shift
        import torch

        moved = self._perturb(torch.tensor(design).expand(u.shape), torch.tensor(u))
        return np.array(checked(moved, "perturb's result", u.shape))

    def _fingerprint(self) -> str:
        """A short hash of the bounds, limits and scatter. Logs store it, so it must not change."""
        scatter = self._scatter
        scores = np.outer([-2.0, 0.0, 1.0], np.ones(scatter.dimension))
        tables = self.bounds, self.limits, scatter.perturbations(scores), scatter.factor
        numbers = [f"{v + 0.0:.7g}" for table in tables for v in table.ravel()]
        kinds = map(str, scatter.relative + 2 * scatter.environment)
        return hashlib.sha256(",".join([*numbers, *kinds]).encode()).hexdigest()[:12]


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem is a {type(problem).__name__}: give a relkernels.Problem.")
