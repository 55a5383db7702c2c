from dataclasses import replace

import pytest

from skopf import Grid, read_forecasts

# Buses 12 and 13 are zone 1, and bus 14 is zone 2.
GRID = Grid(
    name="demo", bus_ids=[11, 12, 13, 14], zones=("1", "1", "1", "2"), load=[0, 60, 30, 50],
    fixed_load=0, generator_bus=[0, 3], pmin=0, pmax=300, costs=20, branch_names=("a", "1-2", "c"),
    from_bus=[0, 1, 2], to_bus=[1, 2, 3], reactance=1, shift=0, flow_min=-500, flow_max=500,
)  # fmt: skip


@pytest.fixture
def grid():
    return GRID


@pytest.fixture
def read_lines(tmp_path):
    """Read a file of these lines, on the grid with any changes given as ``grid``."""

    def read_lines(*lines, grid=None, encoding="utf-8", **options):
        path = tmp_path / "loads.csv"
        path.write_text("\n".join(lines) + "\n", encoding=encoding)
        return read_forecasts(path, replace(GRID, **grid or {}), **options)

    return read_lines
