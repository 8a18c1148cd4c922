"""TOML as people type it, turned into checked dataclasses."""

from __future__ import annotations

import dataclasses
import difflib
import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from irspnc.errors import InputError, require_choice, require_count, require_range
from irspnc.plugins import is_reference

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

Section = TypeVar("Section")
Parser = Callable[[str, Any], Any]

_PREFIXES = {
    "G": 9,
    "M": 6,
    "k": 3,
    "K": 3,
    "": 0,
    "c": -2,
    "m": -3,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "n": -9,
}
_NUMBER = r"[-+]?(?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,3})?"
_BARE_QUANTITY = re.compile(
    rf"^([ \t]*[\w.-]+[ \t]*=[ \t]*)({_NUMBER}[ \t]*(?![xobeE])[^\W\d_][A-Za-z/]*)(?=[ \t]*(#|$))",
    re.MULTILINE,
)
_HINTS = (
    ("[\u201c\u201d\u2018\u2019]", 'use straight quotes (")'),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, and no thousands separator"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true or false in lower case"),
    (r"=\s*[A-Za-z/]", "put text in quotes"),
)


def parse_toml(text: str) -> dict[str, Any]:
    """TOML, in which a number may also carry a unit without quotes: `frequency = 5.53G`."""
    text = text.replace("\u00a0", " ").replace("\u2212", "-")  # pasted from a web page
    try:
        return tomllib.loads(_BARE_QUANTITY.sub(r'\1"\2"', text))
    except (ValueError, RecursionError) as error:
        where = re.search(r"line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(where[1]) - 1 if where else -1].strip()[:200]
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), None)
        raise InputError(f"{error} in {line[:60]!r}: {hint or 'correct the TOML'}") from None


def require_version(values: Mapping[str, Any], version: int) -> None:
    """Refuse a file of another version, before any of its other keys can be."""
    if values.get("version", version) not in (version, str(version)):
        found = f"{values['version']!r:.20}"
        raise InputError(f"version {found} is unknown: this release reads version {version}")


def read_override(override: str) -> tuple[str, Any]:
    """The path and the value in `section.key=value`. Text needs no quotes."""
    path, equals, text = override.partition("=")
    if not equals:
        raise InputError(f"--set {override!r} has no value: write it like radio.frequency=5.53G")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()
    return path.strip(), value


def assign(table: Any, path: str, value: Any) -> None:
    """Set the value at `section.key`, or one axis of a point at `section.key.x`."""
    *sections, key = path.split(".")
    for section in sections:
        table = table.setdefault(section, {}) if isinstance(table, dict) else None
    if isinstance(table, list) and key in [*"xyz"[: len(table)]]:
        table["xyz".index(key)] = value
    elif isinstance(table, dict):
        table[key] = value
    else:
        raise InputError(f"--set {path}: {'.'.join(sections)} is a value, not a section")


def quantity(unit: str, low: float, high: float) -> Parser:
    """A number from `low` to `high`, or text such as "5.53G" or "30 ms"."""
    units = "Hz|S/s|Sps" if unit == "Hz" else re.escape(unit)
    # The prefix is taken only if it must be: in "2 m" the m is the unit.
    pattern = re.compile(rf"({_NUMBER})\s*([{''.join(_PREFIXES)}g]??)(?i:{units})?")

    def parse(key: str, value: Any) -> float:
        if isinstance(value, str) and value.strip().lower() == "inf":
            value = math.inf
        if isinstance(value, str) and (match := pattern.fullmatch(value.strip())):
            prefix = match[2].upper() if unit == "Hz" else match[2]  # nobody means millihertz
            if prefix in _PREFIXES:
                value = float(f"{float(match[1]) * 10.0 ** _PREFIXES[prefix]:.15g}")
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise InputError(f"{key} is {value!r:.40}: give a number{unit and ', in '}{unit}")
        require_range(f"{key}{unit and ', in '}{unit}{unit and ','}", value, low, high)
        return float(value)

    return parse


def point(size: int, axis: Parser) -> Parser:
    """A list of so many numbers."""

    def parse(key: str, value: Any) -> tuple[float, ...]:
        if not isinstance(value, list) or len(value) != size:
            example = "[x, y, z]" if size == 3 else "[x, y]"
            raise InputError(f"{key} is {value!r:.40}: give {size} numbers, as {example}")
        return tuple(axis(key, number) for number in value)

    return parse


def flag(key: str, value: Any) -> bool:
    """True or false."""
    return bool(choice(("false", "true"))(key, value) == "true")


def count(low: int, high: int) -> Parser:
    """A whole number from `low` to `high`."""

    def parse(key: str, value: Any) -> int:
        if isinstance(value, bool):  # which Python would take for 0 or 1
            value = str(value).lower()
        elif isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,19}\s*", value):
            value = int(value)
        require_count(key, value, low, high)
        return int(value)

    return parse


def choice(names: Iterable[str]) -> Parser:
    """One of `names`, in any letter case."""

    def parse(key: str, value: Any) -> str:
        require_choice(key, str(value).strip().lower(), names)
        return str(value).strip().lower()

    return parse


def algorithm(names: Iterable[str]) -> Parser:
    """One of `names`, or a user's `FILE.py:name` or `module:name`, which is not loaded here."""
    known = choice([*names, "FILE.py:name"])
    return lambda key, value: value.strip() if is_reference(text(key, value)) else known(key, value)


def text(key: str, value: Any) -> str:
    """Any text on one line."""
    if not isinstance(value, str):
        raise InputError(f"{key} is {value!r:.40}: give text in quotes")
    if not value.isprintable():
        raise InputError(f"{key} is {value!r:.40}: write a path with / or in single quotes")
    return value.strip()


def table(key: str, value: Any) -> dict[str, Any]:
    """A section whose keys are not ours to check."""
    if not isinstance(value, dict):
        raise InputError(f"{key} is {value!r:.40}: make it a section, [{key}]")
    return value


def setting(default: Any, parser: Parser) -> Any:
    """A dataclass field that `read_section` fills through `parser`."""
    return dataclasses.field(default_factory=lambda: default, metadata={"parser": parser})


def keys_of(kind: Any) -> dict[str, Parser]:
    """The keys of a section, with their parsers."""
    return {f.name: f.metadata["parser"] for f in dataclasses.fields(kind) if f.metadata}


def read_section(
    kind: type[Section], name: str, values: Any, elsewhere: Mapping[str, str], **given: Any
) -> Section:
    """The section `name` as a `kind`. `elsewhere` tells in which section each other key belongs."""
    return kind(**given | read_keys(keys_of(kind), name, values, elsewhere))


def read_keys(
    parsers: Mapping[str, Parser], name: str, values: Any, elsewhere: Mapping[str, str]
) -> dict[str, Any]:
    """Those keys that the section `name` gives, each through its parser."""
    given, prefix = {}, name and f"{name}."
    for key, value in table(name, values).items():
        if key not in parsers:
            known = [*parsers, *elsewhere]
            close = difflib.get_close_matches(key.lower(), known, n=1)
            if not close:
                fix = f"the keys here are {', '.join(parsers)}"
            elif close[0] in parsers:
                fix = f"did you mean {close[0]!r}?"
            else:
                fix = f"{close[0]!r} belongs {elsewhere[close[0]]}"
            raise InputError(f"unknown key {prefix + key!r:.60}: {fix}")
        given[key] = parsers[key](prefix + key, value)
    return given
