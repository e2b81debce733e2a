"""A strategy for BoFire. Importing this registers it and its data model."""

from typing import Any, Literal, Self

import numpy as np

from relkernels.integrations import _adapter
from relkernels.problem._problem import Problem
from relkernels.study._recommendation import Recommendation
from relkernels.study._study import Study

with _adapter.needs("bofire"):
    import pandas as pd
    from bofire.data_models.domain.api import Domain
    from bofire.data_models.features.api import ContinuousInput, ContinuousOutput
    from bofire.data_models.strategies.api import Strategy as DataModel
    from bofire.strategies.api import Strategy, register
    from pydantic import Field, model_validator

    from relkernels.integrations._fields import ProblemField, SettingsField

__all__ = ["ReliabilitySpec", "ReliabilityStrategy"]


class ReliabilitySpec(DataModel):
    """The data model that `bofire.strategies.api.map` turns into a `ReliabilityStrategy`.

    Args:
        domain: its inputs are the problem's, and its outputs include the problem's. Their
            objectives play no part.
        problem: a `Problem`, or a mapping in the form of the problem file.
        seed: a whole number, or None for a random one.
        settings: as for `Study`: `strategy`, `backend` and the rest.
    """

    type: Literal["ReliabilityStrategy"] = "ReliabilityStrategy"
    problem: ProblemField
    seed: int | None = Field(default=0, ge=0)
    settings: SettingsField = Field(default_factory=dict)

    def is_constraint_implemented(self, my_type: Any) -> bool:
        return False

    @classmethod
    def is_feature_implemented(cls, my_type: Any) -> bool:
        """`_check` refuses the others, and unlike BoFire's own check gives their keys."""
        return True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "seed" in self.settings:
            raise ValueError("settings holds 'seed': give it to the data model, beside the domain.")
        if isinstance(self.problem, Problem):
            _outputs(self.problem, self.domain)
            Study(self.problem, **self.settings)
        return self


class ReliabilityStrategy(Strategy):
    """Chooses the experiments that best show which design is least likely to fail."""

    _data_model: ReliabilitySpec

    def has_sufficient_experiments(self) -> bool:
        """Always: it makes its own initial design."""
        return True

    def recommend(self) -> Recommendation:
        """The design least likely to fail, which the best experiment is not."""
        return self._study().recommend()

    def _ask(self, candidate_count: int | None = None) -> pd.DataFrame:
        points = _adapter.ask(self._study(), candidate_count or 1)
        fixed = _fixed(self.domain)
        return pd.DataFrame([fixed | point for point in points])[self.inputs.get_keys()]

    def _study(self) -> Study:
        problem = _adapter.present(self._data_model.problem)
        keys = _outputs(problem, self.domain)
        done, asked = _records(self.experiments), _records(self.candidates)
        rows: list[_adapter.Row] = [
            (row, [row[key] if row[f"valid_{key}"] else np.nan for key in keys]) for row in done
        ]
        # BoFire keeps a candidate after its result is told.
        rows += [(point, None) for point in _adapter.unmatched(problem, asked, done)]
        return _adapter.rebuild(problem, self._data_model.settings | {"seed": self.seed}, rows)


def _records(table: pd.DataFrame | None) -> list[dict[str, Any]]:
    return [] if table is None else table.to_dict("records")


def _fixed(domain: Domain) -> dict[str, Any]:
    return {f.key: values[0] for f in domain.inputs.get() if (values := f.fixed_value())}


def _range(feature: Any) -> tuple[float, float]:
    if type(feature) is not ContinuousInput:
        kind = f"a {type(feature).__name__}"
    elif feature.stepsize is not None:
        kind = "stepped"
    elif feature.is_semicontinuous:
        kind = "allowed to be zero beside its range"
    elif feature.local_relative_bounds is not None:
        kind = "held to local_relative_bounds"
    else:
        return feature.bounds
    raise _adapter.unsupported(feature.key, kind)


def _outputs(problem: Problem, domain: Domain) -> list[str]:
    """The column for each output, once the domain is known to state the same problem."""
    fixed = _fixed(domain)
    _adapter.check_ranges(
        problem, {f.key: _range(f) for f in domain.inputs.get() if f.key not in fixed}
    )
    numeric = domain.outputs.get_keys(ContinuousOutput)
    return _adapter.output_keys(problem, numeric, numeric)


register(ReliabilitySpec, ReliabilityStrategy)
