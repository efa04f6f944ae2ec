"""Opens a report in headless Chromium, and uses it as a reader would."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pytest

PROGRAMS = ("chromium", "chromium-browser", "google-chrome")
SOFTWARE_WEBGL = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]

# Plots are drawn in microtasks, so all of this ends before the page has loaded.
PROBE = """<script>
(async () => {
  const all = (selector, parent = document) => [...parent.querySelectorAll(selector)];
  const figure = (title) => all('figure').find((one) => one.querySelector('b').textContent.startsWith(title));
  const point = (canvas, type, across) => {
    const {left, top, width, height} = canvas.querySelector('.frame').getBoundingClientRect();
    canvas.dispatchEvent(new PointerEvent(type, {clientX: left + across * width, clientY: top + height / 2}));
  };
  const hover = (one, across = 0.5) => {
    point(one.querySelector('svg'), 'pointermove', across);
    const rows = TOOLTIP.hidden ? [] : [...TOOLTIP.children].map((row) => row.textContent);
    point(one.querySelector('svg'), 'pointerleave', across);
    return rows;
  };
  const result = {};
  try {
    result.height = document.documentElement.scrollHeight;
    result.first_text = PAGE.innerText;
    const opened = new Set();
    for (let next; (next = all('[role=tab], summary').find((one) => !opened.has(one)));) {
      opened.add(next);
      next.click();
      await null;
    }
    await null;
    result.plots = all('figure').map((one) => ({
      title: one.querySelector('b').textContent,
      marks: all('.mark', one).filter((mark) => all(':not([d=""])', mark).length)
                 .map((mark) => mark.classList[1]),
      labels: all('text', one).map((text) => text.textContent),
      hover: hover(one),
    }));
    result.rows = all('tr').map((row) => [...row.children].map((cell) => cell.textContent));
    result.clipped = all('table').filter((one) => one.parentNode.scrollWidth > one.parentNode.clientWidth)
                         .map((one) => one.rows[0].textContent);
    result.text = PAGE.textContent;
    result.tags = [...new Set(all('*', PAGE).map((element) => element.localName))];
    result.drawings = all('figure > svg').map((canvas) => canvas.innerHTML.replace(/href="[^"]*"/g, ''));
    result.answer = await (async () => { ACTION })();
  } catch (error) {
    result.failure = error.stack;
  }
  result.errors = all('.script-error').map((element) => element.textContent);
  document.body.replaceChildren(Object.assign(document.createElement('samp'), {
    textContent: JSON.stringify(result),
  }));
})();
</script>"""


def inspect_page(path: Path, action: str = "", webgl: bool = False, width_px: int = 1300) -> dict[str, Any]:
    """Opens every tab, hovers over every plot, and fails on any script error or broken drawing.

    Gives `plots` (title, marks, labels, hover), table `rows`, `clipped` tables, `text`, `tags`, and as
    `answer` what the JavaScript `action` returns.
    `height` and `first_text` are of the page as it opened.
    """
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        pytest.skip(f"no browser to open reports in; install one of {', '.join(PROGRAMS)}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / "page.html"
        probe = PROBE.replace("ACTION", action).encode()
        copy.write_bytes(path.read_bytes().replace(b"</body>", probe + b"</body>"))
        options = ["--headless", "--no-sandbox", f"--window-size={width_px},900", "--dump-dom"]
        options += SOFTWARE_WEBGL if webgl else ["--disable-gpu", "--disable-3d-apis"]
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        command = [program, *options, *offline, f"--user-data-dir={folder}/profile", copy.as_uri()]
        output = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    found = re.search("<samp>(.*)</samp>", output.stdout, re.DOTALL)
    assert found, output.stderr
    page: dict[str, Any] = json.loads(html.unescape(found[1]))
    assert page["errors"] == [], page["errors"]
    assert "failure" not in page, page["failure"]
    for shown in [page["text"], *page.pop("drawings"), *(str(plot["hover"]) for plot in page["plots"])]:
        broken = re.search(r".{0,60}(NaN|undefined|Infinity|\[object).{0,60}", shown)
        assert broken is None, broken[0]
    return page
