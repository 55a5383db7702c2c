"""What each method takes. The refusals and the manual's table both come from `FEATURES`."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from skopf.inputs.columns import Forecasts
from skopf.problems import Formulation

_YES, _EXACT, _SCORED = "yes", "exact", "in its score"


class Method(NamedTuple):
    """A way to decide: an estimator, or one architecture of a network."""

    name: str
    title: str  # Its row in the manual.
    estimator: str  # How a user asks for it.
    is_exact: bool = False  # It solves each forecast's own sample, and learns nothing from `X`.

    def takes(self, name: str) -> bool:
        return self.name in FEATURES[name].takers

    def require(self, name: str, example: str = "") -> None:
        """Refuse a feature that this method does not take, and name the methods that do."""
        if not self.takes(name):
            feature = FEATURES[name]
            full = [key for key, how in feature.takers.items() if how in (_YES, _EXACT)]
            *others, last = (METHODS[key].estimator for key in full)
            advice = f"{', '.join(others)} or {last}" if others else last
            refusal = feature.refusal.format(model=f"{self.name} model", example=example)
            raise ValueError(f"{refusal} Use {advice}.")

    def check(self, formulation: Formulation, forecasts: Forecasts) -> None:
        """Refuse whatever the problem or the rows have and this method does not take."""
        for name, feature in FEATURES.items():
            if found := feature.find(formulation, forecasts):
                self.require(name, str(found))


class Feature(NamedTuple):
    """Something that a problem, a table of forecasts or a call may ask of an estimator."""

    heading: str  # Its column in the manual.
    takers: Mapping[str, str]  # The methods that take it, and how. All others refuse it.
    refusal: str = "The {model} does not take {example}."
    # True, or an example for the refusal, if it is in use. A call's own features are `require`d.
    find: Callable[[Formulation, Forecasts], bool | str] = lambda problem, rows: False
    needs_refine: bool = False  # The learned second stage does not know it.


_NETWORK = 'TwoStageDCOPFRegressor with architecture="{}"'
METHODS = {
    method.name: method
    for method in (
        Method("saa", "`SAASolver`", "SAASolver", is_exact=True),
        Method("margins", "Margins network", _NETWORK.format("margins")),
        Method("anchored", "Anchored network", _NETWORK.format("anchored")),
        Method("paper", "Paper's network", _NETWORK.format("paper")),
        Method("affine", "`AffinePolicyRegressor`", "AffinePolicyRegressor"),
        Method("quantile", "`QuantileMarginDispatch`", "QuantileMarginDispatch"),
        Method("fixed", "`FixedMarginDispatch`", "FixedMarginDispatch"),
    )
}


def _by(*methods: str, **otherwise: str) -> dict[str, str]:
    return dict.fromkeys(methods, _YES) | otherwise


FEATURES = {
    "conditions": Feature(
        "[Conditions](conditions.md)",
        _by("margins", "saa", "quantile", "fixed"),
        "X has condition columns, such as {example!r}, which the {model} does not take: it is "
        "fitted for fixed generator limits, prices and ratings.",
        lambda problem, rows: bool(rows.conditions) and rows.conditions.labels[0],
    ),
    "security": Feature(
        "[Security](failures.md)",
        _by(*METHODS),
        find=lambda problem, rows: bool(problem.grid.secured_outages) and "a secure grid",
    ),
    "outages": Feature(
        "Outages",
        _by("anchored", "margins", "saa", quantile="counted in its quantiles", fixed=_SCORED),
        "The {model} does not take a problem with outages.",
        lambda problem, rows: bool(problem.outages),
        needs_refine=True,
    ),
    "risk": Feature(
        "Risk",
        _by("anchored", "margins", "saa", quantile=_SCORED, fixed=_SCORED),
        "The {model} does not take a problem with risk.",
        lambda problem, rows: bool(problem.risk),
        needs_refine=True,
    ),
    "renewables": Feature(
        "[Renewables](renewables.md)",
        _by("anchored", "margins", "saa", "quantile", "fixed"),
        "The {model} does not take a grid with renewables.",
        lambda problem, rows: bool(problem.grid.n_renewables),
    ),
    "schedule": Feature(
        "[Days](days.md)",
        _by("margins", "quantile", "fixed", saa=_EXACT),
        "The {model} decides each period alone, so it cannot keep ramps or use storage.",
    ),
    "commitment": Feature(
        "[Commitment](commitment.md)",
        _by("quantile", "fixed", saa=_EXACT),
        "The {model} cannot commit units. Commit with another estimator first. A margins network "
        "can then redispatch that fleet, as in network.predict(day.conditions).",
    ),
}
