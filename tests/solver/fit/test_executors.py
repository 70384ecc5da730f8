"""With an executor, every bit of the fit must be that of the run without one. A value may round differently."""

import multiprocessing
import os
import pickle
import threading
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from support import L_SHAPE, SQUARE

from mpfp_symbolic import (
    AccuracyWarning,
    Dirichlet,
    Disk,
    Equation,
    MPFPError,
    Neumann,
    Rectangle,
    Robin,
    eigensolve,
    solve,
)
from mpfp_symbolic.numerics import spill, workers
from mpfp_symbolic.numerics.numbers import accelerators
from mpfp_symbolic.solver.fit.cell_matrices import CellCache

ELL = Equation("1 + r^2/4", source=-1), L_SHAPE, Dirichlet(0)
HOLE = Equation.yukawa(1), SQUARE - Rectangle((-0.4, 0.4), (-0.4, 0.4)), Dirichlet("x^2")


class Pickling:
    """It runs each piece at once, but on copies, as another process would."""

    pieces = 0

    def submit(self, *call):
        self.pieces += 1
        work, *arguments = pickle.loads(pickle.dumps(call))
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(work(*arguments))))
        return future


def same_solution(executor, *problem, **options):
    serial, parallel = (solve(*problem, executor=each, **options) for each in (None, executor))
    assert (parallel.coefficients, parallel.error) == (serial.coefficients, serial.error)
    assert parallel.converged and abs(parallel.evalf(0.5, 0.25) - serial.evalf(0.5, 0.25)) <= serial.error / 4


def same_spectra(executor):
    box = Rectangle((0, "pi"), (0, "pi"))
    for arguments, digits in (((Equation.schrodinger("e^y/4"), Disk(), 14), 12), ((Equation(), box, 5), 16)):
        serial, parallel = (eigensolve(*arguments, digits=digits, executor=each) for each in (None, executor))
        assert (parallel.values, parallel.errors) == (serial.values, serial.errors)
    assert parallel.functions[0](1, 1) == pytest.approx(2 * np.sin(1) ** 2 / np.pi, abs=1e-10)


@pytest.mark.parametrize(
    ("problem", "digits"),
    [
        (ELL, 12),
        ((Equation(source=-1), SQUARE, Dirichlet(0)), 20),
        ((Equation().within(Disk(0.4), p=1000), SQUARE, Robin("I", 1, "x")), 8),
        ((Equation("y", source="-y"), Rectangle((0, 1), (0, 1)), [Neumann(0), *[Dirichlet(0)] * 3]), 10),
        pytest.param(HOLE, 17, marks=pytest.mark.slow),
    ],
)
def test_pieces_of_a_solve_travel(problem, digits):
    same_solution(executor := Pickling(), *problem, digits=digits)
    assert executor.pieces


def test_one_large_table_travels_in_pieces(monkeypatch):
    """The expected value is that of the exact solution e^x."""
    monkeypatch.setattr("mpfp_symbolic.solver.fit.cell_matrices.PIECE_BYTES", 1)
    u = solve(Equation.yukawa(1), Disk(), Dirichlet("exp(x)"), digits=25, executor=(executor := Pickling()))
    assert executor.pieces > 8 and abs(u.evalf(0, 0.5) - 1) <= u.error < 1e-24


@pytest.mark.slow
def test_pools():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        same_spectra(pool)
        same_solution(pool, *ELL)
    with ThreadPoolExecutor(2) as pool:
        same_solution(pool, Equation(source=-1), SQUARE, Dirichlet(0), digits=20)


@pytest.mark.skipif(not accelerators.WORDS, reason="only the compiled part runs in threads")
@pytest.mark.slow
def test_threads_of_our_own_change_no_bit(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(8), raising=False)
    pools, results = [], []
    monkeypatch.setattr(workers, "ThreadPoolExecutor", lambda n: pools.append(n) or ThreadPoolExecutor(n))
    for count in (1, 3):
        monkeypatch.setenv("OMP_NUM_THREADS", str(count))
        u = solve(*ELL, digits=22)
        results.append((u.coefficients, u.error))
        assert max(pools, default=1) == count
    assert u.converged and results[0] == results[1]


def test_a_solve_through_a_temporary_file_changes_no_bit(monkeypatch):
    in_memory, read, reads = solve(*HOLE), spill.Spill.read, []
    monkeypatch.setattr(spill, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(spill.Spill, "read", lambda *arguments: reads.append(read(*arguments)))
    spilled = solve(*HOLE)
    assert reads and (spilled.coefficients, spilled.error) == (in_memory.coefficients, in_memory.error)


def test_budgets_reach_the_workers():
    with ThreadPoolExecutor(2) as pool, pytest.warns(AccuracyWarning, match="max_time"):
        assert solve(*ELL, digits=60, max_time=2, executor=pool).digits < 20


def test_what_is_no_executor():
    with pytest.raises(MPFPError, match="Executor"):
        solve(*ELL, executor=2)


class Killing:
    """It ends one worker of its own cluster when the second piece is done, while the others are under way."""

    def __init__(self, client):
        self.executor, self.done = client.get_executor(pure=False), 0
        self.lock, self.unfinished = threading.Lock(), None
        self.victim, self.futures = (
            pytest.importorskip("psutil").Process(next(iter(client.run(os.getpid).values()))),
            [],
        )

    def submit(self, *call):
        self.futures.append(future := self.executor.submit(*call))
        future.add_done_callback(self.count)
        return future

    def count(self, _):
        with self.lock:
            self.done += 1
            if self.done == 2:
                self.unfinished = sum(not future.done() for future in self.futures)
                self.victim.kill()


@pytest.mark.slow
@pytest.mark.parametrize("spectral", [False, True])
def test_a_local_dask_cluster_that_loses_a_worker(spectral):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        executor = Killing(client)
        if spectral:
            runs = [eigensolve(Equation(), Disk(), 24, digits=20, executor=each) for each in (None, executor)]
            assert (runs[0].values, runs[0].errors) == (runs[1].values, runs[1].errors)
        else:
            same_solution(executor, *HOLE, digits=17)
        assert executor.unfinished and not executor.victim.is_running()


def test_cells_that_an_attempt_leaves_alone_are_not_built_again(monkeypatch):
    taken, counts = CellCache.taken, []

    def counted(*arguments):
        counts.append(len(found := taken(*arguments)))
        return found

    problem = Equation(), Disk(), Dirichlet("1/(1.0001 - x)")
    monkeypatch.setattr(CellCache, "taken", counted)
    kept = solve(*problem)
    monkeypatch.setattr(CellCache, "taken", lambda *arguments: {})
    assert sum(counts) and solve(*problem).coefficients == kept.coefficients
