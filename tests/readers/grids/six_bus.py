"""The six-bus grid that the tests of the case readers vary, and the cost that they compare."""

import numpy as np

import skopf

COST = 10965.64
PRICES = [14, 26, 44]


def bus(number, load=0, *, kind=1, gs=0, area=1):
    return [number, kind, load, 0, gs, 0, area, 1, 0, 230, 1, 1.1, 0.9]


def gen(at, pmax, pmin=0, *, status=1):
    return [at, 0, 0, 100, -100, 1, 100, status, pmax, pmin] + [0] * 11


def branch(start, end, x, rating=250, *, tap=0, shift=0, status=1, angles=(-360, 360)):
    return [start, end, 0, x, 0, rating, 0, 0, tap, shift, status, *angles]


def price(value):
    return [2, 0, 0, 2, value, 0]


def dcline(start, end, mw, *, status=1, loss0=0, loss1=0):
    return [start, end, status, mw, mw, 0, 0, 1, 1, 0, 100, 0, 0, 0, 0, loss0, loss1]


def case(**changes):
    """The tables. A dict replaces rows by position, and a list is appended."""
    tables = {
        "bus": [bus(1, kind=3), bus(2), bus(3, 88), bus(4, 90), bus(5, 105), bus(6, 117)],
        "gen": [gen(1, 400), gen(2, 150), gen(5, 300)],
        "branch": [
            branch(1, 2, 0.05),
            branch(1, 3, 0.125, 120),
            branch(2, 4, 0.17),
            branch(3, 4, 0.19),
            branch(3, 5, 0.08),
            branch(4, 6, 0.09),
            branch(5, 6, 0.18),
        ],
        "gencost": [price(value) for value in PRICES],
    }
    for name, change in changes.items():
        if isinstance(change, dict):
            tables[name] = [change.get(i, row) for i, row in enumerate(tables[name])]
        else:
            tables[name] = tables.get(name, []) + change
    return {"version": "2", "baseMVA": 100, **tables}


def m_text(**changes):
    """The case as an ``.m`` file. Unchanged, it has 30 lines, and branch 1-3 is on line 19."""
    lines = ["function mpc = small", "mpc.version = '2';", "mpc.baseMVA = 100;"]
    for name, rows in list(case(**changes).items())[2:]:
        lines += [f"mpc.{name} = [", *("\t" + "\t".join(map(str, row)) + ";" for row in rows), "];"]
    return "\n".join(lines) + "\n"


def load_text(folder, text, suffix=".m", **options):
    path = folder / f"small{suffix}"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return skopf.load_grid(path, **options)


def dc_opf_cost(grid):
    problem = skopf.RiskLimitingDispatch(grid, shortfall_price=1e4, surplus_price=1e4)
    return skopf.SAASolver(problem).solve(grid.load[None]).cost


def assert_same_numbers(grid, other):
    assert grid.bus_ids.tolist() == other.bus_ids.tolist()
    for name in (
        *("load", "fixed_load", "generator_bus", "pmin", "pmax"),
        *("from_bus", "to_bus", "reactance", "shift", "flow_min", "flow_max", "ratings"),
    ):
        np.testing.assert_allclose(getattr(grid, name), getattr(other, name), 1e-9, err_msg=name)
    for dispatch in (grid.pmin, (grid.pmin + grid.pmax) / 2, grid.pmax):
        np.testing.assert_allclose(grid.costs(dispatch), other.costs(dispatch), 1e-9, 1e-9)
