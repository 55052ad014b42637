"""Programs written against a release keep working: interface.txt only ever grows.

``python -m tests.test_interface`` prints the present interface, a line for each name or argument.
"""

import inspect
from pathlib import Path

import typer

import bayesvine as bv
from bayesvine.cli.main import app
from bayesvine.fits.average import Average
from bayesvine.fits.classes import ClassFit
from bayesvine.fits.specified import Specified
from bayesvine.morning.running import Morning
from bayesvine.multivariate.conditional.hmc import Quality
from bayesvine.multivariate.conditional.probability import Probability
from bayesvine.support.results import HypothesisTest
from bayesvine.vines.edge import Edge

# Users get these from functions, and never construct them.
RESULTS = [bv.Estimate, bv.Posterior, bv.margins.Margin, Average, Edge, HypothesisTest, Quality]
RESULTS += [bv.risk.Forecast, bv.risk.Backtest, bv.risk.Portfolio, Probability, Morning, Specified]
RESULTS += [ClassFit]
# Of these, only the constructor is public.
OPAQUE = [bv.KernelFamily, bv.CustomFamily]


def arguments(name, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        position = f"{place}: " if p.kind is p.POSITIONAL_OR_KEYWORD else ""
        if p.name not in ("self", "cls") and not p.name.startswith("_"):
            default = "" if p.default is p.empty else f"={p.default!r}"
            yield f"{name}({position}{stars}{p.name}{default})"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayesvine")]
    for member in {m for base in ours for m in [*vars(base), *inspect.get_annotations(base)]}:
        if not member.startswith(("_", "rv_")) and not member.endswith(
            "_request"
        ):  # sklearn adds it
            yield f"{name}.{member}"
            value = getattr(kind, member, None)
            if inspect.isfunction(value) or inspect.ismethod(value):
                yield from arguments(f"{name}.{member}", value)


def described(name, value):
    yield name
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from described(f"{name}.{member}", getattr(value, member))
    elif inspect.isfunction(value):
        yield from arguments(name, value)
    elif value not in RESULTS and not issubclass(value, Warning):
        yield from arguments(name, value.__new__ if "__new__" in vars(value) else value.__init__)
        yield from () if value in OPAQUE else members(name, value)


def interface():
    lines = {*described("bv", bv), *(x for kind in RESULTS for x in members(kind.__name__, kind))}
    lines |= set(described("bv.sklearn", bv.sklearn))
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for p in command.params for flag in [*p.opts, *p.secondary_opts]]
        lines |= {f"bayesvine {name} {flag}" for flag in flags if flag.startswith("-")}
    return lines


def test_the_interface_is_the_pinned_one():
    pinned = set(Path(__file__).with_name("interface.txt").read_text().splitlines())
    found = interface()
    assert not pinned - found, "These were released. Bring them back."
    assert not found - pinned, "These are new. Make them private, or add them to interface.txt."


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
