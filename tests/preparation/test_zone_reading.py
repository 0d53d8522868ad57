import contextlib
import json
import random
import shutil

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from pydantic import ValidationError
from shapely import Point, Polygon, box

from kimpl.errors import InputError
from kimpl.preparation.zones import ZonesSection, read_zones

IDS, NAMES = ["007", "12", "NA"], ["São Bento", "=1+1", "<script>alert(1)</script>"]
SQUARES = [box(x, 48, x + 0.02, 48.02) for x in (11.0, 11.1, 11.2)]
LONS = [11.01, 11.11, 11.21]


def town(ids=IDS, shapes=SQUARES, **columns):
    return gpd.GeoDataFrame({"code": ids, **columns}, geometry=shapes, crs=4326)


def read(folder, file="z.gpkg", **options):
    return read_zones(ZonesSection(**{"file": file, "id": "code", **options}), folder)


def saved(folder, frame, **options):
    frame.to_file(folder / "z.gpkg")
    return read(folder, **options)


def check(zones):
    assert zones.frame["zone"].tolist() == IDS
    assert zones.frame["name"].tolist() == NAMES
    assert zones.frame["lon"].tolist() == pytest.approx(LONS, abs=1e-5)
    assert zones.frame["lat"].tolist() == pytest.approx([48.01] * 3, abs=1e-5)
    assert zones.frame.crs == 4326


@pytest.mark.parametrize("crs", [4326, 32632])
@pytest.mark.parametrize("suffix", ["shp", "geojson", "gpkg", "tab", "mif", "fgb", "parquet"])
def test_formats_and_projections(tmp_path, suffix, crs):
    frame, path = town(Name=NAMES).to_crs(crs).iloc[::-1], tmp_path / f"z.{suffix}"
    if suffix == "parquet":
        frame.to_parquet(path)
    else:
        frame.to_file(path, **({"driver": "MapInfo File"} if suffix in ("tab", "mif") else {}))
    check(read(tmp_path, path.name))


def test_a_shapefile_in_a_folder_in_a_zip_with_no_stated_encoding(tmp_path):
    folder = tmp_path / "pack" / "inner"
    folder.mkdir(parents=True)
    town(name=NAMES).to_file(folder / "z.shp")
    (folder / "z.cpg").unlink()
    (folder / "._z.shp").write_text("macOS")
    shutil.make_archive(tmp_path / "z", "zip", tmp_path / "pack")
    check(read(tmp_path, "z.zip"))
    check(read(tmp_path, "pack/inner"))


