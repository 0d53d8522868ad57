"""Code that was written from the released manual keeps working."""

import inspect
import pkgutil
import re
import sys
from inspect import Parameter
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from kimpl.synthetic import grid_city

HERE = Path(__file__).parent
NAMES = [line for line in (HERE / "names.txt").read_text("utf-8").splitlines() if not line.startswith("#")]
EXAMPLES = {
    section.partition("\n")[0]: re.findall(r"```python\n(.*?)```", section, re.DOTALL)
    for section in (HERE / "examples.md").read_text("utf-8").split("\n## ")[1:]
}


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_a_name_keeps_its_path_and_arguments(line):
    name, called, listed = line.rstrip(")").partition("(")
    found = pkgutil.resolve_name(f"kimpl.{name}")
    assert callable(found)
    if not called:
        return
    signature, arguments = inspect.signature(found), re.findall(r"(?<![\w*])(\w+)(=?)", listed)
    signature.bind(**{argument: None for argument, optional in arguments if not optional})
    assert {argument for argument, _ in arguments} <= set(signature.parameters)
    in_order = re.findall(r"\w+", listed.partition("*")[0])
    now = [
        each.name for each in signature.parameters.values() if each.kind == Parameter.POSITIONAL_OR_KEYWORD
    ]
    assert now[: len(in_order)] == in_order
    assert "**" not in listed or Parameter.VAR_KEYWORD in {
        each.kind for each in signature.parameters.values()
    }


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs examples in an empty folder, and gives the names that they define."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*examples):
        names = {}
        for code in examples:
            exec(code, names)
        return SimpleNamespace(**names)

    return run


@pytest.mark.slow
def test_the_api_page(run, capsys):
    after = run(*EXAMPLES["api"])
    assert "Who is paid" in capsys.readouterr().out
    assert (after.nearby.parameters.fare, after.nearby.parameters.background_level) == (3.1, 0.9)


@pytest.mark.slow
def test_the_frontier_page(run):
    after = run(*EXAMPLES["frontier"])
    assert after.found.results[-1].payment.upper == after.found.table["payment_upper"].min()
    assert after.best.payment.upper <= 4000


@pytest.mark.slow
def test_the_models_page(run):
    assert min(run(*EXAMPLES["models"]).result.target.frequencies.values()) == 6


@pytest.mark.slow
def test_the_sweeps_page(run):
    sweep, _, module, study = EXAMPLES["sweeps"]
    Path("busiest.py").write_text(module)
    after = run(sweep, study)
    assert after.table["status"].tolist() == ["solved"] * 6
    assert [len(table) for table in after.tables] == [10, 10]


@pytest.mark.slow
def test_the_slurm_example_on_a_cluster_within_this_process(run, monkeypatch):
    from distributed import LocalCluster

    class Cluster(LocalCluster):
        def __init__(self, **_):
            private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": private}
            super().__init__(n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **options)

        def scale(self, jobs):
            return super().scale(min(jobs, 1))

    small = grid_city()
    monkeypatch.setattr("kimpl.sweeps.load_instance", lambda name: small)  # 44 points, so not on Manhattan
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=Cluster))
    run(EXAMPLES["sweeps"][1])
    assert pd.read_csv("my-sweep/sweep.csv")["status"].tolist() == ["solved"] * 44
