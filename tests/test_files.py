import pytest

from kimpl import InputError
from kimpl.runtime.files import publish


def write(folder, kind="result", **files):
    with publish(folder, kind) as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if not path.name.endswith(".json")}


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
