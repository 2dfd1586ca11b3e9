"""Text in whichever encoding it was saved."""

import codecs
import re
import unicodedata

from gpuad.core.errors import InputError, UnknownFormat

# UTF-32 goes first because its little-endian mark begins with UTF-16's.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
WESTERN = "cp1252"
OTHER_SCRIPTS = ("cp1251", "cp932", "gbk", "cp949", "cp950", "cp1253", "cp1255", "cp1256")
SAMPLE_BYTES = 2**16


def find_encoding(data: bytes, given: str | None, notices: list[str]) -> str:
    """By the byte-order mark, else as `given`, else UTF-8, else the likeliest Windows code page.

    `data` may be cut short anywhere.
    """
    if marked := next((name for mark, name in MARKS.items() if data.startswith(mark)), given):
        try:
            b"a".decode(marked, "ignore")
        except (LookupError, ValueError) as error:
            raise InputError(f"--encoding {marked} is unknown. Try cp1252.") from error
        return marked
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        if not data.isascii():
            codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
        page = _code_page(data[start : start + SAMPLE_BYTES])
        notices.append(f"The text is not UTF-8. It was read as {page}; --encoding names another.")
        return page
    return "utf-8"


def to_utf8(data: bytes, encoding: str | None, notices: list[str]) -> bytes:
    """With accents composed, and no byte-order mark."""
    encoding = find_encoding(data + b"\n" if data[-1:] > b"\x7f" else data, encoding, notices)
    if encoding != "utf-8" or not data.isascii():
        try:
            data = tidy(data.decode(encoding)).encode()
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"line {line} is not {encoding} text. Name the file's encoding with --encoding."
            ) from error
    if b"\0" in data:
        raise UnknownFormat("this is not text. Save it as CSV, or give its --encoding.")
    return data


def tidy(text: str) -> str:
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", text))


def _code_page(sample: bytes) -> str:
    """Latin words have an accent here and there. Other scripts are all high bytes."""
    words = re.findall(rb"[A-Za-z\x80-\xff]*[\x80-\xff][A-Za-z\x80-\xff]*", sample[:4096])
    letters = b"".join(word for word in words if len(word) > 1)
    if sum(byte > 127 for byte in letters) > 0.6 * len(letters):
        from charset_normalizer import from_bytes

        fitting = from_bytes(b" ".join(dict.fromkeys(words)), cp_isolation=list(OTHER_SCRIPTS))
        if best := fitting.best():
            return best.encoding
    # These five bytes mean nothing in cp1252, and most are letters in Central Europe.
    return "cp1250" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample) else WESTERN
