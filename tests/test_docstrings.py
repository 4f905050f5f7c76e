"""`help` on a public class describes every argument and fitted attribute, and nothing else."""

import inspect
import re
import subprocess
import sys
from ast import literal_eval

import numpy as np
import pytest

import corrreg
from corrreg.datasets import make_blocks
from corrreg.fitting.estimator import LinearModel

every_class = pytest.mark.parametrize(
    "cls", [item for name in corrreg.__all__ if inspect.isclass(item := getattr(corrreg, name))]
)


def documented(cls, title):
    """The type that the docstring gives each name in a section, in order."""
    section = inspect.getdoc(cls).split(f"{title}\n{'-' * len(title)}\n")[1]
    pattern = r"^(\S.*)\n(?= )" if title == "Parameters" else r"^\S.*"  # an argument needs a description
    headings = re.findall(pattern, re.split(r"\n\w+\n-{3,}", section)[0], flags=re.MULTILINE)
    return {name: line.partition(" : ")[2] for line in headings for name in line.split(" : ")[0].split(", ")}


@every_class
def test_every_argument_is_described_in_order_with_its_default(cls):
    kinds, parameters = documented(cls, "Parameters"), inspect.signature(cls).parameters
    assert list(kinds) == list(parameters)
    for name, kind in kinds.items():
        if "default " in kind:
            stated = kind.rpartition("default ")[2].split(" and ")
            assert parameters[name].default in map(literal_eval, stated), name
        elif kind:
            assert kind.endswith("optional") and parameters[name].default is None, name


@every_class
def test_the_attributes_are_those_that_a_fit_sets(cls):
    data, name = make_blocks(40, 6, block_size=2, coef=[1, 1]), cls.__name__
    targets = {
        "CoxRegressor": np.column_stack([np.exp(-data.y / 4), np.ones(40)]),
        "PoissonRegressor": data.y.abs().round(),
    }
    model = cls(**{"cv": 2} if "cv" in inspect.signature(cls).parameters else {})
    model.fit(data.X, data.y > 0 if name.endswith("Classifier") else targets.get(name, data.y))
    fitted = {key for key in vars(model) if key.endswith("_")}
    described = set(documented(cls, "Attributes"))
    assert described - fitted <= {"objective_history_", "coef_history_", "classes_"}  # set by some fits only
    assert fitted <= described or not isinstance(model, LinearModel)


def test_the_package_imports_without_docstrings():
    code = "import corrreg; assert corrreg.ElasticCorrNet(alpha2=2).get_params()['alpha2'] == 2"
    subprocess.run([sys.executable, "-OO", "-c", code], check=True)
