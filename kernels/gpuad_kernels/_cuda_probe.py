"""A kernel that does nothing but show that kernels can be compiled and launched."""

from numba.cuda.cudadrv import nvvm

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import cuda, launch


@cuda.jit
def _clear(cells: Array) -> None:
    cells[0] = 0


def try_a_kernel(cells: Array) -> None:
    """Raise what a real kernel would. `cells` is a CuPy vector of ones."""
    # The kernel may come from disk, so load the compiler's parts too.
    nvvm.NVVM()
    nvvm.LibDevice()
    launch(_clear, 1, cells, threads=1)
    if cells.get()[0] != 0:
        raise RuntimeError("the kernel did not run")
