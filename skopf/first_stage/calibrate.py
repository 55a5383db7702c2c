"""What is measured before training: scales, exact anchor decisions and the lines that matter."""

import numpy as np

from skopf._parallel import run_tasks
from skopf._typing import Array
from skopf.first_stage.calibration import Calibration
from skopf.first_stage.jitter import residual_spread
from skopf.first_stage.margins.clearing import Clearing, watch_sides
from skopf.first_stage.margins.features import Features
from skopf.first_stage.margins.layout import Layout
from skopf.first_stage.margins.past_errors import PastErrors
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.solvers.benders.lshaped import LShaped
from skopf.solvers.flows.interior import interior_injection
from skopf.solvers.recourse.sample import Sample
from skopf.uncertainty.sampling import ErrorModel, draw, draw_mirrored

# Rules of thumb. An anchor is only a start for training, so its solve is small and loose.
_ANCHOR_SCENARIOS, _ANCHOR_TOLERANCE, _ANCHOR_ITERATIONS = 200, 1e-4, 60
# Rules of thumb that bound time and memory: rows measured, their values, and limits watched.
_MAX_ROWS, _MAX_VALUES, _MAX_WATCHED = 4000, 8_000_000, 200


def calibrate(
    formulation: Formulation,
    uncertainty: ErrorModel,
    training: Forecasts,
    rng: np.random.Generator,
    n_jobs: int | None,
    *,
    anchored: bool = False,
    margins: bool = False,
) -> Calibration:
    grid = formulation.grid
    if len(training) > _MAX_ROWS:
        totals = training.loads.sum(axis=1)
        training = training[
            np.r_[rng.choice(len(training), _MAX_ROWS), totals.argmin(), totals.argmax()]
        ]
    forecasts = training.loads
    probes = forecasts[rng.integers(len(forecasts), size=100)]
    errors = (draw(uncertainty, probes, 4, rng) - probes[:, None]).reshape(-1, probes.shape[1])
    mean, std, error_std = forecasts.mean(axis=0), forecasts.std(axis=0), errors.std(axis=0)
    floor = max(1e-4 * np.abs(mean).sum(), 1e-3)
    total_error_std = float(max(errors.sum(axis=1).std(), np.linalg.norm(error_std), floor))

    knots, anchors, watched = np.zeros(0), np.zeros((0, 0)), np.zeros(0, dtype=np.int64)
    layout = features = None
    if margins:
        layout = measure_layout(formulation, uncertainty, training, rng, priced=True)
        watched = np.unique(layout.limits)
        some = training[:: 1 + len(training) * (grid.n_buses + grid.n_branches) // _MAX_VALUES]
        rows = formulation.under(some.conditions)
        references = Clearing(formulation, layout, True).program(rows).references(rows, some.loads)
        past = PastErrors.of(formulation, layout, uncertainty)
        features = Features.measure(rows, references, some.loads, error_std, past)
    # On a secure grid, every policy must be told which limits after outages to mind.
    elif anchored or grid.secured_outages:
        knots, typical = _typical_forecasts(forecasts, total_error_std, grid.n_buses)
        anchors, watched = _solve_anchors(formulation, uncertainty, typical, probes, rng, n_jobs)
    if not anchored:
        knots, anchors = np.zeros(0), np.zeros((0, 0))
    varies = std > 1e-9 * (1 + np.abs(mean))
    spread = np.where(varies, np.maximum(std, 0.1 * error_std), np.inf)
    projection = _projection(formulation, watched, forecasts - mean, np.where(varies, spread, 0))
    gain = 1.0
    if anchored:
        # The projections decide most, so the many buses must not drown them out.
        gain = 0.5 * min(1.0, np.sqrt(projection.shape[1] / max(varies.sum(), 1)))
    reach = 0.3 * np.hypot(total_error_std, np.linalg.norm(residual_spread(forecasts)))
    return Calibration(
        mean=mean,
        error_std=error_std,
        total_error_std=np.array(total_error_std),
        centre=interior_injection(grid),
        bus_gain=gain / spread,
        projection=projection,
        knots=knots,
        anchors=anchors,
        output_scale=np.minimum(reach, (formulation.upper - formulation.lower) / 2),
        watched=watched,
        layout=layout,
        features=features,
    )


def with_errors(last: Calibration, formulation: Formulation, model: ErrorModel) -> Calibration:
    """For a warm start. A network that reads past errors goes on with those of the new fit."""
    if not (last.layout and last.features and last.features.past):
        return last
    if not (past := PastErrors.of(formulation, last.layout, model)):
        raise ValueError(
            "warm_start needs HistoricalErrors, because the last fit's margins start from them. "
            "Pass y, or set warm_start=False."
        )
    return last._replace(features=last.features._replace(past=past))


def measure_layout(
    formulation: Formulation,
    uncertainty: ErrorModel,
    forecasts: Forecasts,
    rng: np.random.Generator,
    priced: bool = False,
) -> Layout:
    """The errors' sizes, and the flow limits that the margin LP meets on these forecasts."""
    n_buses = formulation.grid.n_buses
    probes = forecasts.loads[rng.integers(len(forecasts), size=min(250, 1 + 500_000 // n_buses))]
    errors = (draw_mirrored(uncertainty, probes, 8, rng) - probes[:, None]).reshape(
        -1, probes.shape[1]
    )
    some = forecasts[rng.permutation(len(forecasts))[: np.clip(300_000 // n_buses, 50, 1296)]]
    layout = Layout.measure(formulation, *map(formulation.grid.renewables.net, (probes, errors)))
    balances = np.zeros((len(some), 0))
    if priced and (past := PastErrors.of(formulation, layout, uncertainty)):
        balances = past.margins(past.figures(some.loads))
    return watch_sides(formulation, layout, some, balances)


def _typical_forecasts(forecasts: Array, error_std: float, n_buses: int) -> tuple[Array, Array]:
    """Total loads that span the forecasts, and the usual forecast at each."""
    totals, mean = forecasts.sum(axis=1), forecasts.mean(axis=0)
    low, high = totals.min(), totals.max()
    if high - low < error_std:
        return np.array([totals.mean()]), mean[None]
    affordable = np.clip(12_000 // n_buses, 3, 24)
    knots = np.linspace(low, high, int(np.clip((high - low) / (4 * error_std), 3, affordable)))
    deviation = totals - totals.mean()
    shares = deviation @ (forecasts - mean) / (deviation @ deviation)
    # Around the straight trend, follow the local mean as far as there are rows to show it.
    width = max(knots[1] - knots[0], 0.3 * totals.std())
    nearness = np.exp(-0.5 * ((knots[:, None] - totals) / width) ** 2)
    bend = nearness @ (forecasts - mean - np.outer(deviation, shares))
    bend /= nearness.sum(axis=1, keepdims=True) + 100
    return knots, mean + np.outer(knots - totals.mean(), shares) + bend


def _solve_anchors(
    formulation: Formulation,
    uncertainty: ErrorModel,
    typical: Array,
    probes: Array,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[Array, Array]:
    seed = rng.integers(2**63)
    nearest = np.abs(probes.sum(axis=1)[:, None] - typical.sum(axis=1)).argmin(axis=1)
    tasks = (
        (formulation, uncertainty, x, probes[nearest == i], seed) for i, x in enumerate(typical)
    )
    anchors, limits = zip(*run_tasks(_solve_anchor, tasks, len(typical), n_jobs), strict=True)
    met, hits = np.unique(np.concatenate(limits), return_counts=True)
    return np.array(anchors), np.sort(met[np.argsort(-hits, kind="stable")[:_MAX_WATCHED]])


def _solve_anchor(
    formulation: Formulation, uncertainty: ErrorModel, forecast: Array, probes: Array, seed: int
) -> tuple[Array, Array]:
    """A decision, and the flow limits that it or the probes reach."""
    # The same draws at every knot keep sampling noise out of the differences between anchors.
    rng = np.random.default_rng(seed)
    scenarios = draw_mirrored(uncertainty, forecast[None], _ANCHOR_SCENARIOS, rng)
    solver = LShaped(formulation, Sample.drawn(scenarios, formulation.outages))
    solver.improve(_ANCHOR_TOLERANCE, False, _ANCHOR_ITERATIONS)  # Training does the rest.
    if len(probes):
        solver.second_stage.intact.solve(solver.best[None], probes[None])
    return solver.best, solver.second_stage.monitored_limits


def _projection(formulation: Formulation, watched: Array, deviations: Array, std: Array) -> Array:
    """Island totals and watched flows, as features of unit scale with little correlation."""
    network, plants = formulation.grid.network, formulation.grid.renewables
    islands = network.island_matrix[
        np.argsort(-(network.island_matrix @ plants.net(std)))[:20]
    ].toarray()
    rows = np.vstack([islands, formulation.grid.limits.ptdf_rows(watched)])
    rows = plants.by_column(rows) * (std > 0)
    samples = deviations @ rows.T
    # Mixing in independent buses keeps the covariance sound when forecasts are few.
    trust = len(samples) / (len(samples) + len(rows) + 20)
    covariance = trust * samples.T @ samples / len(samples) + (1 - trust) * (rows * std**2) @ rows.T
    size = np.sqrt(covariance.diagonal())
    kept = size > 1e-9 * size.max()
    if not kept.any():
        return np.zeros((len(std), 1))
    rows, size = rows[kept] / size[kept, None], size[kept]
    values, vectors = np.linalg.eigh(covariance[np.ix_(kept, kept)] / np.outer(size, size))
    return rows.T @ (vectors / np.sqrt(np.maximum(values, 0) + 0.05)) @ vectors.T
