"""The planning packages' own formats."""

import gzip
import random

import h5py
import numpy as np
import pandas as pd
import pytest
from demand_cases import SQUARE, TRIPS, TURNED, matrix, offered, pairs, read, table, village

from kimpl.errors import InputError
from kimpl.preparation.demand import DemandSection, omx, read_demand
from kimpl.preparation.zones import ZonesSection, read_zones

NAMES = '* Names\n$NAMES\n1 "Mill Lane"\n2 "Cross"\n3 "Quay"\n'
LIST = table("$O;D2\n* From To\n7.00 8.00\n* Factor\n1.00\n*", "  {o}  {d}  {n}.00")
GRID = "$V;D3\n7.00 8.00\n1.00\n* Zones\n3\n1 2\n3\n* Obj 1\n0 10.000\n20\n30 0 40\n50 60 0\n"
EMME = """c A model
t matrices
d matrix=mf7
a matrix=mf7 am 0 'Morning trips'
 1 2:10 3: 20.
 2 1 : 30 3:40
3 1:50
3 2:60
"""
TNTP = (
    "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 210.0\n<END OF METADATA>\n\n~ a remark\nOrigin \t1\n"
    " 2 : 10.0; 3 : 20.0;\nOrigin 2\n1:30;\n3:40;\n\nOrigin 3\n 1 : 5e1;  2 : 60;  3 : 0.0\n"
)
TEXTS = {
    "$O": LIST + NAMES,
    "$O with a mode": LIST.replace("$O;D2", "$OMR\n* Mode\n4"),
    "$O with no hours or factor": table("$ON", "{o} {d} {n}"),
    "$O with empty hours": LIST.replace("7.00 8.00", "0.00 0.00"),
    "$O over 90 minutes": LIST.replace("7.00 8.00", "7.30 9.00").replace("\n1.00", "\n1.5"),
    "$O over midnight": LIST.replace("7.00 8.00", "23.00 1.00").replace("\n1.00", "\n2"),
    "$O with decimal commas": LIST.replace(".", ","),
    "$V": GRID + NAMES,
    "$V with a mode": GRID.replace("$V;D3", "$VMR\n4"),
    "Emme": EMME,
    "Emme with keys": EMME.replace("am 0 'Morning trips'", 'name="am" default=0 descr="a b"\n all all: 0'),
    "Emme beside a vector": EMME + "a matrix=mo1 homes 0\n 1 all: 500\n",
    "Emme in columns": table("t matrices\na matrix=mf01 auto", "{o}\t{d}\t{n}"),
    "TNTP": TNTP,
    "TNTP with no metadata": TNTP[TNTP.index("Origin") :],
}


@pytest.mark.parametrize("form", TEXTS)
def test_each_text_format_gives_the_same_trips(tmp_path, form):
    zones, text = village(tmp_path), TEXTS[form]
    for content in (
        text,
        text.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(text.encode("utf-8-sig")),
    ):
        assert pairs(read(tmp_path, content, zones)) == pytest.approx(TRIPS)


def test_visum_s_hours_yield_to_the_recipe_s(tmp_path):
    zones, day = village(tmp_path), LIST.replace("7.00 8.00", "0.00 24.00")
    demand = read(tmp_path, day, zones)
    assert pairs(demand)["3", "2"] == 2.5
    assert "average of the 24 h" in demand.cautions[0]
    assert pairs(read(tmp_path, day, zones, hours=1)) == TRIPS
    choices = offered(tmp_path, day, zones, window=["07:00", "09:00"])
    assert [keys for keys, _ in choices] == [{"hours": 24}, {"hours": 2}]


@pytest.mark.parametrize(("hours", "trips"), [("8.00 9.00", 60), ("7.00  8.00", 120)])
def test_several_visum_files_span_the_hours_that_any_covers(tmp_path, hours, trips):
    (tmp_path / "e.mtx").write_text(LIST.replace("7.00 8.00", hours))
    assert pairs(read(tmp_path, LIST, village(tmp_path), file=["d.csv", "e.mtx"]))["3", "2"] == trips


