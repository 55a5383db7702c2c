"""Units in other scripts than Latin."""

# ruff: noqa: RUF001 (these letters are meant)

import pytest
from numpy.testing import assert_allclose

from skopf.exceptions import DataWarning

TIMES = ["2031-05-14 10:00", "2031-05-14 10:15"]
TOTALS = [f"{time},35" for time in TIMES]
BY_BUS = [f"{time},{bus}" for time in TIMES for bus in ("12,15", "13,7.5", "14,12.5")]
LAYOUTS = {
    "heading": lambda unit: [f"Time,Total ({unit})", *TOTALS],
    "buses": lambda unit: [
        f"Time,12 ({unit}),13 ({unit}),14 ({unit})",
        *(f"{time},15,7.5,12.5" for time in TIMES),
    ],
    "row": lambda unit: ["Time,Total", f",{unit}", *TOTALS],
    "column": lambda unit: ["Time,Total,Unit", *(f"{row},{unit}" for row in TOTALS)],
    "long": lambda unit: [f"Time,Bus,Load ({unit})", *BY_BUS],
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_energy_and_power(read_lines, layout):
    for unit in [
        "МВт·ч",
        "МВтч",
        "МВт*час",
        "МВт·год",
        "МWh",
        "兆瓦时",
        "メガワット時",
        "메가와트시",
    ]:
        assert_allclose(read_lines(*layout(unit)), [[0, 60, 30, 50]] * 2, err_msg=unit)
    for unit in ["МВт", "兆瓦"]:
        assert_allclose(read_lines(*layout(unit)), [[0, 15, 7.5, 12.5]] * 2, err_msg=unit)


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_other_units_are_refused(read_lines, layout):
    for unit in ["кВт", "кВт·ч", "ГВтч", "тыс. МВт·ч", "千瓦时", "万千瓦", "万kW"]:
        with pytest.raises(ValueError, match=r"loads\.csv"):
            read_lines(*layout(unit))


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize(("unit", "encoding"), [("МВт·ч", "cp1251"), ("兆瓦时", "gb18030")])
def test_the_unit_shows_the_code_page(read_lines, layout, unit, encoding):
    assert_allclose(read_lines(*layout(unit), encoding=encoding).sum(axis=1), 140)


def test_energy_in_a_title(read_lines):
    with pytest.warns(DataWarning, match="mentions energy"):
        read_lines("Потребление (МВт·ч)", "Time,Total", *TOTALS)


@pytest.mark.parametrize("layout", ["column", "long"])
@pytest.mark.parametrize("unit", ["ميغاواط ساعة", "МВт/ч"])
def test_an_unknown_unit_is_named_where_it_could_matter(read_lines, layout, unit):
    lines = LAYOUTS[layout](unit)
    with pytest.warns(DataWarning, match=f"{unit}.* may give a unit"):
        assert_allclose(read_lines(*lines).sum(axis=1), 35)
    hourly = [line.replace("10:15", "11:00") for line in lines]
    assert_allclose(read_lines(*hourly).sum(axis=1), 35)


def test_names_and_remarks_are_no_units(read_lines):
    grid = {"bus_names": ("Юг", "Север", "ГВТ", "Квток")}
    rows = [f"{time},60,30,50,прогноз" for time in TIMES]
    X = read_lines("Time,Север,ГВТ,Квток,Вид", *rows, grid=grid)
    assert_allclose(X, [[0, 60, 30, 50]] * 2)
