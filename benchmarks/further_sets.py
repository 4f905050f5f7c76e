"""Ten real data sets that only the benchmarks use. They are found and verified as the package's own are."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import Bunch

from corrreg.datasets.downloads import SOURCES, Source, read_objects

# An object of an R class that the reader does not know comes as a plain list, which is all that we need.
warnings.filterwarnings("ignore", "Missing constructor for R class")

SOURCES |= {
    "pac": Source(
        "cran/chemometrics/5d3d7f76325ec2e0bba93cba13429cec8c1482fc/data/PAC.rda",
        "9f600045903945be39f63a52e0a2d71a34558af250b8d3511f5baa1d6c10cfb1",
    ),
    "mash": Source(
        "cran/chemometrics/5d3d7f76325ec2e0bba93cba13429cec8c1482fc/data/NIR.rda",
        "889f05cce6aa63bed2a79b85f1a4d8e8abd47f0dee08517e9eefdb5a94cdf0f2",
    ),
    "moisture": Source(
        "cran/fds/8cbc459387710ea7fb9178c9af4e33ea2c38fcef/data/Moisturespectrum.rda",
        "135463485c42357f9fc10a461de89b827fd6eca9d676e454ec61eca136ae85ed",
    ),
    "moisture_y": Source(
        "cran/fds/8cbc459387710ea7fb9178c9af4e33ea2c38fcef/data/Moisturevalues.rda",
        "7435c698ab531989a3d08c6cf544a1c69f443d47468bce444c7a9704cdd12f37",
    ),
    "eye": Source(
        "cran/flare/84c4e9f581ca3aea4670b579887a49a163fe9bfb/data/eyedata.rda",
        "2b15827ead1923cc619fdf9b65dfd81b9fbd440d58f1b7d008b24bcc2fdbb2a8",
    ),
    "growth": Source(
        "cran/hdm/82e5d709a5887ee593f720c27076fdc571940b13/data/GrowthData.rda",
        "f6bba708918c5a12f70920411b06e8b7491524729d6161f7a6d38b251b002fa8",
    ),
    "congress": Source(
        "cran/textir/c501b53a3d7a15ebc33d4ee7fa562ebb5c6d3946/data/congress109.rda",
        "a9550608ad033dc6f420722594522c9d23b4f0ebbf9751d6b2a02cad3d9b6e00",
    ),
    "mayonnaise": Source(
        "cran/pls/3b7a1cbfcf07a114676a7da9692f1f70606efb44/data/mayonnaise.RData",
        "5076816e44e7a4e9a311e9b608a8becc481da7d099b9f104b0c1ff90cba0f4da",
    ),
    "lymphoma": Source(
        "cran/spls/e3a2ab62ead4c84f78baf81bd3ecda4e70316961/data/lymphoma.RData",
        "932cc4efeb7fff81b96233eb2e8fd55dc00aa0ccf25c672a4b957dded3c889a8",
    ),
    "smart": Source(
        "cran/hdnom/9ca50ac03af6c201ee52cf4891f35f893bf9d1db/data/smart.rda",
        "59f21fe95f4a809d7f750ebf543fd7bdcb12ca4ff297efdebab40be607dda8a9",
    ),
    "docvisits": Source(
        "cran/mpath/6ef263b88619661fee52026082f9adde43570420/data/docvisits.rda",
        "fa367e2b6a59520d46220e75ad2fba9522eff03f92397381ed71af23974aac1f",
    ),
}


def as_numbers(X: object, y: object, **more: np.ndarray) -> Bunch:
    return Bunch(X=pd.DataFrame(np.asarray(X, dtype=float)), y=np.asarray(y, dtype=float), **more)


def pac() -> Bunch:
    """Retention of 209 aromatic compounds, from 467 descriptors (Varmuza and Filzmoser 2009)."""
    compounds = read_objects("pac")["PAC"]
    return as_numbers(compounds["X"], compounds["y"])


def mash() -> Bunch:
    """Glucose in 166 mashes, from their spectra (Liebmann, Friedl and Varmuza 2009, Anal. Chim. Acta)."""
    mashes = read_objects("mash")["NIR"]
    return as_numbers(mashes["xNIR"], mashes["yGlcEtOH"]["Glucose"])


def moisture() -> Bunch:
    """Moisture in 100 samples of wheat, from their spectra (the R package fds)."""
    spectra = np.asarray(read_objects("moisture")["Moisturespectrum"]["y"]).T
    return as_numbers(spectra, read_objects("moisture_y")["Moisturevalues"])


def eye() -> Bunch:
    """One gene's expression in the eyes of 120 rats, from 200 others (Scheetz et al. 2006, PNAS)."""
    eyes = read_objects("eye")
    return as_numbers(eyes["x"], eyes["y"])


def growth() -> Bunch:
    """Growth of national income in 90 cases, from 61 candidate causes (Barro and Lee 1994, NBER)."""
    countries = read_objects("growth")["GrowthData"]
    return as_numbers(countries.drop(columns=["Outcome", "intercept"]), countries["Outcome"])


def congress() -> Bunch:
    """The vote in 529 constituencies, from phrase counts (Gentzkow and Shapiro 2010, Econometrica)."""
    objects = read_objects("congress")
    counts = objects["congress109Counts"]
    X = sparse.csc_matrix((counts.x, counts.i, counts.p), shape=tuple(counts.Dim), dtype=float)
    return Bunch(X=X, y=np.asarray(objects["congress109Ideology"]["repshare"], dtype=float))


def mayonnaise() -> Bunch:
    """Which of six oils is in 54 samples, each measured thrice (Indahl et al. 1999, Chemometrics)."""
    samples = read_objects("mayonnaise")["mayonnaise"]
    return as_numbers(samples["NIR"], np.asarray(samples["oil.type"]) - 1, groups=np.arange(162) // 3)


def lymphoma() -> Bunch:
    """Which of three lymphomas 62 patients have, from 4026 genes (Alizadeh et al. 2000, Nature)."""
    patients = read_objects("lymphoma")["lymphoma"]
    return as_numbers(patients["x"], patients["y"])


def smart() -> Bunch:
    """Time to a cardiovascular event in 3873 patients (Steyerberg 2008, Clinical Prediction Models)."""
    patients, outcome = read_objects("smart")["smart"], ["TEVENT", "EVENT"]
    return as_numbers(patients.drop(columns=outcome), patients[outcome])


def docvisits() -> Bunch:
    """Visits to a doctor by 3066 people (Heritier et al. 2009, Robust Methods in Biostatistics)."""
    people = read_objects("docvisits")["docvisits"]
    return as_numbers(pd.get_dummies(people.drop(columns="visits"), drop_first=True), people["visits"])