def test_one_of_emme_s_matrices_is_chosen_by_name_or_number(tmp_path):
    zones, text = village(tmp_path), EMME + "a matrix=mf8 pm 0\n 1 2:5\n"
    assert [keys for keys, _ in offered(tmp_path, text, zones)] == [{"matrix": "am"}, {"matrix": "pm"}]
    assert pairs(read(tmp_path, text, zones, matrix="mf7")) == TRIPS
    assert read(tmp_path, text, zones, matrix=["am", "pm"]).kept == 215


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIST[:-8], "row 12: '3  2' is not an origin, a destination and a count"),
        (LIST.replace("7.00", "7.75"), "row 3.*hours and minutes"),
        (LIST.replace("40.00", "-4"), "row 10.*negative"),
        (LIST.replace("$O", "$E"), r"\$E format"),
        (GRID[:-3], "11 numbers, where 3 zones and their matrix make 12"),
        (EMME.replace("am 0", "am 2"), "pairs that it does not list"),
        (EMME + "1 all: 3\n", "pairs that it does not list"),
        (EMME + "1 2:3\n", "row 9: a pair of zones is given a second time"),
        (EMME.replace("3:40", "3:*****"), "row 6: the count is"),
        (EMME[:-3], "row 8.*cut short"),
        (TNTP[: TNTP.index("Origin 3")], "holds 100 trips, but its <TOTAL OD FLOW> is 210"),
        (TNTP.replace("Origin \t1\n", ""), "row 6.*such as Origin 1"),
    ],
    ids=range(12),
)
def test_a_fault_is_named_with_its_row(tmp_path, text, message):
    with pytest.raises(InputError, match=f"d.csv.*{message}"):
        read(tmp_path, text, village(tmp_path))


def open_matrix(folder, matrices, **mappings):
    with h5py.File(folder / "m.omx", "w") as file:
        for group, arrays in (("data", matrices), ("lookup", mappings)):
            for name, values in arrays.items():
                file[f"{group}/{name}"] = values
    return (folder / "m.omx").read_bytes()


@pytest.mark.parametrize(
    "labels", [[3, 2, 1], [3.0, 2.0, 1.0], [b"3", b"2", b"1"], [b"Quay", b"Cross", b"Mill"]]
)
def test_omx_joins_by_its_mapping(tmp_path, monkeypatch, labels):
    monkeypatch.setattr(omx, "BLOCK_CELLS", 6)
    trips = np.array(SQUARE, dtype=np.float32)[::-1, ::-1] + np.diag([np.nan] * 3)
    demand = read(tmp_path, open_matrix(tmp_path, {"am": trips}, taz=labels), village(tmp_path))
    assert pairs(demand) == TRIPS
    assert demand.summary == "d.csv: OMX, the matrix 'am', with zones by the mapping 'taz'; spanning 1 h"


@pytest.mark.parametrize(
    ("matrices", "mappings", "keys"),
    [
        ({"am": SQUARE, "pm": TURNED}, {"taz": [1, 2, 3]}, {"matrix": "am"}),
        ({"am": SQUARE}, {"a": [1, 2, 3], "b": [1, 1, 2]}, {"mapping": "a"}),
        ({"am": SQUARE}, {}, {"ids": "plus-1"}),
        ({"am": SQUARE}, {"index": [0, 1, 2]}, {"ids": "plus-1"}),
    ],
)
def test_omx_asks_by_name(tmp_path, matrices, mappings, keys):
    content, zones = open_matrix(tmp_path, matrices, **mappings), village(tmp_path)
    assert offered(tmp_path, content, zones)[0] == (keys, "210 trips; the largest flow is 60, Quay to Cross")
    assert pairs(read(tmp_path, content, zones, **keys)) == TRIPS


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        ({}, {}, "holds no matrix"),
        ({"am": h5py.ExternalLink("other.omx", "/data/am")}, {}, "holds no matrix"),
        ({"am": SQUARE}, {"matrix": "pm"}, "no `matrix` 'pm'. It has 'am'"),
        ({"am": SQUARE}, {"mapping": "zone"}, "no mapping 'zone'. It has 'taz'"),
        ({"am": SQUARE[:2]}, {}, "must be a square"),
        ({"am": -np.array(SQUARE)}, {}, "row 1, column 2: -10 is no count"),
    ],
)
def test_a_fault_in_omx_is_named(tmp_path, matrices, options, message):
    content = open_matrix(tmp_path, matrices, taz=[1, 2, 3])
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, village(tmp_path), **options)
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, content[:-100], village(tmp_path))


