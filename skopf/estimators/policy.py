"""What the two policy estimators share: a trained network, and a second-stage policy."""

import warnings
from copy import deepcopy
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._limits import check_table_size
from skopf._parallel import worker_count
from skopf._typing import Array
from skopf.estimators.base import SEED_CONSTRAINT, DispatchEstimator
from skopf.exceptions import ExtrapolationWarning
from skopf.first_stage.calibration import Calibration, calibrate
from skopf.first_stage.trusted_range import TrustedRange
from skopf.inputs.loads import check_outcomes
from skopf.nn.batches import TrainingSettings
from skopf.nn.layers import LARGEST_LOAD, Stage
from skopf.nn.module import run_policy
from skopf.nn.net import TwoStageNet
from skopf.nn.threads import one_thread
from skopf.nn.training import make_net, train, weights_of
from skopf.uncertainty.sampling import Purpose, stream

AUTO = StrOptions({"auto"})
_COUNT = Interval(Integral, 1, None, closed="left")
# Forecast values a pass: what the processor's cache holds together with the layers' outputs.
_CHUNK_VALUES = 60_000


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
        The second-stage cost of that adjustment in $/h. The exact one is never higher.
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
    verbose: int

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
        """Decide for each forecast, then adjust to the load that came true, by the policy.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts in MW.
        y : array-like of shape (n, n_buses)
            The loads that came true.

        Returns
        -------
        Recourse
            ``adjustment``, ``flows`` and ``cost``, within all limits by construction.
        """
        forecasts = self._check_forecasts(X)
        loads = check_outcomes(y, X, self._formulation.grid, forecasts)
        if loads.shape[1] != 1:
            raise ValueError(f"y needs one load a forecast; it has shape {loads.shape}.")
        return Recourse(*run_policy(self._policy(), self._decide(forecasts), loads[:, 0]))

    def _policy(self) -> Stage:
        return self._precise_policy

    def _fit_network(
        self, forecasts: Array, previous: dict[str, Any], architecture: str, refine: float
    ) -> None:
        sizes = tuple(self.hidden_sizes)
        if not all(isinstance(size, Integral) and size > 0 for size in sizes) or not sizes:
            raise ValueError(f"hidden_sizes needs one or more positive integers; got {sizes!r}.")
        if np.abs(forecasts).max() > LARGEST_LOAD:
            raise ValueError(f"X has a load above {LARGEST_LOAD:g} MW. Are the loads in MW?")
        last = previous.get("net_") if self.warm_start else None
        if last is not None:
            self._check_warm_start(last, architecture, sizes)
        rng = stream(Purpose.TRAINING, self._seed + (0 if last is None else len(last.history)))
        with one_thread():
            calibration = (
                self._calibration(forecasts, rng, architecture)
                if last is None
                else last.module__calibration
            )
            settings = self._settings(calibration, architecture, refine)
            net = make_net(
                self._formulation,
                calibration,
                architecture=architecture,
                hidden_sizes=sizes,
                seed=int(rng.integers(2**31)),
                learning_rate=settings.learning_rate,
                device=self.device,
                callbacks=self.callbacks,
                weights=None if last is None else weights_of(last),
            )
            if last is not None:
                net.history = deepcopy(last.history)
            threads = worker_count(self.n_jobs)
            train(net, forecasts, self.uncertainty_, settings, rng, threads, bool(self.verbose))
            trusted_range = TrustedRange.around(
                forecasts, calibration.error_std, float(calibration.total_error_std)
            )
            self._adopt(
                net,
                trusted_range
                if last is None
                else trusted_range.widened(previous["_trusted_range"]),
            )

    def _calibration(
        self, forecasts: Array, rng: np.random.Generator, architecture: str
    ) -> Calibration:
        anchored = architecture in ("anchored", "affine")
        return calibrate(
            self._formulation,
            self.uncertainty_,
            forecasts,
            rng,
            anchored=anchored,
            n_jobs=self.n_jobs,
        )

    def _adopt(self, net: TwoStageNet, trusted_range: TrustedRange) -> None:
        self.net_, self._trusted_range = net, trusted_range
        self._predictor = net.module_.first_stage.rule()
        self._precise_policy: Stage = net.module_.second_stage.precise_copy()

    def _check_warm_start(
        self, last: TwoStageNet, architecture: str, sizes: tuple[int, ...]
    ) -> None:
        old, new = last.module__formulation, self._formulation
        same = (
            (last.module__architecture, last.module__hidden_sizes) == (architecture, sizes)
            and old.grid == new.grid
            and np.array_equal(old.upper, new.upper)
        )
        if not same:
            raise ValueError(
                "warm_start needs the grid, the kind of problem, the reserve caps, the "
                "architecture and hidden_sizes of the last fit. Set warm_start=False to start anew."
            )

    def _settings(
        self, calibration: Calibration, architecture: str, refine: float
    ) -> TrainingSettings:
        plain = architecture == "paper"
        # A scenario's cost grows with the buses and, steeply, with the lines that bind.
        work = len(calibration.mean) * len(calibration.watched)
        n_outputs = np.count_nonzero(self._formulation.adjustable)
        automatic: dict[str, Any] = {
            "n_steps": 1200,
            "batch_size": 64 if work < 200_000 else 16,
            "n_scenarios": 16 if work < 3000 else 8 if work < 8000 else 4,
            "learning_rate": 5e-3 / max(1.0, n_outputs / 120) ** 0.5,
        }
        if plain:
            automatic = {
                "n_steps": 2500,
                "batch_size": 32,
                "n_scenarios": 20,
                "learning_rate": 1e-3,
            }
        chosen = {
            name: value if isinstance(getattr(self, name), str) else getattr(self, name)
            for name, value in automatic.items()
        }
        per_batch = chosen["batch_size"] * chosen["n_scenarios"]
        check_table_size(per_batch, len(calibration.mean), "scenarios in a batch")
        return TrainingSettings(refine=refine, plain=plain, **chosen)

    def _decide(self, forecasts: Array) -> Array:
        decisions = np.empty((len(forecasts), self._formulation.n_decisions))
        step, trusted = max(256, _CHUNK_VALUES // forecasts.shape[1]), True
        for first in range(0, len(forecasts), step):
            rows = forecasts[first : first + step]
            totals = self._trusted_range.totals_if_inside(rows)
            if totals is None:
                if trusted:
                    self._warn_of_extrapolation(forecasts)
                trusted, rows = False, rows.clip(-LARGEST_LOAD, LARGEST_LOAD)
                totals = rows.sum(axis=1)
            self._predictor(rows, totals, decisions[first : first + step])
        return decisions

    def _warn_of_extrapolation(self, forecasts: Array) -> None:
        self._require_finite(forecasts)
        message = self._trusted_range.describe_outside(
            forecasts.clip(-1e300, 1e300), self._formulation.grid
        )
        warnings.warn(message, ExtrapolationWarning, stacklevel=4)
