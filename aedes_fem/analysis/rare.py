"""The equations of a rare wild population, x' = J(x) x.

J is the limit of the Jacobian as all densities vanish in fixed proportions. It is constant unless
the rates hold shares, such as allele frequencies: then it depends on the composition of x.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import scipy  # which loads each of its parts, slow to import, only when that is used
import sympy
from sympy.codegen.cfunctions import expm1

from aedes_fem.analysis.reaction import RARE, Values, evaluator, gradients
from aedes_fem.base.arrays import Floats
from aedes_fem.models import Model
from aedes_fem.models.terms import guarded, reciprocal

_RARER = 1e-45  # per m²: a derivative that still changes from `RARE` to here tends to 0 or to ∞
_TRACE = 1e-20  # the share of an absent species, which keeps every share defined
_PRESENT = 1e-8  # the least share with which a species counts as part of a composition

# Chosen by hand. The genotypes of tests/analysis/test_births.py would show that they are wrong.
_ITERATIONS = 200  # of the power iteration
_CONVERGED = 1e-13  # the change of a share in one iteration

type Eigenpair = tuple[float, Floats]  # a value, and a composition with 0 for absent species


class LimitJacobian:
    """∂termᵢ/∂xⱼ for the wild species x, in the limit x → 0 at a fixed composition."""

    def __init__(self, model: Model, terms: Sequence[sympy.Expr]) -> None:
        alone = [_wild_part(model, term) for term in terms]
        self._shape = (len(terms), len(model.wild))
        self._gradients = evaluator(model, model.wild, gradients(alone, model.wild))

    def __call__(self, composition: Floats, values: Values) -> Floats:
        """Return the limit as [..., term, species], for compositions [..., species].

        An entry that grows without bound is NaN.
        """
        state = np.moveaxis(np.maximum(composition, _TRACE), -1, 0)
        rare = self._gradients(state * RARE, values)
        rarer = self._gradients(state * _RARER, values)

        limit = np.where(np.abs(rarer) > 1.1 * np.abs(rare) + 1e-9, np.nan, rarer)
        limit[np.abs(rarer) < 0.9 * np.abs(rare)] = 0
        return np.moveaxis(limit, 0, -1).reshape(*limit.shape[1:], *self._shape)


@cache
def limit_jacobian(model: Model, terms: tuple[sympy.Expr, ...]) -> LimitJacobian:
    """Return the `LimitJacobian` of these terms, built once."""
    return LimitJacobian(model, terms)


def rare_jacobian(model: Model) -> LimitJacobian:
    """Return J as a function of the composition and the parameters."""
    return limit_jacobian(model, tuple(model.rates[species] for species in model.wild))


@cache
def sample_compositions(count: int) -> Floats:
    """Return fixed compositions [sample, species], in which each pair comes in both orders."""
    powers = np.random.default_rng(0).uniform(-2, 2, (3, count))
    return 10 ** np.vstack([np.zeros(count), powers, -powers])


def is_constant(matrices: Floats) -> bool:
    """Return whether the matrices at the sample compositions, on the first axis, are the same."""
    noise = 1e-11 * np.abs(matrices).max(initial=0)
    return bool(np.allclose(matrices, matrices[0], rtol=1e-9, atol=noise))


def rare_growth(model: Model, values: Values) -> list[Eigenpair]:
    """Return the growth rates per day of the compositions that persist, highest first."""
    count = len(model.wild)
    jacobian = rare_jacobian(model)
    samples = jacobian(sample_compositions(count), values)
    if not np.isfinite(samples).all():
        return []
    real_parts = np.linalg.eigvals(samples[0]).real
    if is_constant(samples):
        return [(float(real_parts.max()), np.ones(count))]

    # Iterate on the growth over a typical stay in a stage, or less if that could overflow.
    typical_rate = np.median(np.abs(np.diag(samples[0])))
    days = 1 / max(typical_rate, np.abs(real_parts).max() / 10, 1e-6)
    pairs = eigenpairs(lambda x: scipy.linalg.expm(days * jacobian(x, values)), np.eye(count))
    return [(float(np.log(factor) / days), x) for factor, x in pairs if factor > 0]


def eigenpairs(matrix: Callable[[Floats], Floats], starts: Floats) -> list[Eigenpair]:
    """Return solutions of A(x) x = λ x with x ≥ 0, highest first, or none if that one is in doubt.

    Power iteration starts from each row of `starts`, each pair of rows and all together, so it
    finds both the pure types and the mixtures that selection keeps.
    """

    def image(x: Floats) -> tuple[Floats, Floats]:
        """Return the sum of A(x) x, and its composition."""
        with np.errstate(all="ignore"):
            y = np.einsum("...ij,...j->...i", matrix(x), x).clip(0)
            return y.sum(axis=-1), y / np.maximum(y.sum(axis=-1, keepdims=True), 1e-300)

    starts = starts / starts.sum(axis=1, keepdims=True)
    mixtures = [(a + b) / 2 for a, b in combinations_with_replacement(starts, 2)]
    x = np.array([*mixtures, starts.mean(axis=0)])

    solutions: list[Eigenpair] = []
    for _ in range(_ITERATIONS):
        factors, y = image(x)
        if not np.isfinite(y).all():
            return []
        converged = (np.abs(y - x).max(axis=1) < _CONVERGED) | (factors == 0)
        solutions += zip(factors[converged].tolist(), x[converged], strict=True)
        if converged.all():
            return _one_of_each_type(solutions)
        x = (0.1 * x + 0.9 * y)[~converged]  # damped, or stages that alternate would never settle
        factors = factors[~converged]

    # Weak selection is slow, so the best of the rest is finished by a root finder.
    best = x[factors.argmax()]
    root = np.abs(scipy.optimize.root(lambda z: image(abs(z))[1] - z, best, tol=1e-14).x)
    factor, y = image(root)
    if np.abs(y - root).max() < 1e-11:
        solutions.append((float(factor), root))
    elif factors.max() > (1 + 1e-6) * max((value for value, _ in solutions), default=0):
        return []
    return _one_of_each_type(solutions)


def _one_of_each_type(solutions: list[Eigenpair]) -> list[Eigenpair]:
    """Return the highest solution for each set of species that are present, highest first."""
    by_type: dict[bytes, Eigenpair] = {}
    for value, composition in sorted(solutions, key=lambda pair: -pair[0]):
        present = composition > _PRESENT
        by_type.setdefault(present.tobytes(), (value, composition * present))
    return list(by_type.values())


def _wild_part(model: Model, term: sympy.Expr) -> sympy.Expr:
    """Return a term without the other species, in a form that keeps its digits near 0."""
    wild = set(model.wild)
    absent = {species: 0 for species in model.species if species not in wild}

    def plain_division(base: sympy.Expr, empty: sympy.Expr) -> sympy.Expr:
        """Drop the guard of a division by wild species, which are rare but never absent."""
        if base.is_zero:
            return sympy.S.Zero
        return 1 / base if base.free_symbols & wild else reciprocal(base, empty)

    def with_expm1(*summands: sympy.Expr) -> sympy.Expr:
        """Write c (eˣ − 1) so that it does not round to 0 for a tiny x."""
        constant, rest = sympy.Add(*summands).as_coeff_Add()
        factor, power = rest.as_coeff_Mul()
        if isinstance(power, sympy.exp) and (constant + factor).is_zero:
            return factor * expm1(power.args[0])
        return constant + rest

    alone = sympy.sympify(guarded(term, set(model.species)).xreplace(absent))
    return alone.replace(reciprocal, plain_division).replace(sympy.Add, with_expm1)
