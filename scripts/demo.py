"""Compare the methods on the diabetes data, and draw how they predict, what they select and their paths."""

from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np

import corrreg
from corrreg.plots import COLOURS, use_style

FOLDER = Path("build")
N_SHOWN = 14  # columns in the chart of coefficients


def draw_coefficients(coefs, names, ax):
    """One row for each of the leading columns, with a dot for each method that selects it."""
    leading = np.argsort(-np.abs(list(coefs.values())).mean(axis=0))[:N_SHOWN]
    rows = np.arange(N_SHOWN)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    for shift, (method, coef) in zip(np.linspace(-0.3, 0.3, len(coefs)), coefs.items(), strict=True):
        shown = np.where(coef[leading] == 0, np.nan, coef[leading])
        ax.scatter(shown, rows + shift, s=22, color=COLOURS[method], label=method)
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.set_yticks(rows, names[leading])
    ax.set(ylim=(N_SHOWN - 0.5, -0.5), xlabel="standardised coefficient")
    ax.legend(loc="lower right", frameon=True)


def draw_path(model, data, ax):
    """A method's path in its own colour, down to a tenth of the tuned alpha."""
    name, path = type(model).__name__, model.path(data.X, data.y)
    shown = path.alphas >= model.alpha_ / 10
    coefs = path.coefs[shown] * data.X.std(ddof=0).to_numpy()
    ax.plot(path.alphas[shown], coefs, color=COLOURS[name], linewidth=0.9)
    ax.axvline(model.alpha_, color="black", linestyle=":")
    ax.set(xscale="log", xlabel="alpha", title=f"{name}: {model.support_.sum()} columns")
    ax.invert_xaxis()


def save(figure, name):
    FOLDER.mkdir(exist_ok=True)
    figure.savefig(FOLDER / name, dpi=130)
    print(f"Drew {FOLDER / name}")


matplotlib.use("agg")
use_style()
data = corrreg.datasets.load_diabetes()
print("Diabetes with quadratic terms: {} patients, {} columns.".format(*data.X.shape))
print("Each method is tuned inside five folds and scored on the rows held out.")
print("The first run also compiles the solvers.\n", flush=True)
result = corrreg.compare(data.X, data.y)
print(result, end="\n\n", flush=True)
models = {name: getattr(corrreg, name)().fit(data.X, data.y) for name in result.table.index}

figure, axes = plt.subplot_mosaic([["errors", "coefs"], ["votes", "coefs"]], figsize=(12, 7))
result.plot(axes["errors"]).set_title("Which method predicts best?")
corrreg.StabilitySelection().fit(data.X, data.y).plot(axes["votes"]).set_title(
    "Which columns can be trusted?"
)
scales = data.X.std(ddof=0).to_numpy()
draw_coefficients(
    {name: model.coef_ * scales for name, model in models.items()}, data.X.columns, axes["coefs"]
)
axes["coefs"].set_title("What does each method select?")
save(figure, "demo_methods.png")

figure, axes = plt.subplots(2, 4, figsize=(14, 6), sharey=True)
for model, ax in zip(models.values(), axes.flat, strict=True):
    draw_path(model, data, ax)
figure.supylabel("standardised coefficient")
figure.suptitle("Coefficient paths on all the rows. The dotted line is the tuned alpha.")
save(figure, "demo_paths.png")
