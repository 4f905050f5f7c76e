"""Compare the five methods with the baselines on the diabetes data, and draw their paths."""

from pathlib import Path

from matplotlib.figure import Figure

import corrreg

FIGURE = Path("build/demo_paths.png")

data = corrreg.datasets.load_diabetes(quadratic=True)
print("Diabetes with quadratic terms: {} patients, {} columns.".format(*data.X.shape))
print("Each method is tuned inside five folds and scored on the rows held out.")
print("The first run also compiles the solvers.\n", flush=True)
result = corrreg.compare(data.X, data.y, progress=True)
print(result)

figure = Figure(figsize=(15, 7), layout="constrained")
for name, ax in zip(result.table.index, figure.subplots(2, 4).flat, strict=True):
    model = getattr(corrreg, name)().fit(data.X, data.y)
    corrreg.plots.plot_path(model.path(data.X, data.y), ax, n_labels=4)
    ax.axvline(model.alpha_, color="black", linestyle=":")
    ax.set_title(name)
figure.suptitle("Coefficient paths on all the rows. The dotted line is the tuned alpha.")
FIGURE.parent.mkdir(exist_ok=True)
figure.savefig(FIGURE)
print(f"\nThe paths are drawn in {FIGURE}")
