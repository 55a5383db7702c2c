"""The sections that hold the margin LP's layout, and a margins network's inputs."""

from typing import Any

import numpy as np

from skopf._limits import check_table_size
from skopf.first_stage.margins.features import Features
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.past_errors import N_FIGURES, PastErrors
from skopf.first_stage.trusted_conditions import TrustedConditions
from skopf.grid import Grid
from skopf.inputs.condition_columns import condition_layout, is_condition_label
from skopf.persistence.archive import Section
from skopf.problems import Formulation
from skopf.uncertainty.sampling import ErrorModel


def read_layout(section: Section, formulation: Formulation) -> Layout:
    grid = formulation.grid
    sizes = {
        "shares": grid.n_buses,
        "bias": grid.n_buses,
        "island_std": grid.network.n_islands,
        "flow_std": grid.n_branches,
    }
    has_prices = section.version >= 3 and not section.is_null("deployment")
    layout = Layout(
        **{name: section.array(name, (size,)) for name, size in sizes.items()},
        **{name: section.array(name, (None,), "int64") for name in ("units", "sides")},
        deployment=section.array("deployment", (2,)) if has_prices else None,
    )
    if layout.deployment is not None and (layout.deployment < 0).any():
        raise section.fault("deployment", "is negative")
    if (layout.island_std <= 0).any() or (layout.flow_std <= 0).any():
        raise section.fault("island_std", "or flow_std is not positive")
    if (layout.shares < 0).any() or not np.allclose(grid.network.island_matrix @ layout.shares, 1):
        raise section.fault("shares", "do not share out each island")
    if not np.isin(layout.units, formulation.outages.generators).all() or _repeats(layout.units):
        raise section.fault("units", "are not generators with an outage")
    if not grid.limits.exist(layout.limits).all() or _repeats(layout.sides):
        raise section.fault("sides", "are not sides of the grid's flow limits")
    check_table_size(len(layout.sides), 3 * (grid.n_buses + formulation.n_decisions), "sides")
    return layout


def write_features(features: Features) -> dict[str, Any]:
    """The history itself is the estimator's error model, which the file has already."""
    return {**features._asdict(), "past": features.past is not None}


def read_features(
    section: Section, case: Formulation, layout: Layout, errors: ErrorModel
) -> Features:
    grid, used, past = case.grid, section.array("used", (None,), "int64"), None
    n_raw = (
        len(layout.island_std) + len(layout.sides) + grid.renewables.width + 3 * grid.n_generators
    )
    if section.version >= 3 and section.value("past", bool):
        if not (past := PastErrors.of(case, layout, errors)):
            raise section.fault("past", "needs errors from history")
        n_raw += N_FIGURES * len(layout.island_std)
    if not (np.diff(used, prepend=-1, append=n_raw) > 0).all():
        raise section.fault("used", "are not among the neural network's inputs, in rising order")
    mean, gain = (section.array(name, used.shape) for name in ("mean", "gain"))
    return Features(used, mean, gain, past)


def write_trusted_conditions(trusted: TrustedConditions) -> dict[str, Any]:
    return {"labels": trusted.labels, "low": trusted.low, "high": trusted.high}


def read_trusted_conditions(section: Section, grid: Grid) -> TrustedConditions:
    labels = read_condition_labels(section, "labels", grid)
    low, high = (
        section.array(end, (len(labels),), may_be_infinite=True) for end in ("low", "high")
    )
    if (low > high).any():
        raise section.fault("low", "is above high")
    return TrustedConditions(labels, low, high)


def read_condition_labels(section: Section, name: str, grid: Grid) -> tuple[str, ...]:
    labels = tuple(section.list_of(name, str))
    if (
        not all(map(is_condition_label, labels))
        or condition_layout(labels, grid)[0].labels != labels
    ):
        raise section.fault(name, "are not condition columns in their order")
    return labels


def _repeats(values: Any) -> bool:
    return len(np.unique(values)) < len(values)
