"""A genetic system, from which genotypes and their births follow."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product

import sympy

from aedes_fem.base.errors import InputError
from aedes_fem.models.declaration import Parameter, Species
from aedes_fem.models.genotypes import (
    Conversions,
    Genotype,
    Share,
    all_genotypes,
    bounded,
    fates,
    genotype_of,
    joint,
    require_rule,
    summed,
)

type Parents = Mapping[Genotype, sympy.Expr]
type Kinds = list[list[Genotype]]


class Genetics:
    """Unlinked `loci`, each a letter for every allele with the wild one first, such as `"WHR"`.

    `cytoplasm` is a further locus, of which there is one copy, and that from the mother. The
    rules are functions of genotypes, and their shares are numbers or expressions of parameters:

    - `germ_line(parent, female)` returns the alleles that change before gametes are made, as in
      `{"W": {"H": 0.9, "R": 0.05}}`. The rest of each allele stays as it is.
    - `in_egg(embryo, mother, father)` returns the alleles that change in the fertilised egg.
    - `hatching(embryo, mother, father)` returns the share of embryos that then live.

    A rule that returns None changes nothing.
    """

    def __init__(
        self,
        loci: Sequence[str] = (),
        *,
        cytoplasm: str | None = None,
        germ_line: Callable[[Genotype, bool], Conversions | None] | None = None,
        in_egg: Callable[[Genotype, Genotype, Genotype], Conversions | None] | None = None,
        hatching: Callable[[Genotype, Genotype, Genotype], Share | None] | None = None,
    ) -> None:
        require_rule(germ_line, "germ_line", "parent, female")
        require_rule(in_egg, "in_egg", "embryo, mother, father")
        require_rule(hatching, "hatching", "embryo, mother, father")
        self.genotypes = tuple(all_genotypes(loci, cytoplasm))
        self._loci = self.genotypes[0].loci
        self._germ_line, self._in_egg, self._hatching = germ_line, in_egg, hatching

    def species(self, stage: str, diffusion: Parameter | None = None) -> dict[Genotype, Species]:
        """Return a species for each genotype of a stage, with names such as `females_WH`."""
        return {
            genotype: Species(
                f"{stage}_{genotype}",
                diffusion,
                stage=stage,
                alleles={
                    allele: own.count(allele) / len(own)
                    for own, locus in zip(genotype.copies, self._loci, strict=True)
                    for allele in locus
                },
            )
            for genotype in self.genotypes
        }

    def births(self, mothers: Parents, fathers: Parents) -> dict[Genotype, sympy.Expr]:
        """Return the living offspring of each genotype, under random mating.

        `mothers` has the eggs that each genotype lays. `fathers` has each genotype's weight in
        mating, such as its density: it sires that weight's share of their sum.
        """
        for name, parents in (("mothers", mothers), ("fathers", fathers)):
            keys = list(parents) if isinstance(parents, Mapping) else []
            if not keys or not all(isinstance(k, Genotype) and k in self.genotypes for k in keys):
                raise InputError(f"{name} must be a dictionary by genotype, as `species` returns")
        if (mates := sympy.Add(*fathers.values())) == 0:
            raise InputError("no father ever mates, so nothing can be born")
        terms = []
        kinds_of_mother, kinds_of_father = self._equivalent_parents(list(mothers), list(fathers))
        for females, males in product(kinds_of_mother, kinds_of_father):
            eggs, sperm = self._pool(females, mothers, True), self._pool(males, fathers, False)
            zygotes = summed(
                (genotype_of(a + b, self._loci), eggs[a] * sperm[b]) for a in eggs for b in sperm
            )
            terms += [
                (hatched, share * count)
                for zygote, count in zygotes.items()
                for hatched, share in self._hatched(zygote, females[0], males[0])
            ]
        born = summed(terms)
        return {genotype: born.get(genotype, sympy.S.Zero) / mates for genotype in self.genotypes}

    def _pool(self, kind: list[Genotype], weights: Parents, female: bool) -> dict[str, sympy.Expr]:
        """Return the gametes of these parents together, by their alleles."""
        return summed(
            (gamete, share * weights[parent])
            for parent in kind
            for gamete, share in self._gametes(parent, female).items()
        )

    def _gametes(self, parent: Genotype, female: bool) -> dict[str, sympy.Expr]:
        fate = fates(self._germ_line and self._germ_line(parent, female), self._loci, "germ_line")
        return joint(
            summed((new, share / len(own)) for old in own for new, share in fate[old].items())
            for own in parent.copies
            if female or len(own) == 2
        )

    def _hatched(
        self, zygote: Genotype, mother: Genotype, father: Genotype
    ) -> Iterator[tuple[Genotype, sympy.Expr]]:
        fate = fates(self._in_egg and self._in_egg(zygote, mother, father), self._loci, "in_egg")
        changed = joint(fate[allele] for allele in str(zygote))
        embryos = summed((genotype_of(new, self._loci), share) for new, share in changed.items())
        for embryo, share in embryos.items():
            lives = self._hatching(embryo, mother, father) if self._hatching else None
            yield embryo, share * (1 if lives is None else bounded(lives, "hatching: the share"))

    def _equivalent_parents(
        self, mothers: list[Genotype], fathers: list[Genotype]
    ) -> tuple[Kinds, Kinds]:
        """Return the mothers, and the fathers, grouped where the rules treat their eggs the same.

        Parents of one group can pool their gametes, so that births need not list every pair.
        """
        rules = [rule for rule in (self._in_egg, self._hatching) if rule]
        effects = {
            pair: tuple(
                _hashable(rule(embryo, *pair)) for rule in rules for embryo in self.genotypes
            )
            for pair in product(mothers, fathers)
        }
        by_mother, by_father = defaultdict(list), defaultdict(list)
        for mother in mothers:
            by_mother[tuple(effects[mother, father] for father in fathers)].append(mother)
        for father in fathers:
            by_father[tuple(effects[mother, father] for mother in mothers)].append(father)
        return list(by_mother.values()), list(by_father.values())


def _hashable(effect: object) -> object:
    """Return a rule's result in a form that can be a dictionary key."""
    if isinstance(effect, Mapping):
        return frozenset((key, _hashable(value)) for key, value in effect.items())
    return effect if isinstance(effect, int | float | sympy.Expr | None) else repr(effect)
