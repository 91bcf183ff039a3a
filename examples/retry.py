"""Sells one lamp in a transaction, and starts over if it must.   usage: retry.py COLLECTION_URL"""

import contextlib
import json
import random
import sys
import time
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

COLLECTION = sys.argv[1]
ATTEMPTS = 8
LANGUAGE = "xquery-3.1"


class Problem(Exception):
    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(f"{problem['code']}: {problem['detail']}")
        self.retryable: bool = problem["retryable"]


def post(path: str, **body: object) -> Any:
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(f"{COLLECTION}/{path}", json.dumps(body).encode(), headers)
    try:
        with urllib.request.urlopen(request) as response:
            return json.load(response)
    except urllib.error.HTTPError as error:
        raise Problem(json.load(error)) from None


def transact(work: Callable[[str], None]) -> None:
    for attempt in range(1, ATTEMPTS + 1):
        txn = post("transactions")["id"]
        try:
            work(txn)
            post(f"transactions/{txn}/commit")
            return
        except Exception as error:
            with contextlib.suppress(Problem):
                post(f"transactions/{txn}/rollback")
            if not (isinstance(error, Problem) and error.retryable) or attempt == ATTEMPTS:
                raise
            time.sleep(random.uniform(0, 0.01 * 2**attempt))


def sell(txn: str) -> None:
    stock = "//item[@id = $id]/stock"
    query = f"xs:integer({stock})"
    found = post(f"query?txn={txn}&for_update=true", expression=query, language=LANGUAGE, variables={"id": "lamp"})
    left = found["items"][0]["value"] - 1
    if left < 0:
        raise ValueError("sold out")
    update = f"replace value of node {stock} with $left"
    post(f"update?txn={txn}", expression=update, language=LANGUAGE, variables={"id": "lamp", "left": left})


transact(sell)
print("sold")
