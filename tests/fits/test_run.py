import numpy as np
import pytest
import xarray as xr

from bayesvine.fits.run import Run


@pytest.mark.parametrize(
    ("r_hat", "ess", "said"),
    [
        (1.01004, 500, "R-hat is 1.01004 for x, above 1.01."),
        (1.0441, 500, "R-hat is 1.044 for x, above 1.01."),
        (np.nan, 500, "R-hat is nan for x"),
        (1.0, 399.7, "(ESS) is 399.7 for x, below 400."),
    ],
)
def test_a_diagnostic_is_never_shown_as_the_limit_it_passed(r_hat, ess, said, monkeypatch):
    found = {"r_hat": np.array([r_hat]), "ess_bulk": np.array([ess])}
    monkeypatch.setattr("bayesvine.fits.run.diagnose", lambda _: found)
    stats = xr.Dataset({"diverging": ("draw", [False])})
    (complaint,) = Run("nuts", {"sample_stats": stats}, np.zeros((1, 1, 1)), ["x"]).warnings()
    assert said in complaint