def test_points_tables_and_wkt(tmp_path):
    check(saved(tmp_path, town(shapes=[Point(lon, 48.01) for lon in LONS], name=NAMES)))
    table = pd.DataFrame({"Code": IDS, "Name": NAMES, "Latitude": 48.01, "Longitude": LONS})
    table.to_csv(tmp_path / "z.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    zones = read(tmp_path, "z.csv")
    check(zones)
    assert any("Windows-1252" in note for note in zones.cautions)
    town(name=NAMES).to_csv(tmp_path / "wkt.csv")
    check(read(tmp_path, "wkt.csv", crs="EPSG:4326"))


def test_geojson_in_utf_16_with_ids_outside_its_properties(tmp_path):
    content = json.loads(town(name=NAMES).set_index("code").to_json())
    (tmp_path / "z.json").write_text(json.dumps(content, ensure_ascii=False), encoding="utf-16")
    check(read(tmp_path, "z.json", id="id"))
    content["features"][1]["type"] = "feature"
    (tmp_path / "z.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="feature 2"):
        read(tmp_path, "z.json", id="id")


AWKWARD = {
    "horseshoe": ([box(0, 0, 3, 3).difference(box(1, 1, 2, 3))], "centroid is outside"),
    "ring": ([box(0, 0, 3, 3).difference(box(1, 1, 2, 2))], "centroid is outside"),
    "bow tie": ([Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])], "invalid polygon"),
    "islands": ([box(0, 0, 1, 1), box(5, 0, 7, 1)], "several rows"),
    "points": ([Point(0, 0), Point(1, 0), Point(5, 0)], "several rows"),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_one_point_inside_whatever_the_row_order(tmp_path, kind):
    shapes, note = AWKWARD[kind]
    zones = saved(tmp_path, town(["a"] * len(shapes), shapes))
    (zone,) = zones.frame.itertuples()
    assert zone.geometry.is_valid
    assert any(shapely.make_valid(shape).contains(Point(zone.lon, zone.lat)) for shape in shapes)
    assert any(note in line and "'a'" in line for line in zones.notes)
    assert saved(tmp_path, town(["a"] * len(shapes), shapes[::-1])).frame.equals(zones.frame)


def test_choosing_zones(tmp_path):
    town([4.0, 10.0, 9.0], borough=["N", "S", "N"]).to_file(tmp_path / "z.gpkg")

    def chosen(**options):
        return read(tmp_path, **options).frame["zone"].tolist()

    assert chosen() == ["4", "9", "10"]
    assert chosen(keep=[10, "4"]) == ["4", "10"]
    assert chosen(where={"Borough": "N"}, drop=[9, 99]) == ["4"]
    for options, message in [
        ({"keep": [4, 5]}, "`keep` under .zones. names '5'"),
        ({"where": {"borough": "E"}}, "names 'E'.*It holds 'N', 'S'"),
        ({"id": "zone"}, "no column 'zone'.*'code', 'borough'"),
        ({"keep": [4], "drop": [4]}, "No zone"),
    ]:
        with pytest.raises(InputError, match=message):
            chosen(**options)


def test_rows_with_no_id_or_shape_are_counted(tmp_path):
    zones = saved(tmp_path, town(["a", None, "c"], [*SQUARES[:2], None]))
    assert zones.frame["zone"].tolist() == ["a"]
    assert "no id: 1" in " ".join(zones.notes)
    assert "no shape: 1 ('c')" in " ".join(zones.notes)
    with pytest.raises(InputError, match="no shape or point for the zones 'c'"):
        read(tmp_path, keep=["a", "c"])


def test_no_crs_names_the_zones_and_the_mend(tmp_path):
    town(name=NAMES).to_crs(32632).to_file(tmp_path / "z.shp")
    (tmp_path / "z.prj").unlink()
    with pytest.raises(InputError, match=r"no coordinate system.*'007', '12', 'NA'.*crs = "):
        read(tmp_path, "z.shp")
    with pytest.raises(InputError, match=r"'007', '12', 'NA'.*not on Earth"):
        read(tmp_path, "z.shp", crs=4326)
    with pytest.raises(ValidationError, match="no coordinate system"):
        read(tmp_path, "z.shp", crs="metres")
    check(read(tmp_path, "z.shp", crs=32632))


def test_several_layers_need_a_choice(tmp_path):
    town(name=NAMES).to_file(tmp_path / "z.gpkg", layer="zones")
    town().to_file(tmp_path / "z.gpkg", layer="parks")
    with pytest.raises(InputError, match=r"'zones', 'parks'.*`layer`"):
        read(tmp_path)
    check(read(tmp_path, layer="zones"))


@pytest.mark.parametrize(
    ("file", "part"),
    [
        ("shp", "shp"),
        ("shp", "shx"),
        ("shp", "dbf"),
        ("geojson",) * 2,
        ("gpkg",) * 2,
        ("tab", "map"),
        ("tab", "dat"),
    ],
)
@pytest.mark.parametrize("lost", [False, True])
def test_a_part_lost_or_cut_short_is_refused(tmp_path, file, part, lost):
    town(name=NAMES).to_file(tmp_path / f"z.{file}")
    path = tmp_path / f"z.{part}"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    if lost:
        path.unlink()
    with pytest.raises(InputError, match=f"z.{file}"):
        read(tmp_path, f"z.{file}")


def points(names, ids=None):
    rows = "".join(f"{zone},{name},1,1\n" for zone, name in zip(ids or range(len(names)), names, strict=True))
    return "code,name,lon,lat\n" + rows


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("windows-1250", ["Łódź", "Wola"]),
        ("windows-1250", ["Dębica", "Kraków", "Toruń"]),
        ("windows-1250", ["Plzeň", "Praha"]),
        ("windows-1250", ["Přerov", "Most"]),
        ("windows-1250", ["Čakovec", "Poreč"]),
        ("windows-1250", ["Győr", "Pécs"]),
        ("windows-1250", ["Iaşi", "Bacău"]),
        ("windows-1251", ["Уфа", "Юг"]),
        ("windows-1254", ["Kadıköy", "Fatih"]),
        ("gbk", ["朝阳", "东"]),
        ("cp932", ["新宿", "港"]),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "geojson", "shp"])
