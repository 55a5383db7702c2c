"""A formulation's costs and limits as torch functions."""

from copy import copy
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from skopf._typing import Array
from skopf.grid import Grid
from skopf.problems import Formulation
from skopf.problems.merit_order import MeritOrder, possible_bus_prices
from skopf.solvers.kernel.flows import FlowMap

# Up to this many PTDF entries, a dense product is quicker than a sparse solve.
_DENSE_ENTRIES = 200_000
_NO_LIMIT = 1e30


class _SparseProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, there: FlowMap, back: FlowMap) -> Tensor:
        ctx.maps = back, there
        result = there(values.detach().reshape(-1, values.shape[-1]).cpu().numpy())
        return torch.from_numpy(result).to(values).reshape(*values.shape[:-1], result.shape[1])

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _SparseProduct.apply(gradients[0], *ctx.maps), None, None


class _Clamp(torch.autograd.Function):
    """A clamp that passes a share, ``leak``, of the gradients which lead back inside.

    Up to ``band`` beyond a bound it passes those that lead further out too. Else the noise in
    them would only ever push one way, and hold outputs just off the bounds that are their optima.
    """

    @staticmethod
    def forward(
        ctx: Any, values: Tensor, lower: Tensor, upper: Tensor, leak: float, band: float
    ) -> Tensor:
        result, ctx.leak = torch.minimum(torch.maximum(values, lower), upper), leak
        is_near = ((values - result).abs() < band) & (lower < upper)
        masks = values >= upper, values <= lower, is_near
        ctx.save_for_backward(*(mask.to(values.dtype) for mask in masks))
        return result

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (gradient,), (at_upper, at_lower, is_near) = gradients, ctx.saved_tensors
        blocked = gradient.clamp(max=0) * at_upper
        outward = blocked + gradient.clamp(min=0) * at_lower
        inward = gradient.lerp(ctx.leak * (gradient - outward), at_upper.maximum(at_lower))
        passed = inward.addcmul(outward, is_near, value=ctx.leak)
        to_upper = (gradient - inward).lerp(blocked, at_lower) if ctx.needs_input_grad[2] else None
        return passed, None, to_upper, None, None


