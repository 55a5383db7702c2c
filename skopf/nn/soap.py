"""Adam in the eigenbasis of the gradient's covariance, known as SOAP.

The cost is steep in total output and in the flows on congested lines, and nearly flat when one
generator replaces another. Plain Adam cannot tell these directions apart, as each is spread over
all outputs.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

# Rules of thumb.
_MOMENTUM, _MEMORY = 0.9, 0.99
# Steps between two gradients that a covariance takes in, and between new eigenbases. The bases
# settle, so the second grows by its first value every so many steps, up to four times that.
_SAMPLING, _INTERVAL, _SETTLING = 4, 50, 400
# The longest side of a weight that gets an eigenbasis, whose time is cubic.
_LONGEST_SIDE = 1000
# Of more outputs, a sixth and at most so many leading directions are told apart from the rest.
_LEADING = 128
_SIDES = "left", "right"


class Layer(NamedTuple):
    """Parameters that feed the same outputs. Side by side, they move as one matrix."""

    parts: Sequence[Tensor]
    most_outputs: int = _LONGEST_SIDE  # That get an eigenbasis.
    most_inputs: int = _LONGEST_SIDE


class Soap(torch.optim.Optimizer):
    """A parameter group with ``rotate=False`` gets plain Adam. A parameter in no layer is one."""

    def __init__(
        self,
        params: Iterable[Any],
        lr: float,
        rotate: bool = True,
        layers: Iterable[Layer] = (),
    ) -> None:
        super().__init__(params, {"lr": lr, "rotate": rotate})
        self._layer_of = {part: layer for layer in layers for part in layer.parts}

    def step(self, closure: Any = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                moving: dict[Tensor, list[Tensor]] = {}
                for part in group["params"]:
                    if part.grad is not None and part.numel():
                        moving.setdefault(self._layer(part).parts[0], []).append(part)
                for parts in moving.values():
                    self._update(parts, group["lr"], group["rotate"])
        return loss

    def _layer(self, part: Tensor) -> Layer:
        return self._layer_of.get(part) or Layer([part])

    def _update(self, parts: list[Any], rate: float, rotate: bool) -> None:
        columns = [part.grad.reshape(len(part), -1) for part in parts]
        gradient, state = torch.cat(columns, dim=1), self.state[parts[0]]
        layer, (n_outputs, n_inputs) = self._layer(parts[0]), gradient.shape
        sides = ["right"] * (rotate and n_inputs <= layer.most_inputs)
        if rotate and n_outputs > layer.most_outputs:
            direction = self._split_direction(gradient, state, sides)
        else:
            direction = self._direction(gradient, state, ["left"] * rotate + sides)
        for part, own in zip(parts, direction.split([c.shape[1] for c in columns], 1), strict=True):
            part.sub_(own.view_as(part), alpha=rate)

    def _split_direction(self, gradient: Tensor, state: dict[str, Any], sides: list[str]) -> Tensor:
        """Apart for the leading directions, which subspace iteration follows, and the rest."""
        if not state:
            seeded = torch.Generator().manual_seed(0)
            n_leading = min(len(gradient) // 6, _LEADING)
            basis = torch.randn(len(gradient), n_leading, generator=seeded).to(gradient)
            state.update(basis=basis, sketch=torch.zeros_like(basis), within={}, beyond={})
        within, old = state["within"], state["basis"]
        n = within.get("n", 0) + 1
        if _is_sampled(n):
            state["sketch"].addmm_(gradient, gradient.T @ old, beta=_MEMORY**_SAMPLING)
        if _is_due(n):
            new = state["basis"] = torch.linalg.qr(state["sketch"])[0].contiguous()
            turn = old.T @ new if within else torch.zeros_like(new[: new.shape[1]])
            state["sketch"] = state["sketch"] @ turn
            if within:
                within["mean"] = turn.T @ within["mean"]
                within["square"] = (turn**2).T @ within["square"]
        basis = state["basis"]
        leading = basis.T @ gradient
        beyond = self._direction(gradient - basis @ leading, state["beyond"], sides)
        inside = self._direction(leading, within, sides)
        return beyond + basis @ (inside - basis.T @ beyond)

    def _direction(self, gradient: Tensor, state: dict[str, Any], sides: list[str]) -> Tensor:
        if not state:
            state.update(n=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            for side, size in zip(_SIDES, gradient.shape, strict=True):
                if side in sides and size > 1:
                    state[side] = gradient.new_zeros(size, size)
        n = state["n"] = state["n"] + 1
        rotated = _rotate(gradient, state.get("left_basis"), state.get("right_basis"))
        if _is_sampled(n):  # Each side's covariance is kept in that side's basis.
            for side, rows in zip(_SIDES, (rotated, rotated.T), strict=True):
                if side in state:
                    state[side].addmm_(rows, rows.T, beta=_MEMORY**_SAMPLING)
        if _is_due(n):
            left, right = self._turn(state)
            rotated = _rotate(rotated, left, right)

        state["mean"].lerp_(rotated, 1 - _MOMENTUM)
        state["square"].mul_(_MEMORY).addcmul_(rotated, rotated, value=1 - _MEMORY)
        size = state["square"].sqrt()
        # Directions that hold nothing but rounding must not be blown up to full steps.
        direction = state["mean"] / size.add_(1e-5 * float(size.max()) + 1e-20)
        direction = _rotate(direction, state.get("left_basis"), state.get("right_basis"), back=True)
        return direction.mul_((1 - _MEMORY**n) ** 0.5 / (1 - _MOMENTUM**n))

    @staticmethod
    def _turn(state: dict[str, Any]) -> list[Tensor | None]:
        """Find new eigenbases, and carry the moments over to them. Return each side's turn."""
        turns = []
        for side in _SIDES:
            turn = None
            if side in state:
                found = torch.linalg.eigh(state[side].cpu().double())
                values, turn = (part.to(state[side]) for part in found)
                old, turn = state.get(f"{side}_basis"), turn.contiguous()
                state[side] = values.diag()
                state[f"{side}_basis"] = turn if old is None else old @ turn
            turns.append(turn)
        state["mean"] = _rotate(state["mean"], turns[0], turns[1])
        squared = [None if turn is None else turn**2 for turn in turns]
        state["square"] = _rotate(state["square"], squared[0], squared[1])
        return turns


def _is_sampled(n_steps: int) -> bool:
    return n_steps % _SAMPLING == 0 or n_steps <= 10


def _is_due(n_steps: int) -> bool:
    interval = _INTERVAL * min(1 + n_steps // _SETTLING, 4)
    return n_steps % interval == 0 or n_steps in (1, 3, 10)


def _rotate(
    matrix: Tensor, left: Tensor | None, right: Tensor | None, back: bool = False
) -> Tensor:
    if left is not None:
        matrix = (left if back else left.T) @ matrix
    if right is not None:
        matrix = matrix @ (right.T if back else right)
    return matrix
