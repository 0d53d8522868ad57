"""An instance that has been through a spreadsheet."""

import csv

import pandas as pd
import pytest

import kimpl
from kimpl.city.instance_checks import COLUMNS
from kimpl.synthetic import grid_city


def tables(instance):
    return {name: getattr(instance, name) for name in COLUMNS}


def test_a_european_export_loads_as_the_original(tmp_path):
    city = grid_city()
    city.save(tmp_path)
    for name, table in tables(city).items():
        (path,) = tmp_path.glob(f"{name}.csv*")
        text = table.rename(columns=str.upper).to_csv(
            sep=";", decimal=",", index=False, lineterminator="\r\n"
        )
        path.unlink()
        (tmp_path / f"{name}.csv").write_bytes(f"The {name}, as of May\r\n\r\n{text}".encode("utf-16"))
    for name, table in tables(kimpl.load_instance(tmp_path)).items():
        pd.testing.assert_frame_equal(table, getattr(city, name), check_exact=True)


def test_a_zone_named_as_a_formula_stays_text(tmp_path):
    parts = tables(grid_city())
    parts["zones"].loc[0, "name"] = "=1+1"
    kimpl.Instance(name="Town", description="", tables=parts).save(tmp_path)
    with (tmp_path / "zones.csv").open(encoding="utf-8") as stream:
        assert next(csv.DictReader(stream))["name"] == "'=1+1"
    assert kimpl.load_instance(tmp_path).zones["name"][0] == "=1+1"


@pytest.mark.parametrize(("label", "share"), [("Total", 1), ("Grand total", 0.5), ("Yhteensä", 1)])
def test_a_row_of_totals_is_no_line(label, share):
    city = grid_city()
    lines = city.lines[["line", "scheduled_frequency"]]
    row = pd.DataFrame({"line": [label], "scheduled_frequency": share * lines["scheduled_frequency"].sum()})
    with pytest.raises(kimpl.InputError, match=f"row {len(lines)}: line '{label}'.*row of totals"):
        city.replace(lines=pd.concat([lines, row], ignore_index=True))
    idle = row.assign(line="Night bus", scheduled_frequency=0.5)
    assert len(city.replace(lines=pd.concat([lines, idle])).lines) == len(lines) + 1
