"""The ``grid`` and ``problem`` sections."""

from typing import Any

import numpy as np

from skopf._typing import Array
from skopf.grid import Costs, Grid
from skopf.grid.checks import SameAsRamp
from skopf.persistence.archive import Section
from skopf.problems import (
    CVaR,
    Formulation,
    Outages,
    Problem,
    ReserveScheduling,
    RiskLimitingDispatch,
)
from skopf.problems.prices import FilledIn
from skopf.problems.reserves import default_reserves

_NAMES = ("bus_names", "zones", "generator_names", "branch_names")
_POSITIONS = ("generator_bus", "from_bus", "to_bus")
_NUMBERS = ("load", "fixed_load", "pmin", "pmax", "reactance", "shift", "flow_min", "flow_max")
_NAMES_SINCE_3 = ("generator_fuels", "renewable_names", "renewable_fuels")
_RENEWABLE_NUMBERS = ("renewable_capacity", "renewable_price")


def write_grid(grid: Grid) -> dict[str, Any]:
    return {
        "name": str(grid.name),
        "bus_ids": grid.bus_ids.tolist(),
        **{name: getattr(grid, name) for name in (*_NAMES, *_POSITIONS, *_NUMBERS)},
        "ramp": grid.ramp,
        "ramp_down": None if isinstance(grid.ramp_down, SameAsRamp) else grid.ramp_down,
        **{name: getattr(grid, name) for name in (*_NAMES_SINCE_3, *_RENEWABLE_NUMBERS)},
        "renewable_bus": grid.renewable_bus,
        "ratings": grid.ratings,
        "circuits": grid.circuits,
        "star_buses": grid.star_buses,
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
            ramp=section.array("ramp", (None,), may_be_infinite=True),
            ratings=section.array("ratings", (len(fields["from_bus"]), 3)),
            secured_outages=section.list_of("secured_outages", str),
            skipped_outages=section.list_of("skipped_outages", str),
            emergency_rating=section.value("emergency_rating", str, float, int),
        )
    if section.version >= 3:
        fields.update(
            circuits=section.array("circuits", (len(fields["from_bus"]),)),
            star_buses=section.array("star_buses", (None,), "int64"),
            renewable_bus=section.array("renewable_bus", (None,), "int64"),
            **{name: tuple(section.list_of(name, str)) for name in _NAMES_SINCE_3},
            **{name: section.array(name, (None,)) for name in _RENEWABLE_NUMBERS},
        )
        if not section.is_null("ramp_down"):
            fields["ramp_down"] = section.array("ramp_down", (None,), may_be_infinite=True)
    costs = Costs(
        section.array("cost_quadratic", (None,)),
        section.array("cost_slopes", (None, None)),
        section.array("cost_intercepts", (None, None)),
    )
    grid = Grid(name=section.value("name", str), costs=costs, **fields)
    if grid.secured_outages:
        grid.contingencies  # noqa: B018 (refuses an outage that splits the grid)
    return grid


def write_problem(problem: Problem, formulation: Formulation) -> dict[str, Any]:
    """The prices in use, so that no later change of a default can reach the model."""
    if type(problem) not in (RiskLimitingDispatch, ReserveScheduling):
        raise TypeError(
            "A model file holds no code, so its problem must be exactly a RiskLimitingDispatch or "
            f"a ReserveScheduling, not your own {type(problem).__name__}."
        )
    outages, given = formulation.outages, formulation.given_deployment_price
    section = {
        "kind": type(problem).__name__,
        "surplus_price": formulation.surplus_price,
        "outages": outages._asdict() if outages else None,
        "risk": None if problem.risk is None else formulation.risk._asdict(),
    }
    if not isinstance(problem, ReserveScheduling):
        return {**section, "shortfall_price": formulation.shortfall_price}
    (up, down), rule = formulation.reserves, "cost" if formulation.at_cost else "average"
    same = np.array_equal(up.price, down.price) and up.markup == down.markup and not down.unsigned
    return {
        **section,
        "reserve_price": up.price,
        "down_reserve_price": None if same and problem.down_reserve_price is None else down.price,
        "penalty_price": formulation.shortfall_price,
        "deployment_price": rule if given is None else given,
        "following": ["reserve_price"] * (up.markup is not None)
        + ["down_reserve_price"] * down.unsigned,
        "max_reserve": up.cap,
    }


def read_problem(section: Section, grid: Grid) -> Problem:
    def prices(name: str, size: int) -> float | Array:
        values = section.array(name, (size,), may_be_infinite=name == "max_reserve")
        return float(values[0]) if (values == values[0]).all() else values

    def has(name: str) -> bool:
        return section.version >= 2 and not section.is_null(name)

    kind = section.choice("kind", "RiskLimitingDispatch", "ReserveScheduling")
    shared: dict[str, Any] = {"surplus_price": prices("surplus_price", grid.n_buses)}
    if has("outages"):
        shared["outages"] = _read_outages(section.section("outages"), grid)
    if has("risk"):
        risk = section.section("risk")
        shared["risk"] = CVaR(risk.value("level", float), risk.value("weight", float, int))
    if kind == "RiskLimitingDispatch":
        return RiskLimitingDispatch(
            grid, shortfall_price=prices("shortfall_price", grid.n_buses), **shared
        )
    up, down = default_reserves(grid, np.zeros(0))
    rules = {"reserve_price": up.price, "down_reserve_price": down.price}
    if section.version < 3:
        rules = {"reserve_price": up.price, "deployment_price": grid.energy_price}
    # Format 1 does not say which prices came from a rule, but their values do.
    following = section.list_of("following", str) if section.version >= 2 else list(rules)
    if not set(following) <= set(rules):
        raise section.fault("following", "names a price that has no rule")
    for name in (
        "reserve_price",
        "deployment_price",
        *["down_reserve_price"] * has("down_reserve_price"),
    ):
        if name == "deployment_price" and not section.is_array(name):
            rule = section.choice(name, "cost", *["average"] * (section.version >= 3))
            shared[name] = rule if section.version >= 3 else "average"  # As "cost" then meant.
            continue
        shared[name] = prices(name, grid.n_generators)
        if name in following and np.allclose(shared[name], rules[name], 1e-12, 0):
            filled = np.full(grid.n_generators, shared[name]).view(FilledIn)
            shared[name] = "average" if name == "deployment_price" else filled
        elif name in following and section.version >= 2:
            raise section.fault(name, "is not what its rule gives")
    return ReserveScheduling(
        grid,
        penalty_price=prices("penalty_price", grid.n_buses),
        max_reserve=prices("max_reserve", grid.n_generators),
        **shared,
    )


def _read_outages(section: Section, grid: Grid) -> Outages:
    failing = []
    for field, names in (("generators", grid.generator_names), ("branches", grid.branch_names)):
        positions = section.array(field, (None,), "int64")
        if not (np.diff(positions, prepend=-1, append=len(names)) > 0).all():
            raise section.fault(field, "are not positions in the grid, in rising order")
        failing.append([names[position] for position in positions])
    probabilities = section.array("probabilities", (sum(map(len, failing)),))
    if (probabilities <= 0).any():
        raise section.fault("probabilities", "are not positive")
    chances = iter(probabilities.tolist())
    return Outages(*({name: next(chances) for name in names} for names in failing))
