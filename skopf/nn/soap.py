"""Adam in the eigenbasis of the gradient's covariance, known as SOAP.

The cost is steep in total output and in the flows on congested lines, and nearly flat when one
generator replaces another. Plain Adam cannot tell these directions apart, as each is spread over
all outputs.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

# Rules of thumb. The sizes bound the time of an eigendecomposition, which is cubic.
_MOMENTUM, _MEMORY = 0.9, 0.99
# Steps between new eigenbases, and the longest side of a weight that gets one.
_INTERVAL = 50
_LONGEST_SIDE = 1000
# Where the outputs are more than that, so many leading directions are told apart from the rest.
_LEADING = 128


class Soap(torch.optim.Optimizer):
    """A parameter group with ``rotate=False`` gets plain Adam."""

    def __init__(self, params: Iterable[Any], lr: float, rotate: bool = True) -> None:
        super().__init__(params, {"lr": lr, "rotate": rotate})

    def step(self, closure: Any = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is not None and parameter.numel():
                        self._update(parameter, group["lr"], group["rotate"])
        return loss

    def _update(self, parameter: Tensor, rate: float, rotate: bool) -> None:
        assert parameter.grad is not None
        gradient, state = parameter.grad.reshape(len(parameter), -1), self.state[parameter]
        if rotate and len(gradient) > _LONGEST_SIDE:
            direction = self._split_direction(gradient, state)
        else:
            direction = self._direction(gradient, state, rotate)
        parameter.sub_(direction.view_as(parameter), alpha=rate)

    def _split_direction(self, gradient: Tensor, state: dict[str, Any]) -> Tensor:
        """Apart for the leading directions, which subspace iteration follows, and the rest."""
        if not state:
            seeded = torch.Generator().manual_seed(0)
            basis = torch.randn(len(gradient), _LEADING, generator=seeded).to(gradient)
            state.update(basis=basis, sketch=torch.zeros_like(basis), within={}, beyond={})
        within, old = state["within"], state["basis"]
        state["sketch"].addmm_(gradient, gradient.T @ old, beta=_MEMORY)
        if _is_due(within.get("n", 0) + 1):
            new = state["basis"] = torch.linalg.qr(state["sketch"])[0].contiguous()
            turn = old.T @ new if within else torch.zeros_like(new[:_LEADING])
            state["sketch"] = state["sketch"] @ turn
            if within:
                within["mean"] = turn.T @ within["mean"]
                within["square"] = (turn**2).T @ within["square"]
        basis = state["basis"]
        leading = basis.T @ gradient
        beyond = self._direction(gradient - basis @ leading, state["beyond"], rotate=True)
        inside = self._direction(leading, within, rotate=True, left=False)
        return beyond + basis @ (inside - basis.T @ beyond)

    def _direction(
        self, gradient: Tensor, state: dict[str, Any], rotate: bool, left: bool = True
    ) -> Tensor:
        if not state:
            state.update(n=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
            for side, size in zip(("left", "right"), gradient.shape, strict=True):
                if rotate and 1 < size <= _LONGEST_SIDE and (left or side == "right"):
                    state[side] = gradient.new_zeros(size, size)
        n = state["n"] = state["n"] + 1
        if "left" in state:
            state["left"].addmm_(gradient, gradient.T, beta=_MEMORY)
        if "right" in state:
            state["right"].addmm_(gradient.T, gradient, beta=_MEMORY)
        if _is_due(n):
            self._turn(state)

        gradient = _rotate(gradient, state.get("left_basis"), state.get("right_basis"))
        state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        state["square"].mul_(_MEMORY).addcmul_(gradient, gradient, value=1 - _MEMORY)
        size = state["square"].sqrt()
        # Directions that hold nothing but rounding must not be blown up to full steps.
        direction = state["mean"] / size.add_(1e-5 * float(size.max()) + 1e-20)
        direction = _rotate(direction, state.get("left_basis"), state.get("right_basis"), back=True)
        return direction.mul_((1 - _MEMORY**n) ** 0.5 / (1 - _MOMENTUM**n))

    @staticmethod
    def _turn(state: dict[str, Any]) -> None:
        """Find new eigenbases, and carry the moments over to them."""
        turns = []
        for side in ("left", "right"):
            turn = None
            if side in state:
                old = state.get(f"{side}_basis")
                new = torch.linalg.eigh(state[side].cpu().double())[1].to(state[side]).contiguous()
                state[f"{side}_basis"], turn = new, new if old is None else old.T @ new
            turns.append(turn)
        state["mean"] = _rotate(state["mean"], turns[0], turns[1])
        squared = [None if turn is None else turn**2 for turn in turns]
        state["square"] = _rotate(state["square"], squared[0], squared[1])


def _is_due(n_steps: int) -> bool:
    return n_steps % _INTERVAL == 0 or n_steps in (1, 3, 10)


def _rotate(
    matrix: Tensor, left: Tensor | None, right: Tensor | None, back: bool = False
) -> Tensor:
    if left is not None:
        matrix = (left if back else left.T) @ matrix
    if right is not None:
        matrix = matrix @ (right.T if back else right)
    return matrix
