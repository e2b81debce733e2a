import numpy as np
import pytest
from scipy import special, stats

import relkernels as rk
from relkernels import testproblems

BOWL = testproblems.get("quadratic")


def told(problem, f, count, **settings):
    study = rk.Study(problem, "sobol", **settings)
    points = study.ask(count)
    study.tell(points, f(points))
    return study


def bowl_truth(x):
    return stats.ncx2.sf(25, 2, np.square((x - 0.3) / 0.06).sum())


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_well_known_bowl_gives_its_closed_form(preset):
    best = told(BOWL.problem, BOWL, 100, preset=preset).recommend()
    truth = bowl_truth(best.x)
    assert truth < (1.02 if preset is None else 1.5) * np.exp(-12.5)
    assert best.interval[0] <= truth <= best.interval[1]
    assert best.failure_probability == pytest.approx(truth, rel=0.05 if preset is None else 0.5)
    assert stats.norm.sf(best.reliability_index) == pytest.approx(best.failure_probability)
    assert best.design == {"x1": best.x[0], "x2": best.x[1]} and not best.warnings


def test_the_interval_narrows_as_runs_come_in():
    early = [told(BOWL.problem, BOWL, 7, seed=seed).recommend() for seed in range(10)]
    assert sum(b.interval[0] <= bowl_truth(b.x) <= b.interval[1] for b in early) >= 8
    few, many = early[0], told(BOWL.problem, BOWL, 60).recommend()
    assert few.interval[1] / few.interval[0] > 10 and many.interval[1] / many.interval[0] < 1.5
    assert any("interval spans" in warning for warning in few.warnings)


def test_a_flat_limit_shares_its_risk_by_the_squared_direction_cosines():
    problem = rk.Problem([(-9, 9)] * 2, rk.Normal(1.0), 20, design_bounds=[(0, 1)] * 2)
    best = told(problem, lambda y: y @ [3, 4], 40).recommend()
    np.testing.assert_allclose(best.x, 0, atol=1e-6)
    assert best.failure_probability == pytest.approx(special.ndtr(-4), rel=0.05)
    assert best.input_shares == pytest.approx({"x1": 9 / 25, "x2": 16 / 25}, abs=0.02)


def test_with_no_limit_in_reach_the_risk_is_exactly_that_of_the_bounds():
    problem = rk.Problem([(0, 1)], rk.Normal(0.1), threshold=1e4)
    best = told(problem, lambda y: np.sin(y[:, 0]), 10).recommend()
    assert best.x[0] == pytest.approx(0.5, abs=0.005)
    want = special.ndtr(-best.x[0] / 0.1) + special.ndtr((best.x[0] - 1) / 0.1)
    assert best.failure_probability == pytest.approx(want, rel=1e-6)
    assert "No run has reached a limit" in str(best) and "design_bounds" in str(best)


def test_a_model_that_cannot_predict_says_so():
    rng = np.random.default_rng(0)
    best = told(BOWL.problem, lambda y: rng.normal(0, 0.06, len(y)), 30).recommend()
    assert any("predicts f poorly" in warning for warning in best.warnings)


def test_ripples_too_fine_to_resolve_count_as_risk_and_stated_noise_does_not():
    def rippled(y):
        return BOWL(y) + 0.01 * np.sin(977 * y[:, 0] + 1409 * y[:, 1])

    noisy = rk.Problem([(0, 1)] * 2, rk.Normal(0.06), 0.09, noise_std=0.007)
    rough, smooth = (told(p, rippled, 200).recommend() for p in (BOWL.problem, noisy))
    truth = rk.estimate_failure(rippled, BOWL.problem, rough.x, evaluations=2**15).probability
    assert rough.interval[0] <= truth <= rough.interval[1]
    assert rough.failure_probability > 1.3 * smooth.failure_probability


def test_a_sharp_posterior_does_not_stall_the_search_in_five_inputs():
    problem = rk.Problem([(-8, 8)] * 5, rk.Normal(1.0), limits=(-10, 12))
    best = told(problem, lambda y: y[:, :4].sum(1), 60).recommend()
    total = best.x[:4].sum()
    limits = special.ndtr((total - 12) / 2) + special.ndtr((-10 - total) / 2)
    faces = special.ndtr(best.x - 8).sum() + special.ndtr(-8 - best.x).sum()
    assert limits + faces < 1.05 * 2 * special.ndtr(-5.5)


def test_a_narrow_range_far_from_zero_is_printed_with_enough_digits():
    problem = rk.Problem([(1e6, 1e6 + 1)], rk.Normal(0.05), threshold=0.09)
    best = told(problem, lambda y: (y[:, 0] - 1e6 - 0.4) ** 2, 12).recommend()
    assert float(str(best).splitlines()[0].split("=")[1]) == pytest.approx(best.x[0], abs=1e-5)


def test_a_limit_that_is_never_near_raises_no_doubt_and_lets_a_target_be_met():
    def two(y):
        return {"bowl": BOWL(y), "slack": y[..., 0] + y[..., 1]}

    limits = {"bowl": (None, 0.09), "slack": (None, 50)}
    problem = rk.Problem([(0, 1)] * 2, rk.Normal(0.06), limits=limits)
    best = rk.maximize_reliability(two, problem, 40, target=1e-4, initial=16, progress=False)
    assert len(best.runs) < 40 and not best.warnings


def test_the_papers_recommendation_finds_a_known_basin_that_raw_designs_miss():
    def well(y):
        return -np.exp(-np.square((y - 0.37) / 0.2).sum(axis=-1))

    problem = rk.Problem([(0, 1)] * 12, rk.Normal(0.01), threshold=-0.5)
    rng = np.random.default_rng(0)
    points = np.vstack([rng.random((40, 12)), rng.normal(0.37, 0.04, (20, 12))])
    study = rk.Study(problem, preset="paper")
    study.tell(points, well(points))
    assert well(study.recommend().x) < -0.5
