"""The birth terms that follow from loci and rules, against tables and closed forms."""

import csv

import numpy as np
import pytest
import sympy
from support import real_file

from aedes_fem import InputError
from aedes_fem.analysis.reaction import evaluator
from aedes_fem.models import (
    Fitness,
    Genetics,
    Model,
    Parameter,
    Species,
    genetic_model,
    load_model,
)
from aedes_fem.models.builtin import mendelian
from aedes_fem.models.terms import guarded


def split_drive(parent, female):
    c, h = (0.95, 0.9) if female else (0.9, 0.8)
    if "C" in parent and "H" in parent:
        return {"W": {"H": c * h, "R": c * (1 - h) / 4, "B": c * (1 - h) * 3 / 4}}
    return None


def medea(embryo, mother, father):
    return 0 if "M" in mother and "M" not in embryo else 1


def medea_sparing_rr(embryo, mother, father):
    """In MGDrivE's table, the offspring with two copies of R live too."""
    return 1 if embryo.count("R") == 2 else medea(embryo, mother, father)


def built(*loci, **rules):
    return genetic_model(Genetics(loci, **rules), name="test")


def offspring(model, **changes):
    """Return the share of a mother's eggs that become each genotype, for every cross."""
    values = {p.name: float(p.default) for p in model.parameters} | changes
    names = [species.name.removeprefix("females_") for species in model.females]
    crosses = [(mother, father) for mother in names for father in names]
    state = np.zeros((len(model.species), len(crosses)))
    for column, (mother, father) in enumerate(crosses):
        state[model.names.index(f"females_{mother}"), column] = 0.3
        state[model.names.index(f"males_{father}"), column] = 0.07
    rates = evaluator(model, model.species, model.guarded_rates)(state, values)
    terms = [guarded(model.births.get(s, sympy.S.Zero), set(model.species)) for s in model.larvae]
    births = evaluator(model, model.species, terms)(state, values)
    assert births == pytest.approx(rates[: len(names)], abs=1e-14)
    shares = births / (0.3 * values["oviposition"])
    return {
        cross: {name: share for name, share in zip(names, column, strict=True) if share}
        for cross, column in zip(crosses, shares.T.tolist(), strict=True)
    }


TABLES = {  # the shares, and the letters that the table has for a genotype
    "homing": (lambda: offspring(load_model("homing-drive"), sterility=0), {}),
    "split_drive": (lambda: offspring(built("NC", "WHRB", germ_line=split_drive)), {"N": "W"}),
    "medea": (lambda: offspring(built("WMR", hatching=medea_sparing_rr)), {}),
    "wolbachia": (
        lambda: offspring(load_model("wolbachia-males"), fecundity_cost=0),
        {"U": "w", "I": "W"},
    ),
}


@pytest.mark.parametrize("system", TABLES)
def test_offspring_shares_are_those_of_mgdrive(system):
    def key(*genotypes):
        return tuple((*sorted(name[:2]), *sorted(name[2:])) for name in genotypes)

    with real_file(f"{system}.csv").open() as file:
        expected = {key(*row[:3]): float(row[3]) for row in list(csv.reader(file))[1:]}
    if system == "split_drive":
        # These two crosses have no allele to cut, yet the table gives 3/8 of their offspring two
        # copies of C. Mendel's rules stand in for it there.
        for parents in (("WCHH", "WCHR"), ("WCHR", "WCHH")):
            for nuclease, share in {"WW": 1 / 4, "WC": 1 / 2, "CC": 1 / 4}.items():
                expected |= {key(*parents, nuclease + target): share / 2 for target in ("HH", "HR")}
    shares, letters = TABLES[system]
    computed = {
        key(*(name.translate(str.maketrans(letters)) for name in (*cross, child))): share
        for cross, children in shares().items()
        for child, share in children.items()
    }
    assert computed == pytest.approx(expected, abs=1e-12)


def test_a_split_drive_homes_only_beside_its_nuclease_and_by_sex():
    computed = offspring(built("NC", "WHRB", germ_line=split_drive))
    assert computed["NNWH", "NNWW"] == pytest.approx({"NNWW": 0.5, "NNWH": 0.5})
    assert computed["NCWH", "NNWW"]["NCWH"] == pytest.approx((1 + 0.95 * 0.9) / 4)
    assert computed["NNWW", "CCWH"]["NCWB"] == pytest.approx(0.9 * 0.2 * 0.75 / 2)
    assert [sum(children.values()) for children in computed.values()] == pytest.approx([1] * 900)


def test_medea_kills_the_offspring_of_carriers_that_lack_it():
    computed = offspring(built("WM", hatching=medea))
    assert computed["WM", "WM"] == {"WM": pytest.approx(0.5), "MM": pytest.approx(0.25)}
    assert computed["WW", "WM"] == pytest.approx({"WW": 0.5, "WM": 0.5})


