"""From a slider's move to the new numbers on the page, in headless Chromium."""

import shutil
import statistics
import subprocess
import sys
import tempfile

from playwright.sync_api import sync_playwright

#: Each paper's model, and the parameter to move.
SLIDERS = {
    "server-failure": "lambda",
    "series-standby": "omega1",
    "repairman-rest": "lambda",
    "temperature-standby": "lambda1",
    "max-redundancy-time": "lambda1",
}
MOVES = 30
_MOVE = """(slider, notch) => new Promise((done) => {
  const shown = () => document.querySelector('.numbers:not(.stale) [data-measure="mtsf"] dd');
  const [before, start] = [shown().textContent, performance.now()];
  new MutationObserver((_, observer) => {
    if (!shown() || shown().textContent === before) return;
    observer.disconnect();
    done(performance.now() - start);
  }).observe(document.body, { subtree: true, characterData: true, attributes: true });
  slider.value = notch;
  slider.dispatchEvent(new Event("input", { bubbles: true }));
})"""


def slider_rows():
    command = [sys.executable, "-m", "mrt", "open", "--no-browser"]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        server = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
        try:
            page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(server.stdout.readline())
            for model, parameter in SLIDERS.items():
                page.get_by_text(model, exact=True).click()
                page.locator(".numbers:not(.stale)").wait_for()
                page.wait_for_timeout(2000)  # The spare worker is starting.
                slider = page.get_by_role("slider", name=parameter, exact=True)
                times = [slider.evaluate(_MOVE, 101 + 2 * move) for move in range(MOVES)]
                yield model, f"{statistics.median(times):.0f} ms", f"{max(times):.0f} ms"
                page.get_by_role("button", name="Start", exact=True).click()
        finally:
            server.terminate()
            server.wait()
