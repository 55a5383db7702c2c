"""Margins from quantiles of the errors, as system operators set them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from skopf._typing import Array
from skopf.first_stage.margins.clearing import Cleared, Clearing
from skopf.first_stage.margins.program import MarginLP
from skopf.grid import Network
from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation
from skopf.uncertainty.sampling import ErrorModel, Purpose, draw_mirrored, stream

_DRAWN_VALUES = 2**20
_DRAWS = (1000, 40_000)
# What an outage loses depends on the decision, so that is made again from the last one.
_OUTAGE_ROUNDS = 2
_DRAWS_PER_OUTAGE = 200


class Quantiles(NamedTuple):
    up: float
    down: float
    line: float


def quantile_decision(
    clearing: Clearing, uncertainty: ErrorModel, quantiles: Quantiles, row: Forecasts
) -> Array:
    """The decision for one row, which keeps its leading axis."""
    case, load = clearing.case, row.loads[0]
    rows, network = case.under(row.conditions), case.grid.network
    n_draws = int(np.clip(_DRAWN_VALUES // len(load), *_DRAWS)) // 2 * 2
    rng = stream(Purpose.SOLVING, 0, load)
    errors = draw_mirrored(uncertainty, row.loads, n_draws, rng)[0] - load
    totals = errors @ network.island_matrix.toarray().T
    of_load = _levels(case, *np.quantile(totals, [1 - quantiles.down, quantiles.up], axis=0))

    def clear(levels: Array) -> Cleared:
        def margins(lp: MarginLP, _: int = 0) -> Array:
            lines = _line_margins(lp, errors, totals, of_load, quantiles.line)
            if not case.reserves:
                return np.r_[levels[0], lines]
            low, middle, high = levels
            return np.r_[-low, middle, high, high - middle, middle - low, lines]

        lp = clearing.program(rows)
        references = lp.references(rows, row.loads)
        return clearing.clear(rows, row.loads, references, margins(lp)[None], margins)

    cleared = clear(of_load)
    for _ in range(_OUTAGE_ROUNDS if case.outages else 0):
        losses = _losses(rows.take(0), cleared.decisions[0], load, clearing.layout.shares)
        ends = (
            sign * _mixed_quantile(case, sign * totals, sign * losses, share)
            for sign, share in ((-1, quantiles.down), (1, quantiles.up))
        )
        cleared = clear(_levels(case, next(ends), next(ends)))
    return cleared.decisions[0]


def _levels(case: Formulation, low: Array, high: Array) -> Array:
    """MW above the forecast, by level and island. Dispatch leaves the forecast only for a bias."""
    if not case.reserves:
        return high[None]
    low = np.minimum(low, high)
    return np.array([low, np.clip(0, low, high), high])


def _line_margins(lp: MarginLP, errors: Array, totals: Array, levels: Array, share: float) -> Array:
    """Each side's mean flow error at each level's total, plus a quantile of the rest."""
    flows, design = -errors @ lp.sensitivity.T, np.c_[np.ones(len(totals)), totals]
    trend = np.linalg.pinv(design) @ flows
    rest = np.quantile(flows - design @ trend, share, axis=0)
    return (np.c_[np.ones(len(levels)), levels] @ trend + rest).T.ravel()


def _losses(row: Formulation, decision: Array, load: Array, shares: Array) -> Array:
    """``(n_outages, n_islands)``: the MW that each outage takes from an island's supply."""
    grid, network, outages = row.grid, row.grid.network, row.outages
    losses = np.zeros((len(outages.probabilities), network.n_islands))
    held = sum(row.blocks(decision)[:2])  # A unit takes its up reserve with it.
    island = network.island[grid.generator_bus[outages.generators]]
    losses[np.arange(len(island)), island] = np.asarray(held)[outages.generators]
    if len(outages.branches):
        injections = row.injections(decision[None])[0] - load
        injections -= shares * (network.island_matrix @ injections)[network.island]
        for place in np.flatnonzero(network.is_bridge[outages.branches]):
            branch = outages.branches[place]
            lost = injections[_cut_off(network, branch)].sum()
            losses[len(island) + place, network.island[grid.from_bus[branch]]] = lost
    return losses


def _cut_off(network: Network, bridge: int) -> Array:
    """The buses on the smaller side of a bridge."""
    others = network.incidence[np.arange(len(network.from_bus)) != bridge]
    part = connected_components(abs(others).T @ abs(others), directed=False)[1]
    return min((part == part[end[bridge]] for end in (network.from_bus, network.to_bus)), key=sum)


def _mixed_quantile(case: Formulation, totals: Array, losses: Array, share: float) -> Array:
    """By island: a quantile of the total error plus the loss, with every outage weighed exactly."""
    few = np.quantile(totals, (np.arange(_DRAWS_PER_OUTAGE) + 0.5) / _DRAWS_PER_OUTAGE, axis=0)
    values = np.vstack([totals, (losses[:, None] + few).reshape(-1, totals.shape[1])])
    weights = np.r_[
        np.full(len(totals), case.outages.intact / len(totals)),
        np.repeat(case.outages.probabilities / len(few), len(few)),
    ]
    return np.quantile(values, share, axis=0, weights=weights, method="inverted_cdf")
