"""Do once what every test worker and notebook would otherwise repeat: download the data and compile."""

import numpy as np

import corrreg
from corrreg import datasets
from corrreg.datasets.downloads import SOURCES, locate
from corrreg.fitting.estimator import PenalisedRegressor

try:
    for name in SOURCES:
        locate(name)
except datasets.DataUnavailableError as error:
    print(f"{error}\nWhatever needs a missing data set will be skipped, or fail under CI.")

data = datasets.make_blocks(30, 40)
for name in corrreg.__all__:
    method = getattr(corrreg, name)
    if isinstance(method, type) and PenalisedRegressor in method.__mro__[1:]:
        method(cv=2).fit(data.X, data.y)
corrreg.LogisticClassifier(cv=2).fit(data.X, data.y > 0)
corrreg.CoxRegressor(cv=2).fit(data.X, np.column_stack([data.y.rank(), np.ones(30)]))
