"""The report's tables, in Markdown, and the summary as CSV."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import stats

from benchmarks.experiments import jobs
from benchmarks.experiments.jobs import DEFAULT, PAPER_METHODS
from benchmarks.experiments.records import Checkpoint
from benchmarks.experiments.results import Runs
from relkernels.kernels._arrays import Array

JOINT_BEST = 1.5  # a median within this factor of the lowest
FAR_OFF = 10.0
Rows = list[list[object]]


def markdown(title: str, note: str, header: Sequence[str], rows: Rows) -> str:
    """A section. It is empty if there are no rows."""
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    return f"## {title}\n\n{note}\n\n{table}\n\n" if rows else ""


def number(value: float) -> str:
    if value >= 1e4:
        return f"{value:.1e}".replace("e+0", "e").replace("e+", "e")
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"


def differ(first: Array, second: Array) -> bool:
    """By Wilcoxon's signed-rank test on paired seeds, at 5%. It takes at least six of them."""
    gaps = np.log(first / second)
    return bool(np.count_nonzero(gaps) > 5 and stats.wilcoxon(gaps[gaps != 0]).pvalue < 0.05)


def medians(title: str, problems: Mapping[str, Runs], evaluations: Callable[[str], int]) -> str:
    rows: Rows = []
    wins: Counter[str] = Counter()
    for name, runs in problems.items():
        methods, n = runs.present(PAPER_METHODS), evaluations(name)
        if len(methods) < 2 or not (ratios := runs.ratios(methods, n)).size:
            continue
        middle, cells = np.median(ratios, axis=1), {}
        for method, median, row in zip(methods, middle, ratios, strict=True):
            text = number(median)
            if median <= JOINT_BEST * middle.min():
                text = f"**{text}**"
                wins[method] += 1
            if methods[0] == "kg" and differ(row, ratios[0]):
                text += " ↑" if np.log(row / ratios[0]).sum() > 0 else " ↓"
            cells[method] = text
        rows.append([name, n, ratios.shape[1], *(cells.get(m, "") for m in PAPER_METHODS)])
    if rows:
        rows.append(["Best or joint best", "", "", *(wins[method] for method in PAPER_METHODS)])
    note = (
        "Median true failure probability over the best known, on the seeds that all methods have. "
        f"Bold: within a factor of {JOINT_BEST} of the lowest. ↑ and ↓: higher or lower than kg by "
        "Wilcoxon's signed-rank test at 5%, which takes six seeds or more."
    )
    return markdown(title, note, ["Problem", "Evaluations", "Seeds", *PAPER_METHODS], rows)


def sensitivity(problems: Mapping[str, Runs]) -> str:
    n = jobs.SENSITIVITY_BUDGET
    rows: Rows = []
    for strategy in jobs.VARIED:
        for variant in jobs.variants(strategy):
            for name, runs in problems.items():
                if (ratios := runs.ratios([strategy, variant.label], n)).size:
                    better = f"{(ratios[1] < ratios[0]).sum()} of {ratios.shape[1]}"
                    rows.append([variant.label, name, *map(number, np.median(ratios, 1)), better])
    note = f"Median true failure probability over the best known, after {n} evaluations."
    header = ["Variant", "Problem", "Without it", "With it", "Seeds where it is better"]
    return markdown("Sensitivity", note, header, rows)


def default_against_paper(title: str, problems: Mapping[str, Runs]) -> str:
    rows: Rows = []
    for name, runs in problems.items():
        last = max(runs.scores(DEFAULT), default=0)
        shared = max(runs.scores(DEFAULT).keys() & runs.scores("kg").keys(), default=0)
        if (ratios := runs.ratios([DEFAULT, "kg"], shared)).size:
            cells = *map(number, np.median(ratios, axis=1)), *(ratios > FAR_OFF).sum(axis=1)
            rows.append([name, shared, ratios.shape[1], *cells])
        if last > shared:
            (alone,) = runs.ratios([DEFAULT], last)
            far_off = (alone > FAR_OFF).sum()
            rows.append([name, last, len(alone), number(np.median(alone)), "", far_off, ""])
    note = "True failure probability over the best known, on the seeds that both have, if both ran."
    columns = [f"{what}, {m}" for what in ("Median", f"Over {FAR_OFF:g}x") for m in (DEFAULT, "kg")]
    return markdown(title, note, ["Problem", "Evaluations", "Seeds", *columns], rows)


def intervals(title: str, problems: Mapping[str, Runs]) -> str:
    stages: dict[str, tuple[list[Checkpoint], ...]] = {}
    for name, runs in problems.items():
        for record in runs.records[DEFAULT].values():
            early, late, last = stages.setdefault(name, ([], [], []))
            for checkpoint in record.checkpoints:
                first_half = 2 * checkpoint.evaluations <= record.job.budget
                (early if first_half else late).append(checkpoint)
            last.append(record.checkpoints[-1])
    if stages:
        stages["all"] = tuple(
            [checkpoint for each in stage for checkpoint in each]
            for stage in zip(*stages.values(), strict=True)
        )
    rows: Rows = [
        [name, label, *_coverage(checkpoints)]
        for name, stage in stages.items()
        for label, checkpoints in zip(("early", "late", "last"), stage, strict=True)
        if checkpoints
    ]
    note = (
        "How often the 90% interval of a recommendation holds the true probability. Early "
        "checkpoints are those in the first half of a run's budget. Width is the median of the "
        "upper end over the lower. A silent miss has the truth above the interval, and no warning."
    )
    header = ["Problem", "Stage", "Checkpoints", "Holds", "Width", "Warned", "Silent misses"]
    return markdown(title, note, header, rows)


def _coverage(checkpoints: Sequence[Checkpoint]) -> list[object]:
    low, high = np.array([c.interval for c in checkpoints]).T
    truth = np.array([c.probability for c in checkpoints])
    warned = np.array([c.warned for c in checkpoints])
    holds, width = (low <= truth) & (truth <= high), np.median(high / np.maximum(low, 1e-300))
    silent = ((truth > high) & ~warned).sum()
    return [len(truth), f"{holds.mean():.0%}", number(width), f"{warned.mean():.0%}", silent]


def summary_csv(regimes: Mapping[str, Mapping[str, Runs]]) -> str:
    """The quartiles of the true failure probability: all that the curves show."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_summary_rows(regimes))
    return text.getvalue()


def _summary_rows(regimes: Mapping[str, Mapping[str, Runs]]) -> Iterator[Sequence[object]]:
    yield "regime", "problem", "method", "evaluations", "seeds", "lower", "median", "upper"
    for regime, problems in regimes.items():
        for name, runs in problems.items():
            for method in sorted(runs.records.keys() - {jobs.INITIAL}):
                for n, by_seed in runs.scores(method).items():
                    quartiles = np.quantile(list(by_seed.values()), [0.25, 0.5, 0.75])
                    yield regime, name, method, n, len(by_seed), *(f"{q:.3g}" for q in quartiles)
