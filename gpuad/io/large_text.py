"""Large, tidy text through a compiled parser: pyarrow's if installed, or else pandas'."""

import io
import re
import warnings
from importlib.util import find_spec
from itertools import islice

import pandas as pd

from gpuad.core.errors import import_extra
from gpuad.io.layout import Roles
from gpuad.io.numbers import MISSING_WORDS
from gpuad.io.text import TOTALS, Delimited

_MISSING = [*MISSING_WORDS, "NaN", "NA", "N/A", "NULL"]


def parse_body(
    text: Delimited, header_line: int, width: int, roles: Roles, decimal: str, exact: bool
) -> pd.DataFrame | None:
    """Categorical times and names, and numeric values. None leaves it to the careful reader."""
    line_ends = re.finditer(rb"\r\n|\r|\n", text.data)
    start = next(islice(line_ends, header_line - 1, None)).end()
    try:
        if find_spec("pyarrow"):
            body = _with_pyarrow(text, start, width, roles, decimal, exact)
        else:
            body = _with_pandas(text, start, width, roles, decimal)
    except ValueError:
        return None
    if any(body[i].dtype.kind not in ("iu" if exact else "iuf") for i in roles.values):
        return None
    for i in roles.time + roles.names:
        labels = body[i].cat.categories.str.strip()
        if (labels == "").any() or labels.str.startswith(("#", '"')).any():
            return None
    return None if str(body.iloc[-1, 0]).strip().lower() in TOTALS else body


def _with_pyarrow(
    text: Delimited, start: int, width: int, roles: Roles, decimal: str, exact: bool
) -> pd.DataFrame:
    arrow, csv = import_extra("pyarrow", "formats"), import_extra("pyarrow.csv", "formats")
    label = arrow.dictionary(arrow.int32(), arrow.string())
    types = {str(i): label for i in range(width)}
    types |= {str(i): arrow.uint64() if exact else arrow.float64() for i in roles.values}
    quoted = b'"' in text.data
    table = csv.read_csv(
        arrow.py_buffer(text.data)[start:],
        csv.ReadOptions(column_names=list(types), block_size=max(2**18, 4096 * width)),
        csv.ParseOptions(
            delimiter=text.separator, quote_char=quoted and '"', newlines_in_values=quoted
        ),
        csv.ConvertOptions(
            column_types=types, null_values=_MISSING, decimal_point=decimal, check_utf8=False
        ),
    )
    return table.to_pandas().set_axis(range(width), axis=1)


def _with_pandas(
    text: Delimited, start: int, width: int, roles: Roles, decimal: str
) -> pd.DataFrame:
    stream = io.BytesIO(text.data)
    stream.seek(start)
    # The caller turns down columns of mixed type.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        body = pd.read_csv(
            stream,
            sep=text.separator,
            header=None,
            skipinitialspace=True,
            decimal=decimal,
            dtype=dict.fromkeys(roles.time + roles.names, object),
            keep_default_na=False,
            na_values=dict.fromkeys(roles.values, _MISSING),
        )
    # pandas pads short rows silently, so count the separators if there may be any.
    if body.shape[1] != width or (
        body[width - 1].hasnans
        and text.data.count(text.separator.encode(), start) != len(body) * (width - 1)
    ):
        raise ValueError("Rows differ in length.")
    for i in roles.time + roles.names:
        body[i] = pd.Categorical.from_codes(*pd.factorize(body[i].to_numpy()))
    return body
