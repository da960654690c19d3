"""A tab of headless Chromium with a real mouse, driven over the DevTools pipe."""

import base64
import json
import os
import select
import subprocess
import tempfile
import time
from contextlib import contextmanager
from itertools import count

from support.browser import CHROMIUM

# No name resolves, so a page that needs the internet fails.
FLAGS = [
    *("--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"),
    *(
        "--disable-component-update",
        "--disable-sync",
        "--no-proxy-server",
        "--remote-debugging-pipe",
    ),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE_S = 120


class Tab:
    """`faults` has the page's exceptions, failed requests and violations of its policy."""

    def __init__(self, process, width, height):
        self.process, self.numbers, self.unread = process, count(1), b""
        self.session, self.faults = {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **target, flatten=True)
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Runtime.enable")
        self.call("Log.enable")

    def call(self, method, **parameters):
        sent = {"id": next(self.numbers), "method": method, "params": parameters, **self.session}
        os.write(self.process.stdin.fileno(), json.dumps(sent).encode() + b"\0")
        while (message := self._message()).get("id") != sent["id"]:
            event = message.get("params", {})
            if "exceptionDetails" in event or event.get("entry", {}).get("level") == "error":
                self.faults.append(event)
        assert "result" in message, message
        return message["result"]

    def _message(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE_S)[0], "Chromium is silent"
            more = os.read(self.process.stdout.fileno(), 1 << 20)
            assert more, "Chromium has ended"
            self.unread += more
        message, self.unread = self.unread.split(b"\0", 1)
        return json.loads(message)

    def open(self, address):
        self.call("Page.navigate", url="about:blank")
        self.call("Page.navigate", url=address)

    def value(self, script):
        found = self.call(
            "Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def until(self, script):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := self.value(script)):
            assert time.monotonic() < deadline, (
                script,
                self.value("document.body.innerText"),
                self.faults,
            )
            time.sleep(0.1)
        return found

    def point_at(self, x, y):
        self.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)

    def click(self, x, y, times=1):
        self.point_at(x, y)
        for clicks in range(1, times + 1):
            for kind in ("mousePressed", "mouseReleased"):
                self.call(
                    "Input.dispatchMouseEvent",
                    type=kind,
                    x=x,
                    y=y,
                    button="left",
                    clickCount=clicks,
                )

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])


@contextmanager
def new_tab(width=1280, height=800):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [CHROMIUM, *FLAGS, f"--user-data-dir={profile}"] + ["--no-sandbox"] * (
            os.geteuid() == 0
        )
        # Chromium reads descriptor 3, and writes 4.
        piped = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", *command]
        with subprocess.Popen(piped, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            try:
                yield Tab(process, width, height)
            finally:
                process.terminate()
