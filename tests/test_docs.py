"""The manual's code runs, and the reference matches the package."""

import inspect
import re
import warnings
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import skopf
import skopf.nn
import skopf.plot

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(p.read_text())
]
PUBLIC = {
    name: getattr(module, name)
    for module in (skopf, skopf.nn, skopf.plot)
    for name in module.__all__
}


# The warnings that a page tells its reader to expect.
EXPLAINED = {"example.md": ("rts_gmlc: CSP plant", "The generators' minimum outputs")}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_pages_code_runs(page, tmp_path, monkeypatch):
    for message in EXPLAINED.get(page.name, ()):
        warnings.filterwarnings("ignore", message)
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    try:
        for block in BLOCK.findall(page.read_text()):
            exec(compile(block, page.name, "exec"), namespace)
    finally:
        pyplot.close("all")
    assert len(namespace) > 1


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"auto(?:function|class):: (\w+)\b(?!\.)", (ROOT / "docs/api.rst").read_text()
    )
    assert sorted(listed) == sorted(skopf.__all__)


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings_match_signatures(name):
    thing = PUBLIC[name]
    methods = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
    ours = [
        m for n, m in methods if n[0] != "_" and getattr(m, "__module__", "").startswith("skopf")
    ]
    made_by_users = inspect.isfunction(thing) or hasattr(thing, "get_params")
    assert inspect.getdoc(thing)
    for routine in [thing] * made_by_users + ours:
        entries = NumpyDocString(inspect.getdoc(routine) or "")["Parameters"]
        documented = [part.strip(" *") for entry in entries for part in entry.name.split(",")]
        assert documented == [p for p in inspect.signature(routine).parameters if p != "self"]
