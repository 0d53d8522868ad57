"""Open Matrix (OMX) files: HDF5, with named matrices under `data` and lists of zones under `lookup`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kimpl.errors import InputError
from kimpl.preparation.demand.batch_files import chosen_matrices
from kimpl.preparation.demand.doubts import either
from kimpl.preparation.demand.matrices import positions
from kimpl.preparation.demand.tally import Tally
from kimpl.tables import opening
from kimpl.tables.frames import listing
from kimpl.tables.workbooks import cell_text

MAX_ROWS = 30_000
BLOCK_CELLS = 1 << 22


def read_omx(path: Path, tally: Tally) -> None:
    """Add the recipe's matrices to the tally, a block of rows at a time."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            _read(path, _arrays(file, "data", 2), _arrays(file, "lookup", 1), tally)
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise opening.damaged(path, error) from None


def _arrays(file: Any, name: str, dimensions: int) -> dict[str, Any]:
    """A group's arrays. HDF5 can point into other files, and such arrays are passed over."""
    import h5py

    def members(group: Any) -> dict[str, Any]:
        names = group if isinstance(group, h5py.Group) else []
        return {
            name: group[name] for name in names if isinstance(group.get(name, getlink=True), h5py.HardLink)
        }

    return {
        name: array
        for name, array in members(members(file).get(name)).items()
        if isinstance(array, h5py.Dataset)
        and array.ndim == dimensions
        and not (array.external or array.is_virtual)
    }


def _read(path: Path, matrices: dict[str, Any], mappings: dict[str, Any], tally: Tally) -> None:
    section = tally.section
    for name in (names := chosen_matrices(path, list(matrices), section)):
        matrix, place = matrices[name], f"{path}, matrix {name!r}"
        size = matrix.shape[0]
        if matrix.shape != (size, size) or not 0 < size <= MAX_ROWS or matrix.dtype.kind not in "fiu":
            raise InputError(f"{place} must be a square of numbers, with 1 to {MAX_ROWS:,} rows.")
        fitting = [mapping for mapping in mappings if len(mappings[mapping]) == size]
        if section.mapping and section.mapping not in fitting:
            raise InputError(
                f"{place} has no mapping {section.mapping!r}. It has {listing(fitting) or 'none'}."
            )
        if not section.mapping and len(fitting) > 1:
            raise either(f"{path} has several mappings of its rows to zones.", "mapping", fitting)
        mapping = section.mapping or next(iter(fitting), None)
        labels = mappings[mapping][()].tolist() if mapping else positions(place, size, tally.places)
        zones = tally.places.codes(pd.Series([cell_text(label).strip() for label in labels], dtype="str"))
        for top in range(0, size, step := BLOCK_CELLS // size):
            trips = matrix[top : top + step].astype(float)
            blank = np.isnan(trips) | np.isin(trips, np.asarray(matrix.attrs.get("NA", []), dtype=float))
            tally.counted["Cells with no value, read as no trips"] += int(blank.sum())
            trips[blank] = 0
            for row, column in np.argwhere((trips < 0) | np.isinf(trips))[:1]:
                raise InputError(
                    f"{place}, row {top + row + 1}, column {column + 1}: {trips[row, column]:g} is no count."
                )
            tally.add_matrix(zones[top : top + step], zones, trips, is_turned=section.rows == "destinations")
    by = f"the mapping {mapping!r}" if mapping else "their positions"
    tally.summary.append(f"OMX, the matrix {listing(names)}, with zones by {by}")
