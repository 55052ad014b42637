"""Every pair family, by name."""

from .base import Family
from .bb1 import BB1
from .bb6 import BB6
from .bb7 import BB7
from .bb8 import BB8
from .clayton import Clayton
from .frank import Frank
from .gaussian import Gaussian
from .gumbel import Gumbel
from .independence import Independence
from .joe import Joe
from .kernel import KernelFamily
from .student import Student
from .tawn import Tawn

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Independence(),
        Gaussian(),
        Student(),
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
