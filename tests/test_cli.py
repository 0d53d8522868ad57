import os
import subprocess
import sys

import pandas as pd
import pytest

import kimpl
from kimpl.cli import main
from kimpl.synthetic import grid_city


@pytest.fixture
def run(monkeypatch, capfd, tmp_path):
    """Runs a command line in a folder that holds the instance `city`. Gives its exit code and streams."""
    grid_city().save(tmp_path / "city")
    monkeypatch.chdir(tmp_path)

    def run(command):
        monkeypatch.setattr(sys, "argv", ["kimpl", *command.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capfd.readouterr()

    return run


def test_solve_then_verify(run, tmp_path):
    code, out, progress = run("solve city --set fare=2.5 --set frequencies=[4,8] --out result")
    saved = kimpl.load_result("result")
    assert (code, saved.parameters.fare, saved.parameters.frequencies) == (0, 2.5, (4, 8))
    assert f"{saved.payment.upper:,.0f}" in out
    assert "Target" in progress
    assert run("verify result")[0] == 0
    code, _, error = run("verify result --instance manhattan")
    assert code == 1
    assert "False claim: The instance is the one" in error


@pytest.mark.slow
def test_sweep_writes_a_row_a_point(run):
    assert run("sweep city --vary theta=0.5,inf --set fare=2 --out grid")[0] == 0
    table = pd.read_csv("grid/sweep.csv")
    assert table["fare"].tolist() == [2, 2]
    assert table["payment_upper"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve nowhere", "neither a folder nor a bundled instance"),
        ("solve city --set thetta=1", "Did you mean 'theta'"),
        ("solve city --set progress=1", "Unknown parameter"),
        ("solve city --backend cplex", "Unknown backend"),
        ("solve city --out city/nodes.csv", "not a folder"),
        ("verify city", "no summary.json"),
        ("sweep city --vary fare=1 --vary fare=2", "twice"),
        ("prepare none.toml", "none.toml"),
        ("reproduce city --set far=1", "Did you mean 'fare'"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(run, command, message):
    code, _, error = run(command)
    assert code == 2
    assert message in error
    assert len(error.splitlines()) == 1


def test_version(run):
    assert run("--version")[:2] == (0, f"kimpl {kimpl.__version__}\n")


def test_a_name_that_the_terminal_cannot_show_does_not_lose_the_result(tmp_path):
    city = kimpl.Instance(name="São Paulo", tables=grid_city().tables).save(tmp_path / "city")
    command = [sys.executable, "-m", "kimpl", "solve", city, "--out", tmp_path / "result"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True
    )
    assert b"S?o Paulo" in done.stdout
    assert kimpl.load_result(tmp_path / "result").instance_name == "São Paulo"
