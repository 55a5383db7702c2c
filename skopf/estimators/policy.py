"""What the two policy estimators share: a trained network, and a second-stage policy."""

from __future__ import annotations

import warnings
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._limits import LARGEST_LOAD, check_table_size
from skopf._parallel import run_tasks, worker_count
from skopf._typing import Array
from skopf.estimators.base import SEED_CONSTRAINT, DispatchEstimator
from skopf.exceptions import ExtrapolationWarning
from skopf.first_stage.architectures import ARCHITECTURES, Architecture
from skopf.first_stage.calibrate import calibrate, with_errors
from skopf.first_stage.calibration import Calibration
from skopf.first_stage.margins.day import ClearedDay
from skopf.first_stage.margins.program import same_margins
from skopf.first_stage.settings import TrainingSettings, automatic_settings
from skopf.first_stage.trained import TrainedNetwork
from skopf.first_stage.trusted_conditions import TrustedConditions
from skopf.first_stage.trusted_range import TrustedRange
from skopf.inputs.columns import Forecasts
from skopf.interface.fitted import Fitted, Horizon, Plan
from skopf.metrics.query import Query
from skopf.solvers.solution import Prices
from skopf.uncertainty.sampling import Purpose, stream

# torch takes seconds to import, so `skopf.nn` is imported only where it is used.
if TYPE_CHECKING:
    from skopf.nn.layers import Stage
    from skopf.nn.net import TwoStageNet

AUTO = StrOptions({"auto"})
_COUNT = Interval(Integral, 1, None, closed="left")
# Forecast values per pass: what the processor's cache holds together with the layers' outputs.
_CHUNK_VALUES = 60_000
# With fewer, starting threads and waiting for the GIL cost more than the LPs do.
_PROGRAMS_PER_TASK = 256
_ADVICE = (
    "The decisions are feasible, but may be costly: check them with skopf.audit, or train on such "
    "forecasts."
)


@dataclass(frozen=True, eq=False)
class Recourse:
    """A policy's second stage, as ``predict_recourse`` returns it.

    Attributes
    ----------
    adjustment : ndarray of shape (n, n_buses)
        MW added to each bus's injection. With it, each island balances.
    flows : ndarray of shape (n, n_branches)
        MW, within every limit.
    cost : ndarray of shape (n,)
        The second-stage cost of that adjustment in $/h. The exact second stage never costs more.
    """

    adjustment: Array
    flows: Array
    cost: Array