def test_another_code_page_stops_and_shows_the_names(tmp_path, suffix, encoding, names):
    path, frame = (
        tmp_path / f"z.{suffix}",
        town(["0", "1", "2"][: len(names)], SQUARES[: len(names)], name=names),
    )
    if suffix == "shp":
        frame.to_file(path, encoding=encoding.replace("windows-", "cp").replace("gbk", "cp936").upper())
        path.with_suffix(".cpg").unlink()
    else:
        path.write_bytes(
            (points(names) if suffix == "csv" else frame.to_json(ensure_ascii=False)).encode(encoding)
        )
    with pytest.raises(InputError, match=f'encoding = "{encoding}"  # .*({"|".join(names)})'):
        read(tmp_path, path.name)
    assert read(tmp_path, path.name, encoding=encoding).frame["name"].tolist() == names


def test_western_names_need_no_key(tmp_path):
    names = (
        "Sé;Jaçanã;Conceição;Camões;Genève;Forêt;L’Haÿ;Île-d'Yeu;Cantù;Forlì;Logroño;Ñuñoa;Größe;Töölö;Århus"
    )
    names = f"{names};Tromsø;Værløse;Østerbro;1º de Maio;Nord – Süd;Saint-Maïeul;Cœur;Água;Pää".split(";")
    (tmp_path / "z.csv").write_bytes(points(names).encode("cp1252"))
    assert read(tmp_path, "z.csv").frame["name"].tolist() == names


def test_icelandic_is_told_from_turkish(tmp_path):
    names = ["Þórshöfn", "Garðabær", "Mýrar", "Breiðholt"]
    (tmp_path / "z.csv").write_bytes(points(names).encode("cp1252"))
    assert read(tmp_path, "z.csv").frame["name"].tolist() == names
    (tmp_path / "z.csv").write_bytes(points(["Şile", "Beyoğlu", "Kadıköy"]).encode("cp1254"))
    with pytest.raises(InputError, match=r"windows-1254.*Beyoğlu"):
        read(tmp_path, "z.csv")


def test_two_zones_never_merge(tmp_path):
    (tmp_path / "z.csv").write_bytes(
        points("ab", ["Ťa", "Źa"]).encode("cp1250")
    )  # neither is in Windows-1252
    with pytest.raises(InputError, match="encoding"):
        read(tmp_path, "z.csv")
    assert read(tmp_path, "z.csv", encoding="cp1250").frame["zone"].tolist() == ["Ťa", "Źa"]
    with pytest.raises(InputError, match="another `encoding`"):
        read(tmp_path, "z.csv", encoding="utf-8")
    with pytest.raises(ValidationError, match="no encoding"):
        read(tmp_path, "z.csv", encoding="base64")
    (tmp_path / "z.csv").write_text(points("ab", ["3.6E+10"] * 2))
    with pytest.raises(InputError, match=r"row 3: several zones have the id '3.6E\+10'"):
        read(tmp_path, "z.csv")


def test_gmns_nodes_as_zones(tmp_path):
    (tmp_path / "z.csv").write_text("node_id,code,x_coord,y_coord,geometry\n1,,5,6,\n2,7,8,9,\n")
    assert read(tmp_path, "z.csv", crs=4326).frame[["zone", "lon", "lat"]].to_numpy().tolist() == [
        ["7", 8, 9]
    ]
    with pytest.raises(InputError, match="no coordinate system"):
        read(tmp_path, "z.csv")


@pytest.mark.parametrize("suffix", ["csv", "geojson"])
def test_any_input_gives_zones_or_an_input_error(tmp_path, suffix, runs=40):
    generator, read_some = random.Random(runs), False
    text = town(name=NAMES).to_json() if suffix == "geojson" else points(NAMES, IDS)
    for _ in range(runs):
        data, at = bytearray(text.encode()), generator.randrange(len(text))
        scrap = generator.choice([b"", b"null", b"1e999", b"[]", b"\xff", b"-", b"9", b'"', b",", b"\n"])
        data[at : at + generator.choice([0, 1, 4, 9])] = scrap
        (tmp_path / f"z.{suffix}").write_bytes(data)
        with contextlib.suppress(InputError):
            frame = read(tmp_path, f"z.{suffix}").frame
            assert frame["zone"].is_unique and frame["lat"].between(-90, 90).all()
            read_some = True
    assert read_some
