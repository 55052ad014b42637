"""The uncertainty of parameters that maximise the score of held-out rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from ..copulas.factor.spec import FactorSpec
from ..numerics.optimise import SETTLED, jacobian, scoring_step
from ..support.arrays import Floats
from .calibration import Calibration
from .model_spec import ModelSpec
from .processes.base import Dependence


class HeldOutScores:
    """The rows' held-out scores at a model's own values, and what follows from them."""

    def __init__(self, model: ModelSpec) -> None:
        self.model, self.space, self.values = model, model.space, model.start[: model.size]
        self._point, self._calibration = self.space.working(self.values), Calibration(model)
        self._box = self._point, self.space.lower, self.space.upper

    @cached_property
    def scores(self) -> Floats:
        """By row, in the coordinates of the model's space."""
        crossfit = cast(FactorSpec, self.model.copula_spec).crossfit
        terms = self.model.dependence.held_out_terms(crossfit)
        return jacobian(lambda x: terms(self.space.natural(x)), *self._box, one_sided=True)

    @cached_property
    def through_margins(self) -> Floats:
        """Each row's influence on the slope in nu. That on any speed is left out."""
        found, static = np.zeros(self.scores.shape), replace(self.model, dependence=Dependence())
        if self.model.data.calibrations:
            found[:, :1] = Calibration(static).scores(self._point[:1], rough=True)[1]
        return found

    @property
    def converged(self) -> bool:
        """Whether one more step would be well within a standard error."""
        return bool(self.scores.sum(axis=0) @ scoring_step(self.scores, *self._box) < 10 * SETTLED)

    @property
    def boundary(self) -> np.ndarray:
        """Which estimates lie at an end of their range."""
        point, lower, upper = self._box
        return np.minimum(point - lower, upper - point) < 1e-9

    @property
    def flat(self) -> np.ndarray:
        """Which of them change no row's score, as a persistence does without a reaction."""
        return np.sum(self.scores**2, axis=0) < 1e-6

    def covariance(self, with_margins: bool) -> Floats:
        """Return that of the estimates, with the scores' outer product as the information."""
        void = self.boundary | self.flat
        own, slopes = self.scores * ~void, self.space.pull(self._point, np.eye(len(void)))
        influence = own + self.through_margins * ~void if with_margins else own
        root = influence @ np.linalg.pinv(own.T @ own) @ slopes.T
        found = root.T @ root
        found[void], found[:, void] = np.nan, np.nan
        return found

    def bootstrapped(self, count: int, seed: int, with_margins: bool) -> Floats:
        """Return all the model's values under each draw of a Bayesian bootstrap."""
        scores = self.scores, self.through_margins if with_margins else 0 * self.scores
        values = self._calibration.bootstrapped(self.values, seed, count, scores)
        return values if with_margins else self.model.completed(values[:, : self.model.size])
