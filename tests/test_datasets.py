"""The real data sets, and the download path against a server on loopback."""

import hashlib
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

from corrreg import datasets
from corrreg.datasets import DataUnavailableError, downloads

# name: shape, smallest and largest entry of X, smallest and largest y
PUBLISHED = {
    "colon": ((62, 2000), (5.8, 20903.2), (0, 1)),
    "leukemia": ((72, 7129), (-28400, 71369), (0, 1)),
    "riboflavin": ((71, 4088), (3.32, 14.39), (-9.97, -5.67)),
    "prostate_singh": ((102, 12600), (-1807, 17530), (0, 1)),
    "prostate_stamey": ((97, 8), (-1.39, 100), (-0.43, 5.58)),
    "bodyfat": ((252, 13), (15.8, 363.15), (0, 47.5)),
    "college": ((777, 17), (0, 56233), (1780, 8124)),
    "ionosphere": ((351, 34), (-1, 1), (0, 1)),
    "gasoline": ((60, 401), (-0.08, 1.32), (83.4, 89.6)),
    "meats": ((215, 100), (2.06, 5.47), (0.9, 49.1)),
    "cookie": ((72, 700), (0.24, 2.51), (14.84, 21.67)),
    "mice": ((1814, 10346), (0, 2), (-0.626, -0.271)),
    "khan": ((83, 2308), (-5.99, 3.49), (0, 3)),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_data_set_is_a_named_numeric_frame(fetch, name):
    data, (shape, x_range, y_range) = fetch(name), PUBLISHED[name]
    values = data.X.to_numpy()
    assert values.shape == shape and values.dtype == float
    assert (values.min(), values.max()) == pytest.approx(x_range, abs=0.05)
    assert (data.y.min(), data.y.max()) == pytest.approx(y_range, abs=0.01)
    assert data.X.columns.is_unique and all(type(c) is str and c == c.strip() for c in data.X.columns)
    assert data.X.index.equals(data.y.index) and data.y.name not in data.X
    assert "R package" in data.credit and data.description


@pytest.mark.parametrize("name, counts", [
    ("colon", {"normal": 22, "tumour": 40}), ("leukemia", {"ALL": 47, "AML": 25}),
    ("prostate_singh", {"normal": 50, "tumour": 52}), ("ionosphere", {"bad": 126, "good": 225}),
    ("khan", {"Burkitt lymphoma": 11, "Ewing sarcoma": 29, "neuroblastoma": 18, "rhabdomyosarcoma": 25}),
])
def test_classes_name_the_codes(fetch, name, counts):
    data = fetch(name)
    assert dict(zip(data.classes, np.bincount(data.y), strict=True)) == counts


def test_colon_is_standardised_by_tissue_and_keeps_its_copies(fetch):
    X = fetch("colon", preprocess=True).X
    logs = np.log10(fetch("colon").X.to_numpy()[7])
    np.testing.assert_allclose(X.iloc[7], (logs - logs.mean()) / logs.std(), atol=1e-12)
    assert np.unique(X, axis=1).shape[1] == 1991


def test_leukemia_has_its_original_split(fetch):
    data = fetch("leukemia", preprocess=True)
    assert np.bincount(data.y[data.train]).tolist() == [27, 11]
    constant = np.flatnonzero(np.ptp(data.X[data.train].to_numpy(), axis=0) == 0)
    assert constant.tolist() == [204, 556, 743, 1598, 2585, 2588, 2724, 2800]


def test_riboflavin_keeps_the_most_variable_genes(fetch):
    variances, kept = fetch("riboflavin").X.var(), fetch("riboflavin", preprocess=True).X.columns
    assert len(kept) == 1000 and variances[kept].min() > variances.drop(kept).max()


def test_factors_are_read_by_label_not_by_code(fetch):
    data = fetch("ionosphere")
    assert (data.X.V2 == 0).all() and data.y[data.X.V1 == 0].tolist() == [0] * 38


@pytest.mark.parametrize("name, shape, factors", [
    ("ames", (2930, 73), 40), ("bikeshare", (8645, 12), 5), ("nki70", (144, 75), 4),
])
def test_factors_stay_categorical(fetch, name, shape, factors):
    data = fetch(name)
    assert data.X.shape == shape and data.X.select_dtypes("category").shape[1] == factors
    assert (data.X.select_dtypes(exclude="category").dtypes == "float64").all()
    assert all(type(c) is str for c in data.X.columns) and not data.X.isna().any(axis=None)
    assert data.X.index.equals(data.y.index) and data.X.index.equals(pd.RangeIndex(shape[0]))
    assert not {"Sale_Price", "casual", "registered", "bikers", "time", "event"} & set(data.X)


def test_survival_is_a_time_and_an_event(fetch):
    y = fetch("nki70").y
    assert y.columns.tolist() == ["time", "event"] and np.bincount(y.event).tolist() == [96, 48]
    assert (y.time.min(), y.time.max()) == pytest.approx((0.055, 17.66), abs=0.005)


def test_phrase_counts_stay_sparse(fetch):
    data = fetch("we8there")
    assert data.X.format == "csc" and data.X.shape == (6166, 2640) and data.X.max() == 13
    assert data.feature_names[1803] == "m pretti" and (data.X[:, 1803] != data.X[:, 1836]).nnz == 0
    assert data.y.value_counts().sort_index().tolist() == [615, 493, 638, 1293, 3127]


def test_meats_can_drop_its_repeated_rows(fetch):
    full, distinct = fetch("meats"), fetch("meats", distinct=True)
    first = ~full.X.duplicated()
    np.testing.assert_array_equal(distinct.X, full.X[first])
    np.testing.assert_array_equal(distinct.y, full.y[first])
    assert full.y.corr(fetch("meats", target="water").y) == pytest.approx(-0.99, abs=0.005)


@pytest.mark.parametrize("response, true", [(0, [402, 652, 772]), (1, [473, 613, 794])])
def test_true_effects_belong_to_their_response(fetch, response, true):
    data = fetch("finemapping", response=response)
    assert data.X.shape == (574, 1001) and np.flatnonzero(data.coef).tolist() == true
    assert 1 - (data.y - data.X @ data.coef).var() / data.y.var() == pytest.approx(0.2, abs=0.06)


def test_wheat_has_binary_markers_and_a_standardised_yield(fetch):
    data = fetch("wheat")
    assert data.X.shape == (599, 1279) and np.unique(data.X).tolist() == [0, 1]
    assert (data.y.mean(), data.y.std()) == pytest.approx((0, 1), abs=1e-3)


@pytest.mark.parametrize("name, argument", [
    ("meats", "target"), ("cookie", "target"), ("wheat", "environment"), ("finemapping", "response"),
])
def test_an_unknown_response_is_refused(name, argument):
    with pytest.raises(ValueError, match=f"{argument} must be one of .*, not 3"):
        getattr(datasets, f"fetch_{name}")(**{argument: 3})


def test_quadratic_diabetes_extends_the_plain_one():
    plain, X = datasets.load_diabetes(quadratic=False).X, datasets.load_diabetes().X
    np.testing.assert_allclose(X[plain.columns].corrwith(plain), 1)
    np.testing.assert_allclose(X["age:bp"], X.age * X.bp)
    assert np.linalg.matrix_rank(X - X.mean()) == 64


def test_longley_gives_the_certified_coefficient():
    data = datasets.load_longley()
    coef = np.linalg.lstsq(data.X - data.X.mean(), data.y - data.y.mean(), rcond=None)[0]
    assert coef[-1] == pytest.approx(1829.15146461355)  # NIST's value for YEAR


def test_datasets_load_on_first_use_and_their_readers_later_still():
    code = """if True:
        import sys, corrreg
        assert "corrreg.datasets" not in sys.modules and not hasattr(corrreg, "dataset")
        corrreg.datasets.make_blocks()
        print(sorted({"pooch", "rdata", "statsmodels", "matplotlib", "seaborn"} & set(sys.modules)))
    """
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site = self.server.site
        site.requests.append(self.path)
        status, body = site.mishaps.pop() if site.mishaps else (site.status, site.body)
        self.send_response(status)
        self.send_header("Content-Length", str(site.length or len(site.body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    """A loopback server standing in for the host, with a small R file in the layout of prostate_stamey."""
    table = pd.DataFrame({"lcavol": [0.5, 1.5, 2.5], "lpsa": [1.0, 2.0, 4.0], "train": [True, False, True]})
    rdata.write_rda(tmp_path / "original.rda", {"prostate": table})
    body = (tmp_path / "original.rda").read_bytes()
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        host = f"http://127.0.0.1:{server.server_port}/"
        server.site = SimpleNamespace(
            body=body, status=200, length=None, mishaps=[], requests=[], cache=tmp_path / "cache",
            folder=tmp_path,
        )
        source = downloads.Source("pinned/prostate.RData", hashlib.sha256(body).hexdigest())
        monkeypatch.setattr(downloads, "HOST", host)
        monkeypatch.setattr(downloads, "PAUSE_SECONDS", 0)
        monkeypatch.setitem(downloads.SOURCES, "prostate_stamey", source)
        monkeypatch.setattr(pooch, "os_cache", lambda project: server.site.cache)
        monkeypatch.setenv("CORRREG_DATA", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("CORRREG_OFFLINE", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.site
        server.shutdown()


def assert_refused(site, reason):
    with pytest.raises(DataUnavailableError, match=reason) as caught:
        datasets.fetch_prostate_stamey()
    assert f"{downloads.HOST}pinned/prostate.RData" in str(caught.value)
    assert "CORRREG_DATA" in str(caught.value)
    assert not list(site.cache.glob("*"))


def test_a_file_is_downloaded_once(site):
    for _ in range(2):
        assert datasets.fetch_prostate_stamey().y.tolist() == [1, 2, 4]
    assert site.requests == ["/pinned/prostate.RData"]
    assert not (site.folder / "prostate_stamey.rda").exists()


def test_the_named_folder_comes_first(site):
    (site.folder / "prostate_stamey.rda").write_bytes(site.body)
    assert datasets.fetch_prostate_stamey().train.tolist() == [True, False, True]
    assert not site.requests and not site.cache.exists()


def test_a_bad_file_in_the_named_folder_is_reported_and_left(site):
    (site.folder / "prostate_stamey.rda").write_bytes(b"not it")
    assert_refused(site, "prostate_stamey.rda is cut off or altered")
    assert (site.folder / "prostate_stamey.rda").read_bytes() == b"not it"


def test_a_cut_off_download(site):
    site.length, site.body = len(site.body), site.body[:40]
    assert_refused(site, "download")


def test_an_altered_download(site):
    site.body = site.body[::-1]
    assert_refused(site, "altered")


def test_a_missing_page(site):
    site.status = 404
    assert_refused(site, "404")
    assert len(site.requests) == 2


@pytest.mark.parametrize("mishap", ["busy", "cut off", "altered"])
def test_a_download_that_fails_once_is_tried_again(site, mishap):
    replies = {"busy": (503, site.body), "cut off": (200, site.body[:40]), "altered": (200, site.body[::-1])}
    site.mishaps.append(replies[mishap])
    assert datasets.fetch_prostate_stamey().y.tolist() == [1, 2, 4]
    assert len(site.requests) == 2


def test_a_refused_connection(site, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(downloads, "HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        assert_refused(site, "download failed")


def test_offline_makes_no_request(site, monkeypatch):
    monkeypatch.setenv("CORRREG_OFFLINE", "1")
    assert_refused(site, "CORRREG_OFFLINE")
    assert not site.requests


def test_a_spoilt_cache_is_dropped_then_replaced(site):
    site.cache.mkdir()
    (site.cache / "prostate_stamey.rda").write_bytes(site.body[:40])
    site.status = 503
    assert_refused(site, "503")
    site.status = 200
    assert datasets.fetch_prostate_stamey().X.shape == (3, 1)
