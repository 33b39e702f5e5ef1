"""statsmodels' results for a fit that is not one of its own linear regressions."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib.summary2 import Summary

from ...models.common.arrays import Array
from ...models.predictors.fits import Fit, coefficient_table
from .coefficient_errors import Covariance


def r_squared(observed: Array, fitted: Array) -> float:
    return 1 - float(np.sum((observed - fitted) ** 2)) / max(float(np.sum((observed - observed.mean()) ** 2)), 1e-300)


class FitResults(LikelihoodModelResults):
    """It has only what is true of the fit itself, and so no F, likelihood or AIC.

    ``response`` names what was fitted. If the fit ``is_relative``, ``resid`` holds shares, and R² is that of the logs.
    """

    def __init__(
        self, fit: Fit, covariance: Covariance, response: str, observed: Array, fitted: Array, is_relative: bool
    ) -> None:
        names = list(fit.names)
        matrix = pd.DataFrame(covariance.with_stderr(np.array(fit.stderr)).matrix, names, names)
        data = SimpleNamespace(xnames=names, param_names=names, cov_names=names)
        super().__init__(SimpleNamespace(data=data), pd.Series(fit.values, names), matrix, use_t=True)
        self.response, self.formula, self.is_relative = response, fit.formula, is_relative
        self.nobs, self.df_resid = len(observed), covariance.freedom
        self.fittedvalues = fitted
        self.resid = observed / fitted - 1 if is_relative else observed - fitted
        self.rsquared = r_squared(np.log(observed), np.log(fitted)) if is_relative else r_squared(observed, fitted)
        self.table = coefficient_table({"": [fit]}).set_index("name").rename_axis(None)

    @property
    def bse(self) -> pd.Series:
        return self.table["stderr"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The saved 95% intervals; for another ``alpha``, Student's around the coefficients."""
        ends = self.table[["low", "high"]].to_numpy() if alpha == 0.05 else super().conf_int(alpha)
        return pd.DataFrame(np.asarray(ends), self.table.index)

    def summary(self) -> Summary:
        sizes, kind = np.abs(self.resid), "relative error" if self.is_relative else "residual"
        spread = {"RMS": np.sqrt(np.mean(sizes**2)), "Median": np.median(sizes), "Largest": sizes.max()}
        figures = {"Response:": self.response, "No. Observations:": f"{self.nobs}", "Df:": f"{self.df_resid}"}
        figures[f"R-squared{' of logs' * self.is_relative}:"] = f"{self.rsquared:.4f}"
        figures |= {
            f"{name} {kind}:": f"{size:.2%}" if self.is_relative else f"{size:.3g}" for name, size in spread.items()
        }
        shown = self.table[["value", "stderr", "low", "high"]].map("{:.4g}".format)
        shown.columns = ["coef", "std err", "[0.025", "0.975]"]
        summary = Summary()
        summary.add_title("Least squares, on the training rows")
        summary.add_dict(figures, ncols=1)
        summary.add_df(shown.assign(identified=self.table["identified"].map({True: "yes", False: "no"})))
        summary.add_text(f"{self.response if self.is_relative else 'mean'} = {self.formula}")
        return summary
