"""The stored map from the cells' diffusions to the matrix, against DOLFINx's own assembly."""

import numpy as np
import pytest
from support import command, problem_of, town

from aedes_fem import Scenario
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.movement import TransportAtTime

LINE = {"model": "gm-males", "days": 1, "domain": {"interval": 100, "cell_size": 7}}


def test_reassembly_gives_the_entries_that_dolfinx_does():
    for scenario in (town(), Scenario.from_dict(LINE)):
        problem = problem_of(scenario)
        space = problem.space
        afresh = Assembler(space)
        stored = Assembler(space)
        stored.prepare_to_reassemble()

        for diffusion in (3.0, 2 + np.sin(space.cell_numbers), 0.0):
            snapshot = TransportAtTime(problem.movement["females"], diffusion, None, ())
            starts, columns, values = stored.couplings(snapshot)
            expected_starts, expected_columns, expected_values = afresh.couplings(snapshot)
            assert np.array_equal(starts, expected_starts)
            assert np.array_equal(columns, expected_columns)
            assert values == pytest.approx(expected_values, rel=1e-12, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_it_does_so_on_several_ranks(ranks):
    program = ("-m", "mpi4py", "-m", "pytest", "-q", "-p", "no:cacheprovider")
    command(
        f"{__file__}::test_reassembly_gives_the_entries_that_dolfinx_does",
        ranks=ranks,
        program=program,
    )
