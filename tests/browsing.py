"""`mrt open` in a process of its own, and a user's moves on its page."""

import re
import subprocess
import sys

#: An entry in each table, all exponential or fixed, so that it is solved at once.
PLANT = """format = 1
up = "pump and valve"
general = ["pump.repair"]
parameters = { mttr = 12 }
rewards = { flow = "pump * valve", night_flow = "flow * (not day)" }
measures = { profit = "90*flow + 7*night_flow - mttr²*busy_fitter" }

[components.pump]
count = 2
active = 1
life = "exponential(mean=1500)"
repair = "exponential(mean=mttr)"
crew = "fitter"
stock = "seal"
features.imperfect_switch = { success = 0.97 }

[components.valve]
life = "exponential(rate=1e-4)"
repair = "exponential(mean=5)"
crew = "riggers"
modes = { hidden = { share = 0.3, test = "proof" }, seen = {} }

[crews]
fitter = { available = "day" }
riggers = {}

[tests.proof]
every = 48

[stocks.seal]
size = 1
lead_time = "exponential(mean=400)"

[periods]
day = { every = 24, first = 8, lasts = 8, renews = ["valve"] }
"""


class Served:
    def __init__(self, folder, *arguments):
        command = [sys.executable, "-m", "mrt", "open", "--no-browser", *map(str, arguments)]
        self.process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
        self.folder, self.address = folder, self.process.stdout.readline().strip()
        port, self.token = re.fullmatch(r".*127.0.0.1:(\d+)/\?token=(.+)", self.address).groups()
        self.port = int(port)

    def stop(self):
        self.process.terminate()
        self.process.communicate(timeout=30)


def state(page, name):
    return page.get_by_role("button", name=f"State {name}", exact=True)


def transition(page, source, target):
    return page.get_by_role("button", name=f"Transition from {source} to {target}", exact=True)


def measure(page, name):
    """Only while it is shown as current."""
    return page.locator(f'.numbers:not(.stale) [data-measure="{name}"] dd')


def middle(element):
    box = element.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=4)
    page.mouse.up()


def enter(within, label, text):
    field = within.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def add_state(page, name, x, y):
    count = page.locator(".state").count()
    page.locator("svg.sheet").dblclick(position={"x": x, "y": y})
    page.locator(f'.state.selected[data-place="states/{count}"]').wait_for()
    enter(page, "Name", name)
    state(page, name).wait_for()


def join(page, source, target, clock):
    drag(page, *(middle(state(page, name).locator(".body")) for name in (source, target)))
    transition(page, source, target).and_(page.locator(".selected")).wait_for(state="attached")
    enter(page, "Clock", clock)
    page.locator('.chip[aria-pressed="true"]', has_text=clock).wait_for()
