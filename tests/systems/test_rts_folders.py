"""Small folders in RTS-GMLC's layout: what each field means, and what damage is refused."""

import pandas as pd
import pytest

import skopf
from skopf.exceptions import DataWarning


def series(headings, *rows):
    lines = (
        f"2030,1,{1 + i // len(rows)},{1 + i % len(rows)},{rows[i % len(rows)]}"
        for i in range(2 * len(rows))
    )
    return "\n".join([f"Year,Month,Day,Period,{headings}", *lines])


FILES = {
    "bus.csv": "Bus ID,Bus Name,MW Load,Area\n1,Ash,30,1\n2,Elm,10.0,1\n3,Oak,0,2",
    "branch.csv": "UID,From Bus,To Bus,X,Cont Rating,Tr Ratio\nA,1,2,0.1,90,0\nB,2,3,0.2,0,1.5",
    "dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC,1,3,15",
    "gen.csv": """\
GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Ramp Rate MW/Min,Fuel Price $/MMBTU,VOM,FOR,MTTR Hr,\
Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,Storage Roundtrip Efficiency
steam,1,STEAM,C,100,20,0.5,2,1,0.1,100,0.2,0.6,1,12000,9000,10000,0
peak,2,CT,Oil,50,0,3,10,0,0,0,1,NA,NA,11000,NA,NA,0
farm,3,WIND,Wind,60,0,,,,,,,,,,,,
dam,2,HYDRO,Hydro,10,0,,,,,,,,,,,,
cell,1,STORAGE,Storage,5,0,,,,,,,,,,,,81""",
    "storage.csv": "GEN UID,Max Volume GWh,Initial Volume GWh\ncell,0.02,0.005",
    "simulation_objects.csv": "Simulation_Parameters,DAY_AHEAD,REAL_TIME\n"
    "Period_Resolution,43200,21600",
    "timeseries_pointers.csv": """\
Simulation,Category,Object,Parameter,Scaling Factor,Data File
DAY_AHEAD,Area,1,MW Load,100,load.csv
DAY_AHEAD,Generator,farm,PMax MW,60,..\\sourcedata\\PLANTS.csv
DAY_AHEAD,Generator,dam,PMax MW,10,plants.csv
REAL_TIME,Area,1,MW Load,100,actual_load.csv
REAL_TIME,Generator,farm,PMax MW,60,actual_plants.csv
REAL_TIME,Generator,dam,PMax MW,10,actual_plants.csv""",
    "load.csv": series("1", "80", "120.0"),
    "plants.csv": series("dam,farm", "4,10.5", "6,50"),
    "actual_load.csv": "Year,Month,Day,1,2,3,4\n2030,1,1,70,74,120,128\n2030,1,2,70,74,120,128",
    "actual_plants.csv": series("farm,dam", "8,4", "10,4", "55,6", "60,6"),
}


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "small" / "SourceData").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def edit(folder, name, old, new):
    assert old in FILES[name]
    (folder / name).write_text(FILES[name].replace(old, new))


def assert_as_written(system):
    grid = system.grid
    assert (grid.name, grid.generator_fuels, grid.ramp.tolist()) == (
        "small",
        ("Coal", "Oil"),
        [30, 180],
    )
    assert grid.costs(grid.pmin) == pytest.approx([2 * 240 + 20, 0])
    assert grid.costs(grid.pmax) == pytest.approx([2 * (240 + 360 + 400) + 100, 5500])
    assert [*grid.reactance, *grid.flow_max] == pytest.approx([0.001, 0.003, 90, float("inf")])
    assert system.forecasts.columns.tolist() == [1, 2, 3, "available_farm"]
    assert system.forecasts.index.equals(pd.date_range("2030", periods=4, freq="12h"))
    assert system.forecasts.to_numpy().tolist() == [[60, 16, 0, 10.5], [90, 24, 0, 50]] * 2
    assert system.outcomes.to_numpy().tolist() == [[54, 14, 0, 9], [93, 25, 0, 57.5]] * 2
    assert system.outages.generators == pytest.approx({"steam": 12 / 900})


