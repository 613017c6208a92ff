"""Downloads with a cache, time-outs and retries. A file appears whole and valid, or not at all."""

import hashlib
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InvalidHeader
from urllib3.util import Retry

from gmwmx_jax._version import __version__
from gmwmx_jax.errors import InputError
from gmwmx_jax.io.cache import cache_folder, prune
from gmwmx_jax.io.files import replacing
from gmwmx_jax.io.text import is_web_page, peek
from gmwmx_jax.limits import MAX_FILE_BYTES

Check = Callable[[Path], object]  # raises InputError unless the file is what was asked for

_LONGEST_WAIT = 120  # seconds
_LOOPBACK = ("127.0.0.1", "::1", "localhost")


class DownloadError(InputError):
    """One file could not be fetched. Others may still be."""


class _CutOff(Exception):
    """The transfer began and did not end, which is worth another try."""


class _Retry(Retry):
    """Waits as long as a busy server asks, unless that is too long to be worth it."""

    def get_retry_after(self, response: Any) -> float | None:
        try:
            seconds = super().get_retry_after(response)
        except InvalidHeader:
            return None
        if seconds is not None and seconds > _LONGEST_WAIT:
            raise DownloadError(f"the server is busy, and asks to wait {seconds:,.0f} s")
        return seconds


class _TokenSession(requests.Session):
    def rebuild_auth(self, prepared_request: Any, response: Any) -> None:
        """After a redirect the token stays on its host, and `.netrc` never takes its place."""
        if self.should_strip_auth(response.request.url, prepared_request.url):
            prepared_request.headers.pop("Authorization", None)


class Downloader:
    """Fetches files into a cache, from which they are served for `max_age` seconds."""

    def __init__(
        self,
        cache: Path | None = None,
        *,
        token: str | None = None,
        timeout: float = 30.0,
        retries: int = 3,
        max_age: float = 86400.0,
    ) -> None:
        # The HTTP library's own complaint about a bad header would quote the token.
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise InputError("the token holds spaces or characters that no token has")
        self.cache = cache or cache_folder()
        self._token, self._timeout, self._retries, self._max_age = token, timeout, retries, max_age
        retry = _Retry(
            total=retries,
            backoff_factor=0.5,
            status_forcelist=(429, 500, 502, 503, 504),
            raise_on_status=False,
        )
        self._session = _TokenSession() if token else requests.Session()
        self._session.headers["User-Agent"] = f"gmwmx-jax/{__version__}"
        for scheme in ("http://", "https://"):
            self._session.mount(scheme, HTTPAdapter(max_retries=retry))

    def close(self) -> None:
        self._session.close()
        prune(self.cache.glob("[0-9a-f]" * 16 + "-*"))

    def save(self, url: str, folder: Path, check: Check) -> Path:
        """Fetch a file and put a copy in `folder`, under the name that it has in the address."""
        cached = self.fetch(url, check)
        with _saving(folder / _file_name(url)) as partial:
            shutil.copyfile(cached, partial)
        return folder / _file_name(url)

    def fetch(self, url: str, check: Check) -> Path:
        """The file's place in the cache, after downloading it unless it is fresh."""
        key = hashlib.sha256(url.encode()).hexdigest()[:16]
        cached = self.cache / f"{key}-{_file_name(url)}"
        if cached.is_file() and 0 <= time.time() - cached.stat().st_mtime < self._max_age:
            return cached
        with _saving(cached) as partial:
            for retries_left in range(self._retries, -1, -1):
                try:
                    self._transfer(url, partial)
                    break
                except _CutOff:
                    if not retries_left:
                        raise DownloadError("the transfer was cut off") from None
            try:
                if is_web_page(peek(partial)):
                    raise InputError("it is a web page, perhaps a login page")
                check(partial)
            except InputError as error:
                raise DownloadError(f"the server did not send the file: {error.cause}") from None
        return cached

    def _authorize(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.headers["Authorization"] = f"Bearer {self._token}"
        return request

    def _transfer(self, url: str, target: Path) -> None:
        with self._request(url) as response, target.open("wb") as file:
            _check_status(response.status_code, url)
            chunk = b""
            try:
                for chunk in response.iter_content(2**16):
                    file.write(chunk)
                    if file.tell() > MAX_FILE_BYTES:
                        raise DownloadError(f"over the limit of {MAX_FILE_BYTES // 2**20} MiB")
            except requests.RequestException:
                raise _CutOff from None
            is_framed = {"content-length", "transfer-encoding"} & {
                *map(str.lower, response.headers)
            }
        # With no stated length, a lost connection looks like the end, but for the broken line.
        if not is_framed and not url.endswith(".gz") and not chunk.endswith((b"\n", b">")):
            raise _CutOff

    def _request(self, url: str) -> requests.Response:
        """Errors are put in our own words, since a redirect's address may hold a secret."""
        address = urlsplit(url)
        if self._token and address.scheme != "https" and address.hostname not in _LOOPBACK:
            raise DownloadError("a token is sent over https only")
        auth = self._authorize if self._token else None
        try:
            return self._session.get(url, auth=auth, stream=True, timeout=self._timeout)
        except DownloadError:
            raise
        except requests.TooManyRedirects:
            cause = "redirects without end, perhaps to a login page"
        except requests.exceptions.SSLError:
            cause = "has a certificate that could not be verified"
        except (requests.RequestException, ValueError) as error:
            timed_out = "timed out" in str(error)
            cause = f"gave no answer in {self._timeout:g} s" if timed_out else "cannot be reached"
        raise DownloadError(f"{address.hostname} {cause}")


def _check_status(status: int, url: str) -> None:
    if status == 404:
        raise DownloadError(f"not found (404) at {urlsplit(url).path}")
    if status in (401, 403):
        raise DownloadError(f"access was refused ({status}): a token may be missing or expired")
    if status != 200:
        raise DownloadError(f"the server answered with status {status}")


def _file_name(url: str) -> str:
    return urlsplit(url).path.rpartition("/")[2]


@contextmanager
def _saving(target: Path) -> Iterator[Path]:
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as partial:
            yield partial
    except OSError as error:
        raise DownloadError(f"cannot write {target}: {error.strerror}") from None
