"""How much of a long list of cases the tests run. VOLTWAY_SEEDS=200 runs all of every list."""

import os


def first(count, cases):
    """The first `count` of the seeds or other cases, or the first VOLTWAY_SEEDS if that is more."""
    return list(cases)[: max(count, int(os.environ.get("VOLTWAY_SEEDS", "0")))]
