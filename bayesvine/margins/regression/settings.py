"""What a user says of a regression in a margin."""

from collections.abc import Mapping

from ...support.checks import check_choice
from .formulas import parse
from .laws import CUMULATIVE_LINKS, KINDS, law_of
from .links import links_for


class Regression:
    """A parametric margin whose parameters follow formulas in `Model`'s ``covariates``.

    Parameters
    ----------
    kind : str
        A parametric kind of `fit`; ``"bernoulli"``, whose parameter is ``mean``; or ``"ordinal"``,
        a cumulative model of ordered levels, in which ``loc`` is taken from each cutpoint.
    link : str or mapping, optional
        For the first formula, or by parameter: ``"identity"``, ``"log"``, ``"logit"``,
        ``"probit"``, ``"cloglog"`` or ``"atanh"``. By default, the first of these that gives the
        parameter's whole range. An ordinal margin's is that of its cumulative probabilities, and
        by default the logit.
    **formulas : str
        By the name of a parameter, the right-hand side of a formula, as formulaic reads it:
        ``"age * region + bs(year, df=4) + offset(log(exposure))"``. The other parameters are
        constant. A gamma margin takes ``mean`` in place of ``scale``.

    Attributes
    ----------
    kind : str
        As given.
    formulas, links : dict
        The formula and the link of each parameter that is not constant.

    References
    ----------
    Rigby, R. A. and Stasinopoulos, D. M. (2005). Generalized additive models for location, scale
    and shape. Applied Statistics 54, 507-554.

    Examples
    --------
    >>> import bayesvine as bv
    >>> bv.margins.Regression("gamma", mean="age + region")
    Regression('gamma', link={'mean': 'log'}, mean='age + region')
    """

    def __init__(
        self, kind: str, *, link: str | Mapping[str, str] | None = None, **formulas: str
    ) -> None:
        self.kind = check_choice(kind, "kind of regression", KINDS)
        parameters = {own.name: own for own in law_of(kind, formulas).parameters}
        ordinal = kind == "ordinal"
        formulas = {"loc": "1"} | formulas if ordinal else formulas
        for name, text in formulas.items():
            check_choice(name, f"parameter of the {kind} margin", parameters)
            if not isinstance(text, str):
                raise TypeError(f"The formula of {name} is {text!r:.40}. Pass text, as in 'age'.")
        if isinstance(link, Mapping):
            stated = dict(link)
        else:
            stated = {} if link is None else {next(iter(formulas or parameters)): link}
        if extra := [name for name in stated if name not in formulas]:
            raise ValueError(f"{extra[0]!r} has a link, but no formula. Give it one, or no link.")
        texts = {name: text.strip().removeprefix("~").strip() for name, text in formulas.items()}
        self.formulas = {k: x for k, x in texts.items() if x != "1" or k in stated or ordinal}
        self.links = {}
        for name, text in self.formulas.items():
            parse(text)
            choices = list(CUMULATIVE_LINKS) if ordinal else links_for(parameters[name])
            self.links[name] = check_choice(
                stated.get(name, choices[0]), f"link of {name}", choices
            )

    def __repr__(self) -> str:
        formulas = "".join(f", {name}={text!r}" for name, text in self.formulas.items())
        return f"Regression({self.kind!r}, link={self.links}{formulas})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regression) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.kind, frozenset(self.formulas.items())))
