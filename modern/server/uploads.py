"""Streaming an upload to disk within its limits, and a first guess at what it holds."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from modern.errors import ModernError
from modern.server.config import Limits, Refused, in_words
from modern.server.disk import file_names
from modern.server.flags import safe_name, without_fields
from modern.server.models import Settings
from modern.server.recognition import JOINT, Files, lone

MAX_TEXT = 2**16  # of the settings, of a part's headers, and of any JSON body
EXAMPLES = {
    "hsqc": "Simulated 15N HSQC",
    "hnco": "Simulated HNCO",
    "full-hsqc": "Simulated 15N HSQC, fully sampled",
    "relaxation": "Simulated relaxation series",
}

# The operating systems' litter, and a file that Matplotlib would obey in the working folder.
_IGNORED = re.compile(r"(^|/)(__MACOSX/.*|\._[^/]*|\.DS_Store|Thumbs\.db|matplotlibrc)$", re.I)


def too_large(limits: Limits) -> Refused:
    return Refused(
        413,
        f"the upload is over the limit of {in_words(limits.upload)}. Leave out processed data, "
        "or use the command line.",
    )


class Receiver:
    """Writes the `files` of a multipart body into a folder, and keeps its `settings`."""

    def __init__(self, content_type: str, folder: Path, limits: Limits) -> None:
        kind, options = parse_options_header(content_type)
        if kind != b"multipart/form-data" or not 0 < len(options.get(b"boundary", b"")) <= 200:
            raise Refused(415, "send multipart/form-data, with the parts `files` and `settings`.")
        self.folder, self.limits = folder, limits
        self._settings, self._header, self._disposition = b"", b"", b""
        self._file: BinaryIO | None = None
        self._in_settings = self._ended = False
        self._parts = 0
        self._parser = MultipartParser(
            options[b"boundary"],
            {
                "on_header_field": self._on_header,
                "on_header_value": self._on_header,
                "on_header_end": self._on_header_end,
                "on_headers_finished": self._on_part,
                "on_part_data": self._on_data,
                "on_part_end": self.close,
                "on_end": self._on_end,
            },
        )
        folder.mkdir(parents=True)

    def write(self, chunk: bytes) -> None:
        try:
            self._parser.write(chunk)
        except FormParserError:
            raise Refused(400, "the upload is not valid multipart data. Send it again.") from None

    def settings(self) -> Settings:
        """Return the settings, once the last chunk has been written."""
        if not self._ended:
            raise Refused(400, "the upload ended early. Send it again.")
        return Settings.model_validate_json(self._settings or b"{}")

    def close(self) -> None:
        if self._file is not None:
            file, self._file = self._file, None
            file.close()

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header = _bounded(self._header + data[start:end])

    def _on_header_end(self) -> None:
        name = b"content-disposition"
        if self._header.lower().startswith(name):
            self._disposition = self._header[len(name) :]
        self._header = b""

    def _on_part(self) -> None:
        _, options = parse_options_header(self._disposition)
        field, self._disposition = options.get(b"name"), b""
        self._in_settings = field == b"settings"
        if self._in_settings:
            return
        if field != b"files" or not options.get(b"filename"):
            raise ModernError("the upload has an unknown part. Send only `files` and `settings`.")
        self._parts += 1
        if self._parts > self.limits.files:
            raise Refused(413, f"the upload has over {self.limits.files} files. Zip them.")
        # Browsers and curl write a quotation mark in a name as %22.
        name = safe_name(options[b"filename"].decode(errors="replace").replace("%22", '"'))
        if _IGNORED.search(name):
            return
        try:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            self._file = open(self.folder / name, "xb")  # noqa: SIM115 (it outlives this call)
        except (FileExistsError, NotADirectoryError, IsADirectoryError):
            raise ModernError(f"{name}: is in the upload twice. Send each path once.") from None

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        if self._in_settings:
            self._settings = _bounded(self._settings + data[start:end])
        elif self._file is not None:
            self._file.write(data[start:end])

    def _on_end(self) -> None:
        self._ended = True


def _bounded(text: bytes) -> bytes:
    if len(text) > MAX_TEXT:
        raise Refused(413, f"the settings or a header exceed {MAX_TEXT:,} bytes. Shorten them.")
    return text


def complete_settings(settings: Settings, folder: Path) -> Settings:
    """Guess the input, schedule, recipe and title that were left open."""
    names = file_names(folder)
    if bool(names) == bool(settings.example):
        raise ModernError("a job needs either files or an example. Send one of the two.")
    if settings.example:
        found = {"input": settings.example, "schedule": "", "recipe": ""}
        return settings.model_copy(
            update=found | {"title": settings.title or EXAMPLES[settings.example]}
        )
    given = settings.schedule, settings.recipe
    files = Files.among(folder, [name for name in names if name not in given] or names)
    takes_list = (files.data and not files.vendors) or settings.task == "simulate"
    found = {
        "input": files.input,
        "schedule": lone(files.lists) if takes_list else "",
        "recipe": lone(files.recipes) if len(files.vendors) < 2 else "",
    }
    found |= {key: value for key in found if (value := getattr(settings, key)) is not None}
    source = found["input"] = found["input"] or "."
    tops = sorted({name.partition("/")[0] for name in files.vendors or files.data or names})
    title = source if source != "." else ", ".join(tops[:3]) + ", …" * (len(tops) > 3)
    return settings.model_copy(update=found | {"title": settings.title or title[-200:]})


def stored_settings(settings: Settings, folder: Path) -> dict[str, Any]:
    """Return the settings as a job keeps them, with the names of those that were `guessed`."""
    if bool(settings.inputs) != (settings.task in JOINT) and settings.task != "folder":
        raise ModernError("inputs are for series and backbone, which need them, and for folder.")
    if settings.task == "backbone":
        if settings.method or settings.schedule or settings.recipe:
            raise ModernError("backbone takes no method, schedule or recipe. Leave them out.")
        for name in settings.inputs:
            safe_name(name.partition("=")[2])  # as in HNCACB=12
    flags, fields = without_fields(settings.task, settings.flags)
    settings = Settings.model_validate(settings.model_dump() | fields | {"flags": flags})
    guessed = [key for key in ("input", "schedule", "recipe") if getattr(settings, key) is None]
    guessed += ["title"] * (not settings.title)
    return complete_settings(settings, folder).model_dump() | {"guessed": guessed}
