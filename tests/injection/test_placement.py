import re

import numpy as np
import pytest
from astropy.io import fits
from scipy import stats
from scipy.spatial.distance import pdist
from support import gaussian, toy_galaxy, toy_header, toy_pixels

from c4dask import open_survey
from c4dask.core.errors import C4Error
from c4dask.injection.placement import place, placement_map


def where(light, covered):
    return placement_map(light, 4, np.packbits(covered, axis=1), covered.shape[1])


def test_positions_follow_the_light_on_covered_pixels():
    light, covered = np.ones((25, 25)), np.ones((100, 100), bool)
    light[:, 15:], covered[:50, :30] = 4, False
    x, y = place(where(light, covered), np.zeros(8000), np.random.default_rng(0)).T
    assert covered[np.rint(y).astype(int), np.rint(x).astype(int)].all()
    assert np.mean(x > 59.5) == pytest.approx(4 * 4000 / (4 * 4000 + 6000 - 1500), abs=0.015)
    assert np.std(x % 1) == pytest.approx(12**-0.5, abs=0.01)


def test_two_clusters_keep_the_larger_of_their_distances():
    keep_out = np.random.default_rng(0).choice([1.0, 9.0], 120)
    positions = place(where(np.ones((50, 50)), np.ones((200, 200), bool)), keep_out, np.random.default_rng(1))
    first, second = np.triu_indices(120, 1)
    assert (pdist(positions) >= np.maximum(keep_out[first], keep_out[second])).all()
    assert pdist(positions).min() < 9


def test_a_full_field_is_refused():
    with pytest.raises(C4Error, match="no room"):
        place(where(np.ones((5, 5)), np.ones((20, 20), bool)), np.full(50, 10.0), np.random.default_rng(0))


@pytest.mark.parametrize("placement", ["uniform", "map.fits"])
def test_places_follow_the_choice_of_placement(tmp_path, placement):
    # Coarser than the images, and three times as dense on the right of x = 139.5.
    header = toy_header(CD1_1=-0.08 / 3600, CD2_2=0.08 / 3600, CRPIX1=50.25, CRPIX2=50.25)
    fits.writeto("map.fits", np.where(np.arange(142) < 70, 1.0, 3.0) * np.ones((125, 1)), header)
    toy_galaxy(tmp_path)
    x, y = open_survey(["galaxy=toy", f"injection.placement={placement}"], tmp_path).places(20_000).T
    ratio = 1 if placement == "uniform" else 3
    assert (x > 139.5).mean() == pytest.approx(143 * ratio / (140 + 143 * ratio), abs=0.012)
    assert stats.kstest(y, stats.uniform(-0.5, 250).cdf).pvalue > 0.001


@pytest.mark.parametrize("flux", [0, 3000])
def test_one_source_that_draws_the_clusters_to_itself_is_named(tmp_path, caplog, flux):
    toy_galaxy(tmp_path)
    for path in tmp_path.glob("galaxy/F*.fits"):
        fits.update(path, toy_pixels() + flux * gaussian((250, 283), 70, 180, 2), fits.getheader(path))
    open_survey(["galaxy=toy", "injection.smoothing=40"], tmp_path).places(10)
    assert bool(re.search(r"of the field's light, at x = 7\d, y = 1[78]\d", caplog.text)) == bool(flux)
