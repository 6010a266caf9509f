"""Local refinement keeps a mesh conforming, with its zones, named edges and barriers in place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import problem_of, town

from aedes_fem.geometry.mesh import facet_keys, measures, outline, qualities
from aedes_fem.geometry.refinement import bisected, with_delaunay_edges
from aedes_fem.meshing import shapes
from aedes_fem.meshing.adaptation import halvings_for


@pytest.fixture(scope="module")
def cut_town():
    barrier = {"line": [[80, -5], [130, 150]], "permeability": 2}
    return problem_of(town(domain__cell_size=25, barrier=[barrier])).space.mesh


def length(mesh, facets):
    return np.linalg.norm(np.diff(mesh.points[facets], axis=-2), axis=-1).sum()


def refined_at_random(mesh, seed):
    random = np.random.default_rng(seed)
    halvings = random.choice([0, 1, 5], len(mesh.cells), p=[0.85, 0.1, 0.05])
    return with_delaunay_edges(bisected(mesh, halvings))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000))
def test_zones_and_both_sides_of_a_barrier_stay_where_they_are(cut_town, seed):
    fine = refined_at_random(cut_town, seed)
    assert fine.facts()["zone_areas"] == pytest.approx(cut_town.facts()["zone_areas"], rel=1e-12)
    # A hanging vertex would lengthen the outline.
    edge = outline(fine.cells)
    assert length(fine, edge) == pytest.approx(length(cut_town, outline(cut_town.cells)))
    (cuts,) = fine.barriers.values()
    assert length(fine, cuts) == pytest.approx(length(cut_town, *cut_town.barriers.values()))
    assert fine.points[cuts[:, 0]] == pytest.approx(fine.points[cuts[:, 1]])
    assert np.isin(facet_keys(cuts), facet_keys(edge)).all()
    worst = qualities(cut_town.points[cut_town.cells]).min()
    assert qualities(fine.points[fine.cells]).min() > worst / 4


def test_named_sides_follow_and_no_edge_is_left_that_is_not_delaunay():
    grid = shapes.rectangle(90, 40, 10)
    sheared = type(grid)(grid.points @ [[1, 0], [1.3, 1]], grid.cells, grid.cell_zones)
    fine = refined_at_random(type(grid)(**vars(sheared) | {"boundaries": grid.boundaries}), 0)
    named = np.concatenate(list(fine.boundaries.values()))
    assert sorted(facet_keys(named)) == sorted(facet_keys(outline(fine.cells)))

    facing = {}
    for cell in fine.cells:
        for apex, a, b in (np.roll(cell, turn) for turn in range(3)):
            to_a, to_b = (complex(*(fine.points[end] - fine.points[apex])) for end in (a, b))
            facing.setdefault(frozenset((a, b)), []).append(abs(np.angle(to_a / to_b)))
    assert max(sum(angles) for angles in facing.values()) < np.pi + 1e-5


def test_an_interval_is_halved_where_that_is_asked():
    fine = bisected(shapes.interval(4, 1), np.array([0, 2, 1, 0])).tidied()
    assert measures(fine.points[fine.cells]).tolist() == [1, 0.25, 0.25, 0.25, 0.25, 0.5, 0.5, 1]


@pytest.mark.parametrize("dimension", [1, 2])
def test_the_halvings_reach_a_reduction_and_spare_the_cells_without_error(dimension):
    errors = np.append(np.random.default_rng(0).lognormal(0, 2, 500), np.zeros(100))
    halvings = halvings_for(errors, 5, dimension)
    left = errors @ 4.0 ** (-halvings / dimension)
    assert errors.sum() / 5.1 < left <= errors.sum() / 5
    assert not halvings[500:].any()
