"""The page in Chromium, at a laptop's and a phone's width."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from stations import HOSTILE_NAMES, hostile_stations

import gmwmx_jax as gx

BROWSER = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not BROWSER, reason="chromium is not on PATH")

ACTIONS = Path(__file__).with_name("actions.js").read_text()
WATCH = """<body><script>
window.trouble = [];
window.alert = window.onerror = (message) => trouble.push(message);
</script>"""
# A window cannot be as narrow as a phone, but a frame can.
FRAME = """<script>
onmessage = ({{ data }}) => {{ document.querySelector("output").textContent = data; }};
</script><output></output><iframe src="page.html" width="{}" height="800"></iframe>"""


def browse(page, width):
    """What `actions.js` saw."""
    text = page.read_text().replace("<body>", WATCH)
    page.with_name("page.html").write_text(
        text.replace("</body>", f"<script>{ACTIONS}</script></body>")
    )
    (frame := page.with_name("frame.html")).write_text(FRAME.format(width))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --dump-dom --virtual-time-budget=5000"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={page.parent / 'profile'}",
        frame.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<output>(.*)</output>", shown)[1]))
    assert seen.pop("trouble") == [] and seen.pop("drawn") == [True] * 12
    assert seen.pop("works") == dict.fromkeys(seen.pop("tried"), True)
    return seen


def test_users_text_stays_text(tmp_path):
    stations = hostile_stations()
    network = gx.fit_network(stations)
    gx.write_report(network, tmp_path / "report.html", stations)
    by_east = [r.station for r in sorted(network[:12:3], key=lambda r: r.velocity)]
    assert browse(tmp_path / "report.html", 1366) == {
        "all": [*HOSTILE_NAMES, "TINY"],
        "sorted": [*by_east, "TINY"],
        "failed": ["TINY"],
        "found": ["=1+1"],
        "title": "=1+1",
    }


def test_cascadia_on_a_laptop_and_a_phone(shared, tmp_path):
    files = sorted((shared / "networks/cascadia").iterdir())[::8]
    network = gx.fit_network(files, positions=shared / "networks/positions.txt", start=2011)
    gx.write_report(network, tmp_path / "report.html")
    for width in (1366, 390):
        seen = browse(tmp_path / "report.html", width)
        assert len(seen["all"]) == len(files) and seen["title"].startswith(network[3].station)
