"""Gradient-boosted trees, fitted by scikit-learn and exported as plain data."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from twinweight.errors import CheckError
from twinweight.stats.arrays import Array
from twinweight.twins.predictor import LEAF, Predictor, Tree
from twinweight.twins.splines import Loss

_EASING = 0.02
"""Added to a gamma target, as a share of its mean. Newton's step overflows in a leaf whose targets are near zero."""


def boost(columns: Array, target: Array, loss: Loss, seed: int) -> Predictor:
    """As many trees as best predict a fifth of the rows, set aside."""
    estimator = fit_trees(columns, target + _EASING * target.mean() if loss == "gamma" else target, loss, seed)
    trees = export_trees(estimator)
    sample = columns[:, :50]
    expected = estimator.predict(sample.T)
    if not np.allclose(trees(sample), np.log(expected) if loss == "gamma" else expected, rtol=1e-9, atol=1e-9):
        raise CheckError("This scikit-learn stores trees in a way that twinweight cannot read. Install version 1.9.")
    return replace(trees, trees=trees.trees[: max(1, int(np.argmax(estimator.validation_score_)))])


def fit_trees(columns: Array, target: Array, loss: Loss, seed: int) -> Any:
    return HistGradientBoostingRegressor(
        loss=loss,
        learning_rate=0.1,
        max_iter=250,
        max_leaf_nodes=8,
        min_samples_leaf=40 if loss == "gamma" else 20,
        max_bins=63,
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=8,
        random_state=seed,
    ).fit(columns.T, target)


def export_trees(estimator: Any) -> Predictor:
    """The estimator's function on the scale of its link. scikit-learn has no public view of these trees."""
    trees = []
    for (fitted,) in estimator._predictors:
        nodes = fitted.nodes
        leaf = nodes["is_leaf"].astype(bool)
        trees.append(
            Tree(
                column=tuple(np.where(leaf, LEAF, nodes["feature_idx"]).tolist()),
                value=tuple(np.where(leaf, nodes["value"], nodes["num_threshold"]).tolist()),
                left=tuple(np.where(leaf, 0, nodes["left"]).tolist()),
                right=tuple(np.where(leaf, 0, nodes["right"]).tolist()),
            )
        )
    return Predictor(float(estimator._baseline_prediction.item()), trees=tuple(trees))
