"""Copulas that are not vines. They share the vine's interface, and `Model` fits them alike."""

from .archimedean import Archimedean
from .distortions import Morillas
from .elliptical import Gaussian, Student
from .factor.copula import FactorStudent
from .functions import empirical, frechet_bounds, smoothed
from .koehler import KoehlerSymanowski
from .liebscher import Liebscher
from .nested import Nested

__all__ = [
    "Archimedean",
    "FactorStudent",
    "Gaussian",
    "KoehlerSymanowski",
    "Liebscher",
    "Morillas",
    "Nested",
    "Student",
    "empirical",
    "frechet_bounds",
    "smoothed",
]
