"""Real data with correlated columns, and simulations with a known answer."""

from corrreg.datasets.downloads import DataUnavailableError
from corrreg.datasets.real import (
    fetch_bodyfat,
    fetch_college,
    fetch_colon,
    fetch_gasoline,
    fetch_ionosphere,
    fetch_leukemia,
    fetch_prostate_singh,
    fetch_prostate_stamey,
    fetch_riboflavin,
    load_diabetes,
    load_longley,
)
from corrreg.datasets.simulations import (
    make_adaptive_cluster_example,
    make_autoregressive,
    make_blocks,
    make_clustering_lasso_example,
    make_corrnet_example,
)

__all__ = [
    "DataUnavailableError",
    "fetch_bodyfat",
    "fetch_college",
    "fetch_colon",
    "fetch_gasoline",
    "fetch_ionosphere",
    "fetch_leukemia",
    "fetch_prostate_singh",
    "fetch_prostate_stamey",
    "fetch_riboflavin",
    "load_diabetes",
    "load_longley",
    "make_adaptive_cluster_example",
    "make_autoregressive",
    "make_blocks",
    "make_clustering_lasso_example",
    "make_corrnet_example",
]