def test_either_folder_is_read_and_scheduled(folder):
    assert_as_written(skopf.load_system(folder))
    assert_as_written(system := skopf.load_system(str(folder.parent)))
    problem = skopf.ReserveScheduling(system.grid, deployment_price="cost", outages=system.outages)
    model = skopf.SAASolver(problem, n_scenarios=4, random_state=0).fit(system.forecasts)
    day = skopf.schedule(model, system.forecasts.loc["2030-01-02"], **system.options)
    assert day.period_hours == 12
    assert (day.links["flow"].columns[0], day.storage["charge"].columns[0]) == ("DC", "cell")


STARTS = {
    "Min Up Time Hr": (24, 1),
    "Min Down Time Hr": (6, ""),
    "Start Time Hot Hr": (3, ""),
    "Start Time Warm Hr": (5, ""),
    "Start Time Cold Hr": (30, ""),
    "Start Heat Hot MBTU": (100, ""),
    "Start Heat Warm MBTU": (150, ""),
    "Start Heat Cold MBTU": (400, 7),
    "Non Fuel Start Cost $": (9, 0),
    "Non Fuel Shutdown Cost $": (11, ""),
}


def with_commitment(folder, state, changes=()):
    columns = STARTS | dict(changes)
    more = [columns, *zip(*columns.values(), strict=True), *[[""] * len(columns)] * 3]
    lines = zip(FILES["gen.csv"].split("\n"), more, strict=True)
    (folder / "gen.csv").write_text("\n".join(",".join([a, *map(str, b)]) for a, b in lines))
    (folder / "initial_status.csv").write_text(state)
    return skopf.load_system(folder).options


def test_commitment_and_the_initial_state(folder):
    options = with_commitment(folder, "peak,farm,steam\n-3,,12.5\n4,,35\n0,0,0")
    rules = options["commitment"]
    assert rules.startup_cost == {"steam": [(6, 309), (30, 809)], "peak": 70}
    assert (rules.min_up, rules.min_down) == ({"steam": 24, "peak": 1}, {"steam": 6, "peak": 0})
    assert rules.shutdown_cost == {"steam": 11, "peak": 0}
    assert (rules.initial, options["initial"]) == ({"steam": 12.5, "peak": -3}, {"steam": 35})
    with pytest.warns(DataWarning, match="column steem, which gen.csv lacks.*no hours for steam"):
        options = with_commitment(folder, "peak,steem\n2,3")
    assert options["commitment"].initial == {"peak": 2} and "initial" not in options


@pytest.mark.parametrize(
    ("state", "changes", "words"),
    [
        ("steam,peak\n0,1", {}, "initial_status.csv, line 2, 'steam'.*never 0"),
        ("steam,peak", {}, "initial_status.csv has 0 rows"),
        ("steam\non", {}, "'on' is not a number"),
        ("steam\n1", {"Start Heat Cold MBTU": (120, 7)}, "steam in gen.csv.*must not fall"),
        ("steam\n1", {"Start Time Warm Hr": (40, "")}, "hours off of steam in gen.csv must rise"),
        ("steam\n1", {"Start Time Warm Hr": ("", "")}, "line 2.*Warm needs a time"),
        ("steam\n1", {"Min Up Time Hr": (1, -1)}, "line 3, 'Min Up Time Hr': -1 is below 0"),
    ],
)
def test_faulty_commitment_data_is_refused(folder, state, changes, words):
    with pytest.raises(ValueError, match=words):
        with_commitment(folder, state, changes)


def test_files_as_a_spreadsheet_saves_them(folder):
    for name, text in FILES.items():
        if name != "timeseries_pointers.csv":
            text = text.replace(",", ";").replace(".", ",")
        (folder / name).write_text(f"A title\n\n{text}\n;;\n", "utf-16", newline="\r\n")
    assert_as_written(skopf.load_system(folder))


