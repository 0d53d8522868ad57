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


def pack(value: Any) -> bytes:
    """Pack frames, arrays, our dataclasses, numbers, text and bytes, nested in lists, tuples and dicts.

    The same value always gives the same bytes. Anything else raises `TypeError`.
    """
    members: dict[str, bytes] = {}
    members["value.json"] = json.dumps(_encode(value, members)).encode()
    members["sha256"] = _checksum(members)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return packed.getvalue()


def unpack(packed: bytes) -> Any:
    """Undo `pack`. Bytes that have been damaged raise `ValueError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(packed)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        if members.pop("sha256") != _checksum(members):
            raise ValueError("the checksum does not match")
        return _decode(json.loads(members["value.json"]), members)
    except Exception as error:  # zipfile alone has a dozen ways to report damage
        raise ValueError(f"Damaged data: {error}") from error


def _checksum(members: dict[str, bytes]) -> bytes:
    digests = [f"{name} {hashlib.sha256(content).hexdigest()}" for name, content in members.items()]
    return hashlib.sha256("\n".join(digests).encode()).hexdigest().encode()


def _encode(value: Any, members: dict[str, bytes]) -> Any:
    """A JSON tree in which each object names a type. Frames are added to `members`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [_encode(item, members) for item in value]
    if isinstance(value, tuple):
        return {"tuple": _encode(list(value), members)}
    if isinstance(value, Mapping):
        return {"dict": _encode([list(pair) for pair in value.items()], members)}
    if isinstance(value, bytes):
        members[name := f"{len(members)}.bytes"] = value
        return {"bytes": name}
    if isinstance(value, Parameters):
        return {"parameters": value.to_dict()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"array": _encode([value.tobytes(), value.dtype.str, value.shape], members)}
    if isinstance(value, csr_array):
        return {"sparse": _encode([(value.data, value.indices, value.indptr), value.shape], members)}
    if isinstance(value, pd.Series):
        return {"series": _encode([value.to_frame("values"), value.name], members)}
    if isinstance(value, pd.DataFrame):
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
            "dataclass": [kind.__module__.removeprefix("kimpl."), kind.__name__, _encode(fields, members)]
        }
    raise TypeError(
        f"A {kind.__name__} cannot be stored: use frames, results, numbers, text, lists and dicts."
    )


def _decode(tree: Any, members: dict[str, bytes]) -> Any:
    match tree:
        case list():
            return [_decode(item, members) for item in tree]
        case {"tuple": items}:
            return tuple(_decode(items, members))
        case {"dict": pairs}:
            return dict(_decode(pairs, members))
        case {"bytes": name}:
            return members[name]
        case {"parameters": values}:
            return Parameters(**values)
        case {"array": parts}:
            content, dtype, shape = _decode(parts, members)
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case {"sparse": parts}:
            return csr_array(*_decode(parts, members))
        case {"series": [frame, name]}:
            return _decode(frame, members)["values"].rename(_decode(name, members))
        case {"frame": name}:
            table = pa.ipc.open_file(pa.BufferReader(members[name])).read_all()
            return table.to_pandas(use_threads=False)
        case {"dataclass": [module, name, fields]}:
            kind = getattr(import_module(f"kimpl.{module}"), name)
            if not (isinstance(kind, type) and dataclasses.is_dataclass(kind)):
                raise ValueError(f"{name} is not a dataclass")
            return kind(**_decode(fields, members))
    return tree
