"""Keeps a full-text index of a collection in SQLite.   usage: search.py COLLECTION_URL INDEX_FILE [WORDS]

With WORDS it brings the index up to date, and prints the documents that match. Without, it follows the collection.
"""

import http.client
import json
import sqlite3
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import Any

COLLECTION, INDEX_FILE, *WORDS = sys.argv[1:]
WAIT_MS = 20_000

index = sqlite3.connect(INDEX_FILE)
index.executescript("""
    CREATE TABLE IF NOT EXISTS progress (version INTEGER);
    CREATE TABLE IF NOT EXISTS names (id INTEGER PRIMARY KEY, name TEXT UNIQUE);
    CREATE VIRTUAL TABLE IF NOT EXISTS texts USING fts5 (text);
""")


class Problem(Exception):
    def __init__(self, error: urllib.error.HTTPError) -> None:
        super().__init__(f"{error.code}: {error.read().decode()}")
        self.status = error.code


def get(path: str, **parameters: object) -> Any:
    url = f"{COLLECTION}{path}?{urllib.parse.urlencode(parameters)}"
    try:
        with urllib.request.urlopen(url, timeout=3 * WAIT_MS / 1000) as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        raise Problem(error) from None


def refresh(name: str) -> None:
    """Indexes the document as it is now. If that is ahead of the feed, a later commit names it once more."""
    index.execute("DELETE FROM texts WHERE rowid = (SELECT id FROM names WHERE name = ?)", [name])
    index.execute("DELETE FROM names WHERE name = ?", [name])
    try:
        text = get("/query", document=name, q="string-join(//text(), ' ')")["items"][0]["value"]
    except Problem as problem:
        if problem.status == 404:
            return
        raise
    row = index.execute("INSERT INTO names (name) VALUES (?)", [name]).lastrowid
    index.execute("INSERT INTO texts (rowid, text) VALUES (?, ?)", [row, text])


def rebuild() -> None:
    """The version is read first, so the feed has every change that the listing may have missed."""
    version = get("")["version"]
    with index:
        for table in ("progress", "names", "texts"):
            index.execute(f"DELETE FROM {table}")
        after = ""
        while after is not None:
            page = get("/documents", after=after)
            for document in page["documents"]:
                refresh(document["name"])
            after = page["next"]
        index.execute("INSERT INTO progress VALUES (?)", [version])


def advance(wait_ms: int) -> bool:
    """Takes in one page of the feed, and says whether the index has moved on."""
    progress = index.execute("SELECT version FROM progress").fetchone()
    if progress is None:
        rebuild()
        return True
    try:
        page = get("/changes", since=progress[0], wait_ms=wait_ms)
    except Problem as problem:
        if problem.status != 410:
            raise
        rebuild()
        return True
    names: set[str] = set()
    for commit in page["commits"]:
        # A commit whose list of changes is cut names all its documents in `documents`.
        names.update(commit.get("documents") or (change["document"] for change in commit["changes"]))
    # The texts and the version are stored in one transaction, so a crash cannot part them.
    with index:
        for name in names:
            refresh(name)
        index.execute("UPDATE progress SET version = ?", [page["next"]])
    return bool(page["next"] != progress[0])


def follow() -> None:
    while True:
        try:
            advance(WAIT_MS)
        except (OSError, http.client.HTTPException, Problem) as error:
            if isinstance(error, Problem) and error.status not in (502, 503, 504):
                raise
            print(f"trying again: {error}", file=sys.stderr)
            time.sleep(1)


if WORDS:
    while advance(0):
        pass
    search = "SELECT name FROM texts JOIN names ON id = texts.rowid WHERE texts MATCH ? ORDER BY name"
    for (name,) in index.execute(search, [" ".join(WORDS)]):
        print(name)
else:
    follow()
