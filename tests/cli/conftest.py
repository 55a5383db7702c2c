from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skopf
from skopf.cli import main
from tests.cli.test_command import CASE, COSTS
from tests.cli.test_systems import TIMES


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("three.m").write_text(CASE + COSTS)

    def run(line, status=0, warning=""):
        found, (out, err) = main(line.split()), capsys.readouterr()
        assert found == status, err
        assert status or (warning in err and len(err.splitlines()) == bool(warning)), err
        return err if status else out

    return run


@pytest.fixture
def system(run, monkeypatch):
    """What the folder "rts" and the file "net.nc" are read as. The readers have their own tests."""
    grid = skopf.load_grid("three.m").with_renewables([3], capacity=150)
    rng = np.random.default_rng(0)
    columns = [1, 2, 3, "available_W1"]
    X = pd.DataFrame(rng.uniform([0, 40, 30, 10], [0, 60, 40, 130], (72, 4)), TIMES, columns)
    options = {
        "storage": [skopf.Storage(2, power=5, energy=10, name="pond")],
        "links": [skopf.Link(1, 2, power=8, efficiency=0.9, name="cable")],
        "initial": {"G1": 0},
    }
    y = X * rng.uniform(0.9, 1.1, X.shape)
    found = skopf.System(
        replace(grid, generator_fuels=("Coal", "Gas")), X, y, skopf.Outages(0.01), options
    )
    Path("rts").mkdir()
    Path("rts/bus.csv").touch()
    monkeypatch.setattr(skopf, "load_system", lambda source: found)
    return found
