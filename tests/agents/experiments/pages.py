"""Reading a report.html, with a parser and with a browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser

import pytest

HOSTILE = '"><script>x</script>{{7*7}}&lt;'

# The page allows no script, so a frame around it takes the measurements.
FRAME = """<!DOCTYPE html>
<iframe src="report.html" width="1280"></iframe><iframe src="report.html" width="360"></iframe>
<script>
onload = () => document.body.textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].filter(image => image.naturalWidth > 0).length,
    styled: page.defaultView.getComputedStyle(page.body).margin == "0px",
  })));
</script>"""


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.attributes, self.rows, self.text, self._cell = [], [], [], "", None
        self.feed((folder / "report.html").read_text("utf-8"))
        self.sources = [value for name, value in self.attributes if name == "src"]

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        if tag == "tr":
            self.rows.append([])
        if tag in ("td", "th"):
            self._cell = len(self.text)

    def handle_endtag(self, tag):
        if tag in ("td", "th"):
            self.rows[-1].append(" ".join(self.text[self._cell :].split()))

    def handle_data(self, data):
        self.text += data

    def assert_is_inert_and_whole(self):
        assert not {"script", "link", "iframe"} & set(self.tags)
        assert not re.search(r"url\(|@import|\bnan\b", self.text)
        assert all(source.startswith("data:image/") for source in self.sources)
        anchors = {f"#{value}" for name, value in self.attributes if name == "id"}
        assert {value for name, value in self.attributes if name == "href"} <= anchors


def assert_fits_a_browser(folder, images):
    """Wide and narrow, every picture decodes and the page doesn't scroll sideways."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    (folder / "frame.html").write_text(FRAME)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # it won't start as root otherwise
    flags += [f"--user-data-dir={folder / 'profile'}", (folder / "frame.html").as_uri()]
    shown = subprocess.run([chromium, *flags], capture_output=True, check=True, timeout=300).stdout
    measured = json.loads(unescape(re.search(r"<body>(.*)</body>", shown.decode())[1]))
    assert measured == [{"overflow": 0, "images": images, "styled": True}] * 2
