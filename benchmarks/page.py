"""The size of Berlin-Center's page, and the time until Chromium has drawn its map.

python -m benchmarks.page TNTP_FOLDER [COPY.html]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import voltway as vw

_DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def main() -> int:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        vw.assign(Path(sys.argv[1], "Berlin-Center"), choice="deterministic", tol=1e-3, out=folder)
        file, times = Path(folder, "report.html"), []
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for _ in range(3):
            page, started = browser.new_page(), time.perf_counter()
            page.goto(file.as_uri())
            page.evaluate(_DRAWN)
            times.append(time.perf_counter() - started)
            assert page.locator("#map canvas").is_visible()
            page.close()
        seconds, megabytes = sorted(times)[1], file.stat().st_size / 1e6
        if sys.argv[2:]:
            shutil.copy(file, sys.argv[2])
    print(f"{megabytes:.1f} MB, drawn after {seconds:.2f} s, the median of three")
    return int(seconds > 3 or megabytes > 10)


if __name__ == "__main__":
    sys.exit(main())
