"""`run_ipopt` on a problem small enough to write out: minimise x - log x, whose optimum is 1 at x = 1."""

import signal

import numpy as np
import pytest

from tearless.errors import InputError
from tearless.solver.ipopt import run_ipopt


class Bowl:
    def objective(self, x):
        return x[0] - np.log(x[0])

    def gradient(self, x):
        return 1 - 1 / x

    def constraints(self, x):
        return x

    def jacobian(self, x):
        return [1.0]

    def hessian(self, x, multipliers, factor):
        return factor / x**2

    def jacobianstructure(self):
        return [0], [0]

    hessianstructure = jacobianstructure


def run(problem, **keywords):
    return run_ipopt(problem, [10.0], ([-np.inf], [np.inf]), ([-1e3], [1e3]), **keywords)


def test_silent_and_backs_off_from_nan(capfd):
    outcome = run(Bowl())  # the first Newton step lands at x = -80
    assert outcome.converged
    assert (outcome.x[0], outcome.objective) == pytest.approx((1, 1))
    assert capfd.readouterr() == ("", "")


def test_verbose_prints_the_iterations(capfd):
    run(Bowl(), verbose=True)
    assert "Optimal Solution Found" in capfd.readouterr().out


@pytest.mark.parametrize("callback", ["gradient", "constraints", "jacobian", "hessian"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_callback_that_is_never_finite_ends_the_run(callback, bad):
    problem = Bowl()
    setattr(problem, callback, lambda *_: [bad])
    assert not run(problem).converged


@pytest.mark.parametrize("callback", ["objective", "gradient", "constraints", "jacobian", "hessian"])
def test_exceptions_propagate(callback):
    problem = Bowl()
    setattr(problem, callback, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(problem)


def test_ctrl_c_propagates():
    class Interrupted(Bowl):
        def hessian(self, *arguments):
            signal.raise_signal(signal.SIGINT)
            return super().hessian(*arguments)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(Interrupted())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_stray_options_file_is_ignored(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    monkeypatch.chdir(tmp_path)
    assert run(Bowl()).converged


def test_time_limit():
    outcome = run(Bowl(), time_limit=0)
    assert outcome.timed_out
    assert not outcome.converged


def test_options_take_any_spelling_of_a_number(capfd):
    assert run(Bowl(), options={"max_iter": 2.0, "tol": "1e-9", "bound_push": 1}).iterations == 2
    with pytest.raises(InputError, match="max_itr = 2"):
        run(Bowl(), options={"max_itr": 2})
    assert capfd.readouterr().out == ""
