"""Work in threads leaves the process's warning filters and Matplotlib's settings as they were."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import bayesvine as bv
from bayesvine.fits.diagnostics import efficiency
from bayesvine.report.markup import picture
from bayesvine.support.arviz_compat import inference_data
from bayesvine.support.filters import filters_kept, ignoring


@contextmanager
def held_elsewhere(block):
    """Enter a block in another thread; call what this yields to leave it."""
    entered, finish = threading.Event(), threading.Event()

    def hold():
        with block():
            entered.set()
            finish.wait()

    def leave():
        finish.set()
        thread.join()

    (thread := threading.Thread(target=hold)).start()
    entered.wait()
    try:
        yield leave
    finally:
        leave()


def test_the_package_swaps_no_settings_of_the_whole_process():
    swaps = re.compile(r"(catch_warnings|simplefilter|filterwarnings|rc_context|style\.context)\(")
    files = Path(bv.__file__).parent.rglob("*.py")
    assert not [path for path in files if swaps.search(path.read_text("utf-8"))]


def test_a_warning_is_ignored_in_one_thread_alone():
    before = list(warnings.filters)
    with held_elsewhere(ignoring) as leave:
        with pytest.raises(UserWarning):
            warnings.warn("heard", stacklevel=1)
        with ignoring("quiet"):
            leave()
            warnings.warn("quiet", stacklevel=1)
            with pytest.raises(UserWarning):
                warnings.warn("heard", stacklevel=1)
    assert warnings.filters == before


def test_filters_that_overlapping_libraries_leave_behind_are_removed():
    @contextmanager
    def library():
        with filters_kept, warnings.catch_warnings(record=True):
            warnings.simplefilter("ignore")
            yield

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        with held_elsewhere(library) as leave, library():
            leave()
        assert warnings.filters == before
        warnings.warn("heard", stacklevel=1)
    assert len(caught) == 1


def test_a_filter_that_the_user_adds_meanwhile_stays():
    with held_elsewhere(lambda: filters_kept), filters_kept:
        warnings.filterwarnings("ignore", "mine")
    warnings.warn("mine", stacklevel=1)


def test_pictures_in_threads_are_those_of_one_thread():
    vines = [bv.Vine(bv.Structure.dvine(d), bv.PairCopula("frank", 3)) for d in (2, 3, 3, 2)]

    def draw(vine):
        return picture(lambda: bv.plot.trees(vine, 1), "")

    alone = list(map(draw, vines))
    before = dict(plt.rcParams), list(warnings.filters), plt.get_fignums()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(draw, vines)) == alone
    assert (dict(plt.rcParams), warnings.filters, plt.get_fignums()) == before


def test_the_efficiency_for_leave_one_out_is_that_of_arviz():
    chains = np.random.default_rng(1).normal(size=(2, 203, 3))
    chains[:, 1:] += 0.7 * chains[:, :-1]
    draws = xr.Dataset({"x": (("chain", "draw", "k"), chains)})
    theirs = az.ess(inference_data({"posterior": draws}), method="mean")["x"].to_numpy()
    assert efficiency(chains) == pytest.approx(theirs.mean() / 406)
