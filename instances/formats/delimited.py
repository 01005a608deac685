"""CSV and its relatives, with any common separator."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

from voltway.instances.errors import InputError
from voltway.instances.formats.table import Sheet

_SEPARATORS = "\t;|,"
_LONGEST_FIELD = 1 << 26  # a cell may hold a link's whole geometry


def csv_sheet(text: str, source: str) -> Sheet:
    if text.lstrip().startswith("```"):  # copied with its code fence
        text = re.sub(r"(?m)^```\w* *$", "", text)
    declared = re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE)
    if declared and declared[1] in _SEPARATORS:
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = max(_SEPARATORS + " ", key=lambda each: _fit(text[:100_000], each))
    sheet, line = Sheet(source, separator=separator), 1
    reader = _reader(text, separator, strict=True)
    limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        for row in reader:
            sheet.add(line, [cell.strip() or None for cell in row])
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: the quotes do not pair up ({error}). "
            'Close each quote at the end of its cell, and write "" for one inside it.'
        ) from None
    finally:
        csv.field_size_limit(limit)
    return sheet


def _reader(text: str, separator: str, *, strict: bool) -> Any:
    if '"' in text:  # the csv module refuses spaces after a closing quote
        text = re.sub(rf'" +(?={re.escape(separator)}|$)(?! )', '"', text, flags=re.MULTILINE)
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)


def _fit(start: str, separator: str) -> float:
    """How many of the first rows the separator splits into one number of cells."""
    rows = [row for row in islice(_reader(start, separator, strict=False), 200) if any(row)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if separator == " ":  # a last resort, since spaces also stand in titles and names
        return 0.5 if 2 * max(widths.values(), default=0) > len(rows) > 1 else -1
    return max(widths.values(), default=0) + widths.total()
