"""Every pair family, by name."""

from .base import Family
from .clayton import Clayton
from .frank import Frank
from .gaussian import Gaussian
from .gumbel import Gumbel
from .independence import Independence
from .student import Student

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Independence(),
        Gaussian(),
        Student(),
        Clayton(),
        Gumbel(),
        Frank(),
    )
}


def get_family(name: str | Family) -> Family:
    """Look a family up."""
    if isinstance(name, Family):
        return name
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"Unknown family {name!r}. Choose from: {', '.join(FAMILIES)}.")
    return FAMILIES[name]
