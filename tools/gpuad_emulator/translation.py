"""A PTX module as C: its variables and functions. Each function takes an array of pointers."""

import re
from dataclasses import dataclass

from .instructions import to_c
from .operands import Instruction, Scope, UnknownPtx, c_name, split, width

_SHARED_GAP = 1024  # Unused bytes around each shared array, in which a stray access shows.
_MAX_SHARED = 800 * 1024  # These two leave room within SHARED_BYTES and STACK_BYTES in runtime.h.
_MAX_LOCAL = 512 * 1024

_IGNORED = re.compile(
    r"//[^\n]*|/\*.*?\*/|^[ \t]*\.(?:version|target|address_size|loc|file)\b[^\n]*"
    r"|\.pragma[^;]*;|\.section\s+\.debug\w*\s*\{[^}]*\}",
    re.M | re.S,
)
_TOP_LEVEL = re.compile(r"\s*([^;{=]*)(?:=\s*(\{[^}]*\}|[^;]*)\s*;|(;)|\{)")
_STATEMENT = re.compile(r"\s*(?:([{}])|([\w$]+)\s*:(?!:)|([^;]*);)")
_VARIABLE = re.compile(
    r"\.(global|const|shared|local|param)\s+(?:\.align\s+\d+\s+)?\.([usbf](?:8|16|32|64))\s+"
    r"(?:\.ptr\s*)?(?:\.(?:global|shared|const|local)\s*)?(?:\.align\s+\d+\s+)?"
    r"([\w$%]+)(?:\[(\d*)\])?\s*(?=$|[,)])"
)


@dataclass
class Translation:
    source: str
    shared_bytes: dict[str, int]  # Static shared memory, by kernel.


def translate(ptx: str, checking: bool) -> Translation:
    return _Translator(ptx, checking).run()


def source_line(ptx: str, line: int) -> str:
    """Where a line of PTX came from, if it was compiled with line information; else the line."""
    lines = ptx.split("\n")[:line]
    if not lines:
        return "an unknown line"
    if places := re.findall(r"\.loc\s+(\d+)\s+([1-9]\d*)", "\n".join(lines)):
        number, row = places[-1]
        if file := re.search(rf'\.file\s+{number}\s+"([^"]*)"', ptx):
            return f"{file[1]}:{row}"
    return f"PTX line {line} `{' '.join(lines[-1].split())}`"


