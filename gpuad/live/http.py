"""Talking to a server, with credentials that are never shown or saved."""

import os
import ssl
from base64 import b64encode
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from gpuad.core.errors import InputError, import_extra
from gpuad.core.text import shortened

CONNECT_SECONDS = 5


class Unavailable(Exception):
    """A request failed, and may succeed later. `status` is None if no answer came."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Access:
    """Each falls back on a variable such as GPUAD_PROMETHEUS_TOKEN_FILE."""

    token_file: str | None = None
    username: str | None = None
    password_file: str | None = None
    ca: str | None = None


class Endpoint:
    """`service` names the flag and the variables. Messages show nothing of the URL but its host."""

    def __init__(self, service: str, url: str, access: Access | None, seconds: float) -> None:
        self._httpx, self._prefix = import_extra("httpx", "live"), f"GPUAD_{service.upper()}_"
        try:
            parts = urlsplit(url)
            host, _ = parts.netloc.rpartition("@")[2], parts.port
            self._url = self._httpx.URL(parts._replace(netloc=host).geturl())
        except (ValueError, self._httpx.InvalidURL):
            parts = urlsplit("")
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise InputError(f"--{service} must be a URL that begins with http:// or https://.")
        self.name = f"{service} at {host}"
        given = {field.name: getattr(access, field.name, None) for field in fields(Access)}
        self._access = Access(**{key: value or self._variable(key) for key, value in given.items()})
        self._in_url = unquote(parts.username or ""), unquote(parts.password or "")
        self._authorization()  # So that a missing file is named at the start.
        try:
            ca = self._access.ca
            trust = ssl.create_default_context(cafile=ca) if ca or parts.scheme == "https" else True
        except OSError as error:
            raise InputError(f"Cannot read the CA {self._access.ca}: {error}.") from error
        timeout = self._httpx.Timeout(seconds, connect=CONNECT_SECONDS)
        self._client = self._httpx.Client(verify=trust, timeout=timeout)

    def post(self, path: str = "", **content: Any) -> Any:
        """The response, if it is a success. Redirects are not followed."""
        url = self._url.copy_with(path=self._url.path.rstrip("/") + path) if path else self._url
        try:
            headers = self._authorization()
            response = self._client.post(url, headers=headers, **content)
        except InputError as error:
            raise Unavailable(str(error)) from None
        except self._httpx.HTTPError as error:
            cause = self._without_secrets(str(error)) or type(error).__name__
            raise Unavailable(f"{self.name} cannot be reached ({cause})") from None
        if not response.is_success:
            said = shortened(self._without_secrets(_complaint(response)), 300)
            status = response.status_code
            raise Unavailable(f"{self.name} answered {status}{said and ': ' + said}", status)
        return response

    def _variable(self, name: str) -> str | None:
        return os.environ.get(self._prefix + name.upper()) or None

    def _secret(self, name: str) -> str:
        """Files are read each time, since tokens are rotated."""
        if not (file := getattr(self._access, f"{name}_file")):
            return (self._variable(name) or "").strip()
        try:
            return Path(file).read_text("utf-8-sig").strip()
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot read the {name} in {file}.") from error

    def _authorization(self) -> dict[str, str]:
        if token := self._secret("token"):
            if not (token.isascii() and token.isprintable()):
                raise InputError(f"The token of {self.name} must be one line of plain text.")
            return {"Authorization": f"Bearer {token}"}
        user = self._access.username or self._in_url[0]
        pair = f"{user}:{self._secret('password') or self._in_url[1]}".encode()
        return {"Authorization": f"Basic {b64encode(pair).decode()}"} if user else {}

    def _without_secrets(self, text: str) -> str:
        """A server may echo what it was sent."""
        sent = self._authorization().get("Authorization", "").partition(" ")[2]
        place = self._url.path.strip("/"), self._url.query.decode()
        for secret in (sent, self._secret("password"), self._in_url[1], *place):
            text = text.replace(secret, "...") if len(secret) > 3 else text
        return text


def _complaint(response: Any) -> str:
    try:
        return str(response.json()["error"])
    except (ValueError, LookupError, TypeError):
        return "" if "<" in response.text[:100] else " ".join(response.text[:2000].split())
