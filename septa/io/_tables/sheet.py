"""The one reader of tables: text to rows of cells, and cells to numbers."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

from septa.io._tables.workbook import WORKBOOK_SUFFIXES, workbook_text
from septa.io._values.dates import with_numbered_months
from septa.io._values.files import read_text
from septa.io._values.numerals import SPACED_THOUSANDS, join_complex, to_complex, to_float
from septa.io._values.signatures import format_of
from septa.model._basics.errors import InputError
from septa.model._basics.names import simplified

# Fixed spaces, and the full-width forms that East Asian keyboards type.
_PLAIN = dict.fromkeys(map(ord, "\xa0\u202f\u2009\u3000"), 0x20) | {
    code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)
}
# A spreadsheet's error value is not a comment: its row must not vanish.
_COMMENT = re.compile(r"\s*\"?(?!#[A-Z/0]{3,}[!?]|#N/A|#{4,}[,;\t]+[-\d])(?:[#%!]|//)+")
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){1,500}"(?![^,;\t\n])')
_SEPARATOR_LINE = re.compile(r"\"?sep=(.)\"?\s*", re.IGNORECASE)
_COMMA_DECIMAL = re.compile(r"[+-−]?(?:\d{1,3}(?:[.' ]\d{3})+|\d*),\d+(?:[eEdD][+-]?\d+)?")
_COMMA_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_POINT_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+")
# A word with the bracketed unit after it, or a quoted phrase.
_WORD = re.compile(
    r"\"[^\"]*\"|[^\s(\[]*(?:\s(?!\([-+.\d][^()]*[ij]\)))?(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\])|\S+"
)

_MAY_BE_COMPLEX = re.compile(r"(?=.*[(iIjJ])[-+.,;()*\"\d\seEdDiIjJm]+$")
REMARKS = {"name", "label", "material", "note", "notes", "comment", "comments", "remark", "remarks"}


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]
    is_comment: bool


class Line(NamedTuple):
    number: int
    values: list[float]


Lines = list[Line]


class Matrix(NamedTuple):
    above: list[Row]
    lines: Lines


class Sheet:
    """The non-empty rows of a file, or of its `text`, split at whatever separates its columns."""

    def __init__(self, path: Path, delimiter: str | None = None, text: str | None = None) -> None:
        self.path = path
        if format_of(path) in WORKBOOK_SUFFIXES:
            text, delimiter = workbook_text(path), "\t"
        else:
            text = (read_text(path) if text is None else text).translate(_PLAIN)
        # A quoted cell may span lines; they are joined, and the later ones keep their numbers.
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\r"), text)
        lines, number = [], 1
        # The lines on which a table of one column has a missing value, as pandas writes it.
        self.lone_gaps: list[int] = []
        for line in text.split("\n"):
            if line.strip(' \t,;"'):
                whole = join_complex(line) if _MAY_BE_COMPLEX.match(line) else line
                lines.append((number, whole.replace("\r", " ")))
            elif line.strip() == '""':
                self.lone_gaps.append(number)
            number += 1 + line.count("\r")
        if lines and (declared := _SEPARATOR_LINE.fullmatch(lines[0][1])):
            delimiter, lines = declared[1], lines[1:]
        data = [line for _, line in lines if not _COMMENT.match(line)]
        self.delimiter = delimiter or _delimiter(data)
        self.rows = [self._row(number, line) for number, line in lines]
        self._decimal_comma = self._uses_decimal_comma()

    def _row(self, number: int, line: str) -> Row:
        comment = _COMMENT.match(line)
        body = line[comment.end() :] if comment else re.sub(r"\s#\s[^\"]*$", "", line)
        if comment and '"' in comment[0] and body.count('"') % 2 and self.delimiter != " ":
            body = '"' + body.lstrip()  # the mark stood within the first cell's quotes
        if self.delimiter == " ":
            cells = [cell.strip('"') for cell in _WORD.findall(body[:20_000_000].rstrip(" \t;"))]
        else:
            try:
                cells = next(
                    csv.reader([body], delimiter=self.delimiter, skipinitialspace=True), []
                )
            except (csv.Error, ValueError) as error:
                raise self.error(number, f"cannot be split into columns: {error}") from None
        return Row(number, body.strip(), [cell.strip() for cell in cells], bool(comment))

    def _uses_decimal_comma(self) -> bool | None:
        """None if nothing tells 1,000 from 1.000."""
        cells = [cell for row in self.rows if not row.is_comment for cell in row.cells]
        if any(
            _COMMA_DECIMAL.fullmatch(c) and not _COMMA_GROUPED.fullmatch(c)
            for c in cells
            if "," in c
        ):
            return True
        if self.delimiter == "," or any(
            "." in c and to_float(c) is not None and not _POINT_GROUPED.fullmatch(c) for c in cells
        ):
            return False
        return True if self.delimiter == ";" and any(map(_COMMA_DECIMAL.fullmatch, cells)) else None

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    def value(self, cell: str, line: int) -> float | None:
        """The cell's number, if it holds one."""
        if self._decimal_comma:
            if _COMMA_DECIMAL.fullmatch(cell):
                return to_float(re.sub("[.' ]", "", cell).replace(",", "."))
            if _POINT_GROUPED.fullmatch(cell):
                raise self.error(
                    line,
                    f"{cell!r} is ambiguous among decimal commas: drop the point, or use a comma",
                )
        elif _COMMA_GROUPED.fullmatch(cell):
            if self._decimal_comma is None and "." not in cell:
                raise self.error(
                    line,
                    f"the comma in {cell!r} may mark decimals or thousands: use a point or none",
                )
            return to_float(cell.replace(",", ""))
        return to_float(cell)

    def is_numeric(self, row: Row) -> bool:
        """Whether at least half of the row is numbers, as no title or header is."""
        cells = [cell for cell in row.cells if cell]
        numeric = sum(
            to_float(re.sub("[,' ]", "", cell)) is not None or to_complex(cell) is not None
            for cell in cells
        )
        return not row.is_comment and 2 * numeric >= max(len(cells), 1)

    def matrix(self) -> Matrix:
        """For a file of numbers: the rows above them, and each line's numbers.

        A column headed as remarks is left out of both.
        """
        first = next((i for i, row in enumerate(self.rows) if self._starts_data(row)), None)
        if first is None:
            raise InputError(f"{self.path} holds no rows of numbers")
        above, rows = self.rows[:first], [row for row in self.rows[first:] if not row.is_comment]
        numbered = [str(column) for column in range(max(len(rows[0].cells), 3))]
        if rows[0].cells == numbered and len(rows) > 1 and not above:
            raise self.error(
                rows[0].line,
                "this may be data or the columns' numbers, as pandas writes them: delete the "
                "line, or put a header above it",
            )
        header = above[-1].cells if above and len(rows) > 1 and self.delimiter != " " else []
        names = header if len(header) == len(rows[0].cells) else []
        remarks = {column for column, name in enumerate(names) if simplified(name) in REMARKS}

        def kept(row: Row) -> Row:
            cells = [cell for column, cell in enumerate(row.cells) if column not in remarks]
            while cells and not cells[-1]:
                cells.pop()
            return row._replace(cells=cells)

        return Matrix(
            [*above[:-1], *map(kept, above[-1:])], [self._numbers(kept(row)) for row in rows]
        )

    def _numbers(self, row: Row) -> Line:
        values = []
        for column, cell in enumerate(row.cells, 1):
            if (value := self.value(cell, row.line)) is None:
                raise self.error(row.line, f"column {column} must be a number, got {cell!r}")
            values.append(value)
        return Line(row.line, values)

    def _starts_data(self, row: Row) -> bool:
        """A damaged first row must be reported, not taken for a header such as "Scan 3"."""
        filled = [cell for cell in row.cells if cell]
        if row.is_comment or not filled:
            return False
        titled = len(filled) == 2 and (
            filled[0].endswith(":") or (self.delimiter == " " and filled[0].istitle())
        )
        return to_float(filled[0].replace(",", "")) is not None or (
            self.is_numeric(row) and not titled
        )


