"""Real data with correlated columns, and simulations with a known answer."""

from corrreg.datasets.downloads import DataUnavailableError
from corrreg.datasets.genes import (
    fetch_colon,
    fetch_finemapping,
    fetch_khan,
    fetch_leukemia,
    fetch_mice,
    fetch_nki70,
    fetch_prostate_singh,
    fetch_riboflavin,
    fetch_wheat,
)
from corrreg.datasets.real import (
    fetch_ames,
    fetch_bikeshare,
    fetch_bodyfat,
    fetch_college,
    fetch_ionosphere,
    fetch_prostate_stamey,
    fetch_we8there,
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
from corrreg.datasets.spectra import (
    fetch_cookie,
    fetch_gasoline,
    fetch_meats,
)

__all__ = [
    "DataUnavailableError",
    "fetch_ames",
    "fetch_bikeshare",
    "fetch_bodyfat",
    "fetch_college",
    "fetch_colon",
    "fetch_cookie",
    "fetch_finemapping",
    "fetch_gasoline",
    "fetch_ionosphere",
    "fetch_khan",
    "fetch_leukemia",
    "fetch_meats",
    "fetch_mice",
    "fetch_nki70",
    "fetch_prostate_singh",
    "fetch_prostate_stamey",
    "fetch_riboflavin",
    "fetch_we8there",
    "fetch_wheat",
    "load_diabetes",
    "load_longley",
    "make_adaptive_cluster_example",
    "make_autoregressive",
    "make_blocks",
    "make_clustering_lasso_example",
    "make_corrnet_example",
]
