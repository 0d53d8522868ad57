import re
import tomllib

import pytest

from kimpl.errors import InputError
from kimpl.preparation.recipe import Recipe
from kimpl.preparation.recipe_files import read_recipe
from kimpl.runtime.resources import project_root

RECIPE = """name = "São Tomé"
[roads]
file = "drive.graphml.gz"
[zones]
file = "zones.zip"
id = "LocationID"
keep = [4, 12, 13]
[demand]
file = "demand.csv"
date = 2024-05-15
window = ["09:00", "11:00"]
hours = 1
[transit]
feeds = ["subway.zip"]
date = 2026-09-23
window = ["07:00", "11:00"]
"""
LAST = 'window = ["07:00", "11:00"]\n'


def read(folder, text, encoding="utf-8"):
    (folder / "city.toml").write_bytes(text.encode(encoding))
    return read_recipe(folder / "city.toml")


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", "\r\n", "utf-16"),
        ("\n", "\n", "cp1252"),
        ("2026-09-23", '"2026-09-23"', "utf-8"),
        ("2026-09-23", "20260923", "utf-8"),
        ('["subway.zip"]', '"subway.zip"', "utf-8"),
        ('"07:00"', "07:00:00", "utf-8"),
    ],
)
def test_other_ways_to_write_the_same_recipe(tmp_path, old, new, encoding):
    assert read(tmp_path, RECIPE.replace(old, new), encoding) == read(tmp_path, RECIPE)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("feeds", "feed", "There is no key `feed` under [transit]. Did you mean `feeds`?"),
        ("[roads]", "[road]", "There is no section [road]. Did you mean 'roads'?"),
        ("[roads]", "[Roads]", "Did you mean 'roads'?"),
        ("[roads]", "[[roads]]", "write [roads] once, on a line of its own"),
        ("[roads]\n", "[roads]\nlanes = 2\n", "Did you mean `default_lanes`?"),
        ("[roads]\n", '[roads]\nplace = "Lima"\n', "[roads]: give just one of `file`"),
        ("[roads]\n", '[roads]\ndefault_speed = "fast"\n', 'with a unit, such as "25 mph"'),
        ("[roads]\n", '[roads]\nclasses = ["primery"]\n', "Did you mean 'primary'?"),
        ("[roads]\n", "[roads]\nlane_capacity = -1\n", "is -1, but must be greater than 0."),
        ("[roads]\n", '[roads]\nlane_capacity = "700"\n', "must be a number, without quotes"),
        ("[roads]\n", "fare = 2\n[roads]\n", "It belongs under [parameters]"),
        (
            '[demand]\nfile = "demand.csv"',
            "[demand]",
            '`file` under [demand] is missing. Add file = "trips.csv"',
        ),
        ('[roads]\nfile = "drive.graphml.gz"\n', "", 'The section [roads] is missing. Add it, with file = "'),
        ('name = "São Tomé"\n', "", 'Add name = "My city" as the first line'),
        (LAST, LAST + 'description = "x"\n', "It belongs above the first section"),
        (LAST, LAST + 'router = "R5"\n', "Did you mean 'r5'?"),
        (LAST, LAST + 'modes = ["subwy"]\n', "Did you mean 'subway'?"),
        (LAST, LAST + "vehicle_capacity = { buss = 80 }\n", "Did you mean 'bus'?"),
        (LAST, LAST + "vehicle_capacity = { bus = 0 }\n", "holds 0, but must be greater than 0"),
        (LAST, LAST + "line_per_direction = True\n", "Write true or false in lower case"),
        (LAST, LAST + "[parameters]\nthetta = 1\n", "[parameters]: Unknown parameter 'thetta'. Did you mean"),
        (LAST, LAST + "[parameters]\nfare = 2,75\n", "Write numbers with a decimal point"),
        (LAST, LAST + "[routes]\ncount = 100\n", "must be less than or equal to 63"),
        (LAST, LAST + "[roads]\n", "line 17: `[roads]` is not valid TOML"),
        (LAST, 'window = "7-11"\n', 'such as ["09:00", "11:00"]'),
        (LAST, "window = [07:00, 11:00]\n", "Write the times in quotes"),
        ("2026-09-23", "23/09/2026", "Write a real date as year-month-day"),
        ("2026-09-23", '"23/09/2026"', "`date` under [transit]: write one date as year-month-day"),
        ("2026-09-23", "0001-01-01", "`date` under [transit]: write one date as year-month-day"),
        ('["subway.zip"]', "[]", "`feeds` under [transit] is [], but must not be empty"),
        ('["subway.zip"]', '[{ url = "https://x.example/a", sha = "0" }]', "has no key `sha`. Did you mean"),
        ('"demand.csv"', "demand.csv", "with text in double quotes"),
        ('"demand.csv"', "“demand.csv”", "Use straight quotes"),
        ('"demand.csv"', r'"C:\Users\demand.csv"', "Write paths with forward slashes"),
        ('"demand.csv"', r'"raw\trips.csv"', "Write paths with forward slashes"),
        ("hours = 1", "hours =\u00a01", "Type the spaces again"),
        ("[4, 12, 13]", "[4, 12-20]", "A list takes no ranges"),
        ("hours = 1", "scale = 10%", "such as 0.1 for 10%"),
        ("hours = 1", "hours = 2 hours", "with no unit"),
        (LAST, LAST + "[parameters]\nfare = $2\n", "no unit or currency sign"),
        (LAST, LAST + '[parameters]\nfare = "1.5"\n', "`fare` is the text '1.5'. Write numbers without"),
        (LAST, LAST + 'modes = "metro, bus"\n', 'List several as ["subway", "bus"]'),
        ("[4, 12, 13]", "[4 12 13]", "Put a comma between the items"),
    ],
)
def test_a_mistake_is_told_with_its_remedy(tmp_path, old, new, advice):
    with pytest.raises(InputError, match=re.escape(advice)) as error:
        read(tmp_path, RECIPE.replace(old, new))
    assert "city.toml" in str(error.value)
    assert "\n" not in str(error.value)


def test_all_mistakes_are_told_at_once(tmp_path):
    with pytest.raises(InputError, match=r"(?s)has 2 mistakes:.*`keep`.*`feeds`"):
        read(tmp_path, RECIPE.replace("keep", "kep").replace("feeds", "feed"))


def test_what_is_no_recipe(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_recipe(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="is a folder"):
        read_recipe(tmp_path)
    with pytest.raises(InputError, match="belongs to a prepared instance"):
        read_recipe(project_root() / "data/manhattan/instance.toml")


@pytest.mark.parametrize("path", sorted((project_root() / "data").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_recipes_are_valid_and_give_credit(path):
    assert any("OpenStreetMap" in credit for credit in read_recipe(path).credits)


def test_the_manual_lists_every_key_and_its_first_recipe_is_valid():
    pages = [project_root() / "book/manual" / name for name in ("own-city.md", "recipes.md", "inputs.md")]
    text = "".join(page.read_text("utf-8") for page in pages)
    Recipe.model_validate(tomllib.loads(re.search(r"```toml\n(.*?)```", text, re.DOTALL)[1]))
    sections = [getattr(field.annotation, "model_fields", {}) for field in Recipe.model_fields.values()]
    assert [key for keys in sections for key in keys if f"`{key}`" not in text] == []
