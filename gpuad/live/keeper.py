"""Saving a watcher: its whole state if that is quick, and else the rows since, in a journal."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Any
from uuid import uuid4

import pandas as pd

from gpuad.api.stream import Stream
from gpuad.api.stream_files import archive_stream
from gpuad.core.errors import Notice
from gpuad.storage.archive import Archive, read_archive, write_archive
from gpuad.storage.encoding import decode_index, encode_index

# A state that takes longer to save is saved whole for this share of the time.
QUICK_SAVE_SECONDS, SAVING_SHARE = 0.2, 1e-3

Header = dict[str, Any]


@dataclass
class Keeper:
    """The journal is a folder beside the state. Each page names the state that it follows."""

    state: Path

    def __post_init__(self) -> None:
        self._folder = self.state.with_name(f"{self.state.name}.journal")
        self._name, self._pages, self._rows = "", 0, list[pd.DataFrame]()
        self._saved_at, self._interval = 0.0, 0.0

    def note(self, rows: pd.DataFrame, replayable: bool) -> None:
        """The stream has taken these rows. All between two saves have the same columns."""
        if not replayable:
            self._interval = 0
        self._rows = [*self._rows, rows] if self._interval else []

    def save(self, stream: Stream, describe: Callable[[], Header], news: bool, idle: bool) -> None:
        """Save the `news`. The journal is folded in when that is due, at best while `idle`."""
        due = self._saved_at + self._interval * (1 if idle else 2)
        if monotonic() >= due and (news or self._pages):
            self.save_whole(stream, describe())
        elif news:
            self._add_page(describe())

    def save_whole(self, stream: Stream, header: Header) -> None:
        began, archive, name = monotonic(), archive_stream(stream), uuid4().hex
        archive.header["watch"] = header | {"name": name}
        write_archive(self.state, archive)
        for page in self._folder.glob("[0-9]*.npz"):
            page.unlink()
        with suppress(OSError):  # There is none, or it holds files that are not ours.
            self._folder.rmdir()
        took = monotonic() - began
        self._name, self._pages, self._rows, self._saved_at = name, 0, [], began
        self._interval = took / SAVING_SHARE if took > QUICK_SAVE_SECONDS else 0

    @property
    def has_journal(self) -> bool:
        return self._pages > 0

    def replay(self, stream: Stream, saved: Header) -> Header:
        """Give the stream of the state the journal's rows, and return the last that was `saved`."""
        pages = 0
        with warnings.catch_warnings(action="ignore", category=Notice):  # They have been said.
            for page in self._read_pages(saved.get("name")):
                names = decode_index(page.header["names"])
                for number, times in enumerate(page.header["times"]):
                    rows = pd.DataFrame(page.arrays[f"rows_{number}"], decode_index(times), names)
                    rows.attrs = page.header["attrs"]
                    stream.update(rows)
                saved, pages = page.header["watch"], pages + 1
        self._pages = pages
        return saved

    def _add_page(self, header: Header) -> None:
        like = self._rows[0] if self._rows else pd.DataFrame()
        described = {
            "follows": self._name,
            "watch": header,
            "names": encode_index(like.columns),
            "attrs": like.attrs,
            "times": [encode_index(rows.index) for rows in self._rows],
        }
        arrays = {f"rows_{number}": rows.to_numpy() for number, rows in enumerate(self._rows)}
        self._folder.mkdir(exist_ok=True)
        write_archive(self._page(self._pages), Archive("journal", described, arrays))
        self._pages, self._rows = self._pages + 1, []

    def _read_pages(self, name: str | None) -> Iterator[Archive]:
        for path in map(self._page, count()):
            # A kill just after a whole save leaves the pages of the state before.
            if not path.exists() or (page := read_archive(path)).header.get("follows") != name:
                return
            yield page

    def _page(self, number: int) -> Path:
        return self._folder / f"{number}.npz"
