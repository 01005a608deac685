"""The least investment for the German lorries, with a longest wait of 5 minutes.

python -m benchmarks.plans germany-trucks [SECONDS]
"""

import sys
import warnings

import voltway as vw
from benchmarks.measure import peak_bytes, timed

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    limit = float(sys.argv[2]) if sys.argv[2:] else 600.0
    seconds, plan = timed(
        lambda: vw.locate(
            sys.argv[1], objective="investment", choice="bounded", time_limit=limit, quiet=True
        )
    )
    columns = ["step", "objective", "unserved", "scored", "seconds"]
    print(plan.history[columns].to_string(index=False), plan, sep="\n\n")
    print(f"\n{seconds:.0f} CPU seconds, {peak_bytes() / 1e9:.2f} GB")
