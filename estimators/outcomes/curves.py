"""The regimes' values over time, as one long table."""

import numpy as np
import pandas as pd

from estimators import inference
from estimators.fitting.equations import Fit
from smartsim.checks import Array


def with_limits(fit: Fit, alpha: float, span: tuple[float, float]) -> Array:
    """Return (4, B, K): the estimates, their errors, and their limits kept within a span."""
    found = inference.regimes(fit)
    limits = np.where(found.se > 0, np.clip(found.limits(alpha), *span), np.nan)
    return np.array([found.estimate, found.se, *limits])


def long_table(times: Array, values: Array, **more: Array) -> pd.DataFrame:
    """Lay out :func:`with_limits` for T times, and more columns (T, K), regime by regime."""
    columns = dict(zip(("estimate", "se", "lower", "upper"), values, strict=True)) | more
    regime, time = np.meshgrid(np.arange(values.shape[2]) + 1, times)
    columns = {"regime": regime, "time": time, **columns}
    return pd.DataFrame({name: x.T.ravel() for name, x in columns.items()})
