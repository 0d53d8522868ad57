"""The chapters on the paper say only what is true of another city, under other parameters."""

import json
import re

import pandas as pd
import pytest

import kimpl
from kimpl.plots import page
from kimpl.runtime.resources import project_root
from kimpl.synthetic import grid_city

PARAMETERS = {"departure_cost": 20, "vehicle_capacity": 12, "frequencies": [2, 5, 20], "theta": 0.7}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """Each chapter's computed text, and the folder of figures. Cells run here, to spare eight kernels."""
    folder, texts = tmp_path_factory.mktemp("chapters"), {}
    values = {"instance": grid_city(2, zones=5), "parameters": PARAMETERS, "quick": True, "figures": folder}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("KIMPL_WORKERS", "1")
        for path in sorted(project_root().glob("notebooks/0[0-7]*.ipynb")):
            outputs, names = [], {}
            patch.setattr(page, "display", outputs.append)
            for cell in json.loads(path.read_bytes())["cells"]:
                if cell["cell_type"] == "code":
                    exec("".join(cell["source"]), names)
                    names |= values if "parameters" in cell["metadata"].get("tags", ()) else {}
            texts[path.stem[3:]] = " ".join(
                " ".join(o.data for o in outputs if isinstance(o.data, str)).split()
            )
    return texts, folder, values["instance"]


def test_the_text_is_about_this_city_and_these_parameters(book):
    texts, _, city = book
    for name, text in texts.items():
        assert not re.search(r"\b(nan|inf|None)\b|(?<!its )(?<!paper's )Manhattan", text), name
        assert name == "idea" or ("`theta = 0.7`" in text and "reduced grid" in text)
    assert "not a test of the paper" in texts["scorecard"]
    assert "Not everybody does" in texts["baselines"]
    paid = kimpl.solve(city, PARAMETERS).payment.upper
    assert f"The city pays <span>\\$</span>{paid:,.0f} an hour" in texts["payment"]


def test_no_u_is_claimed_where_the_payment_only_rises(book):
    texts, folder, _ = book
    assert pd.read_csv(folder / "figure_6_payment.csv")["payment_upper"].idxmin() == 0
    assert "U-shaped" not in texts["payment"]
    assert not pd.read_csv(folder / "scorecard_payment.csv")["agrees"][0]


def test_every_figure_and_table_of_the_paper_is_saved(book):
    folder = book[1]
    for kind, total, suffixes in (("figure", 7, {".png", ".pdf", ".csv"}), ("table", 2, {".tex", ".csv"})):
        for number in range(1, total + 1):
            assert {path.suffix for path in folder.glob(f"{kind}_{number}_*")} == suffixes
