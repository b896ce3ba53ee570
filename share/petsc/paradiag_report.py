"""Reads the output of -ts_view and the file of -ts_paradiag_report, also as an editor or a spreadsheet has saved them."""

import codecs
import csv
import math
import re
from dataclasses import dataclass
from pathlib import Path

PHASES = ("callback", "residual", "jacobian", "transform", "exchange", "block_setup", "block_solve", "wait", "other")
NUMBERS = ("rank", "calls", "cpu")
Row = dict[str, float]


@dataclass(frozen=True)
class View:
    space_ranks: int
    time_ranks: int
    nodes: int
    window: int
    windows: int
    iterations: int
    rows: int
    block_solves: int


def read_text(path: Path) -> str:
    """All that is read is ASCII, so only the wide encodings need telling apart."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    return data.replace(b"\0", b"").decode("utf-8-sig", "replace")


def read_view(path: Path) -> View:
    views = [view for view in read_text(path).split("TS Object:") if "Radau nodes=" in view]
    if len(views) != 1:
        remedy = "the report adds them all up, so give the log of one solve" if views else "run with -ts_type paradiag -ts_view"
        raise ValueError(f"{path} shows {len(views)} solves by paradiag: {remedy}")

    def number(name: str, pattern: str = "") -> int:
        found = re.search(pattern or rf"{name}=(\d+)\D", views[0])
        if not found or not int(found[1]):
            raise ValueError(f"{path} has no count of {name}: it is cut short, or the run took no step")
        return int(found[1])

    names = "time ranks", "Radau nodes", "window", "windows", "window iterations", "rows of a block", "block solves"
    return View(number("ranks", r"(\d+) MPI process"), *map(number, names))


def split_table(path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The column names, and the cells of each later line that has any, with its number. The text report is a table too."""
    lines = read_text(path).splitlines()
    for start, line in enumerate(lines):
        delimiter = next((mark for mark in "\t;,|" if mark in line), None)

        def split(text: str, delimiter: str | None = delimiter) -> list[str]:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), []) if delimiter else text.split()
            return [cell.strip().lower() for cell in cells]

        if {"phase", *NUMBERS} <= set(names := split(line)):
            table = [(number, split(text)) for number, text in enumerate(lines[start + 1 :], start + 2)]
            return names, [(number, cells) for number, cells in table if any(cells) and cells != names]
    raise ValueError(f"{path} has no columns rank, phase, calls and cpu: give the file of -ts_paradiag_report run.csv")


def parse_number(text: str, decimal: str) -> float:
    """Digits may be grouped in threes, by anything but the decimal mark."""
    found = re.fullmatch(rf"(\d+|[1-9]\d\d?(?:[^\w{decimal}+-]\d{{3}})+)?(?:[{decimal}](\d*))?(e[-+]?\d+)?", text)
    if not found or not (found[1] or found[2]):
        return math.nan
    return float(f"{re.sub(r'[^0-9]', '', found[1] or '0')}.{found[2] or 0}{found[3] or ''}")


def read_report(path: Path, ranks: int) -> dict[str, list[Row]]:
    """For each phase, a row of each rank."""
    names, table = split_table(path)
    width = max(index for index, name in enumerate(names) if name) + 1
    for number, cells in table:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(f"{path}, line {number}: {len(cells)} cells under {width} columns; it is cut short, or a separator is astray")
    # Some time is below a second, and there a mark cannot be one of thousands
    decimal = "," if any(re.match(r"0?,\d", cells[names.index("cpu")]) for _, cells in table) else "."
    rows: dict[tuple[str, float], Row] = {}
    for number, cells in table:
        texts = dict(zip(names, cells, strict=False))
        row = {name: parse_number(texts[name], decimal) for name in NUMBERS}
        for name, value in row.items():
            if not math.isfinite(value) or (name != "cpu" and not value.is_integer()):
                raise ValueError(f"{path}, line {number}: cannot read '{texts[name]}' as {name}")
        if texts["phase"] not in PHASES:
            raise ValueError(f"{path}, line {number}: '{texts['phase']}' is no phase of a report")
        if row["rank"] >= ranks or (texts["phase"], row["rank"]) in rows:
            raise ValueError(f"{path}, line {number}: no further '{texts['phase']}' of rank {texts['rank']} fits the log's {ranks} ranks")
        rows[texts["phase"], row["rank"]] = row
    if len(rows) < ranks * len(PHASES):
        raise ValueError(
            f"{path} has {len(rows)} of the {ranks * len(PHASES)} rows for the log's ranks: it is cut short, or of another run"
        )
    if not sum(row["cpu"] for row in rows.values()):
        raise ValueError(f"{path} has only times of zero: save it with all its digits")
    return {phase: [rows[phase, rank] for rank in range(ranks)] for phase in PHASES}
