"""One small network in several forms, and plain views of an instance."""

DAT = """\
param: LINKS: tail head free_time length capacity :=
  1  A     B     1.5  2  100
  2  B     "Köln"  2  3  1200
  3  A     "Köln"  4  4.25  50
;
param: PAIRS: demand :=
  A "Köln" 30.5
  B "Köln" 10
;
"""
LINKS = [
    ["link", "tail", "head", "free_time", "length", "capacity"],
    [1, "A", "B", 1.5, 2, 100],
    [2, "B", "Köln", 2, 3, 1200],
    [3, "A", "Köln", 4, 4.25, 50],
]
DEMAND = [["origin", "destination", "demand"], ["A", "Köln", 30.5], ["B", "Köln", 10]]


def csv_text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def trips(case, of=None):
    """Trips by origin and destination, of all classes or of the one at a position."""
    demand = case.demand.sum(axis=0) if of is None else case.demand[of]
    rows = zip(case.origin, case.destination, demand.tolist(), strict=True)
    return {(case.nodes[o], case.nodes[d]): count for o, d, count in rows if count}


def ends(case):
    rows = zip(case.links, case.tail, case.head, strict=True)
    return {link: (case.nodes[tail], case.nodes[head]) for link, tail, head in rows}


def chosen(ids, flags):
    return [each for each, flag in zip(ids, flags, strict=True) if flag]
