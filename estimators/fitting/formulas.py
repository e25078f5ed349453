"""From a formula's text to its terms, and from those to the products that make a model's columns.

formulaic parses the formula, once each column's name has given way to a plain identifier. So a
column may have any name, and what a factor reads is found from its code alone.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, OrderedSet, Token

from estimators.fitting.covariates import check_size
from estimators.fitting.factors import FUNCTIONS, Coded, Factor, is_elementwise
from estimators.fitting.regression import invert
from smartsim.checks import Array
from smartsim.errors import InputError, suggest
from smartsim.text import level_number

MAX_TERMS = 256

Term = tuple[Factor, ...]
"""A product of factors. The empty one is the intercept."""


def parse(formula: str, known: Collection[str], what: str) -> list[Term]:
    """Return the terms of a one-sided formula whose variables are all among ``known``."""
    parser = _Parser(formula, list(known), what)
    try:
        return parser.terms()
    except RecursionError:
        raise parser.too_many_terms() from None
    except (FormulaicError, SyntaxError) as error:
        reason = error.msg.capitalize() if isinstance(error, SyntaxError) else str(error)
        raise parser.refusal(parser.shown(reason.partition("\n")[0]).rstrip(".") + ".") from None


class _Parser:
    def __init__(self, formula: str, known: list[str], what: str) -> None:
        self.formula, self.known, self.what = formula, known, what
        self.aliases = {name: f"_column{k}_" for k, name in enumerate(known)}
        self.factors: dict[str, Factor] = {}

    def terms(self) -> list[Term]:
        if re.match(r"\s*[\w.]+\s*~", self.formula):  # Before its outcome is called unknown.
            raise self._two_sided()
        terms = []
        for term in self._expand(DefaultFormulaParser().get_ast(self._aliased())):
            parts = [part.expr for part in term.factors]
            factors = tuple(self.factors[part] for part in parts if part in self.factors)
            numbers = [part for part in parts if part not in self.factors and part != "1"]
            # A multiplier, as in 2:age, cannot change a fit.
            if numbers and not (factors and all(map(level_number, numbers))):
                raise self.refusal(
                    f"{numbers[0]} is not a term. Put arithmetic inside I(), as in I(2 * age), and "
                    "a column that has such a name in backticks."
                )
            terms.append(factors)
        return sorted(terms, key=len)

    def _aliased(self) -> str:
        """Return the formula with each column's identifier in place of its name."""
        names = sorted(filter(None, self.known), key=len, reverse=True)
        bare = [re.escape(name) for name in names if not re.fullmatch(r"[\d.]+", name)]
        pattern = (
            r"`(?P<quoted>[^`]*)`"
            r"""|\bQ\(\s*(?P<mark>['"])(?P<named>.*?)(?P=mark)\s*\)"""
            # A name is not a column where it is called, names an argument or follows a dot.
            rf"|(?<![\w.])(?P<bare>{'|'.join(bare) or '(?!)'})(?!\w|\.\d|\s*\(|\s*=(?!=))"
            r"""|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|%in%"""
        )
        return re.sub(pattern, self._alias, self.formula)

    def _alias(self, match: re.Match[str]) -> str:
        if name := match["bare"]:
            if name in ("np", "contr") and match.string.startswith(".", match.end()):
                return name
            words = re.findall(r"[^\W\d][\w.]*", name)
            readable = all(word in self.known or word.split(".")[0] in FUNCTIONS for word in words)
            if readable and re.search(r"[-+*/:^(]", name) and set(words) & set(self.known):
                raise self.refusal(
                    f"{name} is a column, but also a formula in other columns. For the first write "
                    f"`{name}`, and for the second put those others in backticks."
                )
        elif (name := match["named"] or match["quoted"]) is None:
            return match[0]
        if name not in self.aliases:
            raise self._unknown(name)
        return self.aliases[name]

    def _expand(self, node: Any) -> Any:
        """Apply formulaic's operators one at a time, and stop as soon as the terms are too many."""
        if not isinstance(node, ASTNode):
            if node.kind is not Token.Kind.VALUE:
                self.factors[node.token] = self._factor(node)
            return node.to_terms()
        symbol, sides = node.operator.symbol, list(map(self._expand, node.args))
        if symbol == "~" and len(sides) == 2:
            raise self._two_sided()
        if symbol in ("|", "."):
            raise self.refusal(f"It has {symbol!r}, which has no meaning here. List each term.")
        power = symbol in ("**", "^")
        repeated = power or (symbol in ("*", ":") and list(sides[0]) == list(sides[1]))
        if repeated and len(sides[0]) == 1:
            base = self.shown(":".join(part.expr for term in sides[0] for part in term.factors))
            raise self.refusal(
                f"{symbol} crosses terms, and {base} crossed with itself is only {base}. For a "
                f"power, write I({base}**2)."
            )
        if not power:
            return self._limited(node.operator.to_terms(*sides, context={}))
        order = " ".join(map(str, sides[1]))
        if not order.isdecimal():
            raise self.refusal(f"{symbol} must be followed by a whole number above 0.")
        terms = sides[0]
        for _ in range(min(int(order), len(terms)) - 1):
            terms = self._limited(OrderedSet(a * b for a in terms for b in sides[0]))
        return terms

    def _limited(self, terms: Any) -> Any:
        if len(terms) > MAX_TERMS:
            raise self.too_many_terms()
        return terms

    def _factor(self, token: Token) -> Factor:
        if token.kind is Token.Kind.NAME and token.token not in self.aliases.values():
            raise self._unknown(self.shown(token.token))
        tree = ast.parse(token.token, mode="eval")
        nodes = list(ast.walk(tree))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise self.refusal("Inside a function, write a power with ** and not ^, as in I(x**2).")
        words = [node for node in nodes if isinstance(node, ast.Name)]
        own = {node.arg for node in nodes if isinstance(node, ast.arg)}
        own |= {word.id for word in words if isinstance(word.ctx, ast.Store)}
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        for word in words:
            if word.id in own or word.id in self.aliases.values():
                continue
            if word in called and word.id not in FUNCTIONS:
                raise self.refusal(
                    f"It has no function {word.id}(). Choose from I, C, bs, cr, cc, poly, center, "
                    "scale, log, exp and NumPy's, as in np.sqrt."
                )
            usable = word.id == "np" or isinstance(FUNCTIONS.get(word.id), type)
            if word not in called and not usable:
                raise self._unknown(word.id)
        used = {word.id for word in words}
        names = {name: alias for name, alias in self.aliases.items() if alias in used}
        text = self.shown(token.token)
        if not names:
            raise self.refusal(f"{text} uses no column. Leave it out.")
        return Factor(text, names, compile(tree, "<formula>", "eval"), is_elementwise(tree.body))

    def shown(self, text: str) -> str:
        """Put the columns' names back."""

        def name(match: re.Match[str]) -> str:
            column = self.known[int(match[1])]
            return column if column.isidentifier() else f"`{column}`"

        return re.sub(r"_column(\d+)_", name, text)

    def refusal(self, reason: str) -> InputError:
        short = self.formula if len(self.formula) <= 200 else f"{self.formula[:200]}…"
        return InputError(f"The formula {short!r} cannot be used. {reason}")

    def too_many_terms(self) -> InputError:
        return self.refusal(
            f"It has over {MAX_TERMS} terms, which is the limit. Each * can double them, so join "
            "most with +."
        )

    def _two_sided(self) -> InputError:
        return InputError(f"Give only the right-hand side of {self.formula!r}, as in 'A1 + age'.")

    def _unknown(self, name: str) -> InputError:
        hint = suggest(name, self.known)
        return InputError(f"{self.formula!r} uses {name}, which is not {self.what}. {hint}")