def test_what_a_mother_deposits_cuts_each_copy_before_hatching():
    model = built(
        "WHR",
        in_egg=lambda embryo, mother, father: {"W": {"R": 0.2}} if "H" in mother else None,
        hatching=lambda embryo, mother, father: 0.5 if embryo.count("R") == 2 else None,
    )
    computed = offspring(model)
    assert computed["WH", "WW"] == pytest.approx(
        {"WW": 0.32, "WR": 0.16, "RR": 0.01, "WH": 0.4, "HR": 0.1}
    )
    assert computed["WW", "WH"] == pytest.approx({"WW": 0.5, "WH": 0.5})


def test_an_egg_that_loses_its_infection_is_incompatible():
    model = load_model("wolbachia-males")
    computed = offspring(model, transmission=0.9, incompatibility=0.8, fecundity_cost=0.5)
    assert computed["I", "U"] == pytest.approx({"I": 0.45, "U": 0.05})
    assert computed["I", "I"] == pytest.approx({"I": 0.45, "U": 0.01})
    assert computed["U", "I"] == pytest.approx({"U": 0.2})


def test_pools_give_what_all_pairs_would():
    """In a mixed population, each cross counts by its mothers and its fathers' share of matings."""
    genetics = Genetics(
        ["WM"],
        cytoplasm="UI",
        germ_line=lambda parent, female: {"W": {"M": 0.3 if female else 0.1}},
        hatching=lambda e, m, f: medea(e, m, f) * (0.25 if "I" in f and "U" in m else 1),
    )
    model = genetic_model(
        genetics,
        name="test",
        fitness=lambda adult, female: Fitness(fertility=0.4 if "M" in adult and not female else 1),
    )
    density = dict(zip(model.names, np.random.default_rng(0).random(18), strict=True))
    mating = {str(g): density[f"males_{g}"] * (0.4 if "M" in g else 1) for g in genetics.genotypes}
    expected = dict.fromkeys(mating, 0)
    for (mother, father), children in offspring(model).items():
        for child, share in children.items():
            eggs = 6.9 * density[f"females_{mother}"] * mating[father] / sum(mating.values())
            expected[child] += eggs * share
    at = {s: density[s.name] for s in model.species} | {p: p.default for p in model.parameters}
    computed = [float(term.xreplace(at)) for term in model.births.values()]
    assert computed == pytest.approx(list(expected.values()), rel=1e-12)


def test_without_a_drive_the_births_are_those_of_mendelian():
    genetics = Genetics(["WT"])
    adults = dict(zip(genetics.genotypes, mendelian.model.species, strict=True))
    eggs = mendelian.births / mendelian.N
    for genotype, born in genetics.births(adults, adults).items():
        assert sympy.cancel(born * eggs / mendelian.model.births[adults[genotype]]) == 1


FREE = Parameter("free", 0.5)
A, B = (Parameter(name, 0.4, maximum=1) for name in "ab")


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Genetics("WH"), "loci must be a list"),
        (lambda: Genetics(["W"]), "two or more alleles"),
        (lambda: Genetics(["WC", "WH"]), "'W' is declared twice"),
        (lambda: Genetics(["ABCD", "EFGH", "IJ"]), "300 genotypes"),
        (lambda: built("WH", germ_line=lambda p, f: "h" in p), "unknown allele 'h'"),
        (lambda: built("WH", germ_line=lambda p, f: {"H": 0.9}), "must return None, or conv"),
        (lambda: built("WH", "NC", germ_line=lambda p, f: {"W": {"C": 1}}), "of its locus WH"),
        (lambda: built("WH", germ_line=lambda p, f: {"W": {"H": 1.2}}), "between 0 and 1"),
        (lambda: built("WH", germ_line=lambda p, f: {"W": {"H": FREE}}), "and a maximum"),
        (lambda: built("WHR", in_egg=lambda *_: {"W": {"H": A, "R": B}}), "'W' that changes"),
        (lambda: built("WH", hatching=lambda *_: Species("n")), "parameters only"),
        (lambda: built("WH", hatching=lambda *_: "half"), "must be a real number"),
        (lambda: built("WH", hatching=lambda e, m, f: int(e != "HH")), "with the text 'HH'"),
        (lambda: built("WH", hatching=lambda e, m, f: {"HH": 0}.get(e)), "with the text 'HH'"),
        (lambda: built("WH", hatching=lambda *_: 5 * A * (1 - A)), "between 0 and 1"),
        (lambda: built("WH", hatching=lambda *_: 1 / A), "between 0 and 1"),
        (lambda: Genetics(["WH"], hatching=0), "hatching must be a function"),
        (lambda: genetic_model(Genetics(["WH"]), name="", fitness=Fitness()), "must be a function"),
        (lambda: Fitness(fertility=1 - FREE), "fertility must not be negative"),
        (lambda: genetic_model(Genetics(["WH"]), name="", fitness=lambda *_: 1), "such as Fitness"),
        (lambda: genetic_model(Genetics(["WH"]), name="", released="H"), "unknown introduced"),
        (lambda: Genetics(["WH"]).births({"WW": 1}, {}), "mothers must be a dictionary"),
        (lambda: Model(name="", rates={Species("n", alleles={"W": 0.5}): 0}), "add up to 1"),
    ],
)
def test_mistakes_are_named(declare, message):
    with pytest.raises(InputError, match=message):
        declare()
