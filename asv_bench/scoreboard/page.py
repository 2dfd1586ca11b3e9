"""The results page, as Markdown."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from textwrap import fill

import numpy as np

from .checkpoints import Checkpoints, Mean
from .columns import FIGURE_NAMES, OMISSIONS, TABLES, Column, Table, filled_cells, is_left_out
from .entrants import ENTRANTS, FITTED
from .markdown import markdown_table
from .published import PUBLISHED, SOURCES

WIDTH = 100
LEFT_OUT = "-"

MARKER = "<!-- `make results` writes all that follows. -->"

ABOUT_ACCURACY = (
    "Every method has its default settings, unless its row says that it was tuned or trained. That "
    "was done on other scenarios than those scored. The best untuned figure is bold. In brackets "
    "is the [published figure](#published-figures), which was tuned on labels. Methods that take "
    "no routing have no row on link loads."
)
IN_SAMPLE = (
    "The full `smd` and `nyc` figures are partly in-sample: half of the labels "
    "[guided the defaults](evaluation.md#how-the-defaults-were-chosen) of `auto` and of the "
    "`lr-stss` family. The other half is the part kept back."
)


def render(page: str, checkpoints: Checkpoints, speed_tables: str) -> str:
    """The `page`, with all that follows its marker written anew."""
    blocks = [
        page.partition(MARKER)[0] + MARKER,
        "## The papers' protocols",
        _paragraph(ABOUT_ACCURACY),
        *(
            block
            for each in TABLES
            for block in (f"### {each.title}", _accuracy(each, checkpoints))
        ),
        _paragraph(IN_SAMPLE),
        "### Cells with no figure",
        _bullets([*_omissions(), *_problems(checkpoints)]),
        "### Published figures",
        _bullets(f"{_quoted(source.figures)}: {source.citation}." for source in SOURCES),
        "## Speed",
        speed_tables.strip(),
    ]
    return "\n\n".join(blocks) + "\n"


def _accuracy(table: Table, checkpoints: Checkpoints) -> str:
    protocols = {column.protocol for column in table.columns}
    fitted = [name for name, entrant in FITTED.items() if protocols & entrant.fitting.keys()]
    titles = [ENTRANTS[name].title for name in [*table.entrants, *fitted]]
    first = ["Figure", "Scenarios", *titles, "Largest standard error"]
    columns = [_column(each, table.entrants, fitted, checkpoints) for each in table.columns]
    header = ["", *(f"`{column.protocol}` {column.part}".strip() for column in table.columns)]
    rows = zip(first, *columns, strict=True)
    return markdown_table(header, [row for row in rows if any(row[1:])])


def _column(
    column: Column, untuned: Sequence[str], fitted: Sequence[str], checkpoints: Checkpoints
) -> list[str]:
    entered = [name for name in untuned if not is_left_out(name, column.protocol)]
    entered += [name for name in fitted if column.protocol in FITTED[name].fitting]
    means = {name: _mean(name, column, checkpoints) for name in entered}
    figure = column.figure.removesuffix(column.part).strip()
    digits = 0 if figure == "sum" else 3
    cells = {name: mean.problem or f"{mean.value:.{digits}f}" for name, mean in means.items()}

    scored = [name for name in untuned if name in means and not means[name].problem]
    best = max((means[name].value for name in scored), default=np.nan)
    for name in scored:
        if cells[name] == f"{best:.{digits}f}":
            cells[name] = f"**{cells[name]}**"
    cells = dict.fromkeys(untuned, LEFT_OUT) | cells
    for name, value in ({} if column.part else PUBLISHED.get(column.protocol, {})).items():
        cells[name] += f" ({value:.{digits}f})"

    errors = [mean.error for mean in means.values() if not np.isnan(mean.error)]
    return [
        FIGURE_NAMES.get(figure, figure),
        str(len(column.numbers)),
        *(cells.get(name, "") for name in [*untuned, *fitted]),
        f"{max(errors):.3f}" if errors else "",
    ]


def _mean(entrant: str, column: Column, checkpoints: Checkpoints) -> Mean:
    return checkpoints.mean(entrant, column.protocol, column.numbers, column.figure)


def _omissions() -> Iterable[str]:
    for each in OMISSIONS:
        titles = "; ".join(ENTRANTS[name].title for name in each.entrants)
        yield f"Left out ({LEFT_OUT}) of {_quoted(each.protocols)}, as {each.reason}: {titles}."


def _problems(checkpoints: Checkpoints) -> Iterable[str]:
    """Each cause once, with the cells that it struck."""
    struck: dict[tuple[str, str], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for entrant, column in filled_cells():
        mean = _mean(entrant, column, checkpoints)
        if mean.cause:
            struck[mean.problem, mean.cause][entrant].append(column.protocol)
    for (problem, cause), cells in struck.items():
        names = (f"{ENTRANTS[name].title} on {_quoted(where)}" for name, where in cells.items())
        yield f'{problem.capitalize()} with "{cause}": {"; ".join(names)}.'


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in dict.fromkeys(names))


def _paragraph(text: str, indent: str = "") -> str:
    return fill(
        text, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _bullets(items: Iterable[str]) -> str:
    return "\n".join(_paragraph(f"- {item}", "  ") for item in items)
