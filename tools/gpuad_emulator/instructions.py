"""C for PTX's memory, control and warp instructions, and the table of all translators."""

from collections.abc import Callable

from . import arithmetic
from .operands import Instruction, UnknownPtx, c_name, c_type, split, width

_SPACES = ("global", "shared", "local", "param", "const")
# Threads never run at the same time, so hints on caching and ordering change nothing.
_HINTS = (
    *(
        "volatile",
        "weak",
        "relaxed",
        "acquire",
        "release",
        "acq_rel",
        "sc",
        "cta",
        "gpu",
        "sys",
        "gl",
    ),
    *("nc", "ca", "cg", "cs", "lu", "cv", "wb", "wt"),
)
_COMBINE = {
    "add": "old + b",
    "min": "b < old ? b : old",
    "max": "b > old ? b : old",
    "and": "old & b",
    "or": "old | b",
    "xor": "old ^ b",
    "exch": "b",
    "inc": "old >= b ? 0 : old + 1",
    "dec": "old == 0 || old > b ? b : old - 1",
    "cas": "old == b ? c : old",
}


def _address(op: Instruction, index: int, space: str) -> str:
    address = op.scope.bits(op.operands[index].strip("[] "))
    return f"((u64)shared_memory + (u32){address})" if space == "shared" else address


def _guarded(op: Instruction, address: str, space: str, access: str) -> str:
    """The address, passed through the checker under --races."""
    arguments, frame = f"{address}, {width(op.type) // 8}, {access}, {op.line}", op.scope.frame
    if not op.scope.checking or space in ("param", "const") or (space == "local" and not frame):
        return address
    if space == "local":
        return f"checked_local({arguments}, (u64){frame}, sizeof {frame})"
    return f"{'checked_shared' if space == 'shared' else 'checked'}({arguments})"


def _load_or_store(op: Instruction) -> str:
    if not op.type:
        raise op.unknown()
    op.take(*_HINTS, "v2", "v4")
    space, stores = op.take(*_SPACES), op.name == "st"
    kind = f"u{width(op.type)}" if op.is_float else c_type(op.type)
    code = f"u64 at = {_address(op, 0 if stores else 1, space)};"
    for index, register in enumerate(split(op.operands[1 if stores else 0].strip("{}"))):
        address = _guarded(
            op, f"(at + {index * width(op.type) // 8})", space, "WRITE" if stores else "READ"
        )
        if register != "_":
            cell, value = f"*({kind} *){address}", op.scope.bits(register)
            code += f" {cell} = {value};" if stores else f" {value} = {cell};"
    return f"{{{code}}}"


def _atomic(op: Instruction) -> str:
    if not op.type:
        raise op.unknown()
    op.take(*_HINTS)
    if op.name == "red":
        op.operands.insert(0, "_")
    space, action, kind = op.take(*_SPACES), op.need(*_COMBINE), c_type(op.type)
    inputs = f"b = {op.read(2)}" + (f", c = {op.read(3)}" if action == "cas" else "")
    cell = _guarded(op, _address(op, 1, space), space, "ATOMIC")
    return (
        f"{{{kind} *cell = ({kind} *){cell}, old = *cell, {inputs}; "
        f"*cell = {_COMBINE[action]}; {op.write('old')}}}"
    )


def _move(op: Instruction) -> str:
    target, source = op.operands
    if not op.type:
        raise op.unknown()
    if "{" not in target + source:
        return f"{op.bits(0)} = {op.read(1) if op.type == 'pred' else op.raw(1)};"
    parts = split((target if "{" in target else source).strip("{}"))
    bits = width(op.type) // len(parts)
    if "{" in source:
        pieces = (
            f"(u64)(u{bits}){op.scope.bits(part)} << {i * bits}" for i, part in enumerate(parts)
        )
        return op.write(" | ".join(pieces))
    stores = (op.write(f"whole >> {i * bits}", f"u{bits}", part) for i, part in enumerate(parts))
    return f"{{u64 whole = {op.bits(1)}; {' '.join(stores)}}}"


def _convert_address(op: Instruction) -> str:
    sign = "-" if op.take("to") else "+"
    return op.write(
        op.bits(1) + (f" {sign} (u64)shared_memory" if op.need(*_SPACES) == "shared" else "")
    )


def _branch(op: Instruction) -> str:
    op.take("uni")
    return f"goto {c_name(op.operands[0])};"


