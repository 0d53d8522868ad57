"""Instance format 2: each road's own background traffic."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import kimpl
from kimpl.errors import InputError

OLD = Path(__file__).parent / "format_1/instance"
SHARES = [0, 0.25, 0.5, np.nan, 1, 1.5, 2, 0.1]


def with_background(values):
    city = kimpl.load_instance(OLD)
    return city.replace(roads=city.roads.assign(background=values))


def stored_format(folder):
    return tomllib.loads((folder / "instance.toml").read_text("utf-8"))["format"]


def test_the_column_is_saved_in_format_2_and_a_blank_is_1(tmp_path):
    city = with_background(SHARES)
    assert stored_format(city.save(tmp_path)) == 2
    loaded = kimpl.load_instance(tmp_path)
    assert loaded.roads["background"].tolist() == [0, 0.25, 0.5, 1, 1, 1.5, 2, 0.1]
    assert loaded.hash == city.hash != kimpl.load_instance(OLD).hash


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_column_that_says_nothing_keeps_format_1_and_its_hash(tmp_path, value):
    city = with_background(value)
    assert stored_format(city.save(tmp_path)) == 1
    assert city.hash == kimpl.load_instance(OLD).hash


def test_format_1_ignores_the_column_whatever_it_holds(tmp_path):
    folder = shutil.copytree(OLD, tmp_path / "city")
    header, *rows = (folder / "roads.csv").read_text().splitlines()
    (folder / "roads.csv").write_text("\n".join([f"{header},background", *(f"{row},busy" for row in rows)]))
    assert kimpl.load_instance(folder).hash == kimpl.load_instance(OLD).hash


@pytest.mark.parametrize("value", [-0.1, np.inf])
def test_a_share_out_of_range_is_refused(value):
    with pytest.raises(InputError, match="row 0: background is"):
        with_background(value)
