"""C for PTX's arithmetic, logic, comparisons and conversions."""

from collections.abc import Callable

from .operands import Instruction, c_type, width

_LOGIC = {"and": "&", "or": "|", "xor": "^"}
_ORDER = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_UNSIGNED_ORDER = {"lo": "<", "ls": "<=", "hi": ">", "hs": ">="}
_TO_WHOLE = {"rni": "rint", "rzi": "trunc", "rmi": "floor", "rpi": "ceil"}

# {f} is the suffix of C's float32 functions. Approximate instructions get the exact value.
_FLOAT = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "fma": "__builtin_fma{f}(a, b, c)",
    "mad": "__builtin_fma{f}(a, b, c)",
    "neg": "-a",
    "abs": "__builtin_fabs{f}(a)",
    "min": "float_min(a, b)",
    "max": "float_max(a, b)",
    "copysign": "__builtin_copysign{f}(b, a)",
    "rcp": "1 / a",
    "sqrt": "__builtin_sqrt{f}(a)",
    "rsqrt": "1 / __builtin_sqrt(a)",
    "ex2": "__builtin_exp2(a)",
    "lg2": "__builtin_log2(a)",
    "sin": "__builtin_sin(a)",
    "cos": "__builtin_cos(a)",
    "tanh": "__builtin_tanh(a)",
}

# {w} is the width in bits. Division is guarded where x86 would trap and a GPU does not.
_INTEGER = {
    "add": "a + b",
    "sub": "a - b",
    "div": "!b ? -1 : {signed} && b == -1 ? -a : a / b",
    "rem": "!b ? -1 : {signed} && b == -1 ? 0 : a % b",
    "neg": "-a",
    "abs": "a < 0 ? -a : a",
    "min": "a < b ? a : b",
    "max": "a > b ? a : b",
    "and": "a & b",
    "or": "a | b",
    "xor": "a ^ b",
    "not": "~a",
    "cnot": "!a",
    "popc": "__builtin_popcountll(a)",
    "clz": "a ? __builtin_clzll(a) - (64 - {w}) : {w}",
    "brev": "reverse_bits(a, {w})",
    "bfe": "extract_bits(a, (u8)b, (u8)c, {w}, {signed})",
    "bfi": "insert_bits(a, b, (u8)c, (u8)d, {w})",
    "prmt": "permute_bytes(a, b, c)",
    "lop3": "logic_table(a, b, c, d)",
}


def _evaluate(op: Instruction, formula: str, result: str, rounding: str = "") -> str:
    """Name the inputs a, b, c and d, and store the formula's value."""
    if len(op.operands) > 5 or not op.type:
        raise op.unknown()
    inputs = ", ".join(f"{'abcd'[i - 1]} = {op.read(i)}" for i in range(1, len(op.operands)))
    final = op.write("saturate(r)" if result.startswith("f") and op.take("sat") else "r", result)
    if rounding in ("", "rn"):
        return f"{{{c_type(op.type)} {inputs}; {c_type(result)} r = {formula}; {final}}}"
    # Volatile values keep the arithmetic between the two changes of mode.
    return (
        f"{{volatile {c_type(op.type)} {inputs}; set_rounding(ROUND_{rounding}); "
        f"volatile {result} r = {formula}; set_rounding(ROUND_rn); {final}}}"
    )


def calculate(op: Instruction) -> str:
    if op.is_float and op.name in _FLOAT:
        op.take("approx", "full")
        formula = _FLOAT[op.name].format(f="f" if op.type == "f32" else "")
        if op.name in ("min", "max") and len(op.operands) != 3:
            raise op.unknown()
        if op.take("NaN"):
            formula = f"a != a || b != b ? a + b : {formula}"
        return _evaluate(op, formula, op.type, op.take("rn", "rz", "rm", "rp"))
    if op.is_float or not op.type:
        raise op.unknown()
    if op.name in ("addc", "subc", "madc") or "cc" in op.modifiers:
        return _with_carry(op)
    if op.name in ("mul", "mad"):
        return _multiply(op)
    if op.name not in _INTEGER:
        raise op.unknown()
    formula = "!a" if (op.name, op.type) == ("not", "pred") else _INTEGER[op.name]
    return _evaluate(op, formula.format(w=width(op.type), signed=int(op.type[0] == "s")), op.type)


def _product(op: Instruction, half: str) -> str:
    if half == "hi":
        return f"(u64)(({op.type[0]}128){op.read(1)} * {op.read(2)} >> {width(op.type)})"
    return f"(u64){op.read(1)} * (u64){op.read(2)}"


def _multiply(op: Instruction) -> str:
    half = op.need("lo", "hi", "wide")
    result = f"{op.type[0]}{2 * width(op.type)}" if half == "wide" else op.type
    return op.write(
        _product(op, half) + (f" + {op.read(3, result)}" if op.name == "mad" else ""), result
    )


