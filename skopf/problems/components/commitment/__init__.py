"""Unit commitment: what the user gives, its checks, and its variables and rows."""

from skopf.problems.components.commitment.parameters import Commitment

__all__ = ["Commitment"]
