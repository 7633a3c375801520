"""Try a request again, within bounds, when a server or the network fails for a while."""

import asyncio
import math
import os
import random
import re
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any, TypeVar

T = TypeVar("T")

_TRANSIENT_STATUSES = (408, 425, 429, 500, 502, 503, 504)
# Each client library has classes of its own for a broken connection, and they agree on these words.
_BROKEN = re.compile("Connection|Timeout|Payload|IncompleteRead")
_FIRST_WAIT, _LONGEST_WAIT = 0.25, 10.0
# A server that says when to come back is believed for this many times the patience.
_PROMISED = 5


def patience() -> float:
    """The seconds for which a request is tried again."""
    text = os.environ.get("KRYLOV_PATIENCE", "60")
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ValueError(f"KRYLOV_PATIENCE must be a number of seconds, such as 600, not {text!r}")


def url_options(url: str) -> dict[str, Any]:
    """What fsspec needs so that a silent server ends a request, and no listing is remembered."""
    if "::" in url:
        return {}
    if not url.startswith(("http://", "https://")):
        return {"use_listings_cache": False}
    import aiohttp

    silence = patience() / 2
    return {"client_kwargs": {"timeout": aiohttp.ClientTimeout(sock_connect=silence, sock_read=silence)}}


def is_denial(error: BaseException) -> bool:
    """Whether a server answered 403."""
    return _answer(error)[0] == 403


class Retries:
    """The requests to one server. What has been given up gets one try only, until it answers again."""

    def __init__(self, reached: bool = False) -> None:
        self._reached = reached
        self._successes = 0
        self._down = False
        self._given_up: set[str] = set()
        self._quiet_until = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._reached,)

    async def __call__(self, name: str, request: Callable[[], Awaitable[T]]) -> T:
        began, successes, wait = time.monotonic(), self._successes, _FIRST_WAIT
        while True:
            while (quiet := self._quiet_until - time.monotonic()) > 0:
                await asyncio.sleep(quiet)
            try:
                result = await request()
            except Exception as error:
                status, asked = _answer(error)
                if not self._is_transient(error, status):
                    raise
                spent = time.monotonic() - began
                hopeless = self._down or name in self._given_up or spent + asked > _PROMISED * patience()
                if hopeless or spent >= patience():
                    self._given_up.add(name)
                    self._down = self._successes == successes
                    cause = f"status {status}" if status else str(error) or type(error).__name__
                    raise ConnectionError(f"the server keeps failing on {name} ({cause})") from error
                self._quiet_until = max(self._quiet_until, time.monotonic() + asked)
                # Workers that failed together should not all come back together.
                await asyncio.sleep(wait * random.uniform(0.5, 1))
                wait = min(2 * wait, _LONGEST_WAIT, patience() / 4)
            else:
                self._reached, self._down = True, False
                self._successes += 1
                self._given_up.discard(name)
                return result

    def _is_transient(self, error: BaseException, status: int | None) -> bool:
        """An address that has never answered is more likely mistyped than down."""
        if status is not None and status >= 400:
            return status in _TRANSIENT_STATUSES
        kinds = (kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__)
        return self._reached and any(map(_BROKEN.search, kinds))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _answer(error: BaseException) -> tuple[int | None, float]:
    """The HTTP status behind an error of aiohttp, gcsfs or botocore, and the seconds of its Retry-After."""
    for cause in _causes(error):
        status = getattr(cause, "status", None) or getattr(cause, "code", None)
        headers = getattr(cause, "headers", None)
        if isinstance(response := getattr(cause, "response", None), dict):
            status, headers = map(response.get("ResponseMetadata", {}).get, ("HTTPStatusCode", "HTTPHeaders"))
        if isinstance(status, int):
            return status, _seconds((headers or {}).get("retry-after", ""))
    return None, 0.0


def _seconds(retry_after: str) -> float:
    with suppress(ValueError):
        if retry_after.strip().isdigit():
            return float(retry_after)
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    return 0.0
