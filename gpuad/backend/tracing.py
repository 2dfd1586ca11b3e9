"""Recording NumPy operations, and grouping them into launches, for `fusion`.

Every array and constant has a numbered slot, and is `x<slot>` in the source. An expression stays
pending until it is returned, indexed, or needed beside another of a kind that no launch can share.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from itertools import count
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpuad.backend.kernel_source import C_TYPES, TEMPLATES, Source, Total, cast, together

SLOT = re.compile(r"\bx(\d+)")
# CuPy gives each of 512 threads its totals in shared memory, of which a block has 48 kB.
MAX_TOTALS = 8
PRODUCT_AXES = {"tn,tn->n": 0, "tn,tn->t": 1, "tn,tn": None}


class Kind(NamedTuple):
    """All that a trace knows of an array."""

    shape: tuple[int, ...]
    dtype: np.dtype


class Reduction(NamedTuple):
    """Reductions that agree in all of these can share a launch."""

    shape: tuple[int, ...]  # of what is reduced
    axis: int | None
    keepdims: bool


class Launch(NamedTuple):
    """A step that computes slots from slots."""

    inputs: list[int]
    outputs: list[int]
    source: Source
    shape: tuple[int, ...]
    dtypes: list[np.dtype]
    reduction: Reduction | None


class View(NamedTuple):
    """A step that launches nothing."""

    inputs: list[int]
    outputs: list[int]
    take: Callable[[Any], Any]


class Term(NDArrayOperatorsMixin):
    """Stands for an array. Its `code` gives one cell, from slots or from a `reduction`'s totals."""

    def __init__(
        self,
        trace: "Trace",
        code: str,
        shape: tuple[int, ...],
        dtype: np.dtype,
        reduction: Reduction | None = None,
    ) -> None:
        self.trace, self.code, self.shape = trace, code, shape
        self.dtype, self.reduction = dtype, reduction

    def __array_ufunc__(self, ufunc: Any, method: str, *args: Any, out: Any = ()) -> Any:
        if ufunc is np.power and isinstance(args[1], int) and args[1] == 2:
            ufunc, args = np.square, args[:1]
        if ufunc is np.matmul and args[1].shape[1:] == (1,):
            return (args[0] * args[1].T).sum(axis=1, keepdims=True)
        if method != "__call__" or ufunc not in TEMPLATES:
            return NotImplemented
        if ufunc is np.invert and self.dtype != bool:
            return NotImplemented
        kinds = (getattr(arg, "dtype", type(arg)) for arg in args)
        *dtypes, dtype = ufunc.resolve_dtypes((*kinds, None))
        found = self.trace.apply(TEMPLATES[ufunc], args, dtypes, dtype)
        for target in out:
            vars(target).update(vars(found.astype(target.dtype)))
        return out[0] if out else found

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is np.clip:
            return np.minimum(np.maximum(args[0], args[1]), args[2], **kwargs)
        if function is np.count_nonzero and len(args) == 1:
            return args[0].astype(bool).sum(**kwargs)
        if function is np.einsum and args[0] in PRODUCT_AXES:
            return (args[1] * args[2]).sum(axis=PRODUCT_AXES[args[0]])
        if function is not np.where:
            return NotImplemented
        dtype = np.result_type(*(getattr(arg, "dtype", arg) for arg in args[1:]))
        return self.trace.apply("{} ? {} : {}", args, [np.dtype(bool), dtype, dtype], dtype)

    def __bool__(self) -> bool:
        raise TypeError("A fused function cannot branch on an array: use np.where.")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> "Term":
        return self.trace.view(self, itemgetter(index))

    @property
    def T(self) -> "Term":
        return self.trace.view(self, attrgetter("T"))

    def astype(self, dtype: Any) -> "Term":
        return self.trace.apply("{}", [self], [np.dtype(dtype)], np.dtype(dtype))

    def sum(self, axis: int | None = None, keepdims: bool = False) -> "Term":
        cells = self if self.dtype.kind == "f" else self.astype(np.int64)
        return self.trace.reduce(cells, np.add, 0, axis, keepdims)

    def any(self, axis: int | None = None, keepdims: bool = False) -> "Term":
        return self.trace.reduce(self.astype(bool), np.bitwise_or, False, axis, keepdims)

    def max(self, axis: int | None = None, keepdims: bool = False) -> "Term":
        """Of reals."""
        return self.trace.reduce(self, np.maximum, -np.inf, axis, keepdims)

    def min(self, axis: int | None = None, keepdims: bool = False) -> "Term":
        """Of reals."""
        return self.trace.reduce(self, np.minimum, np.inf, axis, keepdims)


