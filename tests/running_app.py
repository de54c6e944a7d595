"""`gnss-huber app` as a user starts it, and a browser's way of dropping files on it."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def running_app(data_folder):
    """Its address and its process. It ends as when its window is closed, with no chance to tidy up."""
    command = [sys.executable, "-m", "gnss_huber", "app", "--port", "0", "--no-browser"]
    environment = os.environ | {"GNSS_HUBER_DATA": str(data_folder)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().strip(), process
        finally:
            process.kill()


def drop(page, *paths):
    """Files or folders, as from the system's file manager."""
    page.locator("#drop:enabled").wait_for()
    session = page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(path) for path in paths], "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        session.send("Input.dispatchDragEvent", {"type": step, "x": 300, "y": 150, "data": data})
    session.detach()
