"""The search for the design that the surrogate holds most reliable."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from relkernels.kernels import FailureModel
from relkernels.kernels._arrays import Array
from relkernels.kernels._constants import LOWEST_LOG_WEIGHT
from relkernels.kernels._engine import Engine
from relkernels.problem._unit import design_from_unit, in_unit_cube
from relkernels.sampling._adaptive import broad, refitted
from relkernels.sampling._mixture import Mixture, log_sum
from relkernels.sampling._outside import with_faces
from relkernels.sampling._samples import Draw, inflated
from relkernels.search._lbfgsb import Optima
from relkernels.search._maximize import maximize_on
from relkernels.search._region import Region
from relkernels.search._starts import boltzmann, distinct
from relkernels.surrogate._predict import predict_with_gradient
from relkernels.surrogate._surrogate import Surrogate

# Designs more than this many deviations of scatter apart count as separate basins.
BASIN_RADIUS = 3.0
# A basin whose R trails the best by more than this is not refined further.
_HOPELESS = 3.0
# N samples resolve a limit's place to about this over sqrt(N), in deviations of scatter.
_RESOLUTION = 3.0


class Basin(NamedTuple):
    design: Array  # (d,) in the unit cube
    reliability: float  # R, on samples that the design was not fitted to
    mixture: Mixture  # adapted to where that design fails
    doubt: float  # the mean of 1 - p over the failing mass: near 0 once the limits are known there


class Effort(NamedTuple):
    designs: int  # scanned for starts
    restarts: int
    basins: int  # refined and compared
    samples: tuple[int, ...]  # in each round of refinement


QUICK = Effort(designs=128, restarts=6, basins=2, samples=(512, 1024))
THOROUGH = Effort(designs=1024, restarts=10, basins=4, samples=(1024, 1024, 2048, 4096, 16384))


@dataclass(frozen=True, eq=False)
class DesignSearch:
    surrogate: Surrogate
    region: Region
    engine: Engine
    rng: np.random.Generator

    @property
    def _dimension(self) -> int:
        return self.surrogate.problem._scatter.dimension

    def with_roughness(self) -> "DesignSearch":
        """Counting the detail that the runs do not resolve, which can carry a part over a limit."""
        return replace(self, surrogate=self.surrogate.blurred(self.surrogate.roughness))

    def basins(self, effort: Effort) -> list[Basin]:
        """The best few separate designs, best first, each refined on samples adapted to it."""
        region, wide = self.region, broad(self._dimension)
        runs = region.repaired(self.surrogate.safest_runs(effort.designs // 4), halvings=6)
        raw = np.vstack([runs, region.draw(effort.designs, self.rng)])
        scan = self.surrogate.smooth_model(wide.draw(96, self.rng))
        raw = raw[np.argsort(self.engine.log_failure(scan, raw).value, kind="stable")]
        starts = raw[distinct(raw, BASIN_RADIUS * region.spread, effort.restarts)]
        model = self._climbable(starts[0], wide.draw(effort.samples[0] // 2, self.rng))
        optima, values = self.climb(model, starts, calls=15)
        optima = optima[values > values[0] - 2 * _HOPELESS]
        rows = distinct(optima, BASIN_RADIUS * region.spread, effort.basins)
        basins = [self.basin_at(design, wide, rounds=2) for design in optima[rows]]
        for count in effort.samples:
            best = max(basin.reliability for basin in basins)
            basins = [
                self._refined(b, count) if b.reliability > best - _HOPELESS else b for b in basins
            ]
        return sorted(basins, key=lambda basin: -basin.reliability)

    def as_published(self, inflation: float, smoothing: Array) -> Array:
        """The paper's recommendation: 1024 samples, and 131,072 to fine-tune above two inputs."""
        draw = inflated(1024, self._dimension, inflation, self.rng)
        raw = self.region.draw(1024, self.rng)
        scan = self.surrogate.failure_model(Draw(*(part[:128] for part in draw)), smoothing)
        starts = raw[boltzmann(-self.engine.log_failure(scan, raw).value, 10, self.rng)]
        if raw.shape[1] > 2:
            # In many inputs every raw design can miss the safe region, and see a flat P of 1.
            starts = np.vstack([starts, self.region.repaired(self.surrogate.safest_runs(1))])
        model = self.surrogate.failure_model(draw, smoothing)
        design = self.climb(model, starts, calls=50).points[0]
        if len(design) > 2:
            draw = inflated(2**17, self._dimension, inflation, self.rng)
            model = self.surrogate.failure_model(draw, smoothing)
            design = self.climb(model, design[None], calls=15).points[0]
        return self._feasible(model, design, self.region.low, self.region.high)

    def climb(
        self, model: FailureModel, starts: Array, calls: int, box: tuple[Array, Array] | None = None
    ) -> Optima:
        """Local maxima of R. They may overstep a constraint by a little."""

        def objective(designs: Array) -> tuple[Array, Array]:
            value, gradient, _ = self.engine.log_failure(model, designs, gradient=True)
            penalty = self.region.penalty(designs) if self.region.constrained else (0.0, 0.0)
            return -value - penalty[0], -gradient - penalty[1]

        low, high = box or (self.region.low, self.region.high)
        scale = self.region.spread / 3
        return maximize_on(
            self.engine, self.region, objective, starts, low, high, scale, calls=calls
        )

    def basin_at(self, design: Array, start: Mixture, rounds: int, count: int = 512) -> Basin:
        """Adapt a mixture to a design. The last round's samples also give its R."""
        mixture, problem = start, self.surrogate.problem
        for _ in range(rounds):
            draw = mixture.draw(count, self.rng)
            terms = self.unknown_terms(design, draw)
            mixture = refitted(draw.normal, terms, self.rng) or broad(self._dimension)
            terms = np.maximum(terms, LOWEST_LOG_WEIGHT) - np.log(count)
            log_total = float(log_sum(terms))
            if not problem._perturb:
                nominal = design_from_unit(problem, design)
                mixture, log_total = with_faces(mixture, problem, nominal, log_total)
        holds = -np.expm1(np.minimum(terms + np.log(count) - draw.log_weights, 0))
        return Basin(design, -log_total, mixture, float(np.exp(terms - log_total) @ holds))

    def unknown_terms(self, design: Array, draw: Draw) -> Array:
        """(samples,) terms, but -inf outside the box where that mass is known exactly."""
        terms = self.terms(design[None], draw)[0]
        if self.surrogate.problem._perturb:
            return terms
        return np.where(in_unit_cube(self.surrogate.parts(design, draw)), terms, -np.inf)

    def terms(self, designs: Array, draw: Draw) -> Array:
        """(designs, samples), with the exact box."""
        model = self.surrogate.failure_model(draw)
        return self.engine.log_failure(model, designs, terms=True).terms

    def _climbable(self, design: Array, draw: Draw) -> FailureModel:
        """With the limits blurred as far as the samples need.

        Where the posterior is sharp each sample fails or does not, and R is a staircase on which an
        optimizer stalls. The blur is a distance, turned into a variance by the slope at the limit.
        """
        parts = self.surrogate.parts(design, Draw(*(part[:: len(part) // 48] for part in draw)))
        variances = []
        for posterior, limits in zip(self.surrogate.posteriors, self.surrogate.limits, strict=True):
            prediction, gradient = predict_with_gradient(posterior, np.clip(parts, 0, 1))
            nearest = np.argsort(np.abs(prediction.mean[:, None] - limits).min(axis=1))[:12]
            slopes = np.square(gradient.mean[nearest] * self.region.spread).sum(axis=1)
            variances.append(np.median(slopes) * _RESOLUTION**2 / len(draw.normal))
        return self.surrogate.blurred(np.array(variances)).smooth_model(draw)

    def _refined(self, basin: Basin, count: int) -> Basin:
        # Samples adapted to one design say little about a design far from it.
        reach = self.region.spread * (1.0 if count < 4096 else 0.3)
        box = (
            np.maximum(basin.design - reach, self.region.low),
            np.minimum(basin.design + reach, self.region.high),
        )
        model = self._climbable(basin.design, basin.mixture.draw(count, self.rng))
        design = self._feasible(
            model, self.climb(model, basin.design[None], 12, box).points[0], *box
        )
        return self.basin_at(design, basin.mixture, rounds=1, count=min(count, 4096))

    def _feasible(self, model: FailureModel, design: Array, low: Array, high: Array) -> Array:
        if not self.region.constrained or self.region.feasible(design[None])[0]:
            return design

        def loss(x: Array) -> tuple[float, Array]:
            value, gradient, _ = self.engine.log_failure(model, x[None], gradient=True)
            return value[0], gradient[0]

        return self.region.polished(loss, design, low, high)
