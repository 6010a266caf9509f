"""A genetic system, from which genotypes and their births follow."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product

import sympy

from aedes_fem.base.errors import InputError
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
from aedes_fem.models.symbols import Parameter, Species

type Parents = Mapping[Genotype, sympy.Expr]
type Groups = list[list[Genotype]]  # of parents whose eggs the rules treat alike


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
        self._germ_line = germ_line
        self._in_egg = in_egg
        self._hatching = hatching

    def species(self, stage: str, diffusion: Parameter | None = None) -> dict[Genotype, Species]:
        """Return a species for each genotype of a stage, with names such as `females_WH`."""
        species = {}
        for genotype in self.genotypes:
            alleles = {}
            for copies, locus in zip(genotype.copies, self._loci, strict=True):
                for allele in locus:
                    alleles[allele] = copies.count(allele) / len(copies)
            name = f"{stage}_{genotype}"
            species[genotype] = Species(name, diffusion, stage=stage, alleles=alleles)
        return species

    def births(self, mothers: Parents, fathers: Parents) -> dict[Genotype, sympy.Expr]:
        """Return the living offspring of each genotype, under random mating.

        `mothers` has the eggs that each genotype lays. `fathers` has each genotype's weight in
        mating, such as its density: it sires that weight's share of their sum.
        """
        self._check_parents(mothers, "mothers")
        self._check_parents(fathers, "fathers")
        mates = sympy.Add(*fathers.values())
        if mates == 0:
            raise InputError("no father ever mates, so nothing can be born")

        terms = []
        mother_groups, father_groups = self._equivalent_parents(list(mothers), list(fathers))
        for females, males in product(mother_groups, father_groups):
            eggs = self._pooled_gametes(females, mothers, female=True)
            sperm = self._pooled_gametes(males, fathers, female=False)
            zygotes = summed(
                (genotype_of(maternal + paternal, self._loci), eggs[maternal] * sperm[paternal])
                for maternal, paternal in product(eggs, sperm)
            )
            for zygote, count in zygotes.items():
                for hatched, share in self._hatched(zygote, females[0], males[0]):
                    terms.append((hatched, share * count))

        born = summed(terms)
        return {genotype: born.get(genotype, sympy.S.Zero) / mates for genotype in self.genotypes}

    def _check_parents(self, parents: object, name: str) -> None:
        keys = list(parents) if isinstance(parents, Mapping) else []
        if not keys or not all(isinstance(k, Genotype) and k in self.genotypes for k in keys):
            raise InputError(f"{name} must be a dictionary by genotype, as `species` returns")

    def _pooled_gametes(
        self, group: list[Genotype], weights: Parents, female: bool
    ) -> dict[str, sympy.Expr]:
        """Return the gametes of these parents together, by their alleles."""
        return summed(
            (gamete, share * weights[parent])
            for parent in group
            for gamete, share in self._gametes(parent, female).items()
        )

    def _gametes(self, parent: Genotype, female: bool) -> dict[str, sympy.Expr]:
        """Return the share of one parent's gametes that has each string of alleles."""
        conversions = self._germ_line(parent, female) if self._germ_line else None
        fate = fates(conversions, self._loci, "germ_line")

        by_locus = []
        for copies in parent.copies:
            is_cytoplasm = len(copies) == 1
            if is_cytoplasm and not female:
                continue
            passed_on = [
                (new, share / len(copies)) for old in copies for new, share in fate[old].items()
            ]
            by_locus.append(summed(passed_on))
        return joint(by_locus)

    def _hatched(
        self, zygote: Genotype, mother: Genotype, father: Genotype
    ) -> Iterator[tuple[Genotype, sympy.Expr]]:
        """Yield each genotype that a zygote may become, with the share that does and hatches."""
        conversions = self._in_egg(zygote, mother, father) if self._in_egg else None
        fate = fates(conversions, self._loci, "in_egg")
        changed = joint(fate[allele] for allele in str(zygote))
        embryos = summed((genotype_of(new, self._loci), share) for new, share in changed.items())

        for embryo, share in embryos.items():
            survival = self._hatching(embryo, mother, father) if self._hatching else None
            if survival is None:
                yield embryo, share
            else:
                yield embryo, share * bounded(survival, "hatching: the share")

    def _equivalent_parents(
        self, mothers: list[Genotype], fathers: list[Genotype]
    ) -> tuple[Groups, Groups]:
        """Return the mothers, and the fathers, grouped where the rules treat their eggs the same.

        Parents of one group can pool their gametes, so that births need not list every pair.
        """
        rules = [rule for rule in (self._in_egg, self._hatching) if rule]
        effects = {}
        for mother, father in product(mothers, fathers):
            effects[mother, father] = tuple(
                _hashable(rule(embryo, mother, father))
                for rule, embryo in product(rules, self.genotypes)
            )

        by_mother = defaultdict(list)
        by_father = defaultdict(list)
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
