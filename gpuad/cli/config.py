"""The config file of `gpuad watch`: its flags by name, rules for some series, and credentials."""

import re
import tomllib
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import typer

from gpuad.cli.alerting import make_rule
from gpuad.core.errors import InputError
from gpuad.io.decoding import to_utf8
from gpuad.io.files import naming
from gpuad.live.http import Access
from gpuad.live.rules import Rule

_FILES = (
    "loads",
    "routing",
    "topology",
    "model",
    "history",
    "state",
    "token_file",
    "password_file",
    "ca",
)
_KINDS: dict[str, tuple[type, ...]] = {
    **dict.fromkeys(("min_size", "false_alarms_per_week", "false_alarm_rate"), (int, float)),
    **dict.fromkeys(("metrics_series", "sampling_rate"), (int,)),
    **dict.fromkeys(("once", "counters"), (bool,)),
}
_SERVICES = ("prometheus", "alertmanager", "webhook")
_LISTS = ("series", "cause", "ignore")


@dataclass
class Config:
    """What no flag can say."""

    rules: list[Rule] = field(default_factory=list)
    access: dict[str, Access] = field(default_factory=dict)


def load_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's settings the defaults of the command's flags, and the rest its `obj`."""
    context.obj = Config()
    if path is None:
        return None
    with naming(path):
        try:
            document = tomllib.loads(to_utf8(path.read_bytes(), None, []).decode())
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}.") from error
        flags = {
            (each.name if each.name == "loads" else each.opts[0].lstrip("-")).replace(
                "-", "_"
            ): each
            for each in context.command.params
            if each.name not in ("config", "help")
        }
        given = _table(document, [*flags, "rules", "access"], "", path)
        rules = given.pop("rules", [])
        if not isinstance(rules, list):
            raise InputError("write each rule under [[rules]], with two brackets.")
        context.obj.rules = [_rule(table, n, path) for n, table in enumerate(rules, 1)]
        for service, table in _table(given.pop("access", {}), _SERVICES, "access.", path).items():
            own = _table(table, [each.name for each in fields(Access)], f"access.{service}.", path)
            context.obj.access[service] = Access(**{key: str(value) for key, value in own.items()})
        context.default_map = {
            flags[key].name: _checked(key, value, flags[key]) for key, value in given.items()
        }
    return path


def _table(table: Any, known: Any, prefix: str, path: Path) -> dict[str, Any]:
    """With files found from the config's own folder."""
    if not isinstance(table, dict):
        raise InputError(f"{prefix.rstrip('. ')} must be a table.")
    given = {key.replace("-", "_"): value for key, value in table.items()}
    for key in (key for key in given if key not in known):
        near = get_close_matches(key, known, 1)
        hint = f"Did you mean {near[0]}?" if near else f"There are: {', '.join(known)}."
        raise InputError(f"{prefix}{key} is not a setting. {hint}")
    return {
        key: str(path.parent / value)
        if key in _FILES and isinstance(value, str) and value != "-"
        else value
        for key, value in given.items()
    }


def _checked(key: str, value: Any, flag: Any) -> Any:
    values = value if isinstance(value, list) else [value]
    if (isinstance(value, list) and not flag.multiple) or any(
        isinstance(v, dict | list) for v in values
    ):
        raise InputError(f"{key} takes {'a list of values' if flag.multiple else 'one value'}.")
    texts = [str(each) for each in values]
    if (kind := _KINDS.get(key)) and type(value) not in kind:
        raise InputError(
            f"{key} takes {'true or false' if bool in kind else 'a number'}, not {value!r}."
        )
    return texts if flag.multiple else texts[0]


def _rule(table: Any, number: int, path: Path) -> Rule:
    given = _table(table, [each.name for each in fields(Rule)], f"in rule {number}, ", path)
    if "series" not in given:
        raise InputError(f'rule {number} needs patterns, as in series = ["edge-*"].')
    for key in (key for key in _LISTS if key in given):
        given[key] = [
            str(each) for each in (given[key] if isinstance(given[key], list) else [given[key]])
        ]
    try:
        return make_rule(**given)
    except InputError as error:
        cause = re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))
        raise InputError(f"in rule {number}, {cause}") from error