class _Translator:
    def __init__(self, ptx: str, checking: bool) -> None:
        self.text = _IGNORED.sub(lambda found: "\n" * found[0].count("\n"), ptx).rstrip()
        self.position, self.line = 0, 1
        self.scope = Scope(checking)
        self.code = ['#include "kernel.h"']
        self.data: list[str] = []
        self.shared: dict[str, range] = {}
        self.shared_end = 0
        self.shared_bytes: dict[str, int] = {}

    def run(self) -> Translation:
        headers = re.findall(r"\.func\s*(?:\([^)]*\))?\s*([\w$]+)[^;{]*\{", self.text)
        self.scope.functions = set(headers)
        self.code += [f"static void {c_name(name)}(void **);" for name in headers]
        while self.position < len(self.text):
            header, initial, ended = self._next(_TOP_LEVEL)
            if not re.search(r"\.(func|entry)\b", header):
                self._variable(header.strip(), initial)
            elif not ended:
                self._function(header)
        dynamic_start = self._next_shared_offset() if ".shared" in self.text else 0
        if dynamic_start > _MAX_SHARED:
            raise UnknownPtx(f"room for {dynamic_start} bytes of shared memory in one module")
        shared = ", ".join(f"{{{span.start}, {span.stop}}}" for span in self.shared.values())
        data = ", ".join(f"{{(u64){name}, (u64){name} + sizeof {name}}}" for name in self.data)
        self.code += [
            f"static const Extent shared[] = {{{shared}}}, data[] = {{{data}}};",
            f"const Layout layout = {{{dynamic_start}, {len(self.shared)}, {len(self.data)},",
            "shared, data};",
        ]
        self.code.insert(1, f"#define DYNAMIC_START {dynamic_start}ull")
        return Translation("\n".join(self.code), self.shared_bytes)

    def _next(self, pattern: re.Pattern[str]) -> tuple[str, ...]:
        if not (found := pattern.match(self.text, self.position)):
            raise UnknownPtx(f"the PTX syntax `{self.text[self.position :].strip()[:60]}`")
        self.position, self.line = found.end(), self.line + found[0].count("\n")
        return found.groups("")

    def _next_shared_offset(self) -> int:
        return -(-self.shared_end // _SHARED_GAP) * _SHARED_GAP + _SHARED_GAP

    def _variable(self, text: str, initial: str = "") -> None:
        found = _VARIABLE.search(text)
        if not found or (".extern" in text and found[1] != "shared"):
            raise UnknownPtx(f"the PTX declaration `{text}`")
        space, kind, name, count = found.groups()
        size = width(kind) // 8 * int(count or 1)
        if space == "shared" and count == "":
            self.scope.names[name] = "DYNAMIC_START"
        elif space == "shared":
            start = self._next_shared_offset()
            self.shared[name], self.shared_end = range(start, start + size), start + size
            self.scope.names[name] = f"{start}ull"
        else:
            array = f"u{width(kind)} {c_name(name)}[{'' if count == '' else count or 1}]"
            array += (
                " __attribute__((aligned(64)))"
                if space != "param"
                else " __attribute__((aligned(16)))"
            )
            if space in ("global", "const"):
                values = split(re.sub(r"generic\(([^)]*)\)", r"\1", initial.strip("{}")))
                self.code.append(f"static {array} = {{{', '.join(map(self.scope.bits, values))}}};")
                self.data.append(c_name(name))
            elif size > _MAX_LOCAL:
                raise UnknownPtx(f"room for {size} bytes of local memory")
            else:
                self.code.append(f"{array};")
            self.scope.names[name] = f"(u64){c_name(name)}"

    def _registers(self, text: str) -> None:
        names = []
        for item in split(re.sub(r"\.reg\s*\.\w+", "", text)):
            if series := re.fullmatch(r"([\w$%]+)<(\d+)>", item):
                names += [f"{series[1]}{index}" for index in range(int(series[2]))]
            elif re.fullmatch(r"[\w$%]+", item):
                names.append(item)
            else:
                raise UnknownPtx(f"the PTX declaration `{text}`")
        self.scope.names |= {name: c_name(name) for name in names}
        self.code.append(f"u64 {', '.join(map(c_name, names))};")

    def _function(self, header: str) -> None:
        found = re.search(r"\.(func|entry)\s*(?:\([^)]*\))?\s*([\w$]+)", header)
        parameters = [variable[2] for variable in _VARIABLE.findall(header)]
        if (
            not found
            or ".reg" in header
            or len(parameters) != len(re.findall(r"\.param\b", header))
        ):
            raise UnknownPtx(f"the PTX declaration `{' '.join(header.split())}`")
        is_kernel, name, start = found[1] == "entry", found[2], self.position
        outer_names = dict(self.scope.names)
        self.scope.names |= {
            parameter: f"(u64)slots[{i}]" for i, parameter in enumerate(parameters)
        }
        self.scope.frame = None
        self.code.append(
            f"{'' if is_kernel else 'static '}void {c_name(name)}(void **slots) {{ u64 carry = 0;"
        )
        self._body(is_kernel)
        self.scope.names = outer_names
        words = set(re.findall(r"[\w$]+", self.text[start : self.position]))
        self.shared_bytes[name] = sum(
            len(span) for array, span in self.shared.items() if array in words
        )

    def _body(self, is_kernel: bool) -> None:
        depth, uncounted, targets = 1, 0, list[str]()
        while depth:
            brace, label, statement = self._next(_STATEMENT)
            statement = " ".join(statement.split())
            parts = re.fullmatch(r"(?:@(\S+) )?(\w[\w.:]*) ?(.*)", statement)
            uncounted += bool(parts)
            # Instructions are counted once for each straight run of them.
            if uncounted and (
                label or (parts and parts[2].startswith(("bra", "brx", "ret", "exit", "call")))
            ):
                self.code.append(f"self->instructions += {uncounted};")
                uncounted = 0
            if brace:
                depth += 1 if brace == "{" else -1
                self.code.append(brace)
            elif label:
                self.code.append(f"{c_name(label)}:;")
            elif statement.startswith(".branchtargets"):  # The table of the next brx.idx.
                targets = split(statement.removeprefix(".branchtargets"))
            elif found := re.fullmatch(r"brx\.idx(?:\.uni)? (\S+), \S+", statement):
                cases = (f"case {i}: goto {c_name(name)};" for i, name in enumerate(targets))
                self.code.append(f"switch ((u32){self.scope.bits(found[1])}) {{{''.join(cases)}}}")
            elif parts:
                guard, opcode, operands = parts.groups()
                code = to_c(Instruction(opcode, split(operands), self.line, self.scope))
                self.code.append(f"if ({self.scope.bits(guard)}) {{{code}}}" if guard else code)
            elif statement.startswith(".reg"):
                self._registers(statement)
            elif statement:
                self._variable(statement)
                if is_kernel and (frame := re.search(r"__local_depot\d+", statement)):
                    self.scope.frame = c_name(frame[0])
