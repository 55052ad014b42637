"""The types of `Model`'s arguments."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

from ..bivariate.pair import PairCopula
from ..likelihood.processes.terms import Term
from ..margins.fitting import Kind
from ..multivariate.copula import BaseCopula
from ..vines.selection.select import Families
from ..vines.structure import Structure

CopulaChoice: TypeAlias = BaseCopula | PairCopula | Structure | Mapping[str, Any] | Families
MarginChoice: TypeAlias = Kind | Sequence[Kind] | Mapping[Any, Kind]
Censoring: TypeAlias = Mapping[Any, ArrayLike | tuple[ArrayLike, ArrayLike]] | None
Terms: TypeAlias = Term | Hashable | Sequence[Term | Hashable]
Variation: TypeAlias = Terms | Mapping[Any, Terms] | None
Covariates: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, ArrayLike] | None


class UnstatedMargins(str):
    """The default of ``margins=``. It means ranks, unless groups need a density."""


RANKS = UnstatedMargins("ranks")