def _delimiter(lines: list[str]) -> str:
    sample = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)]
    sample = list(map(with_numbered_months, sample[-200:]))
    sample = [
        re.sub(r"(?<=\d) (?=\d\d?:\d\d)|(?<=:\d\d) (?=[-+]\d\d:?[03]0,)", "T", line)
        for line in sample
    ] or lines
    # The spaces in a remark such as "step 2 3" separate no columns.
    sample = [re.sub(r"(?<=[,\t]) ?[^\W\d]{2}[^,;\t]*", "0", line) for line in sample]
    # Under a header with commas or tabs, a cell such as 1 300 000 is one number.
    for mark in ",\t":
        if any(
            mark in line and re.match(r'"?[^\W\d]', line) and not re.search(r"\d,\d", line)
            for line in lines[:5]
        ):
            sample = [
                re.sub(rf"(?<![^{mark}]) ?{SPACED_THOUSANDS.pattern}(?=[.{mark}]|$)", "0", line)
                for line in sample
            ]

    def common(pattern: str) -> bool:
        return 2 * sum(bool(re.search(pattern, line)) for line in sample) >= max(len(sample), 1)

    if common(r";.") or common(r"^\S*;$"):
        return ";"
    if common(r"\t") and not common(r"\d +[-+.\d]|,\t"):
        return "\t"
    # Commas between spaced columns are decimal.
    return "," if common(",") and not common(r"[\d∞]\s+[-+.\d]") else " "
