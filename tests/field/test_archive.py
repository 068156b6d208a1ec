"""``galaxy=ngc628`` against a loopback server that is laid out like the archive."""

import io
import re
import shlex
import tarfile
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from support import (
    DATA,
    ROOT,
    SHORT_ANALYSIS,
    SMALL_CAMPAIGN,
    as_module,
    injections,
    needs_data,
    refusal,
    succeed,
    toy_header,
    toy_pixels,
)

from c4dask.field.legus import download
from c4dask.field.legus.settings import with_legus_field
from c4dask.jobs.configuration import load_settings
from c4dask.tables.files import read_json
from c4dask.tables.parquet import read_about

BANDS = {"f435w": "acs", "f555w": "acs", "f814w": "acs", "f275w": "uvis", "f336w": "uvis"}
TARBALL, CORRECTIONS = "ngc628-c_drc.tar.gz", "avg_aperture_correction_ngc628-c.txt"
# In the pipeline's wording, which has nothing on the sky ring.
README = (
    "# The aperture radius used for photometry is 4.\n# Distance modulus used 29.98 mag (9.9 Mpc)\n"
    "# This catalogue contains only sources with CI >= 1.45.\n" + "".join(f"{n}. a column\n" for n in range(1, 18))
)


def archive_files(field):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:gz", compresslevel=1) as tar:
        for seed, (band, camera) in enumerate(BANDS.items()):
            image = io.BytesIO()
            fits.writeto(image, toy_pixels(seed), toy_header(PHOTPLAM=None, PHOTFLAM=None))
            # One name climbs out of the folder.
            folder = "../../" if seed == 0 else f"{field}/"
            member = tarfile.TarInfo(f"{folder}hlsp_legus_hst_{camera}_{field}_{band}_v1_drc.fits")
            member.size = image.tell()
            tar.addfile(member, io.BytesIO(image.getvalue()))
        link = tarfile.TarInfo(f"hlsp_legus_hst_acs_{field}_f606w_v1_drc.fits")
        link.type, link.linkname = tarfile.SYMTYPE, "../elsewhere"
        tar.addfile(link)
    tables = f"/{field}/cluster_catalogs/deterministic"
    side, table = (
        f"{tables}/catalog_generation_files",
        f"hlsp_legus_hst_acs-wfc3_{field}_multiband_v1_padagb-mwext-avgapcor",
    )
    rows = (f"{band} {'wfc3' if camera == 'uvis' else camera} 25.5 900\n" for band, camera in BANDS.items())
    columns = ["source id", "x coordinates", "y coordinates", *["something else"] * 27]
    return {
        f"/{field}/{field}_drc.tar.gz": packed.getvalue(),
        f"{side}/header_info_{field}.txt": "".join(rows).encode(),
        f"{side}/automatic_catalog_{field}.readme": README.encode(),
        f"{side}/avg_aperture_correction_{field}.txt": "".join(f"{band} -0.71 0.04 12\n" for band in BANDS).encode(),
        f"{side}/r2_wl_aa_{field}.config": b"DETECT_THRESH 20\nDETECT_MINAREA 10\nFILTER N\n",
        f"{tables}/{table}.tab": (" ".join(["1", "50.5", "60.5", *["1.0"] * 27]) + "\n").encode(),
        f"{tables}/{table}.readme": "".join(f"{n}. {text}\n" for n, text in enumerate(columns, start=1)).encode(),
    }


