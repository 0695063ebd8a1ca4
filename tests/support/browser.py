import os
import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.conftest import missing


@asynccontextmanager
async def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not path:
        missing("install Chromium to run the browser tests")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    expect.set_options(timeout=60_000)  # only a test that is failing waits this long
    async with async_playwright() as playwright:
        yield await playwright.chromium.launch(executable_path=path, args=quiet)


async def screenshot(page, name):
    """Kept only when SAYSO_SCREENSHOTS names a folder."""
    if folder := os.environ.get("SAYSO_SCREENSHOTS"):
        await page.screenshot(path=f"{folder}/{name}.png", animations="disabled")
