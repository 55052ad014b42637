import inspect
import re

import pytest

import bayesvine as bv
from bayesvine.fits.fit import Fit, mixture_of
from bayesvine.likelihood.processes.base import Dependence
from bayesvine.margins.base import Marginal
from tests.conformance.case import Case, case_of
from tests.conformance.rows import ROWS
from tests.conformance.table import CELLS, COLUMNS, EXCUSED, REFUSED


@pytest.mark.filterwarnings("ignore:No path makes a loss")  # some rows are of amounts
@pytest.mark.parametrize(("row", "column"), CELLS)
def test_cell(row, column):
    if (row, column) in REFUSED:
        with pytest.raises((ValueError, TypeError), match=REFUSED[row, column]):
            COLUMNS[column](case_of(row))
    else:
        COLUMNS[column](case_of(row))


def test_the_exceptions_are_cells_of_the_table():
    assert not REFUSED.keys() & EXCUSED.keys()
    assert all(row in ROWS and column in COLUMNS for row, column in REFUSED | EXCUSED)
    held = [cell for cell in CELLS if cell not in REFUSED]
    assert {column for _, column in held} == set(COLUMNS)


def kinds(base):
    """List the package's classes that derive from one, but for the abstract ones."""
    for name in bv.__all__:
        getattr(bv, name)  # the package loads lazily
    found, left = set(), [base]
    while left:
        left += (kind := left.pop()).__subclasses__()
        if not inspect.isabstract(kind) and kind.__module__.startswith("bayesvine"):
            found.add(kind)
    return found


def parts(marginal):
    yield type(marginal)
    for own in vars(marginal).values():
        yield from parts(own) if isinstance(own, Marginal) else ()


def test_every_kind_of_fit_margin_and_dependence_has_a_row():
    cases = list(map(case_of, ROWS))
    fits = [own for case in cases for own in {case.fit, *case.parts}]
    components = [one for fit in fits for one in mixture_of(fit).components]
    marginals = [m for one in components for m in (*one.marginals, *one.drawn.marginals_of(0))]
    assert kinds(Fit) <= {type(case.fit) for case in cases}
    assert kinds(Marginal) <= {kind for marginal in marginals for kind in parts(marginal)}
    assert kinds(Dependence) <= {type(one.model.dependence) for one in components}


def test_every_public_method_of_a_fit_has_a_column():
    source = "".join(map(inspect.getsource, [Case, *COLUMNS.values()]))
    public = {name for kind in kinds(Fit) for name in dir(kind) if not name.startswith("_")}
    assert len(public) > 25
    assert not {name for name in public if not re.search(rf"(fit|loaded)\)?\.{name}\b", source)}
