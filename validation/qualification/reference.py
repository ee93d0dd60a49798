"""The method from its definition, by statsmodels: what the cases expect of the made-up trial."""

from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

from .studies import trial

SOURCE = "The definition in Vanderbeek et al. (2023, section 3.1), computed here with statsmodels."
_TERMS = {"unadjusted": [], "ancova": ["AGE"], "procova": ["AGE", "MEAN"], "weighted_procova": ["AGE", "MEAN"]}


def analysed() -> pd.DataFrame:
    frame = trial().dropna(subset="CHG")
    return frame.assign(Low=1.0 * (frame["ARM"] == "Low"), High=1.0 * (frame["ARM"] == "High"))


def log_variance() -> pd.DataFrame:
    return sm.add_constant(np.log(analysed()[["VARIANCE"]]))


def variance_model() -> Any:
    return sm.OLS(np.log(fit("procova").resid ** 2), log_variance()).fit()


def fit(method: str = "weighted_procova", standard_error: str = "HC1") -> Any:
    frame = analysed()
    design = sm.add_constant(frame[["Low", "High", *_TERMS[method]]])
    weights = np.exp(-variance_model().fittedvalues) if method == "weighted_procova" else 1.0
    kind = "nonrobust" if standard_error == "model" else standard_error
    return sm.WLS(frame["CHG"], design, weights).fit(cov_type=kind, use_t=True)
