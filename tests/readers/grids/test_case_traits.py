"""Traits of real MATPOWER files. The costs are PYPOWER's for the same tables."""

import pytest

from skopf.exceptions import DataWarning
from tests.readers.grids.six_bus import (
    COST,
    branch,
    bus,
    case,
    dc_opf_cost,
    gen,
    load_text,
    m_text,
    price,
)

PLAIN = m_text()
ACCENTED = PLAIN.replace("mpc.bus", "% Poste de Sévérac\nmpc.bus")


def renumbered():
    new, tables = {1: 907, 2: 12, 3: 4400, 4: 3, 5: 58, 6: 31}, case()
    return m_text(
        **{
            name: {i: [*map(new.get, row[:n]), *row[n:]] for i, row in enumerate(tables[name])}
            for name, n in (("bus", 1), ("gen", 1), ("branch", 2))
        }
    )


TRAITS = {
    "plain": (PLAIN, COST),
    "zero-rating-is-unlimited": (m_text(branch={1: branch(1, 3, 0.125, 0)}), 5600.00),
    "tap-ratio": (m_text(branch={1: branch(1, 3, 0.125, 120, tap=0.9)}), 11108.50),
    "phase-shift": (m_text(branch={1: branch(1, 3, 0.125, 120, shift=3)}), 10466.98),
    "angle-limit": (m_text(branch={1: branch(1, 3, 0.125, 120, angles=(-6, 6))}), 12580.72),
    "negative-reactance": (m_text(branch={3: branch(3, 4, -0.02)}), 12218.04),
    "shunt-conductance": (m_text(bus={3: bus(4, 90, gs=7)}), 11210.31),
    "negative-load": (m_text(bus={1: bus(2, -30)}), 10402.79),
    "negative-pmin": (m_text(gen={2: gen(5, 300, -40)}, gencost={2: price(90)}), 19183.44),
    "bus-numbers-unordered": (renumbered(), COST),
    "out-of-service": (
        m_text(
            gen=[gen(6, 150, status=0)], gencost=[price(5)], branch=[branch(1, 6, 0.1, status=0)]
        ),
        COST,
    ),
    "two-generators-one-bus": (m_text(gen=[gen(5, 150)], gencost=[price(5)]), 5115.64),
    "parallel-lines": (m_text(branch=[branch(3, 1, 0.1)]), 6063.53),
    "two-islands": (
        m_text(
            bus=[bus(7, kind=3), bus(8, 35)],
            gen=[gen(7, 150)],
            gencost=[price(5)],
            branch=[branch(7, 8, 0.1)],
        ),
        11140.64,
    ),
    "mixed-cost-curves": (
        m_text(
            gencost={
                0: [1, 0, 0, 3, 0, 0, 100, 1000, 400, 7000],
                1: [1, 0, 0, 2, 0, 50, 150, 4100, 0, 0],
                2: [2, 0, 0, 3, 0.02, 38, 90, 0, 0, 0],
            }
        ),
        10999.17,
    ),
    "latin-1-comment": (ACCENTED.encode("latin-1"), COST),
    "utf-16": (ACCENTED.encode("utf-16"), COST),
    "utf-16-without-mark": (ACCENTED.encode("utf-16-be"), COST),
    "bom-crlf": (ACCENTED.replace("\n", "\r\n").encode("utf-8-sig"), COST),
    "commas": (PLAIN.replace("\n\t", "\n").replace("\t", ","), COST),
    "block-comment": (
        PLAIN.replace("branch = [\n", "branch = [\n%{\n1 6 0 0.1 0 250 0 0 0 0 1 -360 360;\n%}\n"),
        COST,
    ),
    "bracket-in-comment": (PLAIN.replace("branch = [", "branch = [ % was [1 2];"), COST),
    "other-struct-name": (PLAIN.replace("mpc", "net"), COST),
    "fraction": (PLAIN.replace("0.125", "1/8"), COST),
    "statement-after-tables": (PLAIN + "mpc.branch(2, 6) = 90;\n", 12303.21),
}


@pytest.mark.parametrize("trait", TRAITS)
def test_cost(trait, tmp_path):
    text, cost = TRAITS[trait]
    assert dc_opf_cost(load_text(tmp_path, text)) == pytest.approx(cost, abs=0.01)


def test_isolated_bus_is_dropped_with_one_warning(tmp_path):
    text = m_text(bus=[bus(7, 25, kind=4)], gen=[gen(7, 150)], gencost=[price(5)])
    with pytest.warns(DataWarning, match="25 MW of load on isolated bus 7.*generator G4") as caught:
        grid = load_text(tmp_path, text)
    assert [warning.filename.endswith("six_bus.py") for warning in caught] == [True]
    assert dc_opf_cost(grid) == pytest.approx(COST, abs=0.01)
