"""The kernel's cache, on a small kernel that is compiled by a copy of the real `jit.py`."""

import os
import shutil
import subprocess
import sys

import pytest

from skopf.solvers.kernel import jit

CALLER = """
from kernel.added.called import value
from kernel.jit import compiled

@compiled
def twice():
    return 2 * value()
"""
CALLED = """
from kernel.jit import compiled
{blank_lines}
@compiled
def value():
    return {value}
"""
RUN = "from kernel.caller import twice; print(twice(), len(twice.stats.cache_hits))"


class SmallKernel:
    def __init__(self, root):
        self.root, self.folder, self.home = root, root / "kernel", root / "home"
        (self.folder / "added").mkdir(parents=True)
        shutil.copy(jit.__file__, self.folder)
        (self.folder / "caller.py").write_text(CALLER)
        self.set_value(1)

    def set_value(self, value):
        # The function moves too, because numba names its files by line number.
        source = CALLED.format(value=value, blank_lines="\n" * value)
        (self.folder / "added" / "called.py").write_text(source)

    def make_read_only(self):
        # A file in the folder's place also stops root, whom permissions do not.
        (self.folder / "__pycache__").touch()
        (self.folder / "added" / "__pycache__").touch()

    def run(self, prelude=""):
        """The result in a new process, and whether it came from the cache."""
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        env |= {"HOME": str(self.home), "XDG_CACHE_HOME": str(self.home)}
        command = [sys.executable, "-B", "-c", prelude + RUN]
        result, hits = subprocess.check_output(command, cwd=self.root, env=env).split()
        return int(result), bool(int(hits))

    def cache_files(self):
        return set(self.root.rglob("*.nb[ic]"))


@pytest.fixture
def kernel(tmp_path):
    return SmallKernel(tmp_path)


@pytest.mark.parametrize("read_only", [False, True])
def test_a_change_to_a_called_file_replaces_the_cache(kernel, read_only):
    if read_only:
        kernel.make_read_only()
    assert kernel.run() == (2, False)
    assert kernel.run() == (2, True)
    before = kernel.cache_files()
    assert all(path.is_relative_to(kernel.home) == read_only for path in before)

    kernel.set_value(3)
    assert kernel.run() == (6, False)
    assert len(kernel.cache_files()) == len(before) == 4
    assert not kernel.cache_files() & before


def test_the_kernel_runs_with_nowhere_to_cache(kernel):
    kernel.make_read_only()
    kernel.home.touch()
    assert kernel.run() == (2, False)
    assert not kernel.cache_files()


def test_two_versions_of_numba_keep_their_own_caches(kernel):
    assert kernel.run() == (2, False)
    assert kernel.run("import numba; numba.__version__ = '0.1'; ") == (2, False)
    assert kernel.run() == (2, True)
