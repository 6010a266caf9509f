"""The compiled samplers against SciPy's distributions."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from aedes_fem.base.cache import digest
from aedes_fem.chance import streams
from aedes_fem.solver.backend.compiler import ffi, load_library, pointer, template

DRAWS = 2_000_000
FILL = "void fill_with_draws(const void *stream, double n, double p, double *draws, int count)"
ffi.cdef(f"{FILL};")


def drawn(n, p):
    """Return binomial draws, or with n = −1, Poisson draws whose mean is p."""
    source = f"""{template(Path(streams.__file__).with_suffix(".c")).template}
    {FILL} {{
        for (int i = 0; i < count; i++)
            draws[i] = n < 0 ? draw_poisson(stream, p) : draw_binomial(stream, n, p);
    }}"""
    generators = streams.Streams(0, [0])
    draws = np.empty(DRAWS)
    library = load_library(digest(source), lambda: source)
    library.fill_with_draws(generators.pointer, n, p, pointer(draws), DRAWS)
    return draws


def assert_follows(draws, distribution):
    """Take χ² over classes that reach far into both tails."""
    scores = np.linspace(-4, 4, 81)
    edges = np.unique(np.floor(distribution.mean() + distribution.std() * scores))
    below = distribution.cdf(edges)
    is_kept = (below > 10 / DRAWS) & (below < 1 - 10 / DRAWS)
    expected = DRAWS * np.diff([0, *below[is_kept], 1])
    counts = np.bincount(edges[is_kept].searchsorted(draws), minlength=len(expected))
    assert (draws == np.floor(draws)).all()
    assert stats.chisquare(counts, expected).pvalue > 1e-4


@pytest.mark.parametrize(
    ("n", "p"),
    [
        (1, 0.3),
        (2, 0.5),
        (7, 0.93),
        (19, 0.5),  # the last by inversion
        (20, 0.5),  # the first by rejection
        (101, 0.1),
        (500, 0.8),
        (3000, 0.4),
        (10**6, 0.25),
        (10**12, 3e-12),
        (10**14, 0.5),
    ],
)
def test_binomial_draws(n, p):
    draws = drawn(n, p)
    assert 0 <= draws.min() <= draws.max() <= n
    assert_follows(draws, stats.binom(n, p))


@pytest.mark.parametrize("mean", [1e-4, 0.7, 9.99, 10, 150, 1e5])
def test_poisson_draws(mean):
    assert_follows(drawn(-1, mean), stats.poisson(mean))


def test_the_largest_poisson_draws_are_normal():
    assert_follows(drawn(-1, 1e15), stats.norm(1e15, 1e15**0.5))
