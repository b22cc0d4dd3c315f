"""TOML, forgiving of how numbers and quotes get typed."""

import re
import tomllib
from pathlib import Path
from typing import Any

from septa.io._values.files import read_text
from septa.io._values.numerals import to_float
from septa.model._basics.errors import InputError

_TOKEN = re.compile(
    r"""(?P<kept>\"\"\".*?\"\"\"|'''.*?'''|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)
    |[“„](?P<quoted>[^“”"\n]*)[”“]
    |(?P<word>[\w.+\-−∞]+)(?![\w.+\-−∞]|\s*=)
    |(?P<space>[\xa0\u202f])""",
    re.VERBOSE | re.DOTALL,
)


def _standard(match: re.Match[str]) -> str:
    if match["quoted"] is not None:
        return f'"{match["quoted"]}"'
    if (word := match["word"]) is None:
        return match["kept"] or " "
    if word.lower() in ("true", "false"):
        return word.lower()
    value = to_float(word)
    # Leading zeros stay an error: they are what is left of a decimal comma, as in [0,05].
    return word if value is None or re.fullmatch(r"[+-]?\d+", word) else repr(value)


def read_document(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(_TOKEN.sub(_standard, text))
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:120] if found else ""
        hint = ""
        if re.search(r"\d,\d", line):
            hint = "; decimals need a point, not a comma"
        elif "\\" in line:
            hint = "; write paths with /"
        elif re.search(r"=\s*\[?\s*[-+.\de]*\s*[^\W\d]", line):
            hint = '; text and numbers with units go in quotes, as in "5 um"'
        shown = f" in {line!r}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}{shown}{hint}") from None
