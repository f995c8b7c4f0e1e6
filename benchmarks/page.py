"""How soon the map of a SQLite file appears once its links are stored, and how evenly it pans.

python benchmarks/page.py FILE [PICTURE.png]
"""

import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

import joinable
from joinable.web.access import Access
from joinable.web.backend import Backend
from joinable.web.server import WebServer
from timing import p50, p99

ROUNDS = 5
OFFLINE = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
# Pans by a key in each of so many frames, and gives the milliseconds between them.
PAN = """async () => {
  const [canvas, times] = [document.getElementById("canvas"), []];
  for (let frame = 0; frame < 200; frame += 1) {
    const key = frame % 20 < 10 ? "ArrowLeft" : "ArrowRight";
    canvas.dispatchEvent(new KeyboardEvent("keydown", { key }));
    times.push(await new Promise(requestAnimationFrame));
  }
  return times.slice(1).map((time, at) => time - times[at]);
}"""


def opened(browser, url):
    page, started = browser.new_page(viewport={"width": 1200, "height": 680}), time.perf_counter()
    page.goto(url)
    page.wait_for_selector(".box")
    return page, time.perf_counter() - started


def measure(url, picture):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        (page, first), *later = (opened(browser, url) for _ in range(1 + ROUNDS))
        print(f"First visit {first:.2f} s, later ones {median(s for _, s in later):.2f} s")
        if picture:
            page.screenshot(path=picture)
        whole, _ = opened(browser, f"{url}/#map?level=99")
        frames, tables = whole.evaluate(PAN), whole.locator(".box").count()
        print(f"Panning {tables} tables: a frame each {p50(frames):.0f} ms, p99 {p99(frames):.0f}")


def main(file, picture=None):
    with tempfile.TemporaryDirectory() as folder, joinable.open(folder) as index:
        index.index(file, root=Path(file).parent)
        index.relationships()
        server, stop = WebServer(Backend(index), Access(port=0)), threading.Event()
        (thread := threading.Thread(target=server.run, args=[stop])).start()
        try:
            server.ready.wait()
            measure(server.url, picture)
        finally:
            stop.set()
            thread.join()


if __name__ == "__main__":
    main(*sys.argv[1:])
