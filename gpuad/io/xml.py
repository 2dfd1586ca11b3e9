"""XML, parsed to a limited depth and without expanding entities."""

from io import BytesIO
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from gpuad.core.errors import InputError

MAX_DEPTH = 64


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
