"""How NumPy's types, operations and reductions are written in CUDA C."""

from typing import Any, NamedTuple

import numpy as np

# NaN wins, as in NumPy.
PREAMBLE = """
template <class T> __device__ T greater(T a, T b) { return a > b || a != a ? a : b; }
template <class T> __device__ T lesser(T a, T b) { return a < b || a != a ? a : b; }
"""
C_TYPES = {
    "bool": "bool",
    "int8": "signed char",
    "int32": "int",
    "int64": "long long",
    "float32": "float",
    "float64": "double",
}
_OPERATORS: dict[Any, str] = {
    np.add: "+",
    np.subtract: "-",
    np.multiply: "*",
    np.true_divide: "/",
    np.less: "<",
    np.less_equal: "<=",
    np.greater: ">",
    np.greater_equal: ">=",
    np.equal: "==",
    np.not_equal: "!=",
    np.bitwise_and: "&",
    np.bitwise_or: "|",
}
TEMPLATES: dict[Any, str] = {
    **{ufunc: f"{{}} {sign} {{}}" for ufunc, sign in _OPERATORS.items()},
    **{f: f"{f.__name__}({{}})" for f in (np.sqrt, np.exp, np.log, np.isnan, np.isfinite)},
    np.negative: "-{}",
    np.invert: "!{}",
    np.absolute: "abs({})",
    np.square: "{0} * {0}",
    np.power: "pow({}, {})",
    np.hypot: "hypot({}, {})",
    np.maximum: "greater({}, {})",
    np.minimum: "lesser({}, {})",
}


class Total(NamedTuple):
    """One reduction's source."""

    c_type: str
    of_cell: str
    of_two: str  # a template
    of_none: str


class Totals(NamedTuple):
    """Several as one, in a structure."""

    declaration: str
    of_cell: str
    of_two: str
    of_none: str


class Source(NamedTuple):
    """Of one kernel."""

    inputs: str
    outputs: str
    body: str
    totals: Totals | None


def cast(code: str, dtype: np.dtype) -> str:
    """The `code`, as this `dtype`."""
    return f"(({C_TYPES[dtype.name]})({code}))"


def together(totals: dict[str, Total]) -> Totals:
    """These `totals`, by the names of their fields."""
    fields = [f"{total.c_type} {name}" for name, total in totals.items()]
    copies = ", ".join(f"{name}({name})" for name in totals)
    declaration = f"""struct Totals {{
        {"; ".join(fields)};
        __device__ Totals() {{}}
        __device__ Totals({", ".join(fields)}) : {copies} {{}}
    }};"""
    of_two = (total.of_two.format(f"a.{name}", f"b.{name}") for name, total in totals.items())
    return Totals(
        declaration,
        of_cell=f"Totals({', '.join(total.of_cell for total in totals.values())})",
        of_two=f"Totals({', '.join(of_two)})",
        of_none=", ".join(total.of_none for total in totals.values()),
    )