def _call(op: Instruction) -> str:
    op.take("uni")
    name = next(operand for operand in op.operands if operand[0] != "(")
    lists = [operand.strip("()") for operand in op.operands if operand[0] == "("]
    slots = [op.scope.bits(parameter) for text in lists for parameter in split(text)]
    if name == "__assertfail":
        return f'abort_kernel("failed an assertion", {op.line});'
    if name == "vprintf":
        return f"*(u32 *){slots[0]} = device_printf(*(char **){slots[1]}, *(u8 **){slots[2]});"
    if name not in op.scope.functions:
        raise UnknownPtx(f"the external or indirect device function {name}")
    return f"{c_name(name)}((void *[]){{{', '.join(f'(void *){slot}' for slot in slots)}}});"


def _leave(op: Instruction) -> str:
    op.take("uni")
    return "return;" if op.name == "ret" else "exit_thread();"


def _fence(op: Instruction) -> str:
    op.take(*_HINTS)
    return ";"


def _barrier(op: Instruction) -> str:
    op.take("cta", "aligned")
    if op.take("warp"):
        op.need("sync")
        return f"warp_barrier({op.bits(0)}, {op.line});"
    # Only barrier 0, for the whole block.
    if op.take("sync") and op.operands == ["0"]:
        return f"block_barrier(0, {op.line});"
    if not op.take("red") or op.operands[1:-1] != ["0"]:
        raise op.unknown()
    results = {"popc": "all.votes", "or": "all.votes > 0", "and": "all.votes == all.threads"}
    result = op.write(results[op.need(*results)])
    return f"{{Tally all = block_barrier({op.read(2, 'pred')}, {op.line}); {result}}}"


def _shuffle(op: Instruction) -> str:
    op.need("sync")
    mode, inputs = op.need("up", "down", "bfly", "idx"), ", ".join(map(op.bits, range(1, 5)))
    result = op.write_both("r", "u32", "r >> 32")
    return f"{{u64 r = shuffle(SHUFFLE_{mode}, {inputs}, {op.line}); {result}}}"


def _exchange(op: Instruction, offered: str, then: str) -> str:
    """Offer `mine` to the lanes of the last operand, and go on with `all` their offers."""
    op.need("sync")
    exchange = f"warp_exchange({op.bits(-1)}, mine, {op.line})"
    return f"{{u64 mine = {offered}; const Exchange *all = {exchange}; {then}}}"


def _vote(op: Instruction) -> str:
    results = {
        "ballot": "lanes_with(all, 1)",
        "any": "lanes_with(all, 1)",
        "all": "!lanes_with(all, 0)",
        "uni": "lanes_with(all, mine) == all->lanes",
    }
    return _exchange(op, op.read(1, "pred"), op.write(results[op.need(*results)]))


def _match(op: Instruction) -> str:
    if op.need("any", "all") == "any":
        return _exchange(op, op.read(1), op.write("lanes_with(all, mine)", "u32"))
    result = op.write_both("same ? all->lanes : 0", "u32", "same")
    return _exchange(op, op.read(1), f"int same = lanes_with(all, mine) == all->lanes; {result}")


def _reduce_warp(op: Instruction) -> str:
    formula, kind = _COMBINE[op.need("add", "min", "max", "and", "or", "xor")], c_type(op.type)
    loop = (
        f"{kind} old = mine; for (u32 i = 0; i < 32; i++) "
        "if (i != self->lane && all->lanes >> i & 1) "
        f"{{{kind} b = all->value[i]; old = {formula};}}"
    )
    return _exchange(op, op.read(1), loop + op.write("old"))


_TRANSLATORS: dict[str, Callable[[Instruction], str]] = {
    **arithmetic.TRANSLATORS,
    **dict.fromkeys(("ld", "ldu", "st"), _load_or_store),
    **dict.fromkeys(("atom", "red"), _atomic),
    **dict.fromkeys(("ret", "exit"), _leave),
    **dict.fromkeys(("membar", "fence"), _fence),
    **dict.fromkeys(("bar", "barrier"), _barrier),
    "mov": _move,
    "cvta": _convert_address,
    "bra": _branch,
    "call": _call,
    "trap": lambda op: f'abort_kernel("hit a trap", {op.line});',
    "shfl": _shuffle,
    "vote": _vote,
    "match": _match,
    "redux": _reduce_warp,
    "activemask": lambda op: op.write(f"active_lanes({op.line})"),
}


def to_c(op: Instruction) -> str:
    if op.name not in _TRANSLATORS:
        raise op.unknown()
    code = _TRANSLATORS[op.name](op)
    if op.modifiers:
        raise op.unknown()
    return code
