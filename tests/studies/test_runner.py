"""The journal from which a study resumes."""

from mpi4py import MPI

from support import town

from aedes_fem.studies.runner import Runner


def test_a_run_that_checked_the_question_is_kept_once_the_study_begins(tmp_path):
    """Made again on other ranks it would differ in its last digits, and so would every trial."""
    scenario = town(days=1)
    comm = MPI.COMM_WORLD
    runner = Runner(tmp_path, comm, False, lambda *_: None)
    assert runner.cached("check", scenario, comm, lambda _: "first") == "first"
    assert not list(tmp_path.iterdir())
    runner.open_journal()
    for later in (runner, Runner(tmp_path, comm, True, lambda *_: None)):
        assert later.cached("check", scenario, comm, lambda _: "again") == "first"
