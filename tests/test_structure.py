"""Objects answer for themselves: few places ask for another's kind, or read what it keeps private.

``python -m tests.test_structure [FOLDER]`` lists those places.
"""

import ast
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import bayesvine as bv

PACKAGE = Path(bv.__file__).parent
# The interfaces that have several kinds, and the attributes that would give a kind away.
INTERFACES = {"Marginal", "Margins", "CopulaSpec", "Dependence", "RowLikelihood", "JointLaw"}
FLAGS = {"static", "memory", "timed", "is_recursive"}
NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}


@cache
def trees(folder):
    paths = sorted(folder.rglob("*.py"))
    return {path.relative_to(folder): ast.parse(path.read_text()) for path in paths}


@cache
def nodes(folder):
    return [(path, node) for path, tree in trees(folder).items() for node in ast.walk(tree)]


def private_uses(folder):
    def foreign(node):
        private = node.attr.startswith("_") and not node.attr.endswith("__")
        own = ast.unparse(node.value) in ("self", "cls", "super()")
        return private and not own and node.attr not in NAMED_TUPLES

    return [(p, n) for p, n in nodes(folder) if isinstance(n, ast.Attribute) and foreign(n)]


def kinds_of(classes):
    """Return the names of all that derive from an interface."""
    found = set()
    while (
        more := {c.name for c in classes if set(map(ast.unparse, c.bases)) & (found | INTERFACES)}
        - found
    ):
        found |= more
    return found


def kind_tests(folder):
    """Find each test of an object's name, of its class among an interface's kinds, or of a flag."""
    found = nodes(folder)
    kinds = kinds_of([node for _, node in found if isinstance(node, ast.ClassDef)])
    margins = {"uniform", "ranks", "kernel", "pareto_tails", "garch", "student", "normal"}

    def mentions(node, names):
        parts = (getattr(n, "id", getattr(n, "value", None)) for n in ast.walk(node))
        return any(isinstance(part, str) and part in names for part in parts)

    def asks(node):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
            return mentions(node.args[1], kinds)
        if isinstance(node, ast.Compare):
            left = ast.unparse(node.left)
            named = left.endswith(".name") and mentions(node, margins)
            named |= left.endswith("discretisation.kind")
            return named or (left.startswith("type(") and mentions(node, kinds))
        if isinstance(node, ast.Attribute) and node.attr in FLAGS:
            return ast.unparse(node.value).endswith("dependence")
        return isinstance(node, ast.MatchClass) and mentions(node.cls, kinds)

    return [(path, node) for path, node in found if asks(node)]


def listing(found):
    return "\n".join(f"{path}:{node.lineno}: {ast.unparse(node)}" for path, node in found)


def test_few_places_ask_for_a_kind():
    assert len(found := kind_tests(PACKAGE)) <= 5, listing(found)


def test_few_places_read_what_another_object_keeps_private():
    assert len(found := private_uses(PACKAGE)) <= 50, listing(found)


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in nodes(PACKAGE) if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_folders_of_tests_mirror_the_packages():
    tests = Path(__file__).parent
    folders = {path.parent.relative_to(tests) for path in tests.rglob("test_*.py")}
    assert {str(own) for own in folders if not (PACKAGE / own).is_dir()} == {"conformance"}


def test_the_counts_find_what_they_look_for(tmp_path):
    lines = [
        "class Garch(Marginal): pass",
        "class Gjr(Garch): pass",
        "isinstance(x, int | Gjr), type(x) is Garch, x.name == 'garch', x.dependence.static",
        "isinstance(x, Marginal), x.name == y, x._secret, self._own, x.__class__",
    ]
    (tmp_path / "code.py").write_text("\n".join(lines))
    assert (len(kind_tests(tmp_path)), len(private_uses(tmp_path))) == (4, 1)


if __name__ == "__main__":
    for count in kind_tests, private_uses:
        places = count(Path(sys.argv[1]) if sys.argv[1:] else PACKAGE)
        print(listing(places), f"{count.__name__}: {len(places)}", sep="\n")
