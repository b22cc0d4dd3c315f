import pytest

from septa import PGSE, FEMSolver, InputError, Medium, Request, SpectralSolver, testing

MEDIUM = Medium([1], 1, left=1)
SOLVER = SpectralSolver(MEDIUM)


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: SOLVER.transient(0, 1, left_vaule=1), "left_value"),
        (lambda: SOLVER.evolve(0, 1, rigth_flux=1), "right_flux"),
        (lambda: SOLVER.critical_time(0.5, intial=1), "initial"),
        (lambda: SOLVER.periodic_response(0, 1, sources=1), "source"),
        (lambda: SOLVER.wave(0, 1, velocty=1), "velocity"),
        (lambda: SOLVER.survival(0, 1, sid="left"), "side"),
        (lambda: SOLVER.signal(PGSE(1, 2), 1, perlayer=True), "per_layer"),
        (lambda: FEMSolver(MEDIUM, element=3), "elements"),
        (lambda: MEDIUM.replace(capcity=2), "capacity"),
        (lambda: Request("steady_state", x=0, left_radiaton=1), "left_radiation"),
        (lambda: testing.assert_field(0, MEDIUM, 0, 1, inital=1), "initial"),
    ],
)
def test_a_misspelt_keyword_gets_the_nearest(call, meant):
    with pytest.raises(InputError, match=f"did you mean '{meant}'") as caught:
        call()
    assert isinstance(caught.value, TypeError)


def test_a_condition_that_a_question_cannot_take_is_refused():
    with pytest.raises(InputError, match="poisson has no keyword 'left_radiation'"):
        SOLVER.poisson(0, left_radiation=1)


def test_a_new_tol_takes_effect():
    solver = FEMSolver(MEDIUM, order=3)
    solver.tol = 1e-3
    assert repr(solver).endswith("tol=0.001, order=3)")
