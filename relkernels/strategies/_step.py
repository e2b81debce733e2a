"""What a strategy is given, and what it gives back."""

import functools
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from relkernels.kernels import FailureModel
from relkernels.kernels._arrays import Array
from relkernels.kernels._engine import Engine
from relkernels.problem._problem import Problem
from relkernels.problem._unit import published_ramp_widths, to_unit
from relkernels.runs._table import Runs
from relkernels.sampling._samples import inflated
from relkernels.sampling._sobol import generator
from relkernels.search._design import QUICK, Basin, DesignSearch
from relkernels.search._region import Region
from relkernels.strategies._settings import Settings
from relkernels.surrogate._fit import RecipeMaker
from relkernels.surrogate._surrogate import Surrogate, fit_surrogate

# The random streams of a study.
INITIAL_STREAM, STEP_STREAM, RECOMMENDATION_STREAM = range(3)


@dataclass(frozen=True, eq=False)
class Step:
    """All that one suggestion depends on. What a strategy does not use is not computed."""

    problem: Problem
    region: Region
    settings: Settings
    engine: Engine
    seed: int
    runs: Runs
    recipe: RecipeMaker | None = None  # in place of the settings'

    def refitted(self, recipe: RecipeMaker) -> "Step":
        return replace(self, recipe=recipe)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        return generator(self.seed, STEP_STREAM, len(self.runs))

    @functools.cached_property
    def surrogate(self) -> Surrogate:
        """Fitted to the finished runs, with nothing left to learn at pending and crashed ones."""
        points = to_unit(self.problem, self.runs.points)
        fitted = fit_surrogate(self.problem, self.runs, self.recipe or self.settings.recipe)
        return fitted.believing(points[self.runs.pending], points[self.runs.crashed])

    @functools.cached_property
    def search(self) -> DesignSearch:
        return DesignSearch(self.surrogate, self.region, self.engine, self.rng)

    @functools.cached_property
    def basins(self) -> list[Basin]:
        """The most reliable designs so far, best first."""
        return self.search.basins(QUICK)

    @property
    def adapts(self) -> bool:
        """Whether importance samples are adapted to the best design, or drawn as in the paper."""
        return self.settings.extreme and not self.settings.paper

    def failure_model(self) -> FailureModel:
        """On fresh samples, with the box smoothed."""
        count, settings = self.settings.samples, self.settings
        if self.adapts:
            return self.surrogate.smooth_model(self.basins[0].mixture.draw(count, self.rng))
        draw = inflated(count, self.problem._scatter.dimension, settings.inflation, self.rng)
        if settings.paper:
            return self.surrogate.failure_model(draw, published_ramp_widths(self.problem))
        return self.surrogate.smooth_model(draw)


class Strategy(Protocol):
    """A strategy's module. It may also have `check(problem)`, to refuse what it cannot take."""

    def suggest(self, step: Step) -> Array:
        """(k, d) points in the unit cube, best first. The study takes the first that it can run."""
