"""What pandas, polars and ArviZ allow, and we must too."""

import dataclasses
import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from posteriors import posterior_at

from mcsabc import models

VALUES = np.arange(12) % 5
DAYS = [datetime.date(2020, 1, day) for day in range(1, 13)]
STAMPS = pd.to_datetime(DAYS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("first", [DAYS, STAMPS, pd.MultiIndex.from_arrays([STAMPS])])
@pytest.mark.parametrize("second", [DAYS, STAMPS, pd.MultiIndex.from_arrays([STAMPS])])
def test_dates_pair_however_they_are_held(first, second):
    model = models.NoisyAR1(covariates=pd.DataFrame({"x": 2.0 * VALUES}, second)[::-1])
    model, data, calendar = model._arrange(pd.Series(VALUES, first))
    assert model._regressors.covariates["x"].tolist() == (2 * data).tolist()
    assert calendar.dates.astype("M8[D]").tolist() == DAYS


def test_integers_of_128_bits():
    wide = pl.Series(VALUES + 1).cast(pl.Int128)
    sites = pl.DataFrame({"x": np.arange(12), "y": VALUES / 2}).cast({"x": pl.Int128})
    model = models.BinomialField(sites, trials=wide)
    assert model._arguments()["sites"].tolist() == [[k, k % 5 / 2] for k in range(12)]
    assert model._bind(pl.Series(VALUES).cast(pl.Int128)).data.tolist() == VALUES.tolist()


def test_a_slash_in_a_name_reaches_arviz_as_an_underscore():
    found = posterior_at(models.NoisyAR1(), 1.0 * VALUES, {"tau2": 1, "gamma": 0.5, "sigma2": 1})
    exported = dataclasses.replace(found, names=("m/s", "m_s", "c")).to_arviz()
    assert sorted(exported.posterior.data_vars) == ["c", "m_s", "m_s_"]
