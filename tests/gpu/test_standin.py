"""The stand-in is only proof of anything if it is as strict as it claims."""

import sys
from importlib import import_module

import numpy as np
import pytest
import scipy.sparse

from tests.gpu.standin import installed


@pytest.fixture
def run(standin):
    """Evaluate an expression about a device matrix `x`, a sparse one `s` and a host one."""
    xp, host = standin.xp, np.array([[2.0, 1.0], [1.0, 3.0]])
    sparse = import_module("cupyx.scipy.sparse").csr_matrix(scipy.sparse.csr_array(host))
    names = {"np": np, "xp": xp, "x": xp.asarray(host), "s": sparse, "host": host}
    standin.counts.reset()
    return lambda expression: eval(expression, names)


@pytest.mark.parametrize(
    "expression",
    [
        *("np.asarray(x)", "np.sum(x)", "np.exp(x)", "x + host", "host + x", "host @ x"),
        *("xp.sum(host)", "xp.stack([x, host])", "x + [1, 2]", "x.__setitem__(0, host[0])"),
        *("s @ host", "host[x > 1]", "range(x.argmax())"),
    ],
)
def test_host_and_device_do_not_mix(run, expression):
    with pytest.raises(TypeError):
        run(expression)


@pytest.mark.parametrize(
    "name",
    [
        *("xp.nanquantile", "xp.nanpercentile", "xp.errstate", "xp.vecdot"),
        *("xp.linalg.vector_norm", "xp.linalg.matrix_norm", "xp.linalg.svdvals"),
        *("xp.linalg.multi_dot", "x.__array_namespace__", "xp.random"),
    ],
)
def test_names_that_cupy_lacks_are_absent(run, name):
    with pytest.raises(AttributeError):
        run(name)


@pytest.mark.parametrize(
    "expression",
    [
        *("xp.sum(x, where=x > 1)", "x.sum(where=x > 1)", "x.max(initial=0)"),
        *("xp.sort(x, stable=True)", "xp.divide(x, x, out=x, where=x > 1)"),
        *("xp.linalg.cholesky(x, upper=True)", "xp.linalg.pinv(x, hermitian=True)"),
        "xp.einsum('ij->ij', x, out=x)",
    ],
)
def test_keywords_that_cupy_lacks_are_refused(run, expression):
    with pytest.raises(TypeError, match="unexpected keyword"):
        run(expression)


@pytest.mark.parametrize(
    "expression",
    [
        *("float(x.sum())", "bool(x.any())", "x.max().item()", "x.get()", "x[x > 1]"),
        *("xp.nonzero(x)", "xp.where(x > 1)", "xp.nanmax(x)", "xp.bincount(x.argmax(axis=0))"),
        *("xp.average(x, weights=x)", "xp.quantile(x, x[0] / 4)", "xp.unique(x)"),
    ],
)
def test_waiting_for_the_device_is_counted(run, standin, expression):
    run(expression)
    assert standin.counts.syncs == 1


@pytest.mark.parametrize(
    "expression",
    [
        *("x.sum()", "x[0, 0]", "xp.count_nonzero(x)", "xp.linalg.norm(x)", "xp.quantile(x, 0.5)"),
        *("x / 0", "xp.log(-x)", "xp.nanmedian(x * xp.nan)", "np.float32(2) * x", "s @ x", "x @ s"),
        *("xp.where(x > 1, x, 0)", "xp.einsum('ij,jk', x, x)", "xp.linalg.eigh(x)[0]"),
        *("s.T.tocsr().multiply(s).sum(axis=0)", "x.astype('f', copy=False).reshape(-1)"),
    ],
)
def test_ordinary_work_stays_on_the_device_and_does_not_warn(run, standin, expression):
    assert isinstance(run(expression), standin.xp.ndarray)
    assert (standin.counts.syncs, standin.counts.transfers) == (0, 0)


def test_transfers_are_counted_and_copy(run, standin):
    assert not np.shares_memory(run("xp.asarray(host).get()"), run("host"))
    assert standin.counts.transfers == 2


def test_a_failed_factorisation_is_silent_unless_checked(run, standin):
    factors = run("xp.linalg.cholesky(xp.stack([x, -x]))").get()
    assert np.isfinite(factors[0]).all()
    assert np.isnan(factors[1]).all()
    with import_module("cupyx").errstate(linalg="raise"), pytest.raises(np.linalg.LinAlgError):
        run("xp.linalg.cholesky(-x)")


def test_solve_does_not_broadcast(run):
    with pytest.raises(ValueError, match="broadcast"):
        run("xp.linalg.solve(x, xp.stack([x, x]))")


def test_arrays_of_another_device_are_refused(run, standin):
    with standin.xp.cuda.Device(1), pytest.raises(ValueError, match="device 0"):
        run("x + 1")


def test_the_real_cupy_comes_back():
    before = sys.modules["cupy"]
    with installed():
        assert sys.modules["cupy"] is not before
    assert sys.modules["cupy"] is before
