import os
import re
import subprocess
import sys

import pytest

import relkernels as rk
from relkernels.cli import _COMMANDS, _parser
from relkernels.kernels._backends import BACKENDS
from relkernels.strategies._table import STRATEGIES


def modules_after(*commands):
    script = (
        "import sys; from relkernels.cli import main\n"
        f"for line in {commands!r}: assert main(line.split()) == 0\n"
        "print(*sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def test_help_and_init_import_neither_numpy_nor_torch(cli):
    assert not modules_after("--help", "run --help", "init") & {"numpy", "torch"}


def test_work_on_the_cpu_imports_no_torch(table):
    loaded = modules_after(
        "suggest problem.toml runs.csv --set iterations=2",
        "run problem.toml runs.csv --budget 17 --strategy sobol -- echo {width}",
        "demo --budget 3",
    )
    assert "numpy" in loaded
    assert "torch" not in loaded


@pytest.mark.parametrize("command", _COMMANDS)
def test_each_command_has_help_with_an_example_and_json(cli, command):
    status, out, _ = cli(f"{command} --help")
    assert status == 0
    assert f"example:\n  relkernels {command} " in out
    assert "--json" in out


def test_help_names_every_strategy_and_backend(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert {*STRATEGIES, *BACKENDS} <= set(re.findall(r"[\w-]+", cli("suggest --help").out))


def test_no_arguments_give_the_help_and_version_the_version(cli):
    assert cli("") == cli("--help")
    assert cli("--version").out == f"relkernels {rk.__version__}\n"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sugest", "invalid choice"),
        ("suggest problem.toml", "RUNS.csv"),
        ("suggest absent.toml runs.csv", "absent.toml: it cannot be read"),
        ("suggest runs.csv problem.toml", "runs.csv: line 1"),
        ("suggest problem.toml problem.toml --append", "problem.toml"),
        ("suggest problem.toml runs.csv -n 0", "1 or more"),
        ("suggest problem.toml runs.csv -n 100000", "at most 5,000"),
        ("suggest problem.toml runs.csv --apend", "'--apend' is not expected"),
        ("suggest problem.toml runs.csv --seed -1", "seed is -1"),
        ("suggest problem.toml runs.csv --strategy best", "strategy is 'best'"),
        ("suggest problem.toml runs.csv --backend cpp --device cuda", "runs on the CPU"),
        ("suggest problem.toml runs.csv --device cuda:99", "No backend can run on cuda:99"),
        ("suggest problem.toml runs.csv --device cuda:x", "device is 'cuda:x'"),
        ("suggest problem.toml runs.csv --set band=nan", "band is nan"),
        ("suggest problem.toml runs.csv --set initial", "as in initial=10"),
        ("suggest problem.toml runs.csv --set intial=3", "Did you mean 'initial'?"),
        ("suggest problem.toml runs.csv --set problem=3", "'problem', which is unknown"),
        ("suggest problem.toml absent/runs.csv --append", "there is no folder"),
        ("recommend problem.toml absent.csv", "absent.csv: there is no such file"),
        ("run problem.toml runs.csv --budget 20", "no program to run"),
        ("run problem.toml runs.csv --budget 20 echo 1", "go after --"),
        ("run problem.toml runs.csv -- echo 1", "--budget"),
        ("run problem.toml runs.csv --budget 20 --timeout nan -- echo 1", "positive number"),
        ("run problem.toml runs.csv --budget 20 --target 2 -- echo 1", "target is 2"),
        ("plot problem.toml runs.csv -o runs.csv", ".png"),
        ("plot problem.toml runs.csv -o absent/report.png", "create the folder"),
        ("init problem.toml", "problem.toml cannot be written"),
        ("demo brannin", "Did you mean 'branin'?"),
        ("bench --backend cp", "Did you mean 'cpp'?"),
        ("bench --gpu 99", "--gpu is 99"),
    ],
)
def test_a_mistake_gets_status_2_and_changes_no_file(cli, problem, table, line, message):
    before = problem.read_bytes(), table.read_bytes()
    answer = cli(line)
    assert answer.is_mistake(message), answer
    assert (problem.read_bytes(), table.read_bytes()) == before


def test_a_setting_is_a_whole_number_a_number_or_a_truth_value():
    words = ["demo", "--set=initial=8", "--set=band=.5", "--set=kappa=2.", "--set=extreme=False"]
    wanted = [("initial", 8), ("band", 0.5), ("kappa", 2.0), ("extreme", False)]
    assert repr(_parser().parse_args(words).set) == repr(wanted)


def test_a_fault_of_our_own_keeps_its_traceback(cli, table, monkeypatch):
    monkeypatch.setattr(rk.Study, "recommend", lambda study: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        cli("recommend problem.toml runs.csv")


def test_a_warning_is_one_plain_line(cli, table):
    table.write_text(table.read_text() + "11,3,200\n")
    status, _, err = cli("suggest problem.toml runs.csv --strategy sobol")
    assert status == 0
    assert err.startswith("Warning: A run has width = 11, outside the bounds")
    assert ".py" not in err


def test_a_closed_pipe_ends_quietly(cli):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "relkernels", "init"]
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=environment)
    os.close(writer)
    assert done.returncode == 141
    assert b"Error" not in done.stderr
