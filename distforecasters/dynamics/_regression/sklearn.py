"""An adapter that lets any scikit-learn regressor serve as dynamics."""

import numpy as np
from sklearn.base import BaseEstimator

from ..._base.component import fresh
from ..._base.seasons import SeasonalPeriods
from ..._numerics.arrays import Array
from .base import Cases, Fitted, Predict, WindowedRegression, hindsight_at
from .features import DriverTerms, MovingScale, Recent, end_to_end, own_terms

_STRETCHES = 24  # parts of a curve that each get a linear regressor: the hours of a day
_MOST_EXAMPLES = 40_000  # the most cells to fit: four years of hours


class RegressorDynamics(WindowedRegression):
    """Fits a regressor to one example per cell, from its own past, the season and the drivers.

    The cells of a curve share one regressor, which also gets the cell's position as a feature. A
    linear regressor's slopes could not vary with the position, so one is fitted to each stretch of
    the curve. Scores get one regressor each.
    """

    def __init__(self, regressor: BaseEstimator, sp: SeasonalPeriods = "auto") -> None:
        self.regressor = regressor
        self.sp = sp
        super().__init__()

    def _learn_cases(self, cases: Cases, origin: int) -> Fitted:
        _, drivers, times, seen, _ = cases
        self._scale, recent = MovingScale.learn(cases.rows, self._window)[1]
        self._drivers = [DriverTerms.of(drivers, k, levels=()) for k in range(drivers.shape[1])]
        features = self._features(recent, drivers, times)
        goal = self._scale.forward(cases.targets, recent.frame)
        is_linear = type(self.regressor).__module__.startswith("sklearn.linear_model")
        count = (_STRETCHES if is_linear else 1) if self._are_curves else goal.shape[1]
        self._groups = np.array_split(np.arange(goal.shape[1]), min(count, goal.shape[1]))
        folds = cases.folds.of(times)
        training = {fold: seen & (folds != fold) for fold in np.unique(folds).tolist()}
        by_fold = {fold: self._fitted(features[own], goal[own]) for fold, own in training.items()}

        def apply_unseen(features: Array, times: Array) -> Array:
            """Forecast each case with the regressors that were fitted without its fold."""
            forecasts, own = np.empty(features.shape[:2]), cases.folds.of(times)
            for fold in np.unique(own).tolist():
                forecasts[own == fold] = self._apply(by_fold[fold], features[own == fold])
            return forecasts

        def predict_unseen(pasts: Array, drivers: Array, times: Array) -> Array:
            recent = self._scale.read(pasts)
            forecasts = apply_unseen(self._features(recent, drivers, times), times)
            return self._scale.back(forecasts, recent.frame)

        forecasts = apply_unseen(features, times)
        self._models = self._fitted(features[seen], goal[seen])
        self.wrapped_ = self._models[0] if len(self._models) == 1 else self._models
        self._hindsight = self._apply(self._models, features) - forecasts
        return Fitted(self._scale.back(forecasts, recent.frame), predict_unseen)

    def _most_cases(self, n_points: int) -> int:
        return max(_MOST_EXAMPLES // n_points, 60)

    def _features(self, recent: Recent, drivers: Array, times: Array) -> Array:
        """Return the features of every cell, in the shape (cases, points, features)."""
        blocks = own_terms(recent, times, self._window)
        sequence, cases = end_to_end(drivers)
        for driver in self._drivers:
            plain = sequence[None, self._depth + 1 :, driver.column][:, cases]
            blocks += [plain, *driver.terms(drivers, self._window)]
        terms = [term for block in blocks for term in block][1:]  # without the constant
        terms.append(np.linspace(0, 1, recent.mean.shape[1])[None])
        return np.stack(np.broadcast_arrays(*terms), axis=2)

    def _fitted(self, features: Array, goal: Array) -> list[BaseEstimator]:
        """Fit a clone of the regressor to each group of cells."""
        return [
            fresh(self.regressor).fit(_examples(features, cells), goal[:, cells].ravel())
            for cells in self._groups
        ]

    def _apply(self, models: list[BaseEstimator], features: Array) -> Array:
        pairs = zip(models, self._groups, strict=True)
        parts = [model.predict(_examples(features, cells)) for model, cells in pairs]
        return np.hstack([np.reshape(part, (len(features), -1)) for part in parts])

    def _predictor(self) -> Predict:
        return self._predict

    def _predict(self, pasts: Array, drivers: Array, times: Array) -> Array:
        recent = self._scale.read(pasts)
        fitted = self._apply(self._models, self._features(recent, drivers, times))
        hindsight = hindsight_at(self._hindsight, times - self.first_time)
        return self._scale.back(fitted - hindsight, recent.frame)


def _examples(features: Array, cells: Array) -> Array:
    return features[:, cells].reshape(-1, features.shape[2])
