"""Cells of tab-separated tables that people open and save in spreadsheets."""

import csv
import re

_FORMULA = re.compile(r"'*(?![-+]?[0-9.]*\Z)[=+\-@]")


def as_text(value: str) -> str:
    """With an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{value}" if _FORMULA.match(value) else value


def escaped(word: str) -> str:
    """`as_text`, and in quotes if it starts with one."""
    return '"{}"'.format(word.replace('"', '""')) if word.startswith('"') else as_text(word)


def unescaped(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1].replace('""', '"')
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def split_cells(line: str) -> list[str]:
    """Without their quotes. One that is never closed is a letter, and hides no later cell."""
    try:
        *cells, end = next(csv.reader([f"{line}\t"], delimiter="\t"))
    except csv.Error:  # a cell beyond its size limit
        end = line
    return [cell.strip() for cell in (line.split("\t") if end else cells)]
