"""Public files, against counts made by plain pandas and GeoPandas."""

import geopandas as gpd
import pandas as pd
import pytest
from demand_cases import pairs, read
from shapely import Point

from kimpl.errors import InputError
from kimpl.preparation.demand import DemandSection, read_demand
from kimpl.preparation.zones import ZonesSection, read_zones


@pytest.fixture(scope="module")
def taxi_zones(shared):
    return read_zones(ZonesSection(file="data/manhattan/taxi_zones.zip", id="LocationID"), shared)


def counted(origins, destinations, zones):
    ends = pd.DataFrame({"a": origins, "b": destinations}).dropna().astype(int).astype(str)
    ends = ends[ends.isin(set(zones.frame["zone"])).all(axis="columns") & (ends["a"] != ends["b"])]
    return ends.value_counts().to_dict()


def test_manhattan_counts(shared, taxi_zones):
    demand = read_demand(DemandSection(file="data/manhattan/demand.csv"), taxi_zones, shared)
    assert (len(demand.frame), demand.frame["trips"].sum(), demand.left_out) == (2916, 22737, {})
    assert all(zone.geometry.contains(Point(zone.lon, zone.lat)) for zone in taxi_zones.frame.itertuples())


def test_sao_paulo_matrix(shared):
    keep, folder = [*range(1, 21), *range(22, 33), 35, 36, 37, 74, 75, 79], shared / "data/sao_paulo"
    zones = read_zones(ZonesSection(file="Zonas_2017.TAB", id="NumeroZona", keep=keep), folder)
    demand = read_demand(DemandSection(file="Tab26_OD2017.xlsx"), zones, folder)
    assert zones.frame["name"][0] == "Sé"
    assert demand.kept + demand.left_out["the same zone at both ends"] == pytest.approx(338_449, abs=0.5)
    assert demand.read == pytest.approx(28_279_808.8, abs=0.1)  # the sheet's own grand total
    assert pairs(demand)["1", "2"] == pytest.approx(252.97, abs=0.01)
    assert pairs(demand)["2", "1"] == pytest.approx(165.73, abs=0.01)


@pytest.mark.parametrize(
    ("name", "date", "covers"),
    [
        ("green_tripdata_2023-02.parquet", "2023-02-15", r"2023-02-01 to 2023-02-28 \(.*: 26\)"),
        ("2017_Yellow_Taxi_Trip_Data.csv", "2017-03-04", "2017-01-01 to 2017-12-31"),
    ],
)
def test_whole_samples(shared, taxi_zones, name, date, covers):
    path = shared / "data/samples/trips" / name
    table = pd.read_parquet(path) if name.endswith("parquet") else pd.read_csv(path)
    time = pd.to_datetime(table.filter(like="pickup_datetime").iloc[:, 0], format="%m/%d/%Y %I:%M:%S %p")
    chosen = table[time.between(f"{date} 07:00", f"{date} 19:00", inclusive="left")]
    section = DemandSection(file=path, date=date, window=["07:00", "19:00"], hours=1)
    demand = read_demand(section, taxi_zones, shared)
    assert pairs(demand) == counted(chosen["PULocationID"], chosen["DOLocationID"], taxi_zones)
    assert demand.read == len(table)
    with pytest.raises(InputError, match=covers):
        read_demand(DemandSection(file=path, date="2024-05-15"), taxi_zones, shared)


@pytest.mark.parametrize(
    "name",
    ["fhv_tripdata_2019-05", "fhvhv_tripdata_2019-05", "yellow_tripdata_2009-01", "yellow_tripdata_2015-05"],
)
def test_cut_samples_are_refused_and_count_rightly_once_trimmed(shared, taxi_zones, tmp_path, name):
    content = (shared / f"data/samples/trips/{name}_head.csv").read_bytes()
    with pytest.raises(InputError, match=f"row {len(content.splitlines())}: .*last row is cut short"):
        read(tmp_path, content, taxi_zones, hours=1)
    trimmed = content[: content.rindex(b"\n") + 1]
    if name == "fhv_tripdata_2019-05":  # every trip has an end in 264 or 265
        with pytest.raises(InputError, match="not in the zone file: 16"):
            read(tmp_path, trimmed, taxi_zones, hours=1)
        return
    demand, table = read(tmp_path, trimmed, taxi_zones, hours=1), pd.read_csv(tmp_path / "d.csv")
    if "PULocationID" in table:
        ends = table["PULocationID"], table["DOLocationID"]
    else:
        shapes = gpd.read_file(shared / "data/manhattan/taxi_zones.zip")
        lons, lats = (table.filter(regex=f"(?i)_{axis}") for axis in ("lon", "lat"))
        points = (gpd.points_from_xy(lons.iloc[:, end], lats.iloc[:, end], crs=4326) for end in (0, 1))
        ends = [
            gpd.GeoDataFrame(geometry=end).to_crs(shapes.crs).sjoin(shapes)["LocationID"] for end in points
        ]
    assert pairs(demand) == counted(*ends, taxi_zones)
    assert demand.read == len(table)
