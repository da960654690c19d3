"""Measures a page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(not CHROMIUM, reason="install chromium")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --allow-file-access-from-files
    --virtual-time-budget=20000 --dump-dom"""
# The page allows no script of its own, so it is measured from a page around it.
AROUND = """<!DOCTYPE html><meta charset="utf-8"><pre></pre><script>
async function measure(frame) {
  const page = frame.contentDocument, all = (css, root = page) => [...root.querySelectorAll(css)];
  const painted = async element => {
    const image = new Image();
    image.src = element.href.baseVal;
    await new Promise(done => { image.onload = image.onerror = done; });
    if (!image.width) return 0;
    const canvas = document.createElement('canvas');
    Object.assign(canvas, {width: image.width, height: image.height});
    const pen = canvas.getContext('2d');
    pen.drawImage(image, 0, 0);
    const pixels = pen.getImageData(0, 0, image.width, image.height).data;
    return pixels.filter((value, at) => at % 4 == 3 && value).length / (pixels.length / 4);
  };
  const tables = css => all(css + ' table').map(table => all('tbody tr, tfoot tr', table)
    .map(row => all('td', row).map(cell => cell.innerText)));
  const maps = [], width = path => path.getBBox().width;
  for (const map of all('.map')) maps.push({
    title: map.querySelector('h3').innerText,
    painted: await Promise.all(all('image', map).map(painted)),
    labels: all('text', map).map(text => text.textContent),
    legend: all('.legend text', map).map(text => text.textContent),
    scale: map.querySelector('.scale text').textContent,
    scale_px: width(map.querySelector('.bar path')),
    stands_px: all('.stands path', map).map(width),
    tops: all('.tops path', map).reduce((n, top) => n + top.getAttribute('d').split('M').length - 1, 0),
    harvests_px: all('.harvest path', map).map(width),
    gaps: all('.gap path', map).length,
  });
  const result = {
    maps, text: page.body.innerText, title: page.title, heading: page.querySelector('h1').innerText,
    tags: [...new Set(all('*').map(element => element.localName))],
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    cut: Math.max(0, ...all('.table').map(table => table.scrollWidth - table.clientWidth)),
    sections: all('h2').map(title => title.innerText),
    cards: all('header dt, header dd').map(each => each.innerText),
    fetched: frame.contentWindow.performance.getEntriesByType('resource').length,
    stands: tables('#stands'), stock: tables('#stock'), changes: tables('#change'),
    scatters: all('.scatter').map(chart => all('.dots use', chart).length),
  };
  document.querySelector('pre').textContent = JSON.stringify(result);
}
</script><iframe src="SOURCE" width="WIDTH" height="800" onload="measure(this)"></iframe>"""


def measured(path, width=1200):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        around = Path(folder) / "around.html"
        around.write_text(AROUND.replace("WIDTH", str(width)).replace("SOURCE", path.as_uri()))
        command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={folder}/profile", around.as_uri()]
        command += ["--no-sandbox"] * (os.geteuid() == 0)
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=180)
    found = re.search(r"<pre>(.+?)</pre>", done.stdout, re.DOTALL)
    assert found, done.stderr[-2000:]
    return json.loads(html.unescape(found[1]))
