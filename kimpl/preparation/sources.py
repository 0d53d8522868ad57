"""Where an input comes from: a path beside the recipe, or a URL that is downloaded once and checked."""

import os
import re
import tempfile
import time
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import platformdirs
from pydantic import BaseModel, ConfigDict, field_validator, model_validator
from rich.console import Console
from rich.markup import escape
from rich.progress import DownloadColumn, Progress

from kimpl.errors import InputError, KimplError, suggest
from kimpl.preparation import limits
from kimpl.runtime.files import digest
from kimpl.tables.opening import check_size, reading

TIMEOUT_S = 60
RETRY_AFTER_S = (1, 4, 15)  # the pause before each further try
_PASSING = (408, 429, 500, 502, 503, 504)  # the answers of a server that may do better in a moment


class Source(BaseModel):
    """`"a/path"`, or `{ url = "https://…", sha256 = "…" }`.

    With both a `path` and a `url`, the file at `path` is used if it exists. `name` is the file name to give
    a download whose URL does not end in one.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    path: str | None = None
    url: str | None = None
    sha256: str | None = None
    name: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            text = os.fspath(value).strip()
            return {"url" if "://" in text else "path": text}
        if not isinstance(value, dict | cls):
            raise ValueError('write a path in quotes, or { url = "https://…", sha256 = "…" }')
        return value

    @field_validator("url")
    @classmethod
    def _is_web(cls, url: str | None) -> str | None:
        if url is not None and not (urlsplit(url).scheme in ("http", "https") and urlsplit(url).hostname):
            raise ValueError("a URL must start with https:// or http://")
        return url

    @field_validator("sha256")
    @classmethod
    def _is_digest(cls, text: str | None) -> str | None:
        if text is not None:
            text = text.strip().lower().removeprefix("sha256:")
            if not re.fullmatch("[0-9a-f]{64}", text):
                raise ValueError("a SHA-256 checksum is 64 hexadecimal digits, as `sha256sum FILE` prints")
        return text

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not (self.path or self.url) or "\0" in (self.path or ""):
            raise ValueError("give the file's path, or a url")
        return self

    def __str__(self) -> str:
        return self.path or _public(self.url or "")


def fetch(source: Source, base: Path, *, progress: bool = False) -> Path:
    """The local file or folder of a source, checked against its checksum and the size limits."""
    path = base / os.path.expanduser((source.path or "").replace("\\", "/"))  # noqa: PTH111 (never raises)
    with reading(path):
        if source.url and not (source.path and path.exists()):
            path = _download(source, source.url, progress)
            limits.check_file(path)
            return path
        if not path.exists():
            raise InputError(f"{path} does not exist. Paths are relative to the recipe.{_meant(path)}")
        if not (path.is_file() or path.is_dir()):
            raise InputError(f"{path} is not a regular file or a folder.")
        limits.check_file(path)
        if source.sha256 and (found := digest(path)) != source.sha256:
            raise InputError(
                f"{path} has the checksum {found}, but the recipe says {source.sha256}. "
                "Replace the file or, if it is the one you mean, correct `sha256`."
            )
    return path


def describe(source: Source, path: Path) -> dict[str, str]:
    """What an instance records of a fetched source. It is the same on every machine."""
    record = {"file": path.name}
    if path.is_file():
        record["sha256"] = source.sha256 or digest(path)
    if source.url:
        record["url"] = _public(source.url)
    return record


def downloads_folder() -> Path:
    """Where downloads are kept, each in a folder named after its checksum."""
    return Path(os.environ.get("KIMPL_DOWNLOADS") or platformdirs.user_cache_path("kimpl") / "downloads")


def _meant(path: Path) -> str:
    """A guess at what a path that does not exist was meant to say."""
    if "*" in path.name or ("," in path.name and path.suffix):
        return ' Name each file in full, and list several as ["a.zip", "b.zip"].'
    if "," in path.name:
        return " A place to download goes under [roads] as `place`, not `file`."
    beside = sorted(file.name for file in path.parent.iterdir()) if path.parent.is_dir() else []
    hint = suggest(path.name, beside) if beside else ""
    return f" {hint}" if hint.startswith("Did") else ""


def _download(source: Source, url: str, progress: bool) -> Path:
    name = source.name or Path(source.path or unquote(urlsplit(url).path)).name
    name = re.sub(r"[^\w.+-]", "_", name)[-150:].lstrip(".") or "download"
    folder = downloads_folder()
    kept = folder / (source.sha256 or "") / name
    if source.sha256 and kept.is_file() and digest(kept) == source.sha256:
        return kept
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as scratch:
            partial = Path(scratch) / name
            _transfer(url, partial, progress)
            found = digest(partial)
            if source.sha256 and found != source.sha256:
                raise InputError(
                    f"The download of {_public(url)} has the checksum {found}, but the recipe says "
                    f"{source.sha256}, so it was discarded. Run again in case it broke off. If the publisher "
                    "has changed the file, correct `sha256`."
                )
            kept = folder / found / name
            kept.parent.mkdir(exist_ok=True)
            partial.replace(kept)
    except OSError as error:
        raise KimplError(
            f"Cannot save a download in {folder} ({error.strerror}). Set KIMPL_DOWNLOADS to another folder."
        ) from None
    if not source.sha256:
        raise InputError(
            f"{_public(url)} needs a checksum in the recipe. It has been downloaded to {kept}. If that is "
            f'the whole file you mean, write it as {{ url = "…", sha256 = "{found}" }} and run again.'
        )
    return kept


def _transfer(url: str, target: Path, progress: bool) -> None:
    import pooch
    import requests

    columns = [*Progress.get_default_columns(), DownloadColumn()]
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        meter = _Meter(_public(url), bar, f"Downloading {escape(target.name)}")
        downloader = pooch.HTTPDownloader(
            progressbar=meter, chunk_size=1 << 16, timeout=TIMEOUT_S, headers={"Accept-Encoding": "identity"}
        )
        for tries, pause in enumerate((*RETRY_AFTER_S, None), 1):
            meter.total = 0
            meter.reset()
            try:
                return downloader(url, str(target), None)
            except requests.RequestException as error:
                may_pass = not isinstance(error, requests.exceptions.SSLError | ValueError)
                if isinstance(error, requests.HTTPError) and error.response is not None:
                    cause = f"the server answered {error.response.status_code} {error.response.reason}"
                    may_pass = error.response.status_code in _PASSING
                elif meter.started:
                    cause = "the transfer broke off"
                else:
                    cause = f"the server could not be reached ({type(error).__name__})"
            if pause is None or not may_pass:
                raise InputError(
                    f"Cannot download {_public(url)}: {cause}{f' ({tries} tries)' * (tries > 1)}. "
                    "Nothing was kept. Check the URL and run again, or download the file yourself and give "
                    "its path."
                )
            if progress:
                bar.console.print(f"Trying again in {pause} s: {cause}.", markup=False, highlight=False)
            time.sleep(pause)


class _Meter:
    """The progress bar that pooch expects. It also stops a download that passes the size limit."""

    def __init__(self, url: str, bar: Progress, label: str) -> None:
        self._url, self._bar, self._task = url, bar, bar.add_task(label, total=None)
        self.total = self._received = 0

    @property
    def started(self) -> bool:
        return bool(self.total or self._received)

    def update(self, size: int) -> None:
        self._received += size
        check_size(self._url, self.total or self._received, limits.MAX_FILE_BYTES, "a file")
        check_size(self._url, self._received, limits.MAX_FILE_BYTES + size, "a file")
        self._bar.update(self._task, total=self.total or None, completed=self._received)

    def reset(self) -> None:
        self._received = 0

    def close(self) -> None:
        pass


def _public(url: str) -> str:
    """A URL without its password and keys, fit for messages and for an instance that is shared."""
    parts = urlsplit(url)
    query = re.sub(r"(?i)([^&=]*(key|token|secret|sig|pass|credential)[^&=]*)=[^&]*", r"\1=…", parts.query)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2], query=query).geturl()
