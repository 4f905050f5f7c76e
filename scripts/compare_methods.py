"""Run `compare` on five real data sets, beside scikit-learn's ElasticNetCV, and store the table."""

from pathlib import Path

import pandas as pd
from sklearn.linear_model import ElasticNetCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from corrreg import compare, datasets

RESULTS = Path(__file__).parents[1] / "nbs" / "selection" / "results" / "compare.csv"
DATA = {
    "prostate": datasets.fetch_prostate_stamey,
    "body fat": datasets.fetch_bodyfat,
    "College": datasets.fetch_college,
    "gasoline": datasets.fetch_gasoline,
    "riboflavin": datasets.fetch_riboflavin,
}

# Like ours, it gets standardised columns, ten shuffled folds and a choice of both parameters.
rival = ElasticNetCV(l1_ratio=[0.1, 0.5, 0.9, 1.0], cv=KFold(10, shuffle=True, random_state=0))
extra = {"scikit-learn ElasticNetCV": make_pipeline(StandardScaler(), rival)}

tables = {}
for name, fetch in DATA.items():
    data = fetch()
    result = compare(data.X, data.y, extra=extra)
    print(f"\n{name}\n{result}", flush=True)
    tables[name] = result.table.assign(n=data.X.shape[0], p=data.X.shape[1])
RESULTS.parent.mkdir(exist_ok=True)
pd.concat(tables, names=["data"]).to_csv(RESULTS, float_format="%.5g")
