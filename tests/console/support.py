import os
import shutil
from contextlib import asynccontextmanager

import pytest
from playwright.async_api import async_playwright, expect

KEY = "console-key"
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
needs_chromium = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="apt-get install chromium"
)
expect.set_options(timeout=30_000)


@asynccontextmanager
async def browser_page(*flags):
    """Fails on an uncaught error, a breach of the content policy, or a request off loopback."""
    assert CHROMIUM, "apt-get install chromium"
    faults = []

    def logged(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    def requested(request):
        if not request.url.startswith(("http://127.0.0.1:", "blob:")):
            faults.append(request.url)

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(
            executable_path=CHROMIUM, args=[*OFFLINE, *flags]
        )
        page = await browser.new_page(viewport={"width": 1280, "height": 860})
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", logged)
        page.on("request", requested)
        try:
            yield page
        finally:
            await browser.close()
    assert faults == []


async def enter(page, url, room, key=KEY):
    await page.goto(f"{url}/console#key={key}&room={room}")
    await is_live(page)


async def is_live(page, state="live"):
    await expect(page.locator("#room header [role=status]")).to_have_text(state)


def bubbles(page):
    return page.locator(".message[data-index] .bubble")


def message(page, text):
    return page.locator(".message[data-index]").filter(has_text=text)


async def press(scope, name):
    await scope.get_by_role("button", name=name, exact=True).click()


async def write(page, label, text):
    field = page.get_by_label(label, exact=True)
    await field.fill(text)
    await field.press("Enter")