def _with_carry(op: Instruction) -> str:
    unsigned = f"u{width(op.type)}"
    if op.name.startswith("mad"):
        left, right = f"({unsigned})({_product(op, op.need('lo', 'hi'))})", op.read(3, unsigned)
    else:
        left, right = op.read(1, unsigned), op.read(2, unsigned)
    sign = "-" if op.name.startswith("sub") else "+"
    total = f"(u128){left} {sign} {right} {sign} {'carry' if op.name.endswith('c') else 0}"
    keep = f"carry = r >> {width(op.type)} & 1;" if op.take("cc") else ""
    return f"{{u128 r = {total}; {op.write('r')} {keep}}}"


def _shift(op: Instruction) -> str:
    value, count, bits = op.read(1), op.read(2, "u32"), width(op.type)
    if op.name == "shl":
        return op.write(f"{count} >= {bits} ? 0 : (u64){value} << {count}")
    beyond = f"{value} >> {bits - 1}" if op.type[0] == "s" else "0"
    return op.write(f"{count} >= {bits} ? {beyond} : {value} >> {count}")


def _funnel_shift(op: Instruction) -> str:
    count = "(c > 32 ? 32 : c)" if op.need("clamp", "wrap") == "clamp" else "(c & 31)"
    direction = f"<< {count} >> 32" if op.need("l", "r") == "l" else f">> {count}"
    return _evaluate(op, f"((u64)b << 32 | a) {direction}", op.type)


def _find_top_bit(op: Instruction) -> str:
    top = "63 - __builtin_clzll(a < 0 ? ~a : a)"
    if op.take("shiftamt"):
        top = f"{width(op.type) - 1} - ({top})"
    return _evaluate(op, f"(a < 0 ? ~a : a) ? {top} : -1", "u32")


def _compare(op: Instruction) -> str:
    a, b = op.read(1), op.read(2)
    unordered = f"({a} != {a} || {b} != {b})"
    tests = {name: f"{a} {sign} {b}" for name, sign in (_ORDER | _UNSIGNED_ORDER).items()}
    if op.is_float:
        tests |= {f"{name}u": f"{unordered} || {tests[name]}" for name in _ORDER}
        tests |= {"ne": f"!{unordered} && {a} != {b}", "nan": unordered, "num": f"!{unordered}"}
    test = tests[op.need(*tests)]
    logic = op.take(*_LOGIC)
    extra = f" {_LOGIC[logic]} {op.read(3, 'pred')}" if logic else ""
    if op.name == "set":
        return op.write(
            f"(({test}){extra}) ? {1 if op.types[0][0] == 'f' else -1} : 0", op.types[0]
        )
    store = op.write_both("yes", "pred", "no")
    return f"{{int yes = ({test}){extra}, no = !({test}){extra}; {store}}}"


def _classify(op: Instruction) -> str:
    tests = {"finite": "__builtin_isfinite(a)", "infinite": "!!__builtin_isinf(a)"}
    tests |= {"number": "a == a", "notanumber": "a != a"}
    return _evaluate(op, tests[op.need(*tests)], "pred")


def _select(op: Instruction) -> str:
    return f"{op.bits(0)} = {op.bits(3)} ? {op.raw(1)} : {op.raw(2)};"


def _convert(op: Instruction) -> str:
    if len(op.types) != 2:
        raise op.unknown()
    target, whole = op.types[0], op.take(*_TO_WHOLE)
    value = f"__builtin_{_TO_WHOLE[whole]}(a)" if whole else "a"
    if target.startswith("f"):
        return _evaluate(op, value, target, op.take("rn", "rz", "rm", "rp"))
    if not op.take("sat") and not op.is_float:
        return op.write(op.read(1), target)
    bits = width(target)
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if target[0] == "s" else (0, 2**bits - 1)
    # A NaN gives zero, or only the top bit if either type has 64 bits.
    nan = f"1ull << {bits - 1}" if op.type == "f64" or bits == 64 else "0"
    capped = f"{value} >= {high}.0L ? {high}ull : ({target}){value}"
    clamped = f"{value} <= {low}.0L ? {low % 2**64}ull : {capped}"
    return _evaluate(op, f"a != a ? {nan} : {clamped}", target)


TRANSLATORS: dict[str, Callable[[Instruction], str]] = {
    **dict.fromkeys([*_FLOAT, *_INTEGER, "addc", "subc", "madc"], calculate),
    "shl": _shift,
    "shr": _shift,
    "shf": _funnel_shift,
    "bfind": _find_top_bit,
    "setp": _compare,
    "set": _compare,
    "testp": _classify,
    "selp": _select,
    "cvt": _convert,
}
