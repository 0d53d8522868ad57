"""The chapters hold for another city and other parameters, and a reader can change them."""

import io
import json
import re
from pathlib import Path

import matplotlib.image
import pandas as pd
import pytest
from notebook_cells import code_cells, definitions, run_chapter
from test_latex import overflows

import kimpl
from kimpl.book.site import list_notebooks
from kimpl.runtime.resources import project_root
from kimpl.studies import frontier, sensitivity
from kimpl.studies.grids import FULL, QUICK, Grids
from kimpl.synthetic import grid_city

CITY = grid_city(2, zones=5)
PARAMETERS = {"departure_cost": 20, "vehicle_capacity": 12, "frequencies": [2, 5, 20], "theta": 0.7}
VALUES = {"instance": CITY, "parameters": PARAMETERS, "quick": True, "scheduler": None}
CHAPTERS = [path.stem for path in list_notebooks(project_root())]
RELEASED = json.loads(Path(__file__).with_name("released_cells.json").read_bytes())


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """Each chapter's computed text, and the folder of figures."""
    folder = tmp_path_factory.mktemp("chapters")
    return {name[3:]: run_chapter(name, VALUES | {"figures": folder})[1] for name in CHAPTERS}, folder


def test_the_output_is_about_this_city_and_these_parameters(book):
    texts, folder = book
    for name, text in texts.items():
        shown = re.sub(r"```python.*?```", "", text, flags=re.DOTALL)
        assert not re.search(r"\b(nan|inf|True|False)\b|(?<!its )(?<!paper's )Manhattan", shown), name
        assert name == "idea" or ("`theta = 0.7`" in text and "reduced grids" in text)
    assert "`theta = 0.7` (overridden)" in texts["target"]
    assert "`theta = 0.7` (overridden)" not in texts["payment"]
    assert "alike" in texts["scorecard"] and "agrees" not in texts["scorecard"]
    assert pd.read_csv(folder / "baseline_claims.csv")["Outcome"].iloc[-1] == "✗ fails"
    assert len(pd.read_csv(folder / "baseline_overloads.csv")) > 12
    paid = pd.read_csv(folder / "offer.csv")["Payment ($/h)"].iloc[-1]
    assert paid == pytest.approx(kimpl.solve(CITY, PARAMETERS).payment.upper)


def test_the_builders_are_shown_and_both_solvers_agree_with_the_fast_one(book):
    for name, builder in (
        ("target", "target_model"),
        ("amod_response", "amod_relaxation"),
        ("transit_response", "transit_model"),
    ):
        text = book[0][name]
        assert f"def {builder}(" in text
        assert "scip" in text and ("gurobi" in text or "Not run" in text)
        assert re.search(r"agree to within .*✓ holds", text)
    assert "✗" not in book[0]["data"] + book[0]["idea"]


def test_no_u_is_claimed_where_the_payment_only_rises(book):
    folder = book[1]
    assert pd.read_csv(folder / "figure_6_payment.csv")["payment_upper"].idxmin() == 0
    assert pd.read_csv(folder / "payment_claims.csv")["Outcome"][0] == "✗ fails"
    assert not pd.read_csv(folder / "scorecard_payment.csv")["agrees"][0]


def test_every_figure_and_table_of_the_paper_is_saved_with_no_timing(book):
    folder = book[1]
    for kind, total, suffixes in (("figure", 7, {".png", ".pdf", ".csv"}), ("table", 2, {".tex", ".csv"})):
        for number in range(1, total + 1):
            assert {path.suffix for path in folder.glob(f"{kind}_{number}_*")} == suffixes
    assert not [path.name for path in folder.glob("*.csv") if "seconds" in path.read_text("utf-8")]


def test_every_table_of_this_city_fits_a_page(book, tmp_path):
    assert overflows(sorted(book[1].glob("*.tex")), tmp_path) == []


def test_a_reader_adds_a_level_to_the_curve_and_recolours_it(tmp_path):
    edits = [
        ("quick_levels = [0.1, 0.5, 1.1]", "quick_levels = [0.1, 0.5, 1.1, 0.35]"),
        ('"payment": theme.INK', '"payment": "#ff0000"'),
    ]
    run_chapter("06", VALUES | {"figures": tmp_path}, edits)
    curve = pd.read_csv(tmp_path / "figure_6_payment.csv", index_col="background_level")
    assert curve.index.tolist() == [0.1, 0.35, 0.5, 1.1]
    assert curve.loc[0.35, "payment_upper"] == pytest.approx(
        kimpl.solve(CITY, PARAMETERS, background_level=0.35).payment.upper
    )
    pixels = matplotlib.image.imread(io.BytesIO((tmp_path / "figure_6_payment.png").read_bytes()))
    assert (pixels[..., :3] == [1, 0, 0]).all(axis=-1).sum() > 100


def test_a_reader_adds_a_constraint_to_the_target():
    rule = "model.service = pyo.Constraint(model.lines, rule=lambda m, line: m.frequency[line] >= 12)\n"
    names, _ = run_chapter("02", VALUES | {"solvers": []}, [("capped = ", f"{rule}capped = ")])
    assert min(names["fast"].target.frequencies.values()) < 12
    assert set(names["capped"].target.frequencies.values()) == {12}


@pytest.mark.parametrize("chapter", RELEASED)
def test_the_cells_that_the_first_release_showed_still_run(chapter, monkeypatch):
    monkeypatch.setenv("KIMPL_WORKERS", "1")
    names = VALUES | {"city": CITY}
    for cell in RELEASED[chapter]:
        exec(cell, names)
    assert {"instance", "parameters", "quick", "scheduler", "figures"} <= definitions(chapter).keys()


@pytest.mark.parametrize(("prefix", "usual"), [("", FULL), ("quick_", QUICK)])
def test_the_chapters_grids_are_the_scorecards_so_that_they_share_solves(prefix, usual):
    def grid(chapter, name="levels"):
        names = {}
        exec(code_cells(chapter)[0], names)
        return names[prefix + name]

    assert grid("05") == grid("06") == grid("10")
    assert (grid("12", "cell_levels"), grid("12", "vehicles")) == (grid("04"), grid("04", "vehicles"))
    assert usual == Grids(
        grid("06"),
        grid("02"),
        grid("02", "thetas"),
        grid("03"),
        grid("03", "costs"),
        grid("04"),
        grid("04", "vehicles"),
    )


def test_what_the_prose_says_of_the_bundled_manhattan_is_what_its_saved_run_found():
    claims = pd.read_csv(project_root() / "figures" / "payment_claims.csv")
    assert claims["Outcome"].iloc[[0, 1, 3]].tolist() == ["✓ holds", "✓ holds", "✗ fails"]
    assert 4.5 < float(claims["Figure"].iloc[2].removesuffix("%")) < 5.5
    assert pd.read_csv(project_root() / "figures" / "prices_held_claims.csv")["Outcome"].item() == "✗ fails"


def test_the_later_chapters_grids_are_the_studies_defaults():
    assert definitions("10_sensitivity")["settings"] == sensitivity.SETTINGS
    shown = definitions("08_frontier")
    for name in ("thetas", "shares", "quick_thetas", "quick_shares"):
        assert tuple(shown[name]) == getattr(frontier, f"_{name.upper()}")
