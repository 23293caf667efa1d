"""A config as commented TOML."""

import json
import re

from trackd.config.base import Table
from trackd.config.schema import Config

_COMMENT_COLUMN = 34


def config_text(config: Config, heading: str) -> str:
    """The keys that were set in `config`, each with its description, under a heading comment."""
    lines = [*(f"# {line}" for line in heading.splitlines()), "", f"version = {config.version}"]
    for name, value in config:
        if isinstance(value, dict):
            for key, table in value.items():
                lines += _section(f"{name}.{_key(key)}", table)
        elif isinstance(value, Table):
            lines += _section(name, value)
    return "\n".join(lines) + "\n"


def _first_sentence(description: str) -> str:
    """Without the links, which are for docs/config.md."""
    return re.split(r"(?<=\.) (?=[A-Z`])", re.sub(r"\[([^\]]*)\]\([^)]*\)", r"\1", description))[0]


def _section(title: str, table: Table) -> list[str]:
    named = {key: value for key, value in table if _holds_tables(value)}
    below = {key: value for key, value in table if isinstance(value, Table)}
    lines = [
        f"{f'{key} = {_value(value)}':<{_COMMENT_COLUMN}}  # "
        f"{_first_sentence(type(table).model_fields[key].description or '')}"
        for key, value in table.model_dump(exclude_unset=True, exclude_none=True).items()
        if key not in named and key not in below
    ]
    lines = ["", f"[{title}]", *lines] if lines else []
    for key, tables in named.items():
        below |= {f"{key}.{_key(name)}": x for name, x in tables.items()}
    for key, inner in below.items():
        lines += _section(f"{title}.{key}", inner)
    return lines


def _holds_tables(value: object) -> bool:
    return isinstance(value, dict) and all(isinstance(item, Table) for item in value.values())


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_key(k)} = {_value(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)
