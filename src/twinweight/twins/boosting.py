"""Gradient-boosted trees, fitted by scikit-learn and exported as plain data."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from twinweight.errors import CheckError
from twinweight.stats.arrays import Array
from twinweight.twins.predictor import LEAF, Predictor, Tree, blend
from twinweight.twins.splines import Loss


def boost(start: Predictor, columns: Array, target: Array, loss: Loss, seed: int) -> Predictor:
    """`start` plus trees for what it leaves unexplained, as many as best predict a fifth of the rows set aside."""
    fitted = start(columns)
    left_over = target * np.exp(-np.clip(fitted, -30, 30)) if loss == "gamma" else target - fitted
    estimator = fit_trees(columns, left_over, loss, seed)
    trees = export_trees(estimator)
    sample = columns[:, :50]
    expected = estimator.predict(sample.T)
    if not np.allclose(trees(sample), np.log(expected) if loss == "gamma" else expected, rtol=1e-9, atol=1e-9):
        raise CheckError("This scikit-learn stores trees in a way that twinweight cannot read. Install version 1.9.")
    best = int(np.argmax(estimator.validation_score_))
    return blend([start, replace(trees, trees=trees.trees[:best])], [1.0, 1.0]) if best else start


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
