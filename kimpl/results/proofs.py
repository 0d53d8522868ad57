"""The frequency searches' proofs as the table `boxes` of a result's certificate."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kimpl.city.plans import Box
from kimpl.errors import InputError
from kimpl.results.result_files import CERTIFICATE_KEYS

_PER_ROW = 1000  # numbers, so that a cell fits in a spreadsheet


def proof_table(proofs: Mapping[str, Sequence[Box]]) -> pd.DataFrame:
    """A row for each field of each box, or several if it is long. Numbers have spaces between them."""
    rows = []
    for search, boxes in proofs.items():
        for number, box in enumerate(boxes):
            for field, value in vars(box).items():
                if field == "alive":
                    words = ["".join(line) for line in np.where(value, "y", "n").tolist()]
                else:
                    words = pc.cast(pa.array(np.ravel(value)), pa.string()).to_pylist()
                for start in range(0, len(words), _PER_ROW):
                    rows.append((search, number, field, start, " ".join(words[start : start + _PER_ROW])))
    return pd.DataFrame(rows, columns=CERTIFICATE_KEYS["boxes"]).astype("str")


def read_proofs(certificate: Mapping[str, pd.DataFrame]) -> dict[str, tuple[Box, ...]]:
    """Each search's boxes: "target", "denied" and "carried". A result may have none."""
    found: dict[str, dict[int, dict[str, list[str]]]] = {}
    try:
        rows = certificate["boxes"][CERTIFICATE_KEYS["boxes"]].to_numpy() if "boxes" in certificate else []
        for search, number, field, _, text in sorted(rows, key=lambda row: int(row[3])):
            found.setdefault(search, {}).setdefault(int(number), {}).setdefault(field, []).extend(
                text.split()
            )
        return {search: tuple(_box(boxes[k]) for k in range(len(boxes))) for search, boxes in found.items()}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The result's table certificate/boxes is damaged: {error!r}.") from None


def _box(fields: dict[str, list[str]]) -> Box:
    def numbers(name: str, kind: pa.DataType) -> np.ndarray:
        return pc.cast(pa.array(fields.get(name, []), pa.string()), kind).to_numpy()

    (parent,) = fields["parent"]
    return Box(
        parent=int(parent),
        alive=np.array([[mark == "y" for mark in line] for line in fields["alive"]]),
        weights=numbers("weights", pa.float64()),
        link_prices=numbers("link_prices", pa.float64()).reshape(-1, 3),
        pool_prices=numbers("pool_prices", pa.float64()),
        messages=numbers("messages", pa.float32()),
    )
