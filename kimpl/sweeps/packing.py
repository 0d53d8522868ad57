"""Results, tables and plain values as bytes: a zip of JSON, Arrow files and arrays, with its own checksum."""

import dataclasses
import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import csr_array

from kimpl.city.parameters import Parameters

Ids = Mapping[str, pd.DataFrame] | None


def pack(value: Any, ids: Ids = None) -> bytes:
    """Pack frames, arrays, our dataclasses, numbers, text and bytes, nested in lists, tuples and dicts.

    The same value always gives the same bytes. Anything else raises `TypeError`. A frame of floats that
    begins with one of `ids` is packed without those columns, which would take most of the time.
    """
    members: dict[str, bytes] = {}
    members["value.json"] = json.dumps(_encode(value, members, ids)).encode()
    members["sha256"] = _checksum(members)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def unpack(packed: bytes, ids: Ids = None) -> Any:
    """Undo `pack`, given the same `ids`. Bytes that have been damaged raise `ValueError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        if members.pop("sha256") != _checksum(members):
            raise ValueError("the checksum does not match")
        return _decode(json.loads(members["value.json"]), members, ids)
    except Exception as error:  # zipfile alone has a dozen ways to report damage
        raise ValueError(f"Damaged data: {error}") from error


def _checksum(members: dict[str, bytes]) -> bytes:
    digests = [f"{name} {hashlib.sha256(content).hexdigest()}" for name, content in members.items()]
    return hashlib.sha256("\n".join(digests).encode()).hexdigest().encode()


def _encode(value: Any, members: dict[str, bytes], ids: Ids) -> Any:
    """A JSON tree in which each object names a type. Frames are added to `members`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_encode(item, members, ids) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), members, ids)}
    if isinstance(value, Mapping):
        return {"dict": _encode([list(pair) for pair in value.items()], members, ids)}
    if isinstance(value, bytes):
        members[name := f"{len(members)}.bytes"] = value
        return {"bytes": name}
    if isinstance(value, Parameters):
        return {"parameters": value.to_dict()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": _encode([value.tobytes(), value.dtype.str, value.shape], members, ids)}
    if isinstance(value, csr_array):
        return {"sparse": _encode([(value.data, value.indices, value.indptr), value.shape], members, ids)}
    if isinstance(value, pd.Series):
        return {"series": _encode([value.to_frame("values"), value.name], members, ids)}
    if isinstance(value, pd.DataFrame):
        for name, keys in (ids or {}).items():
            if _is_keyed(value, keys):
                floats = {column: value[column].to_numpy() for column in value.columns[keys.shape[1] :]}
                return {"keyed": _encode([name, floats], members, ids)}
        table, sink = pa.Table.from_pandas(value, nthreads=1).combine_chunks(), io.BytesIO()
        options = pa.ipc.IpcWriteOptions(compression="zstd", use_threads=False)
        with pa.ipc.new_file(sink, table.schema, options=options) as writer:
            writer.write_table(table)
        name = f"{len(members)}.arrow"
        members[name] = sink.getvalue()
        return {"frame": name}
    kind = type(value)
    if dataclasses.is_dataclass(kind) and kind.__module__.startswith("kimpl."):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(kind) if field.init}
        return {
            "dataclass": [
                kind.__module__.removeprefix("kimpl."),
                kind.__name__,
                _encode(fields, members, ids),
            ]
        }
    raise TypeError(
        f"A {kind.__name__} cannot be stored: use frames, results, numbers, text, lists and dicts."
    )


def _is_keyed(frame: pd.DataFrame, keys: pd.DataFrame) -> bool:
    """Whether the frame is `keys` and then floats, with nothing else that must be kept."""
    return (
        frame.index.identical(keys.index)
        and list(frame)[: keys.shape[1]] == list(keys)
        and frame.columns.is_unique
        and not (frame.attrs or frame.columns.name)
        and list(frame.dtypes) == [*keys.dtypes, *[np.float64] * (frame.shape[1] - keys.shape[1])]
        and all(frame[column].array.equals(keys[column].array) for column in keys)
    )


def _decode(tree: Any, members: dict[str, bytes], ids: Ids) -> Any:
    match tree:
        case list():
            return [_decode(item, members, ids) for item in tree]
        case {"tuple": items}:
            return tuple(_decode(items, members, ids))
        case {"dict": pairs}:
            return dict(_decode(pairs, members, ids))
        case {"bytes": name}:
            return members[name]
        case {"parameters": values}:
            return Parameters(**values)
        case {"array": parts}:
            content, dtype, shape = _decode(parts, members, ids)
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case {"sparse": parts}:
            return csr_array(*_decode(parts, members, ids))
        case {"series": [frame, name]}:
            return _decode(frame, members, ids)["values"].rename(_decode(name, members, ids))
        case {"keyed": parts}:
            name, floats = _decode(parts, members, ids)
            return pd.DataFrame({**(ids or {})[name], **floats})
        case {"frame": name}:
            table = pa.ipc.open_file(pa.BufferReader(members[name])).read_all()
            return table.to_pandas(use_threads=False)
        case {"dataclass": [module, name, fields]}:
            kind = getattr(import_module(f"kimpl.{module}"), name)
            if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
                raise ValueError(f"{name} is not a dataclass")
            return kind(**_decode(fields, members, ids))
    return tree
