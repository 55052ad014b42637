"""Differentiable PyTensor functions of pair copulas and vines. They broadcast like NumPy."""

from . import backends  # noqa: F401 - it registers a rewrite
from .pair import from_tau, hfunc1, hfunc2, hinv1, hinv2, logpdf
from .vine import vine_logpdf

__all__ = ["from_tau", "hfunc1", "hfunc2", "hinv1", "hinv2", "logpdf", "vine_logpdf"]
