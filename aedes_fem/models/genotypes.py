"""Genotypes, and the shares in which one turns into others."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import sympy

from aedes_fem.base.errors import InputError
from aedes_fem.models.symbols import Parameter, expression_of

type Share = float | sympy.Expr
type Conversions = Mapping[str, Mapping[str, Share]]  # by allele, the share that becomes another

_MOST_GENOTYPES = 100
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Genotype:
    """The alleles of one mosquito. Ask `"H" in genotype`, or `genotype.count("H")`."""

    copies: tuple[str, ...]  # by locus: two letters, or one for the cytoplasm
    loci: tuple[str, ...]  # by locus: the letters of all its alleles

    def __str__(self) -> str:
        return "".join(self.copies)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):  # never equal, so a rule that asks this would silently not act
            raise InputError(
                f"a genotype cannot be compared with the text {other!r}. Ask whether it has an "
                'allele, as in "H" in genotype, or how many, as in genotype.count("H") == 2.'
            )
        return isinstance(other, Genotype) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(str(self))  # so that a look-up among names, too, reaches `__eq__`

    def __contains__(self, allele: str) -> bool:
        return self.count(allele) > 0

    def count(self, allele: str) -> int:
        """Return how many copies of an allele the genotype has."""
        return self.copies[_locus_of(allele, self.loci)].count(allele)


def all_genotypes(loci: Sequence[str], cytoplasm: str | None) -> list[Genotype]:
    """Return every genotype, starting with the wild one."""
    if not isinstance(loci, list | tuple) or not (loci or cytoplasm):
        raise InputError(f'loci must be a list such as ["NC", "WHR"]; found {loci!r}')
    all_loci = tuple(loci) if cytoplasm is None else (*loci, cytoplasm)
    _check_letters(all_loci)

    choices = []
    for locus in loci:
        choices.append(["".join(pair) for pair in combinations_with_replacement(locus, 2)])
    if cytoplasm is not None:
        choices.append(list(cytoplasm))

    count = math.prod(len(choice) for choice in choices)
    if count > _MOST_GENOTYPES:
        raise InputError(f"these loci make {count} genotypes, and the limit is {_MOST_GENOTYPES}")
    return [Genotype(copies, all_loci) for copies in product(*choices)]


def _check_letters(loci: Sequence[str]) -> None:
    for locus in loci:
        if not (isinstance(locus, str) and locus.isascii() and locus.isalpha() and len(locus) > 1):
            raise InputError(
                'a locus is a letter for each of two or more alleles, such as "WHR", with the wild '
                f"one first; found {locus!r}"
            )
    letters = "".join(loci)
    for letter in letters:
        if letters.count(letter) > 1:
            raise InputError(f"the allele '{letter}' is declared twice. Give each its own letter.")


def genotype_of(alleles: Iterable[str], loci: tuple[str, ...]) -> Genotype:
    """Return the genotype that has these alleles, in whatever order they come."""
    letters = "".join(alleles)
    copies = []
    for locus in loci:
        at_locus = [letter for letter in letters if letter in locus]
        copies.append("".join(sorted(at_locus, key=locus.index)))
    return Genotype(tuple(copies), loci)


def fates(conversions: object, loci: Sequence[str], rule: str) -> dict[str, dict[str, sympy.Expr]]:
    """Return, for each allele, the share of its copies that becomes each allele under a rule."""
    if conversions is None:
        conversions = {}
    if not isinstance(conversions, Mapping) or not all(
        isinstance(shares, Mapping) for shares in conversions.values()
    ):
        raise InputError(
            f'{rule} must return None, or conversions such as {{"W": {{"H": 0.9}}}}; '
            f"found {conversions!r}"
        )

    outcomes = {allele: {allele: sympy.S.One} for allele in "".join(loci)}
    for allele, shares in conversions.items():
        locus = _locus_of(allele, loci)
        for other in shares:
            if _locus_of(other, loci) != locus or other == allele:
                raise InputError(
                    f"{rule}: '{allele}' can only become another allele of its locus "
                    f"{loci[locus]}; found '{other}'"
                )
        changed = {
            other: bounded(share, f"{rule}: the share of '{allele}' that becomes '{other}'")
            for other, share in shares.items()
        }
        total = bounded(sum(changed.values()), f"{rule}: the share of '{allele}' that changes")
        # Once expanded, c h + c (1 − h) is c, so that complete cutting leaves exactly nothing.
        outcomes[allele] = {allele: sympy.expand(1 - total), **changed}
    return outcomes


def joint(choices: Iterable[Mapping[str, sympy.Expr]]) -> dict[str, sympy.Expr]:
    """Return the share of each string of alleles, where each is drawn on its own."""
    shares = {}
    for draws in product(*[choice.items() for choice in choices]):
        alleles = "".join(allele for allele, _ in draws)
        shares[alleles] = sympy.Mul(*[share for _, share in draws])
    return shares


def summed[Key](terms: Iterable[tuple[Key, sympy.Expr]]) -> dict[Key, sympy.Expr]:
    """Return the sum of the terms of each key, leaving out those that are 0."""
    by_key = defaultdict(list)
    for key, term in terms:
        by_key[key].append(term)
    totals = {key: sympy.Add(*summands) for key, summands in by_key.items()}
    return {key: total for key, total in totals.items() if total != 0}


def require_rule(rule: object, name: str, arguments: str) -> None:
    """Refuse a rule that is neither a function nor None."""
    if rule is not None and not callable(rule):
        raise InputError(f"{name} must be a function {name}({arguments}); found {rule!r}")


def bounded(value: object, owner: str, highest: float = 1) -> sympy.Expr:
    """Return a share or a factor, if it is in range at the ends and centre of its parameters."""
    expression = expression_of(value, owner)
    if fault := _fault(expression, highest):
        raise InputError(f"{owner} {fault}")
    return expression


@cache
def _fault(expression: sympy.Expr, highest: float) -> str:
    """Return the clause that says why an expression is out of range, or "" if it is not."""
    parameters = sorted(expression.free_symbols, key=str)
    if not all(isinstance(symbol, Parameter) for symbol in parameters):
        return f"may depend on parameters only; found {expression}"
    allowed = f"lie between 0 and {highest:g}" if highest < math.inf else "not be negative"
    limits = [(p.minimum, p.maximum) for p in parameters]
    centre = [low / 2 + high / 2 for low, high in limits]  # the sum of the limits could overflow

    for point in (*product(*limits), centre):
        values = dict(zip(parameters, map(sympy.Float, point), strict=True))
        try:
            value = expression.xreplace(values)
        except ZeroDivisionError:
            continue
        if value.is_comparable and not -_ROUNDING <= float(value) <= highest + _ROUNDING:
            fault = f"must {allowed}, but {expression} does not"
            if parameters:
                fault += " over the range of its parameters. Give them a minimum and a maximum."
            return fault
    return ""


def _locus_of(allele: str, loci: Sequence[str]) -> int:
    """Return the index of the locus that has an allele."""
    for index, locus in enumerate(loci):
        if allele in tuple(locus):
            return index
    raise InputError(f"unknown allele {allele!r}. The alleles are {', '.join(''.join(loci))}.")
