"""A solve ends by a count of work, at a time limit or at Ctrl-C, always with a valid interval."""

import signal

import pytest
from cities import corridor_case

import kimpl
from kimpl.engine.search import branching
from kimpl.oracles import payment, target, transit

CITY, SETTINGS = corridor_case(1)


def test_spent_effort_stops_a_solve_at_the_same_place_each_time(monkeypatch):
    city, settings = CITY, SETTINGS
    monkeypatch.setattr(target, "_WORK", 0)
    monkeypatch.setattr(transit, "_WORK", 0)
    monkeypatch.setattr(branching, "_LEAST_PASSES", 0)
    first, second = (kimpl.solve(city, settings) for _ in range(2))
    assert not first.converged
    assert (first.payment, first.target.objective) == (second.payment, second.target.objective)
    assert "Stopped early" in repr(first)
    assert kimpl.verify(first, city).passed
    assert kimpl.solve(city, settings, time_limit=10).converged  # a time limit takes the effort's place


@pytest.mark.parametrize("stage", ["solve_target", "amod_response", "transit_response"])
def test_ctrl_c_leaves_a_result_that_verifies(stage, monkeypatch):
    run = getattr(payment, stage)

    def interrupted(*arguments, **options):
        signal.raise_signal(signal.SIGINT)
        return run(*arguments, **options)

    monkeypatch.setattr(payment, stage, interrupted)
    with pytest.raises(KeyboardInterrupt) as stop:
        kimpl.solve(CITY, SETTINGS)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert not stop.value.result.converged
    assert kimpl.verify(stop.value.result, CITY).passed


def test_progress_shows_the_payment_so_far(capsys):
    kimpl.solve(CITY, SETTINGS, progress=True)
    assert "payment $" in capsys.readouterr().err
