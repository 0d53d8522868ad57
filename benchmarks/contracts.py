"""Time the whole contract table on Manhattan, beside one solve at the same traffic.

python benchmarks/contracts.py
"""

import os
from tempfile import TemporaryDirectory

from yardstick import row, seconds

import kimpl


def main() -> None:
    """Print each ratio. The table starts from an empty cache, so its time holds the full offer's solve."""
    city = kimpl.load_instance("manhattan")
    for level in (0.1, 0.5, 0.9):
        unit, _ = seconds(kimpl.solve, city, background_level=level, repeats=3)
        with TemporaryDirectory() as cache:
            os.environ["KIMPL_CACHE_DIR"] = cache
            took, _ = seconds(kimpl.contract, city, background_level=level, repeats=1)
        row(f"The table over one solve, at BL {level}", took / unit, f"{took:.1f} s against {unit:.2f} s")


if __name__ == "__main__":
    main()
