"""Delimited text: find its dialect, split it, and edit it in place.

The csv module cannot say where in the text a cell lies, so it could not leave the rest as it is.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from relkernels.runs._decoding import Encoding, encodings
from relkernels.runs._numbers import format_number, parse_number
from relkernels.runs._sheet import Columns, Row, Sheet, as_text, shown, trimmed

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_CHARACTERS = 2**18
_DECLARED = re.compile(r'"?sep=([^\w\r\n"])"?[,;\t]*(?:[\r\n]|\Z)', re.IGNORECASE)
# CR CR LF is what the csv module writes on Windows to a file opened without newline="".
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_LINE = re.compile(r"[^\r\n]*")
_QUOTED = re.compile(r'[^\S\t\r\n]*+"((?:[^"]++|"")*+)"[^\S\t\r\n]*+')

# Replace text[start:end].
Edit = tuple[int, int, str]


def _raw_cells(text: str, start: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of the row that begins at `start`, exactly as written, and where it ends."""
    line = _LINE.match(text, start)
    assert line
    if '"' not in line[0]:
        return line[0].split(delimiter), line.end()
    inside = rf"[^{re.escape(delimiter)}\r\n]"
    pattern = re.compile(rf"{_QUOTED.pattern}(?!{inside})|{inside}*")
    cells = []
    while True:
        cell = pattern.match(text, start)
        assert cell
        cells.append(cell[0])
        if not text.startswith(delimiter, cell.end()):
            return cells, cell.end()
        start = cell.end() + 1


def _content(raw: str) -> str:
    quoted = '"' in raw and _QUOTED.fullmatch(raw)
    return trimmed(quoted[1].replace('""', '"') if quoted else raw)


def _written(text: str, delimiters: str) -> str:
    plain = not any(character in text for character in delimiters + '"')
    return text if plain else '"' + text.replace('"', '""') + '"'


def _next_line(text: str, end: int) -> int:
    line_end = _LINE_END.match(text, end)
    return line_end.end() if line_end else end


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    start = number = 0
    while start < len(text):
        number += 1
        raw, end = _raw_cells(text, start, delimiter)
        if any(raw) and any(cells := list(map(_content, raw))):
            yield Row(number, cells, (start, end))
        start = _next_line(text, end)


def _header_line(names: Iterable[str], delimiter: str) -> str:
    return delimiter.join(_written(as_text(name), _DELIMITERS) for name in names) + "\n"


def format_table(names: Sequence[str], rows: Iterable[Iterable[float]]) -> str:
    """CSV with a header and a final line end, whose numbers read back exactly."""
    lines = (",".join(format_number(v) for _, v in zip(names, row, strict=True)) for row in rows)
    return _header_line(names, ",") + "".join(line + "\n" for line in lines)


@dataclass(frozen=True)
class TextTable:
    text: str
    encoding: Encoding
    sheet: Sheet

    def fill(self, row: Row, cells: Mapping[int, str]) -> Edit:
        raw, _ = _raw_cells(self.text, row.span[0], self.sheet.delimiter)
        return *row.span, self._joined(raw, cells)

    def append(self, rows: Iterable[Mapping[int, str]]) -> Edit:
        """After the last row that is not blank."""
        found = _LINE_END.search(self.text, self.sheet.header.span[1])
        found = found or _LINE_END.search(self.text)
        line_end = found[0] if found else "\n"
        blank = [""] * len(self.sheet.header.cells)
        lines = "".join(line_end + self._joined(blank, cells) for cells in rows)
        end = self.sheet.rows[-1].span[1]
        return end, end, lines + (line_end if end == len(self.text) else "")

    def edited(self, edits: Iterable[Edit]) -> bytes:
        pieces, done = [], 0
        for start, end, replacement in sorted(edits):
            pieces += [self.text[done:start], replacement]
            done = end
        return self.encoding.encode("".join(pieces) + self.text[done:])

    def _joined(self, raw: list[str], cells: Mapping[int, str]) -> str:
        delimiter = self.sheet.delimiter
        raw = raw + [""] * (max(cells) + 1 - len(raw))
        for column, text in cells.items():
            raw[column] = _written(text, delimiter)
        return delimiter.join(raw)


def open_text(data: bytes, columns: Columns, new_names: list[str], new_delimiter: str) -> TextTable:
    """The table in `data`. A blank file is taken to hold the header of a new one."""
    misses = []
    for encoding in encodings(data):
        text = encoding.decode(data)
        if not trimmed(text):
            text = _header_line(new_names, new_delimiter)
        declared = _DECLARED.match(text)
        for delimiter in declared[1] if declared else _DELIMITERS:
            header = columns.best_header(_rows(text[:_HEADER_WITHIN_CHARACTERS], delimiter))
            if columns.is_header(header):
                rows = list(_rows(text, delimiter))
                header = next((row for row in rows if row.number == header.number), Row(1, []))
                table = TextTable(text, encoding, Sheet(header, rows, delimiter))
                _check_splitting(table, columns.locate(header)[: columns.n_inputs])
                return table
            misses.append(header)
    raise columns.missing(max(misses, key=columns.likeness))


def _check_splitting(table: TextTable, inputs: list[int]) -> None:
    """Refuse a row whose cells may have slid into other columns, or that has swallowed others."""
    sheet = table.sheet
    for row in sheet.rows:
        if row.number > sheet.header.number:
            if table.text.find('"', *row.span) >= 0:
                _check_quotes(table, row, inputs)
            _check_width(sheet, row)


def _check_quotes(table: TextTable, row: Row, inputs: list[int]) -> None:
    sheet = table.sheet
    lines = _LINE_END.split(table.text[slice(*row.span)])
    lines = lines if len(lines) > 1 else []  # One line cannot hold a second run.
    alone = (Row(0, list(map(_content, line.split(sheet.delimiter)))) for line in lines)
    runs = sum(
        len(line.cells) >= len(sheet.header.cells) - 1
        and all(parse_number(line.cell(column)) for column in inputs)
        for line in alone
    )
    for column, raw in enumerate(_raw_cells(table.text, row.span[0], sheet.delimiter)[0]):
        unclosed = raw.lstrip().startswith('"') and raw.count('"') % 2
        if unclosed or (runs > 1 and _LINE_END.search(raw)):
            raise sheet.fault(
                row,
                column,
                f"the quotation mark that opens {shown(raw)} is not closed in this row, and could "
                "hide the runs below. Close it or delete it.",
            )


def _check_width(sheet: Sheet, row: Row) -> None:
    width = len(sheet.header.cells)
    if len(row.cells) <= width:
        return
    # A spare delimiter at the end is harmless, unless 1,5 may have been one number.
    may_be_split = sheet.delimiter == "," and any(
        whole.lstrip("+-").isdigit() and parse_number(f"{whole},{fraction}") and fraction
        for whole, fraction in zip(row.cells, row.cells[1:], strict=False)
    )
    if may_be_split or any(row.cells[width:]):
        raise sheet.fault(
            row,
            width,
            f"the row has {len(row.cells)} cells and the header has {width}. Put quotation marks "
            f"around a number or note that holds {sheet.delimiter!r}, or remove the extra cell.",
        )
