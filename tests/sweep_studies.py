"""Functions for workers to run. They tell the tests what they do through marker files."""

import os
import signal
import time
import uuid
from pathlib import Path

import pandas as pd

from kimpl.runtime.control import Control


def revenue(instance, parameters, marks=None, pause=0.0):
    if marks:
        Path(marks, f"{parameters.fare:g}-{os.getpid()}-{uuid.uuid4().hex}").touch()
    time.sleep(pause)
    if parameters.fare == 13:
        raise ZeroDivisionError("unlucky fare")
    if parameters.fare == 666:
        os._exit(1)
    return pd.DataFrame(
        {"fare": [parameters.fare], "revenue": [parameters.fare * instance.demand.trips.sum()]}
    )


def gated(instance, parameters, marks, gate):
    """Fares of 3 and more do not finish until the file `gate` exists."""
    table = revenue(instance, parameters, marks)
    if parameters.fare >= 3:
        wait_for(Path(gate).exists)
    return table


def cut_short(instance, parameters, marks, how):
    """Ctrl-C is pressed during the fare of 2, and this function does not pass it on."""
    table = revenue(instance, parameters, marks)
    if parameters.fare == 2 and how == "as a solve does":
        with Control().catching_interrupt():
            signal.raise_signal(signal.SIGINT)
    elif parameters.fare == 2:
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if how == "with an error":
                raise SystemError from None
    return table


def compiling(instance, parameters, gate):
    from numba import njit

    doubled = njit(lambda x: 2 * x)(parameters.fare)
    wait_for(Path(gate).exists)
    return doubled


def busiest_road(instance, result, marks):
    Path(marks, uuid.uuid4().hex).touch()
    return result.target.roads.nlargest(1, "occupied")


def started(marks):
    """The fare and the process of each call so far."""
    return sorted(tuple(map(int, path.name.split("-")[:2])) for path in Path(marks).iterdir())


def fares(*values):
    return [{"fare": value} for value in values]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
