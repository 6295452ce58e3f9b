"""A result's histograms hold means, and so join their bins by averaging."""

import io
import json
import pickle
import zipfile

import hist
import numpy as np
import pytest
import uhi.io.json
import uhi.io.zip
import uproot
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import lyzflow

FINE = {"pt": "0:2:8", "eta": "-0.8:0.8:2"}
BINS = {
    "fine": {"axes": FINE},
    "pt": "0:2:2",
    "all": {"axes": {"pt": [0, 2]}},
    "far": {"axes": {"pt": [0, 1, 50, 60]}},
}


@pytest.fixture(scope="module")
def result(events):
    config = lyzflow.Config(bins=BINS, track_weight="1 + pt", event_weight="1 + cent / 50")
    return lyzflow.Accumulator(config).fill(events).result()


def assert_equal(first, second, rel):
    assert first.values() == pytest.approx(second.values(), rel=rel)
    # The bins' weights are held fixed, which a run with wide bins resamples too.
    assert first.variances() == pytest.approx(second.variances(), rel=30 * rel)


@pytest.mark.parametrize("method", ["lyz", "qc2", "qc4"])
def test_joined_bins_equal_a_run_with_wide_ones(result, method):
    rel = 5e-3
    fine, wide, whole = (result.differential(name, method) for name in ("fine", "pt", "all"))
    assert_equal(fine[:: hist.rebin(4), sum], wide, rel)
    assert_equal(fine.project("pt")[::4j], wide, rel)
    assert_equal(fine.integrate("eta")[::4j][::2j], whole, rel)
    for total in (fine.sum(), fine[sum, sum]):
        assert total.value == pytest.approx(whole.values()[0], rel=rel)
        assert total.variance == pytest.approx(whole.variances()[0], rel=30 * rel)


@given(st.integers(0, 7), st.integers(1, 8))
def test_with_unit_weights_a_range_gives_the_mean_by_count(events, start, length):
    result = lyzflow.Accumulator(lyzflow.Config(bins={"pt": "0:2:8"})).fill(events[:500]).result()
    bins, span = (
        result.classes[0].methods["qc2"].differential["pt"],
        slice(start, min(start + length, 8)),
    )
    found = result.differential(method="qc2")[span.start : span.stop : sum]
    assert found.value == pytest.approx(np.average(bins.value[span], weights=bins.count[span]))


def test_slices_copies_and_multiples_stay_means(result):
    fine = result.differential("fine")
    assert isinstance(fine, hist.Hist)
    assert (fine[2, 1].value, fine[2, 1].variance) == pytest.approx(
        (fine.values()[2, 1], fine.variances()[2, 1])
    )
    assert fine[2:5, :].variances() == pytest.approx(fine.variances()[2:5])
    for same in (fine.copy(), pickle.loads(pickle.dumps(fine)), fine * 100 / 100):
        assert_equal(same.project("eta"), fine.project("eta"), 1e-9)
    assert (fine * 100).sum().variance == pytest.approx(1e4 * fine.sum().variance)


def test_they_work_wherever_a_histogram_does(result, tmp_path):
    fine, line = result.differential("fine"), result.differential("pt")
    assert fine[2:5, 1].values().tolist() == fine.values()[2:5, 1].tolist()
    assert fine.T.values().tolist() == fine.values().T.tolist()
    with uproot.recreate(tmp_path / "h.root") as file:
        file["v2"] = line
        assert file["v2"].errors() == pytest.approx(line.variances() ** 0.5)
    (drawn,) = line.plot(ax=Figure().subplots(), flow="none")
    assert drawn.stairs.get_data().values == pytest.approx(line.values())


def test_an_empty_bin_takes_no_part(result):
    far = result.differential("far")
    assert np.isnan(far.values()[2])
    assert far[1:3:sum].value == pytest.approx(far.values()[1])
    assert np.isnan(far[2:3:sum].value)


def test_profiles_and_generating_functions_average_too(result, events):
    fine, wide = (lyzflow.Profile(result, axes).fill(events) for axes in (FINE, {"pt": "0:2:2"}))
    assert_equal(fine.cos()[::4j, sum], wide.cos(), 5e-3)
    assert fine.sin()[::4j, sum].values() == pytest.approx(wide.sin().values())
    assert fine.count()[::4j, sum].values().tolist() == wide.count().values().tolist()
    size = result.generating_function()[{"part": "abs"}]
    assert size.project("r").values() == pytest.approx(size.values().mean(axis=0))


def through_zip(histogram):
    with zipfile.ZipFile(io.BytesIO(), "w") as archive:
        uhi.io.zip.write(archive, "h", histogram)
        return uhi.io.zip.read(archive, "h")


def through_json(histogram):
    text = json.dumps(histogram, default=uhi.io.json.default)
    return json.loads(text, object_hook=uhi.io.json.object_hook)


@pytest.mark.parametrize("through", [through_zip, through_json])
def test_every_histogram_comes_back_from_uhis_formats(result, events, through):
    fine = result.differential("fine")
    profile = lyzflow.Profile(result, FINE).fill(events[:500])
    state = lyzflow.Accumulator(lyzflow.Config(bins=BINS)).fill(events[:500])
    histograms = [fine, fine[::2j, sum], fine * 100, hist.Hist(fine), result.differential("far")]
    histograms += [result.generating_function(), profile.cos(), profile.sin(), profile.count()]
    histograms += [*state.histograms.values(), *profile.histograms.values()]
    for histogram in histograms:
        written = through(histogram)
        # The formats' schema allows no other metadata.
        assert all(isinstance(x, str | float | int) for x in written.get("metadata", {}).values())
        read = hist.Hist(written)
        np.testing.assert_array_equal(read.values(), histogram.values())
        if histogram.storage_type is hist.storage.Weight:
            np.testing.assert_array_equal(read.variances(), histogram.variances())
        assert (read.label, read.axes.name) == (histogram.label, histogram.axes.name)
        assert [list(axis) for axis in read.axes] == [list(axis) for axis in histogram.axes]


def test_the_weights_stay_attributes_and_older_pickles_still_average(result):
    fine = result.differential("fine")
    assert fine.mean_weights.shape == fine.mean_correlations.shape[1:] == fine.shape
    version, attributes = fine.__getstate__()
    older = type(fine).__new__(type(fine))
    older.__setstate__((version, {key.lstrip("@"): value for key, value in attributes.items()}))
    assert older.sum() == fine.sum()
