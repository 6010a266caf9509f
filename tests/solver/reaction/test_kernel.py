"""The kernel's tiles of sites, against the same sums in NumPy."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest

from aedes_fem.geometry.mesh import Mesh
from aedes_fem.meshing.shapes import rectangle
from aedes_fem.models import Model, Parameter, Species, vacancy
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.reaction.kernel import Function, Kernel
from aedes_fem.solver.space.space import Space

K = Parameter("capacity", 1)
MU = Parameter("mortality", 1)
A = Species("larvae")
F = Species("adults", Parameter("diffusion", 1))
MODEL = Model(name="tiles", rates={A: F * vacancy(A, K) - A, F: A - MU * F * F})


def kernel_on(mesh, cell_zones):
    zones = tuple(map(str, range(cell_zones.max() + 1)))
    mesh = replace(mesh, cell_zones=cell_zones.astype(np.int32), zones=zones).tidied()
    layout = Layout(MODEL, Space(mesh, MPI.COMM_SELF), {})
    return Kernel(MODEL, layout), layout


def scattered(zones):
    mesh = rectangle(23, 19, 1)
    return kernel_on(mesh, np.random.default_rng(zones).integers(zones, size=len(mesh.cells)))


def fan(zones):
    """A disc whose zones all meet at its centre."""
    angles = np.linspace(0, 2 * np.pi, zones, endpoint=False)
    rim = np.arange(zones)
    points = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
    cells = np.column_stack([0 * rim, 1 + rim, 1 + (rim + 1) % zones]).astype(np.int32)
    return kernel_on(Mesh(points, cells, rim), rim)


@pytest.mark.parametrize("mortality_varies", [False, True])
@pytest.mark.parametrize(
    ("make", "zones"), [(scattered, 1), (scattered, 2), (scattered, 30), (fan, 129), (fan, 200)]
)
def test_each_vertex_takes_the_mean_of_its_sites(make, zones, mortality_varies):
    random = np.random.default_rng(zones)
    kernel, layout = make(zones)
    space = layout.space
    state = random.random(layout.size)
    rates = np.empty(layout.size)
    capacity, mortality = 1 + random.random((2, space.sites))
    mortality = mortality if mortality_varies else 0.3
    kernel.set_input("parameter", "capacity", capacity)
    kernel.set_input("parameter", "mortality", mortality)
    kernel.sweep(Function.RATES, state, rates)

    larvae, adults = (layout.on_sites(state, name) for name in layout.names)
    expected = np.empty(layout.size)
    layout.assign(expected, "larvae", adults * (1 - larvae / capacity) - larvae)
    layout.assign(expected, "adults", larvae - mortality * adults**2)
    assert rates == pytest.approx(expected, abs=1e-14)
    totals = [space.site_weights @ larvae, space.site_weights @ adults]
    assert kernel.statistics(state)[:, 0] == pytest.approx(totals, rel=1e-13)
