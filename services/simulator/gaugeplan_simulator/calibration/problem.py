"""Weighted least squares on the readings, with a prior on every unknown.

The unknowns are the groups' θ, each load's demand level, each hydrant's flow, each site's
elevation error, and in a macro-calibration each demand pattern's level.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from gaugeplan_core.array_types import Floats, Mask
from gaugeplan_core.error_model import (
    ErrorModel,
    Kind,
)
from gaugeplan_core.study.priors import prior_rows
from gaugeplan_core.v1.study_pb2 import Study
from gaugeplan_simulator.calibration.prediction import Prediction, Predictor
from gaugeplan_simulator.hydraulics.model import Model
from gaugeplan_simulator.readings.quantities import FLOW, HEAD, PRESSURE, Reading

_PATTERN_STEP = 0.01
_EXACT_SD = 1e-6  # stands for an error that the study says is nil
_WIDEST_LOG = 4.0
_MOST_EVALUATIONS = 60
_MOST_WITH_RUNS = 12  # controls make a run jagged, and later steps would only chase the jags
_RANK_TOLERANCE = 1e-11


@dataclass(frozen=True, slots=True, kw_only=True)
class Fit:
    x: Floats
    used: Mask  # of the readings
    residuals: Floats  # whitened: those of the readings that are used, then the priors'
    jacobian: Floats

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)

    def basis(self) -> Floats:
        """Return an orthonormal basis of what the unknowns can do to the residuals."""
        left, singular, _ = np.linalg.svd(self.jacobian / self._sizes(), full_matrices=False)
        return np.asarray(left[:, singular > _RANK_TOLERANCE * singular[0]])

    def covariance(self) -> Floats:
        """An unknown that nothing bounds gets a huge variance."""
        _, singular, directions = np.linalg.svd(self.jacobian / self._sizes(), full_matrices=False)
        root = (
            directions.T
            / np.maximum(singular, _RANK_TOLERANCE * singular[0])
            / self._sizes()[:, None]
        )
        return np.asarray(root @ root.T)

    def _sizes(self) -> Floats:
        return np.asarray(np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-6))


class Problem:
    def __init__(
        self,
        study: Study,
        readings: Sequence[Reading],
        predict: Predictor,
        model_at: Callable[[Floats], Model],
        theta_limits: tuple[Floats, Floats],
        tick: Callable[[], None],
    ) -> None:
        """`model_at` gives the model for the logarithms of its demand patterns' levels."""
        self.readings, self.predict, self._model_at, self._tick = readings, predict, model_at, tick
        errors, unknowns = ErrorModel(study), predict.unknowns
        self.theta, self.offsets, self.patterns = map(
            unknowns.columns, (Kind.ROUGHNESS, Kind.ELEVATION, Kind.PATTERN_LEVEL)
        )
        self.model = model_at(np.zeros(len(unknowns))[self.patterns])
        self.observed = np.array([reading.si for reading in readings])
        self.sigma = np.array([self._sigma(reading, errors) for reading in readings])
        logged = [r.gauge.site if r.gauge.quantity in (PRESSURE, HEAD) else None for r in readings]
        self.sites = unknowns.names(Kind.ELEVATION)
        self.at_site = np.array([[name == site for site in self.sites] for name in logged], bool)
        self.prior_sd = np.maximum(errors.prior_sd(unknowns), _EXACT_SD)
        self._prior = np.diag(1 / self.prior_sd)
        self._prior[self.theta, self.theta] = prior_rows(study)
        self.lower, self.upper = np.outer([-1, 1], np.full(len(self.prior_sd), _WIDEST_LOG))
        self.lower[self.offsets], self.upper[self.offsets] = -np.inf, np.inf
        self.lower[self.theta], self.upper[self.theta] = theta_limits

    def values(self, x: Floats, closed: str = "") -> Floats:
        model = self._model_at(x[self.patterns])
        predicted = self.predict(model, x, derive=False, closed=closed)
        self._tick()
        return np.asarray(predicted.values + self.at_site @ x[self.offsets])

    def linearised(self, x: Floats, closed: str = "", *, by_pipe: bool = False) -> Prediction:
        model = self._model_at(x[self.patterns])
        predicted = self.predict(model, x, by_pipe=by_pipe, closed=closed)
        values = predicted.values + self.at_site @ x[self.offsets]
        # A pattern's level also moves the tanks on the way to a load, which only a run can tell.
        steps = _PATTERN_STEP * np.eye(len(x))[self.patterns]
        by_pattern = [(self.values(x + step, closed) - values) / _PATTERN_STEP for step in steps]
        predicted.jacobian[:, self.offsets] = self.at_site
        predicted.jacobian[:, self.patterns] = np.reshape(by_pattern, (-1, len(values))).T
        jacobian = np.nan_to_num(predicted.jacobian)
        self._tick()
        return Prediction(values=values, jacobian=jacobian, by_pipe=predicted.by_pipe)

    def whitened(self, x: Floats, predicted: Prediction, used: Mask, sigma: Floats) -> Fit:
        return Fit(
            x=x,
            used=used,
            residuals=np.append(
                ((predicted.values - self.observed) / sigma)[used], self._prior @ x
            ),
            jacobian=np.vstack([(predicted.jacobian / sigma[:, None])[used], self._prior]),
        )

    def fit(
        self, start: Floats, used: Mask, closed: str = "", evaluations: int = _MOST_EVALUATIONS
    ) -> Fit:
        """The model must give every reading that is used at `start`."""
        met: dict[bytes, Fit] = {}

        def at(x: Floats) -> Fit:
            if (key := x.tobytes()) not in met:
                met.clear()
                met[key] = self.whitened(x.copy(), self.linearised(x, closed), used, self.sigma)
            return met[key]

        def residuals(x: Floats) -> Floats:
            return at(x).residuals

        def jacobian(x: Floats) -> Floats:
            return at(x).jacobian

        result = least_squares(
            residuals,
            start,
            jac=jacobian,
            bounds=(self.lower, self.upper),
            x_scale=3 * np.minimum(self.prior_sd, 1.0),
            ftol=1e-5,
            xtol=1e-6,
            max_nfev=min(evaluations, _MOST_WITH_RUNS)
            if self.patterns.stop > self.patterns.start
            else evaluations,
        )
        return Fit(x=result.x, used=used, residuals=result.fun, jacobian=np.asarray(result.jac))

    def _sigma(self, reading: Reading, errors: ErrorModel) -> float:
        network = self.model.network
        if reading.gauge.quantity == FLOW:
            return float(errors.flow_sd_lps(np.array(1000 * reading.si))) / 1000
        if reading.gauge.quantity in (PRESSURE, HEAD):
            return errors.pressure_sd_m
        _, least, most = network.tanks[network.node_index[reading.gauge.site]]
        return errors.tank_level_sd_m((most - least) * network.units.length_m)