def products(terms: Sequence[Term], coded: Mapping[Factor, Coded], rows: int) -> list[Term]:
    """Return the products of columns that the terms span, each once, if they are within the limits.

    A factor that also stands for the constant brings in the term without it: ``age:C(site)`` is
    ``age``, and ``age`` times each indicator but the first.
    """
    found: dict[frozenset[Factor], Term] = {}
    width = 0
    for product in (product for term in terms for product in _spanned(term, coded)):
        if frozenset(product) not in found:
            found[frozenset(product)] = product
            width += prod(len(coded[factor].columns) for factor in product)
            check_size(width, rows)
    return list(found.values())


def _spanned(term: Term, coded: Mapping[Factor, Coded]) -> Iterator[Term]:
    optional = [factor for factor in term if coded[factor].spans_constant]
    for size in reversed(range(len(optional) + 1)):
        for without in combinations(optional, size):
            yield tuple(factor for factor in term if factor not in without)


def multiply(blocks: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Return every product of one column from each block. Columns have the given shape."""
    result = blocks[0] if blocks else np.ones((1, *shape))
    for block in blocks[1:]:
        result = (result[:, None] * block).reshape(-1, *shape)
    return result


def level_column(values: Sequence[str | None], levels: Sequence[str]) -> Any:
    """Code a design variable for formulas: as numbers if its levels are, else as categories.

    Where it has no value it is 0, or its first level, so that its terms vanish.
    """
    if all(level_number(level) is not None for level in levels):
        return np.array([0.0 if value is None else level_number(value) for value in values])
    return pd.Categorical([levels[0] if value is None else value for value in values], list(levels))


def independent(rows: Array) -> Array:
    """Mark the rows that earlier ones do not span."""
    return np.diag(invert(rows @ rows.T)) != 0
