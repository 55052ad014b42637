"""Every pair family, by name."""

from .family import Family
from .nonparametric.kernel import KernelFamily
from .parametric.bb1 import BB1
from .parametric.bb6 import BB6
from .parametric.bb7 import BB7
from .parametric.bb8 import BB8
from .parametric.clayton import Clayton
from .parametric.frank import Frank
from .parametric.gaussian import GaussianFamily
from .parametric.gumbel import Gumbel
from .parametric.independence import Independence
from .parametric.joe import Joe
from .parametric.student import StudentFamily
from .parametric.tawn import Tawn

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Independence(),
        GaussianFamily(),
        StudentFamily(),
        Clayton(),
        Gumbel(),
        Frank(),
        Joe(),
        BB1(),
        BB6(),
        BB7(),
        BB8(),
        Tawn(),
        KernelFamily(),
    )
}
PARAMETRIC = tuple(name for name in FAMILIES if name != "kernel")


def get_family(name: str | Family) -> Family:
    """Look a family up."""
    if isinstance(name, Family):
        return name
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"Unknown family {name!r}. Choose from: {', '.join(FAMILIES)}.")
    return FAMILIES[name]
