"""What an engine can be asked for. Plain integers, so that kernels take them as arguments.

An engine is `run(task, matrices, rhs, out, failed)`, on C-ordered arrays of one type. `matrices` is
(batch, n, n) and not empty; `rhs` is (batch, n, k), with k = 0 for tasks that take none.
"""

FACTOR = 0
INVERT = 1
SOLVE = 2
SOLVE_FACTORED = 3
