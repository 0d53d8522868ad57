"""Say, before anything is installed, if the pinned wheels do not cover this Python or this computer."""

import platform
import sys

OTHERWISE = "Or try versions that are not pinned: see book/manual/install.md."


def obstacle(python, system, machine, macos):
    """What stands in the way, or None. `python` and `macos` are versions, as tuples."""
    if system == "Darwin" and machine == "x86_64":
        return "The pinned wheels do not cover Intel Macs. On Apple silicon use an arm64 Python. " + OTHERWISE
    newest = (3, 11) if system == "Darwin" and macos < (15,) else (3, 14)
    if system == "Darwin" and macos < (14,):
        return "The pinned wheels need macOS 14 or later. " + OTHERWISE
    if not (3, 11) <= python <= newest:
        covered = "3.11 to 3.14" if newest == (3, 14) else "3.11 alone on macOS 14"
        found = ".".join(map(str, python))
        advice = "Choose one with make PYTHON=python3.11, and remove .venv if it was made with another."
        return "The pinned wheels cover Python " + covered + ", and this is " + found + ". " + advice
    return None


if __name__ == "__main__":
    macos = tuple(int(part) for part in platform.mac_ver()[0].split(".") if part)
    sys.exit(obstacle(sys.version_info[:2], platform.system(), platform.machine(), macos))