class Trace:
    """The steps of one call."""

    def __init__(self) -> None:
        self.steps: list[Launch | View] = []
        self.constants: dict[int, np.generic] = {}
        self._slots: list[Kind] = []
        self._totals: dict[str, Total] = {}
        self._carried: dict[tuple[int, Reduction], str] = {}
        self._numbers = count()

    def array(self, shape: tuple[int, ...], dtype: np.dtype) -> Term:
        """In the next slot."""
        self._slots.append(Kind(shape, dtype))
        return Term(self, f"x{len(self._slots) - 1}", shape, dtype)

    def apply(self, template: str, args: Any, dtypes: list[np.dtype], dtype: np.dtype) -> Term:
        """The `template`, of the `args` in these `dtypes`."""
        terms = [arg for arg in args if isinstance(arg, Term)]
        shape = np.broadcast_shapes(*(term.shape for term in terms))
        if not self._fit_one_launch(terms, shape):
            self.store(*(term for term in terms if term.reduction))
        reduction = next((term.reduction for term in terms if term.reduction), None)
        codes = (
            cast(self._code(arg, reduction), own)
            if isinstance(arg, Term)
            else self._constant(arg, own)
            for arg, own in zip(args, dtypes, strict=True)
        )
        return Term(self, cast(template.format(*codes), dtype), shape, dtype, reduction)

    def reduce(self, cells: Term, ufunc: Any, start: Any, axis: int | None, keep: bool) -> Term:
        if keep and axis is not None and cells.shape[axis] == 1:
            return cells.astype(cells.dtype)
        if cells.reduction:
            self.store(cells)
        sizes = [
            None if axis is None or place == axis % len(cells.shape) else size
            for place, size in enumerate(cells.shape)
        ]
        shape = tuple(1 if size is None else size for size in sizes if keep or size is not None)
        total = self._total(cells, ufunc, start)
        return Term(self, total, shape, cells.dtype, Reduction(cells.shape, axis, keep))

    def view(self, term: Term, take: Callable[[Any], Any]) -> Term:
        """If all its arrays have its own shape, a `term` stays pending, on views of those."""
        if term.reduction or any(
            self._slots[slot].shape not in (term.shape, ()) for slot in _slots_in(term.code)
        ):
            self.store(term)
        shape = take(np.broadcast_to(0, term.shape)).shape

        def viewed(name: re.Match[str]) -> str:
            slot = int(name[1])
            if slot in self.constants or self._slots[slot].shape != term.shape:
                return name[0]
            self.steps.append(View([slot], [len(self._slots)], take))
            return self.array(shape, self._slots[slot].dtype).code

        return Term(self, SLOT.sub(viewed, term.code), shape, term.dtype)

    def store(self, *terms: Term) -> list[int]:
        """Compute those that are pending, with one launch for all of a kind. Returns the slots."""
        kinds = defaultdict(list)
        for term in terms:
            if not SLOT.fullmatch(term.code):
                kinds[term.shape, term.reduction].append(term)
        for (shape, reduction), alike in list(kinds.items()):
            if reduction and self._fit_one_launch([*alike, *kinds[shape, None]], shape):
                alike += kinds.pop((shape, None))
        for alike in filter(None, kinds.values()):
            self._launch(alike)
        return [_slots_in(term.code)[0] for term in terms]

    def _fit_one_launch(self, terms: list[Term], shape: tuple[int, ...]) -> bool:
        """Whether they have one reduction at most, which has this `shape` and can `_carry` all."""
        if not (reduced := {(term.reduction, term.shape) for term in terms if term.reduction}):
            return True
        (reduction, own), *others = reduced
        plain = " ".join(term.code for term in terms if not term.reduction)
        carried = [self._slots[slot] for slot in _slots_in(plain) if slot not in self.constants]
        totals = _totals_in(" ".join(term.code for term in terms))
        return (
            not others
            and own == shape
            and all(reduction.shape)
            and all(kind.dtype.kind in "fb" for kind in carried)
            and len(totals) + len(carried) <= MAX_TOTALS
        )

    def _code(self, term: Term, reduction: Reduction | None) -> str:
        if reduction is None or term.reduction:
            return term.code
        return SLOT.sub(lambda name: self._carry(int(name[1]), reduction), term.code)

    def _carry(self, slot: int, reduction: Reduction) -> str:
        """What follows a reduction sees only totals, so an array is the maximum of its copies."""
        if slot in self.constants:
            return f"x{slot}"
        if (slot, reduction) in self._carried:
            return self._carried[slot, reduction]
        copies = Term(self, f"x{slot}", *self._slots[slot])
        if reduction.axis is not None and not reduction.keepdims:
            after = len(reduction.shape) - 1 - reduction.axis % len(reduction.shape)
            if after < len(copies.shape):
                copies = copies[..., None, *[slice(None)] * after]
        ufunc, start = (np.bitwise_or, False) if copies.dtype == bool else (np.maximum, -np.inf)
        return self._carried.setdefault((slot, reduction), self._total(copies, ufunc, start))

    def _total(self, cells: Term, ufunc: Any, start: Any) -> str:
        name, none = f"total{next(self._numbers)}", self._constant(start, cells.dtype)
        self._totals[name] = Total(C_TYPES[cells.dtype.name], cells.code, TEMPLATES[ufunc], none)
        return f"a.{name}"

    def _launch(self, terms: list[Term]) -> None:
        shape, reduction = terms[0].shape, terms[0].reduction
        codes = [self._code(term, reduction) for term in terms]
        names = _totals_in(" ".join(codes))
        totals = together({name: self._totals[name] for name in names}) if names else None
        inputs = _slots_in(" ".join([*codes, *(totals or ())]))
        for term in terms:
            vars(term).update(vars(self.array(shape, term.dtype)))
        outputs = list(range(len(self._slots) - len(terms), len(self._slots)))
        body = ", ".join(f"x{slot} = {code}" for slot, code in zip(outputs, codes, strict=True))
        source = Source(self._declare(inputs), self._declare(outputs), body, totals)
        dtypes = [term.dtype for term in terms]
        self.steps.append(Launch(inputs, outputs, source, shape, dtypes, reduction))

    def _constant(self, value: Any, dtype: np.dtype) -> str:
        """An argument of the kernel, so that another value compiles nothing."""
        self.constants[len(self._slots)] = dtype.type(value)
        return self.array((), dtype).code

    def _declare(self, slots: list[int]) -> str:
        return ", ".join(f"{self._slots[slot].dtype.name} x{slot}" for slot in slots)


def _slots_in(code: str) -> list[int]:
    return sorted({int(slot) for slot in SLOT.findall(code)})


def _totals_in(code: str) -> list[str]:
    return sorted(set(re.findall(r"total\d+", code)))