def test_the_public_samples_agree(shared):
    folder = shared / "data/samples"
    zones = read_zones(ZonesSection(file="gmns_sioux_falls/node.csv", id="zone_id", crs=4326), folder)

    def sample(file, **options):
        return read_demand(DemandSection(file=file, **options), zones, folder)

    listed = pd.read_csv(folder / "gmns_sioux_falls/demand.csv").query("volume > 0")
    expected = {(str(start), str(end)): trips for start, end, trips in listed.to_numpy()}
    assert sum(expected.values()) == 360_600
    assert pairs(sample("omx/SiouxFalls.omx")) == pairs(sample("gmns_sioux_falls/demand.csv")) == expected
    with pytest.raises(InputError, match='matrix = "m2"'):
        sample("omx/test_omx.omx")
    with pytest.raises(InputError, match='ids = "plus-1"'):
        sample("omx/no_index.omx", matrix="m2")
    mapped = sample("omx/test_omx.omx", matrix="m2")
    assert mapped.read == pytest.approx(93.920596)
    assert pairs(sample("omx/no_index.omx", matrix="m2", ids="plus-1")) == pairs(mapped)


SEEDS = [
    LIST + NAMES,
    GRID,
    EMME,
    TNTP,
    "Title\n,Origin\n" + matrix("To \\ From,1,2,3") + "Total,80,70,60\nNote: 1\n",
    "0 10 20\n30 0 40\n50 60 0\n",
    table("origin;destination;mode;volume", "{o};{d};car;{n},5"),
    table("o,d,date,time,o_lon,o_lat,d_lon,d_lat", "{o},{d},03/14/2026,8:10 AM EDT,0.{o},51,0.{d},51"),
    table("from,to,departure_time,total", "{o},{d},294{n},1.2{n}"),
]
SCRAPS = [
    *b',;:.-"\n\r\t *$<=\\\x00\xff\xe9',
    b"1e999",
    b"9" * 30,
    b"NA",
    b"Total",
    b"origin",
    b"\n\n",
    "²٣".encode(),
]


def damaged(text, generator):
    data = bytearray(text.encode())
    for _ in range(generator.choice([1, 1, 2, 5])):
        at, scrap = generator.randrange(len(data) + 1), generator.choice(SCRAPS)
        moved = data[generator.randrange(len(data) + 1) :][:12]
        pieces = [b"", moved, bytes([scrap]) if isinstance(scrap, int) else scrap]
        data[at : at + generator.choice([0, 1, 1, 3, 20, 500])] = generator.choice(pieces)
    return bytes(data)


@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_any_input_gives_trips_or_an_input_error(tmp_path, seed, runs=25):
    generator, zones, outcomes = random.Random(seed * runs), village(tmp_path), set()
    stated = {"ids": "plus-1"} if SEEDS[seed].startswith("0") else {}
    choices = [{}, {}, {"window": ["07:00", "09:00"]}, {"trips": 1, "date": "2026-03-14"}]
    for content in [b"", *(damaged(SEEDS[seed], generator) for _ in range(runs))]:
        try:
            demand = read(tmp_path, content, zones, **stated, **generator.choice(choices))
        except InputError:
            continue
        outcomes.add(demand.kept)
        assert np.isfinite(demand.frame["trips"]).all() and (demand.frame["trips"] > 0).all(), content
    assert outcomes, "no damaged file was read, so the readers were not tried"
