"""An input's distribution in the problem file: a name, its shapes, and one way to place it."""

import difflib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from relkernels.problem._names import hint
from relkernels.problem._toml_table import Table

_FAMILIES = {
    name: family for name, family in vars(stats).items() if isinstance(family, stats.rv_continuous)
}
_COMMON = {
    "normal": "norm",
    "uniform": "uniform",
    "triangular": "triang",
    "gumbel": "gumbel_r",
    "lognormal": "lognorm",
    "weibull": "weibull_min",
    "gamma": "gamma",
}
_PLACEMENTS = (("mean", "std"), ("low", "high"), ("loc", "scale"))
# The std / mean for which a shape is found.
_VARIATIONS = (1e-4, 100.0)


def _weibull_shape(variation: float) -> float:
    def excess(inverse: float) -> float:
        log_ratio = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
        return log_ratio - math.log1p(variation**2)

    return 1 / optimize.brentq(excess, 0, 20, xtol=1e-300, rtol=1e-12)


# These start at zero, so std / mean gives their one shape.
_SHAPE_FROM_VARIATION: dict[str, Callable[[float], float]] = {
    "lognorm": lambda variation: math.sqrt(math.log1p(variation**2)),
    "weibull_min": _weibull_shape,
    "gamma": lambda variation: variation**-2,
}


def read_distribution(table: Table, other_keys: Sequence[str], usual_mean: float | None) -> Any:
    """A frozen SciPy distribution, or None if the table holds only `other_keys`.

    Without a `usual_mean`, a `std` needs a `mean` beside it.
    """
    family = _family(table)
    shapes = (family.shapes or "").replace(",", " ").split()
    parameters = [*(key for pair in _PLACEMENTS for key in pair), *shapes]
    table.allow([*other_keys, "distribution", *parameters])
    if not any(key in table for key in parameters):
        if "distribution" in table:
            raise table.fault("distribution", "give its parameters too, such as std")
        return None
    used = [keys for pair in _PLACEMENTS if (keys := [key for key in pair if key in table])]
    if len(used) > 1:
        raise ValueError(
            f"{table.place} has both {used[0][0]} and {used[1][0]}: give mean and std, or low and "
            "high, or loc and scale."
        )
    by_moments = "mean" in table or "std" in table
    if by_moments and family.name in _SHAPE_FROM_VARIATION and shapes[0] not in table:
        return _from_zero(table, family, usual_mean)

    symmetric = 0.5 if family.name == "triang" else None
    values = [table.number(shape, symmetric) for shape in shapes]
    standard = family(*values)
    if np.isnan(standard.support()).any():
        given = ", ".join(f"{k} = {v:g}" for k, v in zip(shapes, values, strict=True))
        raise ValueError(
            f"{table.place} has {given}, which scipy.stats.{family.name} does not allow: see its "
            "documentation."
        )
    if by_moments:
        return family(*values, *_match_moments(table, standard, usual_mean))
    if "low" in table or "high" in table:
        return family(*values, *_match_ends(table, standard))
    return family(*values, table.number("loc", 0.0), table.positive("scale", 1.0))


def _family(table: Table) -> Any:
    name = table.entries.get("distribution", "normal")
    if isinstance(name, str) and (family := _FAMILIES.get(_COMMON.get(name, name))):
        return family
    near = difflib.get_close_matches(str(name).casefold(), _FAMILIES)
    choices = hint(name, dict.fromkeys([*_COMMON, *near]))[:-1]
    raise table.fault(
        "distribution", f"that is unknown. {choices}, or another continuous one of scipy.stats"
    )


def _from_zero(table: Table, family: Any, usual_mean: float | None) -> Any:
    if usual_mean == 0 and "mean" not in table:
        raise table.fault(
            "mean",
            "this distribution starts at zero, so give a positive one. If the scatter multiplies "
            'the nominal value, add kind = "relative"',
        )
    mean, std = table.positive("mean", usual_mean), table.positive("std")
    least, most = _VARIATIONS
    if not least <= std / mean <= most:
        raise table.fault("std", f"give from {least:g} to {most:g} times the mean, {mean:g}")
    shape = _SHAPE_FROM_VARIATION[family.name](std / mean)
    return family(shape, scale=mean / family.mean(shape))


def _match_moments(table: Table, standard: Any, usual_mean: float | None) -> tuple[float, float]:
    mean, std = table.number("mean", usual_mean), table.positive("std")
    if not 0 < (spread := standard.std()) < np.inf:
        raise table.fault("std", "this distribution has no finite one, so give loc and scale")
    return mean - std / spread * standard.mean(), std / spread


def _match_ends(table: Table, standard: Any) -> tuple[float, float]:
    start, end = standard.support()
    if not np.isfinite(end - start):
        raise table.fault(
            "low" if "low" in table else "high",
            'low and high are the ends of a bounded distribution, such as "uniform". Name one, or '
            "give std. The input's own range is bounds",
        )
    low, high = table.number("low"), table.number("high")
    if not low < high:
        raise table.fault("low", f"it must be below high, {high:g}")
    scale = (high - low) / (end - start)
    return low - scale * start, scale
