"""A mesh and a tolerance that stand in for those of a scenario. Everything here is collective."""

import math
from dataclasses import dataclass, replace

from aedes_fem.base.parallel import Comm, on_root
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.meshing.adaptation import with_cells_bisected, with_edges_halved
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.place_edges import cut_cells, place_shapes
from aedes_fem.simulation.engines.step_length import default_longest
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.stepping.tolerances import tolerance_of

_HALVINGS_AT_EDGES = 2  # chosen by hand: with none, the random scenario 637 is 4% off in silence


@dataclass(frozen=True)
class Resolution:
    """How finely a scenario is solved."""

    mesh: StoredMesh  # before barriers cut it and rasters add their columns
    tolerance: float

    def halved(self, comm: Comm) -> "Resolution":
        """Return it with every edge of the mesh halved."""
        return replace(self, mesh=on_root(comm, lambda: with_edges_halved(self.mesh)))

    def finer(self, scenario: Scenario, comm: Comm) -> "Resolution":
        """Return it `halved`, and with much smaller cells at the edges of a scenario's places."""
        stored = self.halved(comm).mesh

        def refined_at_edges() -> StoredMesh:
            refined = stored
            shapes = place_shapes(scenario, stored.open())
            for _ in range(_HALVINGS_AT_EDGES):
                mesh = refined.open()
                is_cut = cut_cells(mesh, shapes)
                if is_cut.any():
                    refined = with_cells_bisected(refined, mesh.dimension * is_cut)
            return refined

        return replace(self, mesh=on_root(comm, refined_at_edges))

    def problem(
        self,
        scenario: Scenario,
        comm: Comm,
        mesh: StoredMesh | None = None,
        space: Space | None = None,
    ) -> Problem:
        """Return a scenario's problem at this resolution. Its cut `mesh` may be at hand."""
        step_ratio = math.sqrt(self.tolerance / tolerance_of(scenario.solver))
        scenario = with_solver(scenario, tolerance=self.tolerance)
        problem = build_problem(scenario, comm, mesh, space, bare=self.mesh)
        # A limit on steps changes as the steps themselves do, or it would hide their error.
        longest = scenario.solver.max_step or default_longest(problem)
        if step_ratio == 1 or math.isinf(longest):
            return problem
        return replace(
            problem, scenario=with_solver(problem.scenario, max_step=step_ratio * longest)
        )


def with_solver(scenario: Scenario, **settings: object) -> Scenario:
    """Return a scenario with these keys of `[solver]`, which are not checked again."""
    return scenario.model_copy(update={"solver": scenario.solver.model_copy(update=settings)})
