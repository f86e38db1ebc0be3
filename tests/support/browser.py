"""Opening a page in real headless Chromium, through its DevTools pipe."""

import base64
import fcntl
import json
import os
import select
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

_FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--hide-scrollbars"),
    "--remote-debugging-pipe",
)
_TIMEOUT = 120
# Chromium reads commands from descriptor 3 and answers on 4.
_LAUNCH = (
    "import os, sys; os.dup2(int(sys.argv[1]), 3); os.dup2(int(sys.argv[2]), 4);"
    "os.execv(sys.argv[3], sys.argv[3:])"
)
_SURVEY = """[...document.querySelectorAll('.chart')].map(chart => ({
    name: chart.closest('figure').dataset.name,
    marks: chart.querySelectorAll('.point, .js-line, .hm image').length,
}))"""


class Page:
    """One tab. `errors` and `requests` gather what happened since the last `open`."""

    def __init__(self, commands, answers):
        self._commands, self._answers = commands, answers
        self._unread, self._sent, self._session = b"", 0, None
        self.errors, self.requests = [], []
        target = self._call("Target.createTarget", url="about:blank")["targetId"]
        attached = self._call("Target.attachToTarget", targetId=target, flatten=True)
        self._session = attached["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self._call(f"{domain}.enable")

    def open(self, path, width=1280):
        self._resize(width, 900)
        self.errors, self.requests = [], []
        self._address = Path(path).resolve(strict=True).as_uri()
        self._call("Page.navigate", url=self._address)
        ready = (
            f"location.href === {json.dumps(self._address)} && document.readyState === 'complete'"
            " && (!document.querySelector('.chart') || document.body.dataset.drawn === 'all')"
        )
        deadline = time.monotonic() + _TIMEOUT
        while not self.evaluate(ready) and not self.errors:
            assert time.monotonic() < deadline, "the page never finished drawing"
            time.sleep(0.1)

    def evaluate(self, expression):
        answer = self._call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def check(self):
        """Assert that every chart drew something, and that the page is quiet, offline and fits."""
        charts = self.evaluate(_SURVEY)
        assert not self.errors, f"console errors: {self.errors}"
        local = (self._address, "data:", "blob:")
        outside = [url for url in self.requests if not url.startswith(local)]
        assert not outside, f"outside requests: {outside}"
        empty = [chart["name"] for chart in charts if not chart["marks"]]
        assert not empty, f"charts that drew nothing: {empty}"
        spill = self.evaluate("document.documentElement.scrollWidth - innerWidth")
        assert spill <= 0, f"the page is {spill} pixels wider than the window"
        return [chart["name"] for chart in charts]

    def screenshot(self, path, top=0, height=None):
        width, whole = self.evaluate("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": top, "width": width, "height": min(height or whole, whole - top)}
        shot = self._call(
            "Page.captureScreenshot", clip=clip | {"scale": 1}, captureBeyondViewport=True
        )
        Path(path).write_bytes(base64.b64decode(shot["data"]))

    def _resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **size)

    def _call(self, method, **params):
        self._sent += 1
        session = {"sessionId": self._session} if self._session else {}
        message = {"id": self._sent, "method": method, "params": params, **session}
        os.write(self._commands, json.dumps(message).encode() + b"\0")
        while (answer := self._receive()).get("id") != self._sent:
            self._note(answer.get("method"), answer.get("params"))
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._answers], [], [], _TIMEOUT)[0], "Chromium does not answer"
            chunk = os.read(self._answers, 1 << 20)
            assert chunk, "Chromium has stopped"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def _note(self, event, details):
        if event == "Network.requestWillBeSent":
            self.requests.append(details["request"]["url"])
        elif event == "Runtime.exceptionThrown":
            self.errors.append(details["exceptionDetails"])
        elif event == "Runtime.consoleAPICalled" and details["type"] == "error":
            self.errors.append(details["args"])
        elif event == "Log.entryAdded" and details["entry"]["level"] == "error":
            self.errors.append(details["entry"]["text"])


@contextmanager
def browser():
    """A `Page` in a fresh Chromium. The test is skipped where there is none."""
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH (Debian: apt-get install chromium)")
    (their_commands, commands), (answers, their_answers) = os.pipe(), os.pipe()
    theirs = [fcntl.fcntl(each, fcntl.F_DUPFD, 10) for each in (their_commands, their_answers)]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        flags = [*_FLAGS, f"--user-data-dir={profile}"]
        if os.geteuid() == 0:  # Chromium will not start as root with its sandbox
            flags.append("--no-sandbox")
        process = subprocess.Popen(
            [sys.executable, "-c", _LAUNCH, *map(str, theirs), program, *flags, "about:blank"],
            pass_fds=theirs,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        for descriptor in (their_commands, their_answers, *theirs):
            os.close(descriptor)
        try:
            yield Page(commands, answers)
        finally:
            os.close(commands)  # Chromium ends when its pipe does
            with suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
            process.wait()
            os.close(answers)


def check_page(path, width=1280):
    """Open one page, make `Page.check`'s assertions, and give the names of its charts."""
    with browser() as page:
        page.open(path, width)
        return page.check()
