"""The slopes of the second-stage cost, which make cuts and train networks."""

from collections.abc import Callable

import numpy as np

from skopf._typing import Array
from skopf.problems import Formulation


def subgradient(
    rows: Formulation, decisions: Array, prices: Array, total: Callable[[Array], Array]
) -> Array:
    """Slopes of the second-stage cost in the decisions, from the prices of buses.

    ``prices`` is ``(..., n_scenarios, len(injecting_buses))``, with NaN where a unit is lost,
    and ``total`` sums over the scenarios.
    """
    prices, at_terminals = np.split(prices, [rows.grid.n_generators], axis=-1)
    lost = np.isnan(prices) if len(rows.outages.generators) else None
    saved = prices
    if rows.reserves:
        own = _marginal_costs(rows, decisions, prices)
        saved = prices - own * rows.on_curve if rows.curves else prices
    if lost is not None:
        saved = np.where(lost, rows.refund_price[..., None, :], saved)
    slopes = [-total(saved)]
    if rows.reserves:
        margin = own[..., rows.deployable] - prices[..., rows.deployable]
        for reserve in rows.reserves:
            slopes.append(np.zeros(slopes[0].shape))
            # fmin passes over NaN: a lost unit's reserves have no worth.
            slopes[-1][..., rows.deployable] = total(np.fmin(reserve.direction * margin, 0))
    if at_terminals.size:
        slopes.append(-total(np.nan_to_num(at_terminals)))
    return np.concatenate(slopes, axis=-1)


def _marginal_costs(rows: Formulation, decisions: Array, prices: Array) -> Array:
    """What each unit's last MW costs once it has followed these prices within its reserves."""
    own = rows.deployment_price[..., None, :]
    if rows.curves:
        (dispatch, up, down), units = rows.blocks(decisions), rows.curves.units
        low, high = rows.curves.slope_range(rows.grid.costs, dispatch - down, dispatch + up)
        own = np.array(np.broadcast_to(own, prices.shape))
        own[..., units] = prices[..., units].clip(low[..., None, :], high[..., None, :])
    return own
