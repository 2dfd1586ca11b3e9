"""Small documents read within limits, and XML parsed without expanding entities."""

import gzip
import zlib
from io import BytesIO
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gpuad.core.errors import InputError

MAX_DOCUMENT_BYTES = 64 * 2**20  # after decompression
MAX_DEPTH = 64


def read_head(path: Path, size: int = 4096) -> bytes:
    """The first bytes of a file, unzipped if it is gzipped."""
    try:
        with path.open("rb") as file:
            return (gzip.open(file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(size)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}.") from error


def read_document(path: Path) -> bytes:
    content = read_head(path, MAX_DOCUMENT_BYTES + 1)
    if len(content) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_DOCUMENT_BYTES // 2**20} MiB, the limit for a topology or "
            "one file of traffic matrices. Check that it is the right file, or split it."
        )
    return content


def decode(content: bytes) -> str:
    """Text by its byte-order mark, else as UTF-8, else as Latin-1, which GML prescribes."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix(b"\xef\xbb\xbf").decode("latin-1")


def parse_xml(content: bytes, path: Path) -> Element:
    """The root element, with namespaces dropped from all tags."""
    depth = 0
    try:
        for event, element in iterparse(BytesIO(content.lstrip()), events=("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"{path} nests deeper than {MAX_DEPTH} levels. Export it again.")
            element.tag = element.tag.rpartition("}")[2]
    except InputError:
        raise
    except DefusedXmlException as error:
        raise InputError(
            f"{path} declares XML entities, which are not expanded. Write their values in place."
        ) from error
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not well-formed XML: {error}. Export it again.") from error
    return element


def text_at(element: Element, where: str) -> str:
    return element.findtext(where, "").strip()
