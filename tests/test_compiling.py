import subprocess
import sys
import threading

import pytest
from numba import njit

from kimpl.runtime.compiling import NOTICE, compiling_notice


def test_the_notice_comes_once_and_only_when_something_compiles():
    double, halve, heard = njit(lambda x: 2 * x), njit(lambda x: x / 2), []
    for _ in range(2):
        with compiling_notice(heard.append):
            assert halve(double(3)) == 3
        assert heard == [NOTICE]


def test_ctrl_c_ends_compiling():
    pressed = threading.Event()
    pressed.set()
    with pytest.raises(KeyboardInterrupt), compiling_notice(print, pressed):
        njit(lambda x: 2 * x)(3)


@pytest.mark.slow
def test_a_deferred_compiler_stays_unloaded_until_it_has_work(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, numba, numpy\n"
        "from kimpl.runtime.compiling import defer_compiler\n"
        "defer_compiler()\n"
        "@numba.njit(cache=True)\n"
        "def total(n):\n"
        "    return numpy.arange(n).sum()\n"
        "print(total(5), 'numba.np.polynomial.polynomial_core' in sys.modules, numba.njit(lambda: 7)())\n"
    )
    said = [subprocess.check_output([sys.executable, tmp_path / "script.py"]).split() for _ in range(2)]
    assert said == [[b"10", b"True", b"7"], [b"10", b"False", b"7"]]


@pytest.mark.slow
def test_what_a_quick_start_puts_off_still_works():
    script = (
        "import sys\n"
        "from kimpl.cli.start_up import with_quick_start\n"
        "with_quick_start(lambda: print('scipy.sparse.linalg' in sys.modules))()\n"
        "import numpy\n"
        "from scipy.sparse.csgraph import laplacian\n"
        "numpy.testing.assert_equal(laplacian(numpy.array([[0, 2], [2, 0]])), [[2, -2], [-2, 2]])\n"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False"]