class Archive(BaseHTTPRequestHandler):
    """``server.faults`` lists, by file name, what goes wrong with the next requests."""

    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.requests[name] += 1
        fault = (self.server.faults.get(name) or [None]).pop(0)
        below = {path[len(self.path) :].partition("/")[0] for path in self.server.files if path.startswith(self.path)}
        if self.server.indexed and not name and below:
            self.send_response(200)
            self.end_headers()
            links = "".join(f'<a href="{link}">a</a>' for link in ("?C=N", "../", *below))
            self.wfile.write(f"<html><body>{links}".encode())
        elif fault == "silence":
            time.sleep(1)
        elif isinstance(fault, int) or self.path not in self.server.files:
            self.send_error(fault or 404)
        else:
            body = self.server.files[self.path]
            self.send_response(200)
            if fault != "cut, no length":
                self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if fault else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        server.files, server.faults, server.requests = archive_files("ngc628-c"), {}, Counter()
        server.indexed = False
        monkeypatch.setenv("C4_ARCHIVE_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(download, "FIRST_WAIT", 0.01)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def fetched(*overrides):
    return with_legus_field(load_settings(["galaxy=ngc628", *overrides]))


@pytest.mark.slow
def test_a_run_survives_every_passing_fault_and_then_needs_no_network(server, pool, tmp_path):
    server.faults = {TARBALL: [503, "cut", "cut, no length", "silence"], "header_info_ngc628-c.txt": [503]}
    succeed("c4dask.run", "galaxy=ngc628", "galaxy.archive.timeout=0.5", *SMALL_CAMPAIGN, *pool)
    assert server.requests[TARBALL] == 5
    assert injections("runs/ngc628").recovered.any()
    about = read_about(tmp_path / "runs/ngc628/train.parquet")
    assert not about["simulated"]
    assert about["aperture_corrections"]["F555W"] == -0.71
    assert about["config"]["selection"]["min_ci"] == 1.45
    extinction = [band["foreground_extinction"] for band in about["field"]["bands"]]
    assert extinction == [0.385, 0.312, 0.253, 0.196, 0.107]

    cache = tmp_path / "cache/legus/ngc628-c"
    assert [path.parent for path in tmp_path.rglob("*_drc.fits")] == [cache] * 5
    assert not list(cache.glob(".unfinished*"))
    server.requests.clear()
    succeed("c4dask.catalogue", "galaxy=ngc628")
    assert not server.requests
    assert read_json(tmp_path / "runs/ngc628/comparison.json")["published"] == 1


@pytest.mark.parametrize("faults", [[404], [503] * 5, ["cut"] * 5])
def test_a_lasting_fault_leaves_no_part_of_the_file_and_the_next_try_works(server, tmp_path, faults):
    server.faults = {TARBALL: list(faults)}
    assert TARBALL in refusal("c4dask.run", "galaxy=ngc628")
    assert not list(tmp_path.rglob(f"*{TARBALL}"))
    assert len(fetched().galaxy.bands) == 5


def test_corrections_are_computed_only_if_the_archive_has_none(server):
    server.faults = {CORRECTIONS: [503] * 5 + [404]}
    assert CORRECTIONS in refusal("c4dask.catalogue", "galaxy=ngc628")
    assert "a model cluster of 3 pc" in succeed("c4dask.catalogue", "galaxy=ngc628")


def test_offline_it_says_what_to_get_and_where_to_put_it(tmp_path):
    message = refusal("c4dask.run", "galaxy=ngc628")
    for words in (f"http://127.0.0.1:9/ngc628-c/{TARBALL}", "header_info", str(tmp_path / "cache"), "galaxy=demo"):
        assert words in message
    assert not list(tmp_path.rglob("*.zarr"))


def test_a_folder_filled_by_hand(tmp_path):
    for address, content in archive_files("ngc628-c").items():
        (tmp_path / address.rpartition("/")[2]).write_bytes(content)
    settings = fetched(f"galaxy.archive.folder={tmp_path}")
    assert np.array_equal(fits.getdata(settings.galaxy.bands["F555W"].image), toy_pixels(1))
    assert (tmp_path / TARBALL).exists()


def with_real_files(files):
    real = {address: DATA / "legus" / address.rpartition("/")[2] for address in files}
    return files | {address: path.read_bytes() for address, path in real.items() if path.exists()}


@needs_data
def test_the_real_side_files(server):
    files = with_real_files(server.files)
    server.files = {address: content for address, content in files.items() if "automatic" not in address}
    settings = fetched()
    v, photometry = settings.galaxy.bands["F555W"], settings.photometry
    assert (settings.galaxy.distance_modulus, v.zeropoint, v.exposure_time, v.camera) == (29.98, 25.731, 858, "ACS/WFC")
    assert (photometry.aperture, photometry.sky_inner, photometry.sky_width, settings.selection.min_ci) == (
        4,
        7,
        1,
        1.4,
    )


def test_another_field_takes_only_its_name(server):
    server.files = archive_files("ngc1566")
    settings = with_legus_field(load_settings(["galaxy=legus", "galaxy.name=ngc1566"]))
    assert settings.galaxy.bands["F275W"].foreground_extinction == 0.05
    assert settings.out.endswith("ngc1566")


def laid_out(folder, name, loose, version=1):
    """A field whose files are named for ``name``. Loose mosaics have this ending, and a weight map beside them."""
    files = {
        address.replace(f"/{name}/", f"/{folder}/", 1).replace("_v1_padagb", f"_v{version}_padagb"): content
        for address, content in archive_files(name).items()
    }
    if loose:
        with tarfile.open(fileobj=io.BytesIO(files.pop(f"/{folder}/{name}_drc.tar.gz"))) as tar:
            for member in filter(tarfile.TarInfo.isfile, tar):
                stem = f"/{folder}/{Path(member.name).name.removesuffix('v1_drc.fits')}v{version}"
                files |= {f"{stem}_{loose}.fits": tar.extractfile(member).read(), f"{stem}_wht.fits": b"weights"}
    return files


LAYOUTS = {
    "ngc5474": ("ngc5474", "ngc5474-c", None, 1),
    "ic4247": ("ic4247", "ic247", None, 2),
    "ngc1705": ("ngc1705", "ngc1705", "drc", 2),
    "m51": ("mosaics/ngc5194_ngc5195", "ngc5194-ngc5195-mosaic", "sci", 1),
}


@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("name", LAYOUTS)
def test_irregular_fields_are_found_with_or_without_index_pages(server, name, indexed):
    server.files, server.indexed = archive_files("ngc45") | laid_out(*LAYOUTS[name]), indexed
    for _ in range(2):
        server.requests.clear()
        settings = with_legus_field(load_settings(["galaxy=legus", f"galaxy.name={name}"]))
        assert np.array_equal(fits.getdata(settings.galaxy.bands["F555W"].image), toy_pixels(1))
        assert f"_{LAYOUTS[name][1]}_multiband" in settings.published
        assert (settings.photometry.aperture, settings.photometry.sky_inner, settings.photometry.sky_width) == (4, 7, 1)
    assert not server.requests


def test_an_index_gives_the_latest_version_and_no_name_is_guessed(server):
    server.files, server.indexed = laid_out("ngc45", "other", "drc", 3) | laid_out("ngc45", "other", "drc", 12), True
    settings = with_legus_field(load_settings(["galaxy=legus", "galaxy.name=ngc45"]))
    assert "_v12_" in settings.published
    assert "_v12_drc" in settings.galaxy.bands["F275W"].image
    assert server.requests.keys() <= {address.rpartition("/")[2] for address in server.files} | {""}


def test_a_folder_with_another_pointings_files_is_refused(tmp_path):
    for address, content in archive_files("ngc628-e").items():
        (tmp_path / address.rpartition("/")[2]).write_bytes(content)
    assert "has no header_info" in refusal("c4dask.run", "galaxy=ngc628", f"galaxy.archive.folder={tmp_path}")


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("name", ["ngc628", "ic4247", "ngc1705"])
def test_the_manuals_commands_run_from_the_fetch_to_the_report(server, name):
    real = {address.rpartition("/")[2]: content for address, content in with_real_files(server.files).items()}
    server.files, server.indexed = laid_out(*LAYOUTS.get(name, ("ngc628-c", "ngc628-c", None))), True
    for address in server.files:
        twin = re.sub(r"(?<=_)(ic247|ngc1705)", "ngc628-c", address.rpartition("/")[2]).replace("_v2_p", "_v1_p")
        if twin.startswith(("header_info", "r2_wl")) or "multiband" in twin:
            server.files[address] = real[twin]
    manual = (ROOT / "docs/galaxy.md").read_text("utf-8")
    galaxy = ["galaxy=ngc628"] if name == "ngc628" else ["galaxy=legus", f"galaxy.name={name}"]
    for line in re.findall(r"^c4 .* galaxy=ngc628 selection=legus$", manual, re.MULTILINE):
        module, *words = as_module(shlex.split(line.replace("galaxy=ngc628", " ".join(galaxy))))
        succeed(module, *words, *(SHORT_ANALYSIS if module == "c4train.analyse" else ()))
    assert Path(f"runs/{name}/figures/true_functions.png").exists()
    fit = read_json(Path(f"runs/{name}/inference.json"))
    assert (fit["rows"], fit["dropped"]["not of class 1, 2, 3"]) == (3080, 3080 - 1017)
    assert read_json(Path(f"runs/{name}/comparison.json"))["published"] == 3080
