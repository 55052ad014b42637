"""How Kendall's tau varies: terms for ``Model(varying=...)``, and `Dynamic` for ``dynamic=``.

The terms are centred and added to atanh(tau), or to logit(|tau|) in a family that has one sign.
The edge's own parameters are those of an average row.
"""

from .likelihood.processes.dynamic.settings import Dynamic
from .likelihood.processes.terms import Groups, Linear, Smooth

__all__ = ["Dynamic", "Groups", "Linear", "Smooth"]
