import gzip
import hashlib
import http.server
import threading
import zipfile

import openpyxl
import pytest
from pydantic import ValidationError

from kimpl.errors import InputError
from kimpl.preparation import limits, sources
from kimpl.preparation.demand import DemandSection, read_demand
from kimpl.preparation.sources import Source, describe, fetch
from kimpl.preparation.zones import ZonesSection, read_zones
from kimpl.tables import opening, read_table

BODY = b"origin,destination,trips\n" + b"1,2,3\n" * 30_000
SHA = hashlib.sha256(BODY).hexdigest()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        fault = self.server.first_faults.pop(0) if self.server.first_faults else self.server.fault
        self.send_response({"absent": 404, "busy": 503}.get(fault, 200))
        if fault not in ("cut, no length", "no length"):
            self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        self.wfile.write(BODY[:100_003] if fault.startswith("cut") else BODY)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("KIMPL_DOWNLOADS", str(tmp_path / "downloads"))
    monkeypatch.setattr(sources, "RETRY_AFTER_S", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.fault, server.first_faults = 0, "", []
        server.url = f"http://127.0.0.1:{server.server_port}/trips.csv"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def kept(folder):
    return [path for path in (folder / "downloads").rglob("*") if path.is_file()]


def test_a_url_is_downloaded_once_with_progress(server, tmp_path, capsys):
    source = Source(url=server.url, sha256=SHA)
    path = fetch(source, tmp_path, progress=True)
    assert "Downloading trips.csv" in capsys.readouterr().err
    assert (path.name, path.read_bytes()) == ("trips.csv", BODY)
    assert (fetch(source, tmp_path), server.requests) == (path, 1)
    assert describe(source, path) == {"file": "trips.csv", "sha256": SHA, "url": server.url}
    path.write_bytes(BODY[:50])
    assert (fetch(source, tmp_path).read_bytes(), server.requests) == (BODY, 2)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("fault", "message"), [("cut", "broke off"), ("cut, no length", "checksum"), ("absent", "answered 404")]
)
def test_a_broken_download_is_never_kept(server, tmp_path, fault, message):
    source, server.fault = Source(url=server.url, sha256=SHA), fault
    with pytest.raises(InputError, match=f"trips.csv.*{message}"):
        fetch(source, tmp_path)
    assert kept(tmp_path) == []
    server.fault = ""
    assert fetch(source, tmp_path).read_bytes() == BODY


def test_a_download_is_tried_again_after_a_fault_that_may_pass(server, tmp_path):
    server.first_faults = ["busy", "cut", "busy"]
    assert (fetch(Source(url=server.url, sha256=SHA), tmp_path).read_bytes(), server.requests) == (BODY, 4)


@pytest.mark.parametrize(("fault", "tries"), [("busy", 4), ("absent", 1)])
def test_the_tries_end(server, tmp_path, fault, tries):
    server.fault = fault
    with pytest.raises(InputError, match="the server answered"):
        fetch(Source(url=server.url, sha256=SHA), tmp_path)
    assert server.requests == tries


def test_a_url_with_no_checksum_is_told_it(server, tmp_path):
    with pytest.raises(InputError, match=f'sha256 = "{SHA}"'):
        fetch(Source.model_validate(server.url), tmp_path)
    fetch(Source(url=server.url, sha256=SHA), tmp_path)
    assert server.requests == 1


def test_a_local_copy_spares_the_download_and_is_checked(server, tmp_path):
    source = Source(url=server.url, sha256=SHA, path="copy.csv")
    (tmp_path / "copy.csv").write_bytes(BODY)
    assert (fetch(source, tmp_path), server.requests) == (tmp_path / "copy.csv", 0)
    (tmp_path / "copy.csv").write_bytes(BODY[:-6])
    with pytest.raises(InputError, match="has the checksum"):
        fetch(source, tmp_path)


def test_a_key_in_a_url_is_not_recorded(server, tmp_path):
    source = Source(url=server.url + "?agency=7&api_key=private", sha256=SHA)
    assert describe(source, fetch(source, tmp_path))["url"] == server.url + "?agency=7&api_key=…"


@pytest.mark.parametrize("fault", ["", "no length"])
def test_a_download_stops_at_the_size_limit(server, tmp_path, monkeypatch, fault):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    server.fault = fault
    with pytest.raises(InputError, match="too large"):
        fetch(Source(url=server.url, sha256=SHA), tmp_path)
    assert kept(tmp_path) == []


@pytest.mark.parametrize("value", ["", 5, "file:///trips.csv", {"path": "a", "sha256": "abc"}, {"ulr": "a"}])
def test_malformed_sources(value):
    with pytest.raises(ValidationError):
        Source.model_validate(value)


@pytest.mark.parametrize(
    ("path", "hint"),
    [
        ("trip.csv", "Did you mean 'trips.csv'"),
        ("*.csv", "Name each file in full"),
        ("trips.csv, more.csv", "list several as"),
        ("Porto, Portugal", "as `place`, not `file`"),
    ],
)
def test_a_path_that_does_not_exist_gets_what_was_meant(tmp_path, path, hint):
    (tmp_path / "trips.csv").touch()
    with pytest.raises(InputError, match=f"relative to the recipe.*{hint}"):
        fetch(Source(path=path), tmp_path)


def test_a_file_past_the_limit_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2_000_000)
    (tmp_path / "big.csv").write_bytes(bytes(2_000_001))
    with pytest.raises(InputError, match=r"big\.csv is too large: the limit for a file is 2 MB"):
        fetch(Source(path="big.csv"), tmp_path)


@pytest.mark.parametrize("name", ["a.gz", "a.zip", "a.xlsx"])
@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "RATIO_FROM_BYTES", "MAX_TABLE_BYTES"])
def test_unpacked_size_is_limited(tmp_path, monkeypatch, name, limit):
    path, text = tmp_path / name, "a\n" + ("x" * 30_000 + "\n") * 200
    if name == "a.gz":
        path.write_bytes(gzip.compress(text.encode()))
    elif name == "a.zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", text)
    else:
        book = openpyxl.Workbook()
        for row, line in enumerate(text.split()):
            book.active.append([line + (str(row) if row else "")])
        book.save(path)
    assert len(read_table(fetch(Source(path=name), tmp_path), ["a"])) == 200
    monkeypatch.setattr(opening if limit == "MAX_TABLE_BYTES" else limits, limit, 1_000_000)
    with pytest.raises(InputError, match="too large"):
        read_table(fetch(Source(path=name), tmp_path), ["a"])


def test_rows_are_limited(tmp_path):
    (tmp_path / "a.csv").write_text("a\n" + "\n" * opening.MAX_ROWS)
    with pytest.raises(InputError, match="10,000,000 rows"):
        read_table(tmp_path / "a.csv", ["a"])


def test_zones_and_pairs_are_limited(tmp_path, monkeypatch):
    (tmp_path / "z.csv").write_text("id,lon,lat\n" + "".join(f"{at},1,1\n" for at in range(5001)))
    with pytest.raises(InputError, match="5,001 zones, and the limit is 5,000"):
        read_zones(ZonesSection(file="z.csv", id="id"), tmp_path)
    zones = read_zones(ZonesSection(file="z.csv", id="id", keep=[1, 2]), tmp_path)
    (tmp_path / "d.csv").write_text("origin,destination,trips\n1,2,1\n2,1,1\n")
    monkeypatch.setattr(limits, "MAX_PAIRS", 1)
    with pytest.raises(InputError, match="2 pairs"):
        read_demand(DemandSection(file="d.csv"), zones, tmp_path)
