"""The kernel's cache, on a small kernel that is compiled by a copy of the real compiler."""

import os
import subprocess
import sys
from pathlib import Path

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
RUN = "from kernel.caller import *; value(); print(twice(), len(twice.stats.cache_hits))"
# Permissions do not stop root, so this refuses to write under a folder as a read-only disk would.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    writes = event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes and str(arguments[0]).startswith({folder!r}):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


class SmallKernel:
    def __init__(self, root):
        self.root, self.folder, self.home = root, root / "kernel", root / "home"
        (self.folder / "added").mkdir(parents=True)
        for name in ("jit.py", "cache.py", "references.py"):
            source = Path(jit.__file__).with_name(name).read_text()
            (self.folder / name).write_text(source.replace("skopf.solvers.", ""))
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

    def run(self, prelude="", **settings):
        """The result in a new process, and whether it came from the cache."""
        env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        env |= {"HOME": str(self.home), "XDG_CACHE_HOME": str(self.home), **settings}
        command = [sys.executable, "-B", "-c", prelude + RUN]
        done = subprocess.run(command, cwd=self.root, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        result, hits = done.stdout.split()
        # Only compiling is announced, and only once for both functions.
        assert done.stderr.count("skopf is compiling") == done.stderr.count("\n") == 1 - int(hits)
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


def with_one_byte_changed(content):
    """Still a sound pickle."""
    start = content.index(b"twice", len(content) // 10)
    return content[:start] + b"T" + content[start + 1 :]


@pytest.mark.parametrize(
    ("suffixes", "damage"),
    [
        ((".nbi", ".nbc"), lambda content: b""),
        ((".nbc",), lambda content: content[: len(content) // 2]),
        ((".nbc",), with_one_byte_changed),
    ],
    ids=["empty", "cut", "changed"],
)
def test_a_damaged_file_is_compiled_once_more(kernel, suffixes, damage):
    kernel.run()
    for path in kernel.cache_files():
        if path.suffix in suffixes and "twice" in path.name:
            path.write_bytes(damage(path.read_bytes()))
    assert kernel.run() == (2, False)
    assert kernel.run() == (2, True)


@pytest.mark.parametrize("chosen", [False, True])
def test_a_warm_cache_that_is_read_only_is_used(kernel, chosen):
    folder = kernel.root / "chosen" if chosen else kernel.folder
    settings = {"NUMBA_CACHE_DIR": str(folder)} if chosen else {}
    kernel.run(**settings)
    warm = kernel.cache_files()
    for read_only in (folder, kernel.root):  # With another place to write to, and with none.
        assert kernel.run(READ_ONLY.format(folder=str(read_only)), **settings) == (2, True)
    assert kernel.cache_files() == warm