def test_a_row_of_totals_is_no_link(folder):
    (folder / "dc_branch.csv").write_text(FILES["dc_branch.csv"] + "\nTotal,1,3,15")
    with pytest.raises(ValueError, match=r"dc_branch\.csv, line 3.*'Total' seems to sum up"):
        skopf.load_system(folder)


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"dc_branch.csv"}))
def test_a_missing_or_damaged_file_is_named(folder, name):
    for content in (b"", b"\x00\x01\xff" * 50, FILES[name].rpartition(",")[0].encode()):
        (folder / name).write_bytes(content)
        with pytest.raises(ValueError, match=name):
            skopf.load_system(folder)
    (folder / name).unlink()
    with pytest.raises(FileNotFoundError, match=f"(?i){name}"):
        skopf.load_system(folder)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("plants.csv", "\n2030,1,2,2,6,50", "", "plants.csv runs from.*but load.csv"),
        ("actual_load.csv", "\n2030,1,2,70,74,120,128", "", "actual_load.csv runs from"),
        ("load.csv", "2030,1,1,2,120.0\n", "", "load.csv, line 3.*720 minutes after"),
        ("load.csv", "2030,1,2,2", "2030,1,2,3", "line 5.*not a period from 1 to 2"),
        ("load.csv", "2030,1,2,1", "2030,2,30,1", "line 4.*not a date"),
        ("load.csv", "120.0", "", "load.csv, line 3, '1': the cell has no number"),
        ("load.csv", "120.0", "inf", "load.csv, line 3.*finite"),
        ("plants.csv", "dam,farm", "farm,farm", "'farm' more than once"),
        ("gen.csv", "steam,1", "steam,9", "gen.csv, line 2.*bus.csv has no '9'"),
        ("gen.csv", "peak", "steam", "'steam' appears more than once"),
        ("gen.csv", "9000,10000", "9000,5000", "gen.csv.*steam is concave"),
        ("gen.csv", "0.2,0.6,1", "20,60,100", "last Output_pct must be 1"),
        ("gen.csv", ",81", ",0.81", "not a percentage"),
        ("gen.csv", "farm,3,WIND,Wind,60,0,,,,,,,,,,,,\n", "", "gen.csv has no 'farm'"),
        ("bus.csv", "Oak,0", "Oak,5", "no MW Load for area 2"),
        ("branch.csv", "Tr Ratio", "Tap", "no column 'Tr Ratio'"),
        ("branch.csv", "0.1", "high", "branch.csv, line 2, 'X': 'high' is not a number"),
    ],
)
def test_a_fault_is_refused_with_its_place(folder, name, old, new, words):
    edit(folder, name, old, new)
    with pytest.raises(ValueError, match=f"(?i){words}"):
        skopf.load_system(folder)


def test_branches_that_are_lost_do_not_go_unnoticed(folder):
    edit(folder, "branch.csv", "\nB,2,3,0.2,0,1.5", "")
    with pytest.warns(DataWarning, match="2 islands"):
        skopf.load_system(folder)


def test_minimums_limits_and_series_that_are_left_out(folder):
    pointers = FILES["timeseries_pointers.csv"].split("\nREAL_TIME")[0]
    for name, parameter in (("farm", "PMin MW"), ("peak", "PMax MW"), ("dam", "Natural_Inflow")):
        pointers += f"\nDAY_AHEAD,Generator,{name},{parameter},1,more.csv"
    (folder / "timeseries_pointers.csv").write_text(pointers)
    (folder / "more.csv").write_text(series("farm,peak", "2,40", "3,45"))
    (folder / "dc_branch.csv").unlink()
    with pytest.warns(DataWarning, match=r"no dc_branch\.csv.*Natural_Inflow of dam is left out"):
        system = skopf.load_system(folder)
    first = {1: 60, 2: 16, 3: -2, "available_farm": 8.5, "pmax_peak": 40}
    assert (system.forecasts.iloc[0].to_dict(), system.outcomes) == (first, None)


@pytest.mark.parametrize(
    ("limit", "words"),
    [("MAX_FILE_BYTES", "bytes"), ("MAX_BUSES", "3 buses"), ("MAX_VALUES", "fewer periods")],
)
def test_the_limits_on_size_hold(folder, monkeypatch, limit, words):
    monkeypatch.setattr(f"skopf._limits.{limit}", 2)
    with pytest.raises(ValueError, match=words):
        skopf.load_system(folder)
