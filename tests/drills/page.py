"""Drives the status page through a disk's death and repair, and then through a loss of data."""

import shutil
import sys
from pathlib import Path

from common import FEATURES, put, serving
from playwright.sync_api import expect, sync_playwright

MARKUP = "<img src=x onerror=alert(1)>&amp;'\""
WIDTHS = {"desktop": 1280, "phone": 375}
QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update --disable-sync"
pictures = Path(sys.argv[1])
expect.set_options(timeout=120_000)


def photograph(page, moment):
    for name, width in reversed(WIDTHS.items()):
        page.set_viewport_size({"width": width, "height": 800})
        page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
        page.screenshot(path=pictures / f"{moment}-{name}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= width, f"{moment} overflows a {name}"


def drill(page, pool):
    health, what_if = page.locator("#health"), page.locator("#what-if")
    put(pool, MARKUP, 96)
    put(pool, "photo", 2, "--class", "PHOTOS")
    page.goto(pool.admin_url())
    expect(health).to_contain_text("Healthy: every fragment is in place")
    expect(page.locator("#disks")).to_contain_text(MARKUP)
    photograph(page, "1-healthy")

    boxes = page.locator("#disks input").all()
    boxes[0].check()
    expect(what_if).to_contain_text("If this disk failed now, nothing would be lost.")
    for box in boxes[1:4]:
        box.check()
    expect(what_if).to_contain_text("If these 4 disks failed now")
    expect(what_if.locator(".bad")).to_be_visible()
    photograph(page, "2-what-if")
    for box in boxes:
        box.uncheck()

    disk = pool.lose_fullest_disk()
    expect(health).to_contain_text("Degraded: 1 disk is out")
    expect(health).to_contain_text("stripewise disk fail")
    photograph(page, "3-missing")

    pool.run("disk", "fail", str(disk))
    expect(page.locator("#work")).to_contain_text("lost disk")
    expect(page.locator("#work")).to_contain_text("rebuilt; about")
    photograph(page, "4-repairing")

    disk.mkdir()
    pool.run("disk", "add", str(disk), "--wait")
    pool.disks.append(disk)
    expect(health).to_contain_text("Healthy: every fragment is in place, and")
    expect(page.locator("#work tr", has_text="STANDARD, rs:4+2").locator("td").last).to_have_text("4.00")
    boxes[1].check()
    boxes[2].check()
    expect(what_if).to_contain_text("no margin left")
    photograph(page, "5-repaired")
    page.emulate_media(color_scheme="dark")

    for _ in range(3):
        pool.lose_fullest_disk()
    expect(health).to_contain_text("Damaged")
    assert MARKUP not in page.locator("#lost").inner_text()
    for secret, shown in [("wrong", "needs an access key"), (root_key(pool, 2), f"drill/{MARKUP}")]:
        page.get_by_label("Access key").fill(root_key(pool, 1))
        page.get_by_label("Secret key").fill(secret)
        page.get_by_role("button").click()
        expect(page.locator("#names")).to_contain_text(shown)
    assert page.locator("main img, #health img").count() == 0, "a name was taken for markup"
    photograph(page, "6-damaged")


def root_key(pool, line):
    return (pool.folder / "pool.toml.state/credentials").read_text().splitlines()[line].split(" = ")[1]


with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET.split())
    page, faults, urls = browser.new_page(), [], set()
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda line: "Failed to load" in line.text or faults.append(line.text))
    page.on("request", lambda request: urls.add(request.url))
    # Slow enough for the repair to be seen.
    with serving(FEATURES + 'repair.rate = "1 MiB/s"', last_disk=MARKUP) as pool:
        origin = pool.admin_url()
        drill(page, pool)
    expect(page.locator("#health")).to_contain_text("The daemon does not answer")
    photograph(page, "7-stopped")
    assert not faults, faults
    assert all(url.startswith(origin + "/") for url in urls), urls
    print(f"the page followed every step, and its pictures are in {pictures}")
