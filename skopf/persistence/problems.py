"""The ``grid`` and ``problem`` sections."""

from typing import Any

from skopf._typing import Array
from skopf.grid import Costs, Grid
from skopf.persistence.archive import Section
from skopf.problems import Formulation, Problem, ReserveScheduling, RiskLimitingDispatch
from skopf.problems.prices import per_generator

_NAMES = ("bus_names", "zones", "generator_names", "branch_names")
_POSITIONS = ("generator_bus", "from_bus", "to_bus")
_NUMBERS = ("load", "fixed_load", "pmin", "pmax", "reactance", "shift", "flow_min", "flow_max")


def write_grid(grid: Grid) -> dict[str, Any]:
    return {
        "name": str(grid.name),
        "bus_ids": grid.bus_ids.tolist(),
        **{name: getattr(grid, name) for name in (*_NAMES, *_POSITIONS, *_NUMBERS)},
        "ratings": grid.ratings,
        "secured_outages": grid.secured_outages,
        "skipped_outages": grid.skipped_outages,
        "emergency_rating": grid.emergency_rating,
        "cost_quadratic": grid.costs.quadratic,
        "cost_slopes": grid.costs.slopes,
        "cost_intercepts": grid.costs.intercepts,
    }


def read_grid(section: Section) -> Grid:
    fields: dict[str, Any] = {
        **{name: tuple(section.list_of(name, str)) for name in _NAMES},
        **{name: section.array(name, (None,), "int64") for name in _POSITIONS},
        # The grid itself refuses the infinities that make no sense.
        **{name: section.array(name, (None,), may_be_infinite=True) for name in _NUMBERS},
        "bus_ids": section.list_of("bus_ids", int, str),
    }
    if section.version >= 2:
        fields.update(
            ratings=section.array("ratings", (None, 3)),
            secured_outages=section.list_of("secured_outages", str),
            skipped_outages=section.list_of("skipped_outages", str),
            emergency_rating=section.value("emergency_rating", str, float, int),
        )
    costs = Costs(
        section.array("cost_quadratic", (None,)),
        section.array("cost_slopes", (None, None)),
        section.array("cost_intercepts", (None, None)),
    )
    return Grid(name=section.value("name", str), costs=costs, **fields)


def write_problem(problem: Problem, formulation: Formulation) -> dict[str, Any]:
    """The prices in use, so that no later change of a default can reach the model."""
    if type(problem) is RiskLimitingDispatch:
        return {
            "kind": "RiskLimitingDispatch",
            "shortfall_price": formulation.shortfall_price,
            "surplus_price": formulation.surplus_price,
        }
    if type(problem) is not ReserveScheduling:
        raise TypeError(
            "A model file holds no code, so its problem must be exactly a RiskLimitingDispatch or "
            f"a ReserveScheduling, not your own {type(problem).__name__}."
        )
    if isinstance(problem.deployment_price, str) and problem.deployment_price == "cost":
        deployment = formulation.grid.energy_price
    else:
        deployment = per_generator(problem.deployment_price, "deployment_price", formulation.grid)
    return {
        "kind": "ReserveScheduling",
        "reserve_price": formulation.reserves[0].price,
        "penalty_price": formulation.shortfall_price,
        "surplus_price": formulation.surplus_price,
        # Only "cost" can state a negative price.
        "deployment_price": "cost" if (deployment < 0).any() else deployment,
        "max_reserve": formulation.reserves[0].cap,
    }


def read_problem(section: Section, grid: Grid) -> Problem:
    def prices(name: str, size: int) -> float | Array:
        values = section.array(name, (size,), may_be_infinite=name == "max_reserve")
        return float(values[0]) if (values == values[0]).all() else values

    kind = section.choice("kind", "RiskLimitingDispatch", "ReserveScheduling")
    surplus = prices("surplus_price", grid.n_buses)
    if kind == "RiskLimitingDispatch":
        shortfall = prices("shortfall_price", grid.n_buses)
        return RiskLimitingDispatch(grid, shortfall_price=shortfall, surplus_price=surplus)
    return ReserveScheduling(
        grid,
        reserve_price=prices("reserve_price", grid.n_generators),
        penalty_price=prices("penalty_price", grid.n_buses),
        surplus_price=surplus,
        deployment_price=prices("deployment_price", grid.n_generators)
        if section.is_array("deployment_price")
        else section.choice("deployment_price", "cost"),
        max_reserve=prices("max_reserve", grid.n_generators),
    )
