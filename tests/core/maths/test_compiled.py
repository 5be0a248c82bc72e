import errno
import runpy
import sys

import numba
import pytest

KERNEL = """
from plantbench.core.maths.compiled import Kernel

@Kernel
def double(x: float) -> float:
    return 2 * x
"""


@pytest.fixture
def fresh(write, tmp_path, monkeypatch):
    """fresh() gives the kernel as a new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    write(KERNEL, "doubling.py")
    yield lambda: runpy.run_module("doubling", run_name="doubling")["double"]
    sys.modules.pop("doubling", None)  # Numba imports it to load from the cache


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_empty_cache_file_is_written_anew(fresh, tmp_path, pattern):
    fresh()(1.0)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(b"")
    assert fresh()(1.5) == 3
    assert fresh().machine.stats.cache_hits


def test_a_full_disk_costs_only_the_cache(fresh, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.replace", full)
    assert fresh()(1.5) == fresh()(1.5) == 3
    assert caplog.text.count("cannot be cached (No space left on device)") == 1


def test_a_fault_in_the_kernel_is_still_raised(fresh, write):
    write(KERNEL.replace("2 * x", "x.missing"), "doubling.py")
    with pytest.raises(numba.TypingError, match="missing"):
        fresh()(1.0)


def test_a_change_in_a_callee_of_another_file_is_noticed(fresh, write, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    caller = KERNEL.replace("double", "outer").replace("2 * x", "double(x) + 1")
    write("from doubling import double\n" + caller, "calling.py")

    def outer():
        sys.modules.pop("doubling", None)
        return runpy.run_module("calling", run_name="calling")["outer"]

    assert outer()(1.0) == 3
    assert outer().machine.stats.cache_hits
    write(KERNEL.replace("2 * x", "20 * x"), "doubling.py")
    assert outer()(1.0) == 21
    sys.modules.pop("calling", None)
