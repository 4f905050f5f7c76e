"""`refit` against R's lm, glm, multinom and coxph. tests/stored/refit_reference.R wrote R's numbers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from corrreg import CoxRegressor, Lasso, LogisticClassifier, PoissonRegressor, refit

pytestmark = pytest.mark.filterwarnings("error", "ignore:These p-values and intervals ignore selection")

STORED = Path(__file__).parent / "stored"
DATA = pd.read_csv(STORED / "refit_data.csv")
CASES = dict(
    list(pd.read_csv(STORED / "refit_reference.csv").groupby(["model", "weights", "offset", "grouped"]))
)
X, TIMES = DATA[["a", "b"]], DATA[["time", "event"]]
MODELS = {  # the estimator, y, and the exposure if y holds rates
    "linear": (Lasso(0), DATA["number"], None),
    "logistic": (LogisticClassifier(Lasso(0)), DATA["case"], None),
    "poisson": (PoissonRegressor(Lasso(0)), DATA["count"], None),
    "years": (PoissonRegressor(Lasso(0)), DATA["claims_years"] / DATA["years"], DATA["years"]),
    "days": (PoissonRegressor(Lasso(0)), DATA["claims_days"] / DATA["days"], DATA["days"]),
    "per_thousand": (PoissonRegressor(Lasso(0)), 1000 * DATA["claims_years"] / DATA["years"], DATA["years"]),
    "multinomial": (LogisticClassifier(Lasso(0)), DATA["kind"], None),
    "efron": (CoxRegressor(Lasso(0)), TIMES, None),
    "breslow": (CoxRegressor(Lasso(0), ties="breslow"), TIMES, None),
}
RTOL = 1e-6  # nnet stops a little short of the maximum; the rest agree to the nine stored digits
MOST_WIDENING = 1.25  # of an interval, because these data's rows and families have unequal leverage

every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case)))


def ours(case, errors):
    name, weights, offset, grouped = case
    model, y, exposure = MODELS[name]
    options = {"offset": DATA["shift"]} if offset else {}
    return refit(
        model.fit(X, y, **options), X, y, DATA.get(weights, exposure), errors=errors,
        weight_type="counts" if weights == "repeats" else None, groups=DATA["family"] if grouped else None,
        **options,
    )  # fmt: skip


def reach(table):
    return (table["upper"] - table["coef"]).to_numpy()


@every_case
def test_coefficients_and_classical_errors_are_those_of_r(case):
    again, want = ours(case, "classical"), CASES[case]
    assert_allclose(again.table[["coef", "se"]], want[["coef", "classical"]], rtol=RTOL)
    for name, column in {"params": "coef", "bse": "classical"}.items():
        assert_allclose(np.asarray(getattr(again.results, name)).T.ravel(), want[column], rtol=10 * RTOL)


@every_case
def test_robust_errors_follow_from_those_of_r(case):
    (name, weights, _, grouped), want = case, CASES[case]
    table, classical = ours(case, "robust").table, ours(case, "classical").table
    sandwich, widened = want["robust"].to_numpy(), reach(table) > reach(classical)
    if name in ["efron", "breslow", "multinomial"]:
        rows = DATA["repeats"].sum() if weights == "repeats" else len(DATA)
        units = DATA["family"].nunique() if grouped else rows
        least = stats.t.ppf(0.975, units - 1) * sandwich * np.sqrt(units / (units - 1))  # with equal shares
        assert np.all(reach(table) >= least)
        assert np.all(reach(table) <= np.maximum(MOST_WIDENING * least, reach(classical)))
        se = sandwich
    else:
        se = np.where(widened, sandwich, want["classical"])
    assert_allclose(table["se"], se, rtol=RTOL)
    assert np.all(reach(table) >= 1.959 * np.maximum(sandwich, want["classical"]))


@pytest.mark.parametrize("case", [case for case in CASES if case[0] in ["efron", "breslow"]], ids=str)
def test_cox_errors_are_robust_by_default_where_those_of_r_are(case):
    robust = case[3] or case[1] == "fractions"
    assert_allclose(
        ours(case, "auto").table["se"], CASES[case]["robust" if robust else "classical"], rtol=1e-7
    )
