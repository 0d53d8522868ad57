import math

import numpy as np
import pandas as pd
import pytest

from kimpl.city.parameters import Parameters
from kimpl.city.plans import Interval
from kimpl.sweeps.packing import pack, unpack

FRAME = pd.DataFrame(
    {
        "id": ["007", "NA", ""],
        "x": [0.1 + 0.2, math.nan, -math.inf],
        "n": [1, 2, 3],
        "ok": pd.array([True, None, False], "boolean"),
        "kind": pd.Categorical(["b", "a", "b"], ["b", "a"], ordered=True),
    },
    index=pd.Index([5, 3, 1], name="row"),
)


@pytest.mark.parametrize(
    "frame", [FRAME, FRAME.iloc[:0, :4], FRAME.set_index(["id", "n"]), pd.DataFrame([[1.5]])]
)
def test_a_frame_comes_back_exactly(frame):
    pd.testing.assert_frame_equal(unpack(pack(frame)), frame, check_exact=True)


def test_nested_values_come_back_with_their_types():
    value = {
        "frame": "text",
        3: (1, [2.5, None, b"\xff"]),
        "p": Parameters(theta=math.inf),
        "i": Interval(1, 2),
    }
    assert unpack(pack(value)) == value
    array, series = unpack(pack([np.arange(6).reshape(2, 3), FRAME["x"]]))
    np.testing.assert_array_equal(array, np.arange(6).reshape(2, 3), strict=True)
    pd.testing.assert_series_equal(series, FRAME["x"])


def test_an_arbitrary_object_is_refused():
    with pytest.raises(TypeError, match="set cannot be stored"):
        pack({"a": {1}})


def test_no_changed_byte_gives_another_value():
    value = {"table": FRAME[["x"]], "cost": 123.456}
    packed, refused = pack(value), 0
    for place in range(len(packed)):
        damaged = bytearray(packed)
        damaged[place] ^= 0x04
        try:
            read = unpack(bytes(damaged))
        except ValueError:
            refused += 1
        else:  # the byte was in a zip field that holds nothing of ours
            assert read["cost"] == value["cost"]
            assert read["table"].equals(value["table"])
    assert refused > len(packed) / 2


KEYS = pd.DataFrame({"road": ["007", "NA", "far"]})
KEYED = KEYS.assign(flow=[0.1 + 0.2, math.nan, -math.inf])


@pytest.mark.parametrize(
    "frame",
    [
        KEYED,
        KEYS,
        KEYED.iloc[::-1].reset_index(drop=True),
        KEYED.iloc[:2],
        KEYED.set_axis([2, 1, 0]),
        KEYED.rename_axis("row"),
        KEYED.rename_axis(columns="what"),
        KEYED[["flow", "road"]],
        KEYED.assign(count=[1, 2, 3]),
        KEYED.astype({"flow": "Float64"}),
        KEYED.astype({"road": "category"}),
        KEYED.astype({"road": "string"}),
    ],
)
def test_a_frame_comes_back_exactly_however_nearly_it_has_known_ids(frame):
    ids = {"roads": KEYS}
    pd.testing.assert_frame_equal(unpack(pack(frame, ids), ids), frame, check_exact=True)


def test_known_ids_are_left_out_and_are_not_shared():
    ids = {"roads": KEYS.copy()}
    packed = pack(KEYED, ids)
    with pytest.raises(ValueError, match="roads"):
        unpack(packed)
    frame = unpack(packed, ids)
    frame.loc[0, "road"] = "edited"
    assert ids["roads"].equals(KEYS)
