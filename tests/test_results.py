import json
from pathlib import Path

import pandas as pd
import pytest
from cities import with_twin_zone

import kimpl
from kimpl.synthetic import grid_city

STORED = Path(__file__).parent / "format_1"


@pytest.fixture(scope="module")
def result():
    return kimpl.solve(kimpl.Instance(name="<script>[bold]x", tables=with_twin_zone(grid_city()).tables))


def test_a_result_loads_as_it_was_saved(result, tmp_path):
    again = kimpl.load_result(result.save(tmp_path))
    assert again.summary == result.summary
    assert again.summary["version"] == kimpl.__version__
    for part in ("target", "amod"):
        for name in ("od", "routes", "roads"):
            pd.testing.assert_frame_equal(
                *(getattr(getattr(r, part), name) for r in (again, result)), check_exact=True
            )
    for name, table in result.certificate.items():
        pd.testing.assert_frame_equal(again.certificate[name], table, check_exact=True)


def test_an_instance_and_result_stored_in_format_1_still_open_and_verify():
    stored = kimpl.load_result(STORED / "result")
    assert kimpl.verify(stored, STORED / "instance").passed
    fresh = kimpl.solve(STORED / "instance", stored.parameters)
    assert fresh.payment.lower == pytest.approx(stored.payment.lower, abs=1e-4 * stored.target.social_cost)


def test_a_result_without_a_payment_leaves_no_stale_response(result, tmp_path):
    result.save(tmp_path)
    kimpl.solve(grid_city(), theta="inf").save(tmp_path)
    assert not (tmp_path / "amod").exists()


def test_the_report_gives_the_payment_and_keeps_names_as_text(result):
    for page in (repr(result), result._repr_html_()):
        assert f"{result.payment.lower:,.0f} to {result.payment.upper:,.0f}" in page
        assert "[bold]x" in page
    assert "<script>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda s: json.dumps(s | {"format": 3}), "newer than this kimpl reads"),
        (lambda s: json.dumps(s | {"payment": {"lower": 1}}), "payment.upper"),
        (lambda s: json.dumps(s | {"payment": {"lower": 1, "upper": float("nan")}}), "payment.upper"),
        (lambda s: json.dumps(s | {"parameters": {"fare": -1}}), "fare"),
        (lambda s: json.dumps(s)[:-9], "cannot be read as JSON"),
        (lambda s: "[]", "`format` is missing"),
    ],
)
def test_a_damaged_summary_is_refused(result, tmp_path, edit, message):
    path = result.save(tmp_path) / "summary.json"
    path.write_text(edit(json.loads(path.read_text())))
    with pytest.raises(kimpl.InputError, match=f"summary.json.*{message}"):
        kimpl.load_result(tmp_path)
