"""What the manual's page on the Pyomo models shows and says."""

import re

import pytest

import kimpl
from kimpl import models
from kimpl.runtime.resources import project_root
from kimpl.verification import VerificationError

PAGE = (project_root() / "book/manual/models.md").read_text("utf-8")


def test_the_example_runs_and_both_its_constraints_bind():
    (code,), names = re.findall("```python\n(.*?)```", PAGE, re.DOTALL), {}
    exec(code, names)
    city, result = names["city"], names["result"]
    free = kimpl.solve(city, result.parameters).target

    def empty_km(target):
        return city.roads["length_km"] @ target.roads["rebalancing"]

    assert min(free.frequencies.values()) < 6 == min(result.target.frequencies.values())
    assert empty_km(free) > 21
    assert empty_km(result.target) == pytest.approx(20, abs=1e-4)
    assert result.converged
    with pytest.raises(VerificationError) as caught:
        kimpl.verify(result, city)
    (failed,) = caught.value.verification.table.query("not holds")["claim"]
    assert "objective's lower end" in failed


def test_the_page_names_every_public_function():
    assert [name for name in models.__all__ if f"`{name}" not in PAGE] == []
