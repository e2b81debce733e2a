"""The default policy: one-shot KG-MR on the best design, in turn with runs that distrust the model.

The less doubt is left about the best design, the less KG-MR can gain there, and the more of the
runs go to challengers. When there is none, one run in four audits the best design.
"""

import numpy as np

from relkernels.kernels._arrays import Array
from relkernels.search._by_main_effects import main_effects_challenger, unproven_part
from relkernels.search._challenger import find_challenger, probes_for
from relkernels.search._design import Basin
from relkernels.strategies import _kg, _thompson
from relkernels.strategies._step import Step
from relkernels.surrogate._fit import humble_recipe
from relkernels.surrogate._predict import predict

# At or below each doubt, this many runs in four go to a challenger, if there is one.
_TURNS = ((0.12, 4), (0.3, 2), (np.inf, 1))
# An audit takes the model's deviations to be this many times too small.
_DISTRUST = 3.0


def suggest(step: Step) -> Array:
    best, count = step.basins[0], len(step.runs)
    if count % 4 != 1:
        design = main_effects_challenger(step.search, best, int(step.runs.finished.sum()))
        if design is not None:
            first = unproven_part(step.search, design)
            return np.vstack([first, _thompson.doubtful_parts(step, design)])
    turns = next(turns for doubt, turns in _TURNS if best.doubt <= doubt)
    if count * turns % 4 < turns:
        humble = step.refitted(humble_recipe)
        for view in (step, humble) if turns > 1 else (step,):
            if (design := find_challenger(view.search, best)) is not None:
                return _thompson.doubtful_parts(view, design)
        if count % 4 == 0:
            return _audit(humble, best)
    return _kg.suggest(step)


def _audit(step: Step, best: Basin) -> Array:
    """The least known of the parts that must hold, if the design is as reliable as it seems.

    KG-MR never looks where the model is sure, even if no run has been near.
    """
    surrogate = step.surrogate
    parts = np.clip(surrogate.parts(best.design, probes_for(step.search, best.reliability)), 0, 1)
    merits = []
    for posterior, (lower, upper) in zip(surrogate.posteriors, surrogate.limits, strict=True):
        mean, std = predict(posterior, parts)
        margin = np.minimum(mean - lower, upper - mean) / (_DISTRUST * std)
        merits.append(np.log(std / np.sqrt(posterior.output_scale)) - margin**2 / 2)
    return parts[np.argsort(-np.max(merits, axis=0), kind="stable")]
