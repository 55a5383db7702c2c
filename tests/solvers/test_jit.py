"""Compiled functions give what the same functions give in plain Python."""

import gc
import io
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba.core.caching import NullCache
from numpy.testing import assert_array_equal

from skopf.solvers.kernel import jit


class Inner(NamedTuple):
    values: np.ndarray
    step: int


class Outer(NamedTuple):
    scale: float
    inner: Inner
    same_values: np.ndarray


def functions(wrap):
    @wrap
    def add(inner, amount):
        inner.values[inner.step] += amount

    @wrap
    def run(outer):
        total = 0.0
        for step in range(3):
            add(outer.inner, outer.scale)
            add(Inner(outer.same_values[1:], step), 2)  # A new tuple at the same address.
            total += outer.same_values[outer.inner.step]
        return total

    return run


def test_tuples_passed_by_address_keep_their_fields_and_share_their_arrays(monkeypatch):
    monkeypatch.setattr(jit, "KernelCache", lambda function: NullCache())
    run, plain = functions(jit.compiled), functions(lambda function: function)
    for dtype in (np.float64, np.int32):  # Tuples of one class, with other types in them.
        ours, theirs = np.arange(5, dtype=dtype), np.arange(5, dtype=dtype)
        assert run(Outer(3.0, Inner(ours, 2), ours)) == plain(Outer(3.0, Inner(theirs, 2), theirs))
        assert_array_equal(ours, theirs)
    assert gc.isenabled()


@pytest.mark.parametrize("is_missing", [False, True])
def test_compiling_needs_no_standard_error(monkeypatch, capsys, is_missing):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stderr", None if is_missing else closed)
    jit.announce_compiling.__wrapped__()
    assert capsys.readouterr().out == ""