class Physics:
    """The tensors of one formulation, in one precision on one device.

    Flows are those on each branch, then those after outages that are ``watched``. A branch without
    a limit gets one of ``unrated`` MW.
    """

    def __init__(
        self,
        formulation: Formulation,
        centre: Array,
        watched: Array,
        like: Tensor,
        unrated: float = np.inf,
    ) -> None:
        self._like, self._unrated = like.new_zeros(0), unrated
        tensor, index = self._tensor, self._index
        grid, network = formulation.grid, formulation.grid.network
        self.n_buses, self.n_generators = grid.n_buses, grid.n_generators
        self.n_islands, self.island = network.n_islands, index(network.island)
        self.generator_bus, self.fixed_load = index(grid.generator_bus), tensor(grid.fixed_load)

        self._plant_bus, self._plant_price = index(grid.renewable_bus), tensor(grid.renewable_price)

        self._known = grid.limits.own_and(watched)
        combinations = grid.limits.matrix(self._known)
        self._maps = FlowMap.pair(network, combinations)
        dense = grid.n_buses * grid.n_branches <= _DENSE_ENTRIES
        self._ptdf = tensor(network.sensitivities(combinations)) if dense else None
        self._idle_flows = tensor(combinations @ network.idle_flows)
        self.centre, self._at_centre = tensor(centre), combinations @ network.flows(centre[None])[0]
        self._set_terms(formulation)
        self._set_limits(grid)

    def under(self, rows: Formulation) -> Self:
        """The same grid, with each row's own prices and limits."""
        physics = copy(self)
        physics._set_terms(rows)
        if rows.grid.flow_max.ndim > 1:
            physics._set_limits(rows.grid)
        return physics

    def of_scenarios(self, rows: Tensor) -> Self:
        """For flows of shape ``(len(rows), n_limits)``, which belong to these rows."""
        if self.flow_max.ndim == 1:
            return self
        physics = copy(self)
        limits = self.flow_min, self.flow_max, *self._per_room
        physics.flow_min, physics.flow_max, *physics._per_room = (t[rows, 0] for t in limits)
        return physics

    def _tensor(self, values: Any) -> Tensor:
        return torch.tensor(np.clip(values, -_NO_LIMIT, _NO_LIMIT)).to(self._like)

    def _index(self, values: Array) -> Tensor:
        return torch.tensor(values, dtype=torch.int64, device=self._like.device)

    def _set_terms(self, formulation: Formulation) -> None:
        tensor, index, grid = self._tensor, self._index, formulation.grid
        self.pmin, self.pmax = tensor(grid.pmin), tensor(grid.pmax)
        self.reserves = [
            (tensor(formulation.edge(r)), r.direction, tensor(r.cap)) for r in formulation.reserves
        ]
        self._curves = [tensor(values) for values in grid.costs.arrays]
        self._formulation, self._paid = formulation, tensor(1.0 * ~formulation.on_curve)
        self._reserve_prices = tensor(formulation.reserve_prices)
        offers = formulation.limited_offers
        self._offer_bus, self._offer_price = index(offers.bus), tensor(offers.price[..., None, :])
        self._offer_unit, self._pieces = index(offers.unit), tensor(offers.pieces)
        if not formulation.curves:
            self._bus_prices = tensor(possible_bus_prices(formulation))

    def _set_limits(self, grid: Grid) -> None:
        low, high = grid.limits.bounds(self._known)
        if low.ndim > 1:
            low, high = low[:, None], high[:, None]
        low = np.where(np.isfinite(low), low, -self._unrated)
        high = np.where(np.isfinite(high), high, self._unrated)
        self.flow_min, self.flow_max = self._tensor(low), self._tensor(high)
        # A row's own rating may leave the centre outside. `pulled_inside` then has the last word.
        below = 1 / np.minimum(low - self._at_centre, -1e-9)
        above = 1 / np.maximum(high - self._at_centre, 1e-9)
        self._per_room = [self._tensor(below), self._tensor(above - below)]

    def clamp(self, raw: Tensor, leak: float = 1.0, band: float = 0.0) -> Tensor:
        """The differentiable twin of `Formulation.clip`."""
        dispatch, *reserves = raw.split(self.n_generators, dim=-1)
        dispatch = _Clamp.apply(dispatch, self.pmin, self.pmax, leak, band)
        pairs = zip(reserves, self.rooms(dispatch), strict=True)
        zero = torch.zeros_like(self.pmin)
        held = (_Clamp.apply(each, zero, room, leak, band) for each, room in pairs)
        return torch.cat([dispatch, *held], -1)

    def rooms(self, dispatch: Tensor) -> list[Tensor]:
        """The most of each reserve that a dispatch leaves room for."""
        return [torch.minimum(way * (edge - dispatch), cap) for edge, way, cap in self.reserves]

    def first_stage_cost(self, decisions: Tensor) -> Tensor:
        return self._energy(decisions) @ self._paid + (decisions * self._reserve_prices).sum(dim=-1)

    def curve_cost(self, decisions: Tensor) -> Tensor:
        """What the dispatch costs of the units whose energy counts in the second stage."""
        return self._energy(decisions) @ (1 - self._paid)

    def _energy(self, decisions: Tensor) -> Tensor:
        quadratic, slopes, intercepts = self._curves
        dispatch = decisions[..., : self.n_generators]
        return quadratic * dispatch**2 + (slopes * dispatch[..., None] + intercepts).amax(dim=-1)

    def at_buses(self, values: Tensor, bus: Tensor) -> Tensor:
        return values.new_zeros(*values.shape[:-1], self.n_buses).index_add(-1, bus, values)

    def injections(self, decisions: Tensor, loads: Tensor) -> Tensor:
        """``(n, K, n_buses)`` injections before any adjustment."""
        supply = self.at_buses(decisions[..., : self.n_generators], self.generator_bus)
        if len(self._plant_bus):
            loads = loads[..., : self.n_buses] - self.curtailable(loads)
        return (supply - self.fixed_load)[:, None] - loads

    def curtailable(self, loads: Tensor) -> Tensor:
        """The MW that renewables have available at each bus."""
        return self.at_buses(-loads[..., self.n_buses :], self._plant_bus)

    def _offer_bounds(self, decisions: Tensor) -> list[Tensor]:
        """The differentiable twin of `Offers.bounds`."""
        n, unit = self.n_generators, self._offer_unit
        bounds = [-decisions[..., 2 * n + unit], decisions[..., n + unit]]
        if self._formulation.curves:
            first = len(unit) - self._pieces.shape[1]
            left, right = (end - decisions[..., unit[first:]] for end in self._pieces)
            filled = torch.zeros_like(left).clamp(left, right)
            bounds = [
                torch.cat([b[..., :first], b[..., first:].clamp(left, right) - filled], dim=-1)
                for b in bounds
            ]
        return bounds

    def reserve_range(self, decisions: Tensor) -> list[Tensor]:
        """``(n, 1, n_buses)``: the MW that limited offers can take away at each bus, and add."""
        lower, upper = self._offer_bounds(decisions)
        return [self.at_buses(side, self._offer_bus)[:, None] for side in (-lower, upper)]

    def second_stage_cost(self, decisions: Tensor, adjustment: Tensor, loads: Tensor) -> Tensor:
        """``(n, K)``: the least that each bus's offers ask for its adjustment, summed.

        By duality that is the largest of a few lines, one for each price that the bus can have.
        """
        lower, upper = (bound[:, None] for bound in self._offer_bounds(decisions))
        if self._formulation.curves or len(self._plant_bus):  # Too many lines to try each.
            available = -loads[..., self.n_buses :]
            held, needed, plants = (
                t.detach().cpu().double().numpy() for t in (decisions, adjustment, available)
            )
            merit = MeritOrder(self._formulation, held, None, plants if plants.size else None)
            price = self._tensor(merit.prices(needed))
            margin = self._offer_price - price[..., self._offer_bus]
            cost = (margin * torch.where(margin > 0, lower, upper)).sum(dim=-1)
            paid = price[..., self._plant_bus].minimum(self._plant_price)
            cost = cost + (available * paid).sum(dim=-1) + (price * adjustment).sum(dim=-1)
            return cost + self._chord_cost(decisions)[:, None]
        margin = self._offer_price - self._bus_prices[..., self._offer_bus]
        intercepts = self.at_buses(margin * torch.where(margin > 0, lower, upper), self._offer_bus)
        prices = self._bus_prices[..., None, :, :].unbind(dim=-2)
        lines = [p * adjustment + intercepts[:, i, None] for i, p in enumerate(prices)]
        cost = lines[0]
        for line in lines[1:]:
            cost = cost + (line - cost).relu()  # A maximum, with a much quicker backward pass.
        return cost.sum(dim=-1)

    def _chord_cost(self, decisions: Tensor) -> Tensor:
        """The differentiable twin of `Formulation.curve_costs`, summed."""
        own = slice(len(self._offer_unit) - self._pieces.shape[1], None)
        left, right = self._pieces
        filled = decisions[..., self._offer_unit[own]].clamp(left, right) - left.clamp(
            min=0
        ).minimum(right)
        at_zero = self.curve_cost(torch.zeros_like(decisions))
        return at_zero + (self._offer_price[..., 0, own] * filled).sum(dim=-1)

    def island_total(self, values: Tensor) -> Tensor:
        """For each bus, the sum of ``values`` over its island, in a shape that broadcasts."""
        if self.n_islands == 1:
            return values.sum(dim=-1, keepdim=True)
        totals = values.new_zeros(*values.shape[:-1], self.n_islands)
        return totals.index_add(-1, self.island, values)[..., self.island]

    def flow_change(self, injections: Tensor) -> Tensor:
        if self._ptdf is not None:
            return injections @ self._ptdf.T
        return _SparseProduct.apply(injections, *self._maps)

    def flows(self, injections: Tensor) -> Tensor:
        return self.flow_change(injections) + self._idle_flows

    def pull_back(self, by_branch: Tensor) -> Tensor:
        """The transpose of `flow_change`."""
        if self._ptdf is not None:
            return by_branch @ self._ptdf
        return _SparseProduct.apply(by_branch, *self._maps[::-1])

    def overload(self, flows: Tensor, margin: Tensor | float = 0.0) -> Tensor:
        """Signed MW by which each flow passes its limits, once they are drawn in by a margin."""
        return (flows - (self.flow_max - margin)).relu() - (self.flow_min + margin - flows).relu()

    def gauge(self, flow_change: Tensor) -> Tensor:
        """The gauge function of the flow limits about the centre, for a change from its flows."""
        ratios = flow_change * self._per_room[0] + flow_change.relu() * self._per_room[1]
        return ratios.max(dim=-1, keepdim=True).values

    def retract(self, injections: Tensor) -> Tensor:
        """Pull balanced injections straight towards the centre until all limits hold."""
        offset = injections - self.centre
        return self.centre + offset / self.gauge(self.flow_change(offset)).clamp(min=1)
