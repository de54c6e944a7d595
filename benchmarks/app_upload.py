"""The app's memory while a browser drops 1 GB on it, and how soon it answers while a job runs."""

import os
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from playwright.sync_api import Page, sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from running_app import CHROMIUM, drop, running_app

PIECE = b"\0\0\0\x18ftyp" + os.urandom(10**7 - 8)  # begins as a film does


def upload(page: Page, server: psutil.Process, folder: Path) -> None:
    with (folder / "film.mp4").open("wb") as file:
        file.writelines([PIECE] * 100)
    before = peak = server.memory_info().rss
    drop(page, folder / "film.mp4")
    while not page.locator("#solve:visible, #problem p").count():
        peak = max(peak, server.memory_info().rss)
        page.wait_for_timeout(200)
    (stored,) = folder.glob("jobs/*/inputs/film.mp4")
    print(f"{stored.stat().st_size / 1e9:.2f} GB arrived. Memory: {before / 1e6:.0f} MB, {peak / 1e6:.0f} MB at most")


def answers(page: Page) -> None:
    page.get_by_role("link", name="All jobs").click()
    page.get_by_role("button", name="Try an example").click()
    page.locator("#solve").click()
    page.locator("#progress").wait_for()
    waits_s = []
    while page.locator("#progress").is_visible():
        start_s = time.perf_counter()
        page.evaluate(
            "import(document.scripts[0].src.replace('app.js', 'common.js')).then(it => it.ask('GET', 'jobs'))"
        )
        waits_s.append(time.perf_counter() - start_s)
        page.wait_for_timeout(300)
    print(f"{len(waits_s)} answers during a job: median {median(waits_s):.2f} s, slowest {max(waits_s):.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as data, running_app(data) as (address, app), sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page()
        page.set_default_timeout(600_000)
        page.goto(address)
        upload(page, psutil.Process(app.pid), Path(data))
        answers(page)
