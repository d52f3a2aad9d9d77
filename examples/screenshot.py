"""python -m examples.screenshot: do the README's job on a temporary service, and save the dashboard's curve.

It needs the `test` extra and Chromium.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from examples.simulate import write_logs
from harness.servers import Server

PICTURE = Path(__file__).parents[1] / "docs" / "curve.png"


def main() -> None:
    with TemporaryDirectory() as folder, Server(folder) as server, sync_playwright() as driver:
        write_logs(Path(folder))
        send = [sys.executable, "-m", "hingeprox", "send", "probe.csv", "--target", "water", "--auto"]
        settings = {"HINGEPROX_URL": server.url, "HINGEPROX_STATE_DIR": folder}
        subprocess.run(send, cwd=folder, env=os.environ | settings, check=True)

        flags = ["--disable-background-networking", "--disable-component-update", "--no-proxy-server"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 760, "height": 900})
        page.goto(server.url)
        page.get_by_role("link", name="probe").click()
        curves = page.get_by_role("region", name="Curves", exact=True)
        curves.locator("canvas").wait_for()
        curves.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
