"""The gauge-map network."""

import warnings
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils._param_validation import Interval, StrOptions

from skopf._typing import Seed
from skopf.estimators.policy import AUTO, PolicyEstimator
from skopf.exceptions import GapWarning
from skopf.first_stage.rounds import further_steps, hold_out
from skopf.first_stage.settings import scenario_work
from skopf.inputs.columns import Forecasts
from skopf.interface.fitted import Fitted
from skopf.interface.support import FEATURES
from skopf.metrics.gap import GapCheck
from skopf.problems import Problem
from skopf.uncertainty import ErrorModel
from skopf.uncertainty.sampling import Purpose, stream

# Times `tol`: with such an error, a low gap says nothing. A default fit's is up to half of `tol`.
_TOO_UNSURE = 2


class TwoStageDCOPFRegressor(PolicyEstimator):
    """Two neural networks, one for each stage, trained together to minimise the expected cost.

    The first maps a forecast to a decision. The second maps that decision and an actual load to an
    adjustment, which a gauge function scales so that it keeps every flow limit. Both outputs are
    feasible whatever the weights are. Training needs no labels, because it draws scenarios from the
    error model.

    Parameters
    ----------
    problem : RiskLimitingDispatch or ReserveScheduling
        The grid and its prices.
    uncertainty : error model, optional
        By default :class:`GaussianErrors`, or :class:`HistoricalErrors` if ``fit`` gets ``y``.
    hidden_sizes : tuple of int, default=(128, 128)
        The sizes of the first stage's hidden layers. Those of the second stage are half as large,
        except in the paper's architecture, where both stages have these sizes.
    architecture : {"auto", "anchored", "margins", "paper"}, default="auto"
        ``"anchored"`` learns a correction to exact decisions, and is the fastest. ``"margins"``
        learns reserve and line margins, which a small LP turns into a decision at each row's own
        prices and limits. ``"auto"`` chooses ``"anchored"`` if only the load varies, and
        ``"margins"`` if ``X`` has conditions. ``"paper"`` is the system of Zhang, Tabas and Zhang
        (arXiv:2304.01409), for comparison. It starts from a fit to the exact solutions of up to 100
        forecasts, and takes no outages or risk.
    refine : float or "auto", default="auto"
        The share of the training steps, at the end, in which the first stage takes its gradient
        from the exact second stage's bus prices. With 0, the gradient always comes from the second
        neural network. ``"auto"`` is 1, or 0 for the paper's architecture. Outages and risk need 1.
    n_steps : int or "auto", default="auto"
        Training steps, however many forecasts there are. ``"auto"`` is 1,000, and then up to two
        longer rounds while ``gap_`` is not well below ``tol`` and still falls. The paper's
        architecture has one round of 8,000. A skorch epoch is 100 steps.
    tol : float or None, default=0.001
        ``fit`` warns if ``gap_`` is above this, or if ``gap_error_`` is above twice this. None
        skips the check, and with it any further round of training.
    batch_size : int or "auto", default="auto"
        Forecasts per step. ``"auto"`` is 64, or 16 on very large grids; 48 for margins; 32 for the
        paper's architecture. Outages or risk make it smaller. On grids whose scenarios are quick to
        solve, the anchored network's further rounds make it four times as large.
    n_scenarios : int or "auto", default="auto"
        Fresh scenarios for each forecast in a step. ``"auto"`` is 8, falling to 4 on large or
        congested grids; 8 for margins; 4 for the paper's architecture. With risk, it is so
        large that 5 of the scenarios fall into the tail.
    learning_rate : float or "auto", default="auto"
        The peak rate. ``"auto"`` is 0.005, and less for large decisions; 0.004 for margins; 0.0005
        for the paper's architecture. Rounds with a larger batch raise it by half.
    warm_start : bool, default=False
        Let ``fit`` go on from the last fit's weights, for another ``n_steps``.
    callbacks : list of skorch callbacks, optional
        Used as given, not copied, as in skorch. There is no validation split, so monitor
        ``"train_loss"``, the mean cost in $/h.
    device : str or torch.device, default="cpu"
        Where the neural networks train. Exact second stages and ``predict`` always use the CPU.
    n_jobs : int, optional
        Workers for exact second stages. By default all free cores. It changes no result.
    random_state : int, Generator or RandomState, optional
        The same value gives the same model. Global random state is never used or changed.
    verbose : int or bool, default=0
        Show a progress bar.

    Attributes
    ----------
    net_ : skorch.NeuralNet
        The trained neural network, with its ``history``. ``predict`` uses a copy of its weights.
    architecture_ : str
        The architecture in use.
    gap_ : float
        The mean cost above the true optimum as a share of it, estimated on up to 32 forecasts that
        were kept out of training. It takes the error model to be true. NaN if it was not checked.
    gap_error_ : float
        How far the estimate may be off, as a share too: a 99% interval, widened for rare forecasts.
    uncertainty_ : error model
        The fitted copy of ``uncertainty``.
    n_features_in_ : int
        The number of buses and condition columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Set if ``X`` had labelled columns.
    """

    _lacking_in_0_1: ClassVar[dict[str, Any]] = {"tol": 1e-3}
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **PolicyEstimator._parameter_constraints,
        "architecture": [StrOptions({"auto", "anchored", "margins", "paper"})],
        "refine": [Interval(Real, 0, 1, closed="both"), AUTO],
        "tol": [Interval(Real, 0, None, closed="neither"), None],
    }

    def __init__(
        self,
        problem: Problem,
        *,
        uncertainty: ErrorModel | None = None,
        hidden_sizes: tuple[int, ...] = (128, 128),
        architecture: str = "auto",
        refine: float | str = "auto",
        n_steps: int | str = "auto",
        tol: float | None = 1e-3,
        batch_size: int | str = "auto",
        n_scenarios: int | str = "auto",
        learning_rate: float | str = "auto",
        warm_start: bool = False,
        callbacks: list[Any] | None = None,
        device: Any = "cpu",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.problem = problem
        self.uncertainty = uncertainty
        self.hidden_sizes = hidden_sizes
        self.architecture = architecture
        self.refine = refine
        self.n_steps = n_steps
        self.tol = tol
        self.batch_size = batch_size
        self.n_scenarios = n_scenarios
        self.learning_rate = learning_rate
        self.warm_start = warm_start
        self.callbacks = callbacks
        self.device = device
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def predict_margins(self, X: ArrayLike) -> pd.DataFrame:
        """The margins that the decisions keep, for use in a market engine of your own.

        Parameters
        ----------
        X : array-like of shape (n, n_buses)
            Forecasts in MW, and in a DataFrame any conditions.

        Returns
        -------
        DataFrame
            MW, with one row per forecast and ``(level, margin)`` columns. At the ``"high"`` level
            all up reserve is deployed, and ``"balance"`` is the output above the forecast. At the
            ``"low"`` level all down reserve is, and it is the output below. A line's margin is
            what its flow leaves free of its limit, with each island's forecasts moved in
            proportion to their size to match that output. ``"loss of G1"`` is the balance without
            that unit. Line and loss margins may be negative, and are NaN where they do not bind.

        Notes
        -----
        The decision is a cheapest one that meets each balance exactly, and keeps at least the
        other margins. Without reserves, there is one level, ``"middle"``, which is the dispatch.

        Where deployment has a price, the ``"middle"`` level may deploy any part of the reserves,
        and deployment at the three levels is paid with the weights 1/6, 2/3 and 1/6. With
        ``deployment_price="cost"``, a unit whose cost is not linear pays its own curve at each
        level, and is dispatched at the middle one. At other deployment prices, such a unit may
        deploy part of its reserves at every level.

        Where generators can fail, all up reserve is deployed only at a further level, ``"trip"``.
        Its line margins are measured from the normal limits too.
        """
        forecasts = self._read(X)
        if not self._architecture.has_margins:
            raise ValueError(
                f"The {self.architecture_} architecture has no margins. "
                'Fit with architecture="margins".'
            )
        table = pd.concat(self._in_tasks(self._predictor.margins, forecasts), ignore_index=True)
        table = table.sort_index(axis=1, level="level", sort_remaining=False)
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table

    def __skopf_fitted__(self) -> Fitted:
        fitted = super().__skopf_fitted__()
        gap = None if np.isnan(self.gap_) else (self.gap_, self.gap_error_)
        return replace(fitted, gap=gap, has_margins=self._architecture.has_margins)

    @property
    def _method(self) -> str:
        return vars(self).get("architecture_", "anchored")  # The default, until a fit chooses.

    def _choose_method(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        self.architecture_ = self.architecture
        if self.architecture == "auto":
            going_on = self.warm_start and previous.get("architecture_") == "margins"
            self.architecture_ = "margins" if forecasts.conditions or going_on else "anchored"

    def _fit(self, forecasts: Forecasts, previous: dict[str, Any]) -> None:
        for name, feature in FEATURES.items():
            needs_refine = feature.needs_refine and feature.find(self.formulation_, forecasts)
            if needs_refine and self.refine not in ("auto", 1):
                raise ValueError(
                    f"refine={self.refine} does not take a problem with {name}. "
                    "Use TwoStageDCOPFRegressor with its default refine, or SAASolver."
                )
        self.gap_ = self.gap_error_ = np.nan
        if self.tol is None:
            self._fit_network(forecasts, previous)
        else:
            self._fit_and_check(forecasts, previous, self.tol)

    def _fit_and_check(self, forecasts: Forecasts, previous: dict[str, Any], tol: float) -> None:
        self._check_size(forecasts)
        rng = stream(Purpose.CHECKING, self._seed)
        training, unseen = hold_out(forecasts, self.n_steps, rng)
        first_steps = self._fit_network(training, previous).n_steps
        self._trust(forecasts, self.net_.module__calibration, self.__dict__)
        decisions, model = self._decide_anyway(unseen), self._errors
        check = GapCheck(self.formulation_, model, unseen, decisions, rng, self.n_jobs)
        self.gap_, self.gap_error_ = check(decisions)
        gaps, work = [self.gap_], scenario_work(self.net_.module__calibration)
        while self.n_steps == "auto" and not self.net_.stopped_early:
            if not (n_steps := further_steps(self._architecture, first_steps, work, gaps, tol)):
                break
            before = dict(vars(self))
            self._fit_network(training, before, n_steps)
            gaps.append(self._keep_if_better(check, before))
        if self.gap_ > tol or self.gap_error_ > _TOO_UNSURE * tol:
            warnings.warn(self._gap_news(tol), GapWarning, stacklevel=4)

    def _keep_if_better(self, check: GapCheck, before: dict[str, Any]) -> float:
        """Return the present network's gap, and go back to ``before`` if that had a lower one."""
        gap = self.gap_, self.gap_error_ = check(self._decide_anyway(check.forecasts))
        if gap.value > before["gap_"]:
            self.__dict__.update(before)
        return gap.value

    def _gap_news(self, tol: float) -> str:
        if self._architecture.trains_as_paper or self.refine not in ("auto", 1):
            advice = "The default architecture and refine come far nearer to the optimum."
        elif self.n_steps != "auto":
            advice = (
                'Raise n_steps, or leave it at "auto", which trains longer while the gap falls.'
            )
        else:
            other = "anchored" if self._architecture.has_margins else "margins"
            advice = "Try a large n_steps, wider hidden_sizes or more forecasts"
            advice += "." if self.columns_.conditions else f', or architecture="{other}".'
        return (
            f"On forecasts that it did not train on, the neural network costs {self.gap_:.3%} "
            f"± {self.gap_error_:.3%} more than the optimum, which is not within tol={tol:g}. "
            f"{advice} skopf.audit with a tolerance repairs single decisions."
        )
