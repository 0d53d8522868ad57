import errno
import itertools
import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import pytest

from kimpl import InputError
from kimpl.runtime.files import check_destination, digest, publish, whole, write_atomically
from kimpl.runtime.folders import exchange


def write(folder, kind="result", **files):
    with publish(folder, kind) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)


def contents(folder):
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    return {name: (folder / name).read_text() for name in names if ".kimpl-" not in name}


def test_new_output_replaces_only_the_old_output_of_its_kind(tmp_path):
    write(tmp_path, a="1", b="1")
    write(tmp_path, "sweep", c="1")
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, a="2")
    assert contents(tmp_path) == {"a": "2", "c": "1", "notes": "mine"}


def test_a_file_that_the_user_wrote_or_edited_is_never_touched(tmp_path):
    write(tmp_path, a="1", b="1")
    (tmp_path / "b").write_text("edited")
    (tmp_path / "c").write_text("mine")
    for name in "bc":
        with pytest.raises(InputError, match=f"{name} is in the way"):
            write(tmp_path, a="2", **{name: "2"})
    assert contents(tmp_path) == {"a": "1", "b": "edited", "c": "mine"}
    write(tmp_path, a="3")
    assert contents(tmp_path) == {"a": "3", "b": "edited", "c": "mine"}


def test_a_failure_while_writing_leaves_things_as_they_were(tmp_path):
    write(tmp_path / "old", a="1")
    for name in ("old", "new"):
        with pytest.raises(TypeError):
            write(tmp_path / name, a="2", b=None)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert contents(tmp_path / "old") == {"a": "1"}


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is not a folder"):
        write(tmp_path / "file" / "out", a="1")


OLD = {"summary": "1", "part/a": "1", "part/b": "1", "gone/c": "1"}
NEW = {"summary": "2", "part/a": "2", "part/b": "2", "added/d": "2"}


@pytest.fixture(params=[{}, {"notes": "mine", "part/notes": "mine"}], ids=["alone", "among the user's"])
def mine(request, tmp_path):
    """The user's own files in `out`, which also holds the output OLD."""
    write(tmp_path / "out", **OLD)
    for name, text in request.param.items():
        (tmp_path / "out" / name).write_text(text)
    return request.param


def at_step(patch, step, action):
    """Do `action` in place of the given rename or removal."""
    count = itertools.count()

    def counted(function):
        return lambda *given, **named: action() if next(count) == step else function(*given, **named)

    for name in ("rename", "replace", "unlink", "rmdir"):
        patch.setattr(os, name, counted(getattr(os, name)))


def fill_the_disk():
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_failure_at_any_step_leaves_the_old_output_or_the_new(tmp_path, mine):
    out, failures = tmp_path / "out", 0
    for step in range(22):
        with pytest.MonkeyPatch.context() as patch:
            at_step(patch, step, fill_the_disk)
            try:
                write(out, **NEW)
            except OSError as error:
                failures += 1
                assert f"No space left on device: {str(out)!r}" in str(error)
        assert contents(out) in (OLD | mine, NEW | mine)
        write(out, **OLD)
        assert {path.name for path in out.iterdir()} == {".kimpl-result.json", "summary", "part", "gone"} | (
            mine.keys() & {"notes"}
        )
    assert failures >= (9 if mine else 0)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_run_killed_at_any_step_leaves_the_old_output_or_the_new(tmp_path, mine):
    out, seen = tmp_path / "out", []
    (tmp_path / "probe").mkdir(), (tmp_path / "other").mkdir()
    in_one_step = not mine and exchange(tmp_path / "probe", tmp_path / "other")
    for step in range(14):
        if (child := os.fork()) == 0:
            try:
                at_step(pytest.MonkeyPatch(), step, lambda: os._exit(0))
                write(out, **NEW)
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        assert not {"1", "2"} <= set(contents(out).values())
        with nullcontext() if in_one_step else whole(out):
            seen.append(contents(out))
        write(out, **OLD)
        assert not list(out.glob(".*.work"))
    assert (seen[0], seen[-1]) == (OLD | mine, NEW | mine)
    assert all(found in (OLD | mine, NEW | mine) for found in seen)


@pytest.mark.parametrize("start", ["absent", "empty", "shared with the user"])
def test_runs_that_write_and_read_at_once_never_mix(tmp_path, start):
    def run(out, text):
        write(out, **dict.fromkeys(OLD, text))
        with whole(out):
            return {name: text for name, text in contents(out).items() if name != "notes"}

    for attempt in range(8):
        out = tmp_path / str(attempt)
        if start != "absent":
            out.mkdir()
        if start == "shared with the user":
            (out / "notes").touch()
        with ThreadPoolExecutor(3) as pool:
            for found in pool.map(run, [out] * 3, "xyz"):
                assert found in [dict.fromkeys(OLD, text) for text in "xyz"]
    assert not list(tmp_path.glob(".*"))


def test_a_read_only_subfolder_is_refused_before_anything_changes(tmp_path, mine, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "part")  # root may write anywhere
    for attempt in (lambda out: check_destination(out, "result"), lambda out: write(out, **NEW)):
        with pytest.raises(InputError, match=r"no permission to write in .*part"):
            attempt(tmp_path / "out")
    assert contents(tmp_path / "out") == OLD | mine


def test_the_working_folder_stays_the_same_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(Path(), **OLD)
    write(Path(), **NEW)
    assert contents(Path()) == NEW


@pytest.mark.skipif(os.name == "nt", reason="links and modes")
def test_a_linked_folder_stays_linked_and_private(tmp_path):
    (tmp_path / "real").mkdir(mode=0o700)
    (tmp_path / "link").symlink_to("real")
    write(tmp_path / "link", **NEW)
    assert (tmp_path / "link").is_symlink()
    assert (contents(tmp_path / "real"), (tmp_path / "real").stat().st_mode & 0o777) == (NEW, 0o700)


def test_a_record_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "precious").write_text("mine")
    record = json.dumps({"../precious": [digest(tmp_path / "precious")]})
    (tmp_path / "out" / ".kimpl-0.work").mkdir(parents=True)
    for name in (".kimpl-result.json", ".kimpl-0.work/pending.json"):
        (tmp_path / "out" / name).write_text(record)
    write(tmp_path / "out", a="1")
    assert contents(tmp_path) == {"precious": "mine", "out/a": "1"}


def test_what_a_killed_run_left_beside_the_folder_goes_once_it_is_old(tmp_path, monkeypatch):
    left, mine = tmp_path / f".kimpl-{'0' * 32}.tmp", tmp_path / ".kimpl-mine.tmp"
    left.mkdir(), mine.mkdir()
    write(tmp_path / "out", a="1")
    assert left.exists()
    monkeypatch.setattr("kimpl.runtime.files._ABANDONED_SECONDS", -60)
    write(tmp_path / "out", a="2")
    assert (left.exists(), mine.exists()) == (False, True)


def test_a_full_disk_s_message_names_the_path(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "write_bytes", lambda *_: fill_the_disk())
    with pytest.raises(OSError, match=r"No space left on device: '.*out'$"):
        write(tmp_path / "out", a="1")
    with pytest.raises(OSError, match=r"No space left on device: '.*file'$"):
        write_atomically(tmp_path / "file", b"")
    assert not list(tmp_path.iterdir())
