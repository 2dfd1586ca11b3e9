"""Small files, read whole: a topology, or one file of traffic matrices."""

from pathlib import Path

from gpuad.core.errors import InputError
from gpuad.io.files import read_head

MAX_DOCUMENT_BYTES = 64 * 2**20  # after decompression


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
