import json
import subprocess
import sys

import pytest

from tests.integrations import bowl

FRAMEWORKS = ("ax", "bofire", "optuna", "xopt")


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_the_package_loads_no_framework_and_a_missing_one_names_its_extra():
    loaded, *errors = python(
        f"""
import importlib, sys
import relkernels.integrations
print([name for name in (*{FRAMEWORKS}, "torch") if name in sys.modules])
sys.modules.update(dict.fromkeys([*{FRAMEWORKS}, "pandas"]))
for name in {FRAMEWORKS}:
    try:
        importlib.import_module("relkernels.integrations." + name)
    except ImportError as error:
        print(error)
"""
    )
    assert loaded == "[]"
    for name, error in zip(FRAMEWORKS, errors, strict=True):
        assert f"pip install 'relkernels[{name}]'" in error


def test_the_bofire_adapter_can_be_imported_before_bofire():
    """BoFire's own modules import each other, and load only in the order of its `api`."""
    pytest.importorskip("bofire")
    code = "from relkernels.integrations.bofire import ReliabilityStrategy as S; print(S.__name__)"
    assert python(code)[-1] == "ReliabilityStrategy"


def test_the_scikit_learn_example_ends_near_the_optimum_without_torch():
    pytest.importorskip("sklearn")
    *_, last = python(
        f"""
import json, runpy, sys
import numpy as np
from relkernels import kernels
from scipy import stats
example = runpy.run_path({str(bowl.EXAMPLES / "sklearn_kernels.py")!r})
gp, points = example["gp"], np.array([[-1.2, 0.1], [0.5, -0.1], [-0.3, 0.7], [-0.1, -0.7]])
mean, std = gp.predict(points, return_std=True)
unmoved = kernels.FailureModel(
    example["posterior_of"](gp), limits=(None, 0.5), bounds=example["BOUNDS"], shift=[[0, 0]]
)
print(json.dumps([
    "torch" in sys.modules,
    [*example["design"], example["probability"]],
    kernels.log_failure(unmoved, points).value.tolist(),
    stats.norm.logsf(0.5, mean, std).tolist(),
]))
"""
    )
    torch_loaded, answer, ours, theirs = json.loads(last)
    assert not torch_loaded
    bowl.assert_near_the_optimum(*answer)
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-9)
