"""Driving the system's Firefox by Marionette, its own WebDriver protocol. Playwright cannot."""

import base64
import json
import os
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from serving import lacking, until

ELEMENT = "element-6066-11e4-a52e-4f735466cecf"  # WebDriver's key for a reference
ENTER = "\ue007"
PREFERENCES = {
    "marionette.port": 0,
    "browser.download.folderList": 2,
    "browser.download.alwaysOpenPanel": False,
    "network.dns.disabled": True,  # so that it reaches nothing but this machine
    "dom.ipc.processPrelaunch.enabled": False,
    "fission.autostart": False,
}


class Firefox:
    """`firefox("Navigate", url=…)` sends one WebDriver command. Elements are named by XPath."""

    def __init__(self, stream, downloads):
        self.stream, self.downloads = stream, downloads
        self._read()  # its greeting
        self("NewSession", acceptInsecureCerts=True, timeouts={"implicit": 240_000})

    def _read(self):
        length = b"".join(iter(lambda: self.stream.read(1).strip(b":"), b""))
        return json.loads(self.stream.read(int(length)))

    def __call__(self, command, **given):
        text = json.dumps([0, 0, f"WebDriver:{command}", given]).encode()
        self.stream.write(b"%d:%b" % (len(text), text))
        self.stream.flush()
        *_, error, answer = self._read()
        if error and error["error"] == "stale element reference":  # the page has drawn it anew
            raise LookupError
        assert error is None, f"{command} {given}: {error['message']}"
        return answer and answer.get("value")

    def find(self, path):
        """Waits for it."""
        return self("FindElement", using="xpath", value=path)[ELEMENT]

    def field(self, label):
        return f"//*[@aria-label='{label}' or @id=//label[starts-with(., '{label}')]/@for]"

    def click(self, text):
        path = f"(//button | //a | //option)[.='{text}' or @aria-label='{text}']"
        for _ in range(20):
            with suppress(LookupError):
                return self("ElementClick", id=self.find(path))
        raise AssertionError(f"{text} never stays")

    def type(self, path, text):
        self("ElementSendKeys", id=self.find(path), text=text)

    def drag(self, path, *places):
        """`places` are pixels from the element's centre."""
        origin = {ELEMENT: self.find(path)}
        first, *rest = (
            {"type": "pointerMove", "origin": origin, "x": x, "y": y} for x, y in places
        )
        steps = [
            first,
            {"type": "pointerDown", "button": 0},
            *rest,
            {"type": "pointerUp", "button": 0},
        ]
        self("PerformActions", actions=[{"type": "pointer", "id": "mouse", "actions": steps}])

    def script(self, text):
        return self("ExecuteScript", script=f"return {text}", args=[])

    def download(self, text):
        before = set(self.downloads.iterdir())
        self.click(text)

        def finished():
            new = set(self.downloads.iterdir()) - before
            with suppress(FileNotFoundError):
                return len(new) == 1 and (path := new.pop()).suffix != ".part" and path.read_bytes()

        return until(finished)

    def look(self, name):
        assert self.script("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("MODERN_SCREENSHOTS"):
            picture = base64.b64decode(self("TakeScreenshot", full=True))
            Path(folder, f"{name}-firefox.png").write_bytes(picture)


@contextmanager
def launched(folder):
    program = shutil.which("firefox-esr") or shutil.which("firefox") or lacking("Firefox")
    (downloads := folder / "downloads").mkdir(parents=True)
    every = PREFERENCES | {"browser.download.dir": str(downloads)}
    lines = (f"user_pref({json.dumps(key)}, {json.dumps(every[key])});\n" for key in every)
    (folder / "user.js").write_text("".join(lines))
    words = [program, "--headless", "--marionette", "--no-remote", "--profile", folder]
    variables = os.environ | {"HOME": str(folder), "MOZ_HEADLESS_HEIGHT": "860"}
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(words, env=variables, stdout=log, stderr=log) as process,
    ):
        try:
            file = folder / "MarionetteActivePort"
            until(lambda: (file.exists() and file.read_text()) or process.poll() is not None)
            assert process.poll() is None, (folder / "log").read_text()
            with (
                socket.create_connection(("127.0.0.1", int(file.read_text())), 600) as connection,
                connection.makefile("rwb") as stream,
            ):
                yield Firefox(stream, downloads)
        finally:
            process.terminate()
