"""Tune the five methods and two baselines on the diabetes data, score them, and draw their paths."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from sklearn.model_selection import train_test_split

import corrreg

METHODS = ["Lasso", "ElasticNet", "CovariateCorrelatedLasso", "UncorrelatedLasso", "ElasticCorrNet",
           "ClusteringLasso", "AdaptiveClusterLasso"]
FIGURE = Path("build/demo_paths.png")

data = corrreg.datasets.load_diabetes(quadratic=True)
print("Diabetes with quadratic terms: {} patients, {} columns.".format(*data.X.shape))
print("The first run also compiles the solvers.\n", flush=True)
X, X_test, y, y_test = train_test_split(data.X, data.y, random_state=0)
models = {name: getattr(corrreg, name)().fit(X, y) for name in METHODS}
table = pd.DataFrame(
    [(((y_test - model.predict(X_test)) ** 2).mean(), model.support_.sum()) for model in models.values()],
    index=METHODS, columns=["held-out MSE", "columns selected"],
)
print(table.round(0))

figure = Figure(figsize=(15, 7), layout="constrained")
for position, (name, model) in enumerate(models.items(), start=1):
    ax = figure.add_subplot(2, 4, position, title=name)
    model.path(X, y).plot(ax=ax)
    ax.axvline(model.alpha_, color="black", linestyle=":")
figure.suptitle("Coefficient paths. The dotted line is the tuned alpha.")
FIGURE.parent.mkdir(exist_ok=True)
figure.savefig(FIGURE)
print(f"\nThe paths are drawn in {FIGURE}")
