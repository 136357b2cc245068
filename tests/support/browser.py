"""Headless Chromium over its debugging pipe, which needs no driver and opens no port."""

import base64
import json
import os
import select
import shutil
import subprocess
from dataclasses import dataclass

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--remote-debugging-pipe",
]
_PATIENCE_S = 120


@dataclass
class Visit:
    complaints: list  # console messages, exceptions, blocked content and dialogs
    requests: list  # for anything but the page itself and the data inside it


class Browser:
    def __init__(self, profile_folder):
        as_root = hasattr(os, "geteuid") and os.geteuid() == 0
        command = [CHROMIUM, *_FLAGS, f"--user-data-dir={profile_folder}"]
        command += ["--no-sandbox"] if as_root else []
        # Chromium reads commands from descriptor 3 and answers on 4.
        plumbing = 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1'
        self._process = subprocess.Popen(
            ["sh", "-c", plumbing, "sh", *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )
        self._buffer, self._events, self._calls, self._session = b"", [], 0, {}
        target = self._call("Target.createTarget", url="about:blank")
        self._session = self._call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self._call(f"{domain}.enable")
        self.resize()

    def resize(self, width=1150, height=850):
        window = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self._call("Emulation.setDeviceMetricsOverride", **window)

    def visit(self, path):
        self._events.clear()
        self._call("Page.navigate", url=path.as_uri())
        while not (
            self._seen("Page.loadEventFired") and self.value("location.protocol") == "file:"
        ):
            self._events.append(self._receive())
        return self.so_far(path)

    def so_far(self, path):
        self.screenshot()  # whatever painting needs has been asked for by now
        kinds = "Log.entryAdded", "Runtime.consoleAPICalled", "Runtime.exceptionThrown"
        urls = [event["request"]["url"] for event in self._seen("Network.requestWillBeSent")]
        return Visit(
            self._seen(*kinds, "Page.javascriptDialogOpening"),
            [url for url in urls if url != path.as_uri() and not url.startswith("data:")],
        )

    def value(self, expression):
        answer = self._call("Runtime.evaluate", expression=expression, returnByValue=True)
        return answer["result"]["value"]

    def type(self, selector, text):
        """Replace a field's text, and press Enter."""
        self.value(f"document.querySelector({selector!r}).select(), 0")
        self._call("Input.insertText", text=text)
        self._call("Input.dispatchKeyEvent", type="keyDown", key="Enter")

    def middle_of(self, selector):
        """In the window, once it is scrolled into view."""
        found = f"document.querySelector({selector!r})"
        self.value(f"{found}.scrollIntoView({{block: 'center'}}), 0")
        box = self.value(f"{found}.getBoundingClientRect().toJSON()")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def mouse(self, kind, x, y, **more):
        self._call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)

    def drag(self, start, end):
        """Or click, if the two are the same."""
        for kind, point in (("Pressed", start), ("Moved", end), ("Released", end)):
            self.mouse(kind, *point, button="left", clickCount=1)

    def click(self, selector):
        self.drag(*[self.middle_of(selector)] * 2)

    def allow_scripts(self, allowed):
        self._call("Emulation.setScriptExecutionDisabled", value=not allowed)

    def as_printed(self, printed):
        self._call("Emulation.setEmulatedMedia", media="print" if printed else "")

    def screenshot(self):
        return base64.b64decode(self._call("Page.captureScreenshot")["data"])

    def pdf(self):
        return base64.b64decode(self._call("Page.printToPDF")["data"])

    def close(self):
        self._process.stdin.close()  # which makes Chromium quit
        try:
            self._process.wait(20)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._process.stdout.close()

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def _call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (answer := self._receive()).get("id") != self._calls:
            self._events.append(answer)
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        pipe = self._process.stdout.fileno()
        while b"\0" not in self._buffer:
            assert select.select([pipe], [], [], _PATIENCE_S)[0], "Chromium does not answer"
            chunk = os.read(pipe, 1 << 20)
            assert chunk, "Chromium has quit"
            self._buffer += chunk
        message, self._buffer = self._buffer.split(b"\0", 1)
        return json.loads(message)
