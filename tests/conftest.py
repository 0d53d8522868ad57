import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of raw data and reference answers, which is not distributed with the project."""
    folder = Path(os.environ.get("KIMPL_SHARED", Path(__file__).resolve().parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("needs the raw data and reference answers: set KIMPL_SHARED to their folder")
    return folder
