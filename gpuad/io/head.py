"""The start of a file, by which its format is recognised."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gpuad.io.decoding import find_encoding, tidy
from gpuad.io.files import open_unzipped, plain_name

HEAD_BYTES = 2**16
HEAD_LINES = 12


@dataclass(frozen=True)
class Head:
    """A folder has no `data`."""

    path: Path
    data: bytes
    encoding: str | None = None

    @classmethod
    def of(cls, path: Path, encoding: str | None = None) -> "Head":
        if path.is_dir():
            return cls(path, b"")
        with open_unzipped(path) as file:
            return cls(path, file.read(HEAD_BYTES), encoding)

    @cached_property
    def text(self) -> str:
        encoding = find_encoding(self.data, self.encoding, [])
        try:
            return tidy(self.data.decode(encoding, "replace")).lstrip()
        except UnicodeError:
            return ""

    @cached_property
    def lines(self) -> list[str]:
        """The first few that are not empty."""
        lines = (line.strip() for line in re.split(r"[\r\n]+", self.text, maxsplit=4 * HEAD_LINES))
        return [line for line in lines if line][:HEAD_LINES]

    @cached_property
    def is_json(self) -> bool:
        return bool(re.match(r'\{\s*["}]|\[\s*[{\[\]]', self.text))

    @cached_property
    def keys(self) -> set[str]:
        """Those of the JSON objects in it, by `plain_name`."""
        keys = re.findall(r'"([^"\\]{1,60})"\s*:', self.text) if self.is_json else []
        return set(map(plain_name, set(keys)))

    def has(self, *wanted: set[str]) -> bool:
        """Whether its JSON keys, or the names on one of its first lines, meet each of `wanted`."""
        return any(all(names & each for each in wanted) for names in self._names)

    @cached_property
    def _names(self) -> list[set[str]]:
        if self.is_json:
            return [self.keys]
        fields = (re.split(r"[,;|\t]" if re.search(r"[,;|\t]", x) else " ", x) for x in self.lines)
        return [set(map(plain_name, names[:500])) for names in fields]
