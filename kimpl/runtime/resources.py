"""Where the bundled instances, notebooks and book pages are."""

from pathlib import Path


def project_root() -> Path:
    """The folder that holds `data`, `notebooks` and `book`: inside an installed wheel, or the checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "_bundled" if (package / "_bundled").is_dir() else package.parent


def bundled_instances() -> dict[str, Path]:
    """The folder of each bundled instance, by name."""
    found = sorted((project_root() / "data").glob("*/instance.toml"))
    return {path.parent.name: path.parent for path in found if path.parent.name != "raw"}
