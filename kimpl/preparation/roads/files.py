"""Telling a street map's format by its content, whatever its name."""

import bz2
import gzip
import io
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any, cast

from kimpl.errors import InputError
from kimpl.preparation.geometry import Box
from kimpl.preparation.recipe import RoadsSection
from kimpl.preparation.report import Report
from kimpl.preparation.roads import gmns, osm
from kimpl.preparation.roads.graphml import read_graphml
from kimpl.preparation.roads.streets import Streets
from kimpl.tables.opening import check_size, members, reading

MAX_XML_BYTES = 4_000_000_000  # once unpacked
_GMNS_KEYS = ("length_unit", "speed_unit", "capacity_per", "dir_flag")


def read_streets(path: Path | None, box: Box, section: RoadsSection, report: Report) -> Streets:
    """Read a file, a GMNS folder or else the section's `place`. Of OSM's own formats, only `box` is read."""
    if path is None:
        _refuse_keys("A place", section, "volume", "crs", *_GMNS_KEYS)
        return osm.download(section.place or "", box)
    with TemporaryDirectory() as scratch, reading(path):
        head = b""
        if not path.is_dir():
            with _unpacked(path) as stream:
                head = stream.read(4096).replace(b"\0", b"")
        is_pbf, is_graphml = b"OSMHeader" in head[:64], b"<graphml" in head
        if head.startswith(b"PK") or not (is_pbf or is_graphml or b"<osm" in head):
            files = _gmns_files(path, head, Path(scratch))
            try:
                return gmns.read_gmns(files, str(path), section, report)
            except InputError as error:
                raise InputError(str(error).replace(scratch, str(path))) from None
        _refuse_keys(path, section, *_GMNS_KEYS, *(() if is_graphml else ("volume", "crs")))
        plain = _plain_copy(path, Path(scratch, "streets.pbf" if is_pbf else "streets.xml"))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if is_graphml:
                    return read_graphml(plain, str(path), section)
                return (osm.read_pbf if is_pbf else osm.read_xml)(plain, str(path), box)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the parsers raise errors of many kinds on a damaged file
            raise InputError(
                f"{path} cannot be read as a street map ({type(error).__name__}: {error}). "
                "If it is damaged or cut short, download or export it again."
            ) from None


def companions(path: Path) -> list[Path]:
    """The other files that are read with `path`: those of a GMNS network, unless it is packed."""
    if not (path.is_dir() or _table_name(path.name)):
        return []
    beside = sorted((path if path.is_dir() else path.parent).iterdir())
    return [file for file in beside if _table_name(file.name) and file != path and file.is_file()]


def _refuse_keys(source: object, section: RoadsSection, *keys: str) -> None:
    for key in keys:
        if getattr(section, key):
            formats = "GMNS" if key in _GMNS_KEYS else "GMNS or GraphML"
            raise InputError(f"{source} is not {formats}, so `{key}` under [roads] does not apply to it.")


def _table_name(file: str) -> str:
    """The GMNS table that a file's name means, or empty text."""
    stem, _, ending = file.lower().partition(".")
    name = stem.removesuffix("s")
    return name if name in gmns.TABLES and ending in ("csv", "csv.gz", "txt", "xlsx") else ""


def _gmns_files(path: Path, head: bytes, scratch: Path) -> dict[str, Path]:
    """The tables in a folder or a zip, or beside one of them."""
    if path.is_dir() or _table_name(path.name):
        found = [*companions(path), *([] if path.is_dir() else [path])]
    elif head.startswith(b"PK"):
        found = []
        with zipfile.ZipFile(path) as archive:
            for member in members(archive):
                if _table_name(name := PurePosixPath(member.replace("\\", "/")).name):
                    found.append(scratch / name)
                    try:
                        with archive.open(member) as packed, found[-1].open("wb") as out:
                            shutil.copyfileobj(packed, out)
                    except (RuntimeError, NotImplementedError):
                        raise InputError(f"{path} is encrypted, or oddly packed. Unpack it.") from None
    else:
        found = []
    files = {_table_name(file.name): file for file in found}
    if len(files) < len(found):
        raise InputError(f"{path} has more than one GMNS network. Give a folder that holds only one.")
    if not {"node", "link"} <= files.keys():
        raise InputError(
            f"{path} is not a street map that kimpl reads. Give an OSM .pbf file, OSM XML or GraphML "
            "(either may be packed as .gz or .bz2), or a folder or zip with GMNS's node.csv and link.csv."
        )
    return files


@contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as raw:
        start = raw.peek(3)[:3]
        opener: Any = gzip.open if start[:2] == b"\x1f\x8b" else bz2.open if start == b"BZh" else None
        yield cast(IO[bytes], opener(raw)) if opener else raw


def _plain_copy(path: Path, copy: Path) -> Path:
    """The file unpacked, and under a name that no library takes for another format."""
    with _unpacked(path) as stream:
        endings = (".pbf",) if copy.suffix == ".pbf" else (".osm", ".xml", ".graphml")
        if isinstance(stream, io.BufferedReader) and path.suffix in endings:
            return path
        with copy.open("wb") as out:
            while chunk := stream.read(1 << 20):
                out.write(chunk)
                check_size(path, out.tell(), MAX_XML_BYTES, "an unpacked street map")
    return copy