class PolicyEstimator(DispatchEstimator):
    """An estimator that also answers the second stage, without solving it."""

    hidden_sizes: tuple[int, ...]
    n_steps: Any
    batch_size: Any
    n_scenarios: Any
    learning_rate: Any
    warm_start: bool
    callbacks: Any
    device: Any
    _trained: TrainedNetwork | None = None

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **DispatchEstimator._parameter_constraints,
        "hidden_sizes": [tuple, list],
        "n_steps": [_COUNT, AUTO],
        "batch_size": [_COUNT, AUTO],
        "n_scenarios": [_COUNT, AUTO],
        "learning_rate": [Interval(Real, 0, None, closed="neither"), AUTO],
        "warm_start": ["boolean"],
        "callbacks": [list, None],
        "random_state": SEED_CONSTRAINT,
        "verbose": ["verbose"],
    }

    def predict_recourse(self, X: ArrayLike, y: ArrayLike) -> Recourse:
        """Decide for each forecast, and then let the policy adjust to the actual load.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts in MW, and in a DataFrame any conditions.
        y : array-like of shape (n, n_buses)
            The actual loads in MW.

        Returns
        -------
        Recourse
            ``adjustment``, ``flows`` and ``cost``, which keep each row's limits by construction.
            They are for the grid without any outage.
        """
        from skopf.nn.module import run_policy

        query = Query.of(self, X)
        loads, forecasts = query.outcomes(y), query.forecasts
        if loads.shape[1] != 1:
            raise ValueError(f"y needs one load per forecast; it has shape {loads.shape}.")
        outcomes = Forecasts(loads[:, 0], forecasts.conditions)
        return Recourse(*run_policy(self._policy(), self._decide(forecasts), outcomes))

    def __skopf_fitted__(self) -> Fitted:
        return replace(super().__skopf_fitted__(), history=self._history)

    def _history(self) -> list[dict[str, Any]]:
        return [] if self._trained is None else list(self.net_.history)

    @cached_property
    def net_(self) -> TwoStageNet:
        """The trained skorch net. After ``load``, it is built when it is first asked for."""
        if self._trained is None:
            raise AttributeError(
                f"This {type(self).__name__} has no net_: it trained no neural network."
            )
        from skopf.nn.training import restore

        return restore(self.formulation_, self._trained)

    @cached_property
    def _precise_policy(self) -> Stage:
        return self.net_.module_.second_stage.precise_copy()

    @property
    def _architecture(self) -> Architecture:
        return ARCHITECTURES[self._method]

    def _policy(self) -> Stage:
        return self._precise_policy

    def _fit_network(
        self, forecasts: Forecasts, previous: dict[str, Any], further_steps: int = 0
    ) -> TrainingSettings:
        """With ``further_steps``, go on from ``previous`` for so many."""
        from skopf.nn.threads import one_thread
        from skopf.nn.training import make_net, restore, snapshot, train

        sizes = tuple(self.hidden_sizes)
        if not all(isinstance(size, Integral) and size > 0 for size in sizes) or not sizes:
            raise ValueError(f"hidden_sizes needs one or more positive integers; got {sizes!r}.")
        self._check_size(forecasts)
        last = None
        if (self.warm_start or further_steps) and previous.get("_trained"):
            last = previous.get("net_") or restore(previous["formulation_"], previous["_trained"])
            self._check_warm_start(last, sizes)
        rng = stream(Purpose.TRAINING, self._seed + (0 if last is None else len(last.history)))
        with one_thread():
            if last is None:
                start = TrainedNetwork(self._method, sizes, self._calibrate(forecasts, rng), {}, {})
            else:
                start = snapshot(last)
                fixed = with_errors(start.calibration, self.formulation_, self._errors)
                start = start._replace(calibration=fixed)
            settings, seed = self._settings(start.calibration, further_steps), rng.integers(2**31)
            options = settings.learning_rate, self.device, self.callbacks
            net = make_net(self.formulation_, start, int(seed), *options)
            if last is not None:
                net.history = deepcopy(last.history)
            self._trust(forecasts, start.calibration, None if last is None else previous)

            def decide(rows: Forecasts) -> Array:
                self._adopt(net)
                return self._decide_anyway(rows)

            threads, verbose = worker_count(self.n_jobs), bool(self.verbose)
            train(net, forecasts, self._errors, settings, rng, threads, verbose, decide)
            self._adopt(net)
        return settings

    @staticmethod
    def _check_size(forecasts: Forecasts) -> None:
        if np.abs(forecasts.loads).max() > LARGEST_LOAD:
            raise ValueError(f"X has a load above {LARGEST_LOAD:g} MW. Are the loads in MW?")

    def _trust(
        self, forecasts: Forecasts, calibration: Calibration, previous: dict[str, Any] | None
    ) -> None:
        """Warn of no forecast like these, nor of any that ``previous`` trusted."""
        spreads = calibration.error_std, float(calibration.total_error_std)
        loads = TrustedRange.around(forecasts.loads, *spreads)
        conditions = TrustedConditions.around(forecasts.conditions)
        if previous is not None:
            loads = loads.widened(previous["_trusted_range"])
            conditions = conditions.widened(previous["_trusted_conditions"], self.formulation_.grid)
        self._trusted_range, self._trusted_conditions = loads, conditions

    def _calibrate(self, forecasts: Forecasts, rng: np.random.Generator) -> Calibration:
        kind = self._architecture
        given = self.formulation_, self._errors, forecasts, rng, self.n_jobs
        return calibrate(*given, anchored=kind.has_anchors, margins=kind.has_margins)

    def _adopt(self, net: TwoStageNet) -> None:
        """Predict with a copy of the net's weights as they are now."""
        from skopf.nn.training import snapshot

        self.net_, self._precise_policy = net, net.module_.second_stage.precise_copy()
        self._use(snapshot(net))

    def _use(self, trained: TrainedNetwork) -> None:
        self._trained, make = trained, ARCHITECTURES[trained.architecture].predictor
        self._predictor = (
            make(self.formulation_, trained) if make else self.net_.module_.first_stage.predictor()
        )

    def _check_warm_start(self, last: TwoStageNet, sizes: tuple[int, ...]) -> None:
        old, new = last.module__formulation, self.formulation_
        # Format 1 holds no ramps, though the same case may now be read with them.
        ramped = new.grid if np.isfinite(old.grid.ramp).any() else old.grid
        # Formats 1 and 2 do not say what trips together.
        tripping = {"circuits": old.grid.circuits, "star_buses": old.grid.star_buses}
        same = (
            (last.module__architecture, last.module__hidden_sizes) == (self._method, sizes)
            and old.grid
            == new.grid.variant(ramp=ramped.ramp, ramp_down=ramped.ramp_down, **tripping)
            and np.array_equal(old.upper, new.upper)
        )
        if not same:
            raise ValueError(
                "warm_start needs the grid, the kind of problem, the reserve caps, the "
                "architecture and hidden_sizes to be those of the last fit. Set warm_start=False "
                "to start anew."
            )
        layout = last.module__calibration.layout
        if layout and not same_margins(old, new, layout):
            raise ValueError(
                "warm_start needs the margins of the last fit. The same generators must have "
                "outages, and deployment must still be free or still have a price. Set "
                "warm_start=False to start anew."
            )

    def _settings(self, calibration: Calibration, further_steps: int) -> TrainingSettings:
        names = ("n_steps", "batch_size", "n_scenarios", "learning_rate", "refine")
        given = {name: getattr(self, name, "auto") for name in names}
        chosen = replace(
            automatic_settings(self.formulation_, calibration, self._architecture, further_steps),
            **{name: value for name, value in given.items() if not isinstance(value, str)},
        )
        per_batch = chosen.batch_size * chosen.n_scenarios
        check_table_size(per_batch, len(calibration.mean), "scenarios in a batch")
        return chosen

    def _decide(self, forecasts: Forecasts) -> Array:
        if self._trained is None:
            return super()._decide(forecasts)
        if forecasts.conditions:  # All else was checked in `fit`.
            self.__skopf_method__().require("conditions", forecasts.conditions.labels[0])
        if self._architecture.has_margins:
            return np.concatenate(self._in_tasks(self._predictor.decide, forecasts))
        loads = forecasts.loads
        decisions = np.empty((len(loads), self.formulation_.n_decisions))
        step, trusted = max(256, _CHUNK_VALUES // loads.shape[1]), True
        for first in range(0, len(loads), step):
            rows = loads[first : first + step]
            totals = self._trusted_range.totals_if_inside(rows)
            if totals is None:
                if trusted:
                    self._warn_of_loads(loads)
                trusted, rows = False, rows.clip(-LARGEST_LOAD, LARGEST_LOAD)
                totals = rows.sum(axis=1)
            self._predictor(rows, totals, decisions[first : first + step])
        return decisions

    def _decide_horizon(self, horizon: Horizon) -> Plan:
        return Plan(self._cleared(horizon).decisions())

    def _price_horizon(self, horizon: Horizon, status: Array) -> list[Prices]:
        return self._cleared(horizon.under(status)).prices()

    def _cleared(self, horizon: Horizon) -> ClearedDay:
        self._check_size(horizon.forecasts)
        forecasts = self._vetted(horizon.forecasts, stacklevel=5)
        return self._predictor.schedule(horizon.case, forecasts, horizon.coupling)

    def _decide_anyway(self, forecasts: Forecasts) -> Array:
        """For a few checked forecasts, with no warning of unusual ones."""
        if self._architecture.has_margins:
            return self._predictor.decide(forecasts)
        decisions = np.empty((len(forecasts), self.formulation_.n_decisions))
        self._predictor(forecasts.loads, forecasts.loads.sum(axis=1), decisions)
        return decisions

    def _in_tasks(self, function: Any, forecasts: Forecasts) -> list[Any]:
        """Apply a margins network to a few rows at a time."""
        forecasts = self._vetted(forecasts, stacklevel=5)
        if len(forecasts) <= _PROGRAMS_PER_TASK:
            return [function(forecasts)]
        starts = range(0, len(forecasts), _PROGRAMS_PER_TASK)
        tasks = ((forecasts[first : first + _PROGRAMS_PER_TASK],) for first in starts)
        return list(run_tasks(function, tasks, len(starts), self.n_jobs, "Deciding"))

    def _vetted(self, forecasts: Forecasts, stacklevel: int = 4) -> Forecasts:
        """Warn of what a margins network never saw, and cut off loads that are too large for it."""
        conditions = forecasts.conditions
        if self._trusted_range.totals_if_inside(forecasts.loads) is None:
            self._warn_of_loads(forecasts.loads, stacklevel + 1)
            forecasts = Forecasts(forecasts.loads.clip(-LARGEST_LOAD, LARGEST_LOAD), conditions)
        if news := self._trusted_conditions.describe_outside(conditions, self.formulation_.grid):
            warnings.warn(f"{news} {_ADVICE}", ExtrapolationWarning, stacklevel=stacklevel)
        return forecasts

    def _warn_of_loads(self, loads: Array, stacklevel: int = 4) -> None:
        self._require_finite(loads)
        news = self._trusted_range.describe_outside(
            loads.clip(-1e300, 1e300), self.formulation_.grid
        )
        warnings.warn(f"{news} {_ADVICE}", ExtrapolationWarning, stacklevel=stacklevel)
