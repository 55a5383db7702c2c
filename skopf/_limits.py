"""The largest inputs that skopf accepts. Each is checked before memory is allocated for it."""

from pathlib import Path

MAX_FILE_BYTES = 2**30
# MW. A network's inputs are cut off here, so that no finite forecast can overflow.
LARGEST_LOAD = 1e7
MAX_BUSES = 250_000
MAX_SCENARIOS = 1_000_000
# Of one schedule. A leap year has 35,136 quarter-hours.
MAX_PERIODS = 36_000
# Values in one array that has to be held whole: 4 GB of float64.
MAX_VALUES = 500_000_000


def check_file_size(path: Path) -> None:
    size = path.stat().st_size
    if size > MAX_FILE_BYTES:
        raise ValueError(
            f"{path} has {size:,} bytes; skopf reads files of up to {MAX_FILE_BYTES:,}."
        )


def check_bus_count(n_buses: int) -> None:
    if n_buses > MAX_BUSES:
        raise ValueError(f"The grid has {n_buses:,} buses; skopf takes up to {MAX_BUSES:,}.")


def check_scenario_count(n_scenarios: int) -> None:
    if n_scenarios > MAX_SCENARIOS:
        raise ValueError(
            f"{n_scenarios:,} scenarios per forecast are too many; "
            f"skopf takes up to {MAX_SCENARIOS:,}."
        )


def check_period_count(n_periods: int) -> None:
    if n_periods > MAX_PERIODS:
        raise ValueError(
            f"X has {n_periods:,} periods; one schedule takes up to {MAX_PERIODS:,}. "
            "Schedule the horizon in parts, each starting from the end of the one before."
        )


def check_table_size(n_rows: int, n_buses: int, what: str) -> None:
    if n_rows * n_buses > MAX_VALUES:
        raise ValueError(
            f"{n_rows:,} {what} on {n_buses:,} buses are {n_rows * n_buses:,} values; "
            f"skopf holds up to {MAX_VALUES:,} at once. Use fewer {what}."
        )


def check_held_sample(n_scenarios: int, n_buses: int) -> None:
    """For a sample that is solved, and so cannot be drawn in chunks."""
    check_scenario_count(n_scenarios)
    check_table_size(n_scenarios, n_buses, "scenarios")
