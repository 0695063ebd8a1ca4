"""Signing in to Entra: with a secret, a certificate or a workload identity."""

import asyncio
import base64
import re
import time
import uuid
from pathlib import Path

import aiohttp
import jwt
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from adapters import http
from bot.config.chat import TeamsSettings
from bot.core.ports import BadCredentials, Failure, MayHaveHappened, RetryLater
from bot.domain.deliveries.delivery import quoting

_ASSERTION = {"client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"}
_FIXES = {  # by Entra's code
    "7000215": "give app_secret the secret's Value, not its Secret ID",
    "7000222": "make a new client secret in the app registration",
    "7000229": "give the app a service principal in this tenant: az ad sp create --id APP_ID",
    "700016": "check app_id and tenant_id against the app registration",
    "90002": "check tenant_id",
    "700027": "upload this certificate to the app registration, and check that it has not expired",
}


class Credentials:
    """Keeps the bot's access token, and renews it before it expires."""

    def __init__(self, session: aiohttp.ClientSession, settings: TeamsSettings) -> None:
        self._session = session
        self._settings = settings
        self._url = settings.token_url or f"https://login.microsoftonline.com/{settings.tenant_id}/oauth2/v2.0/token"
        self._token = ""
        self._renew_at = 0.0
        self._renewing = asyncio.Lock()

    async def token(self) -> str:
        async with self._renewing:
            if time.monotonic() >= self._renew_at:
                await self._renew()
            return self._token

    def discard(self, token: str) -> None:
        """Have a refused token renewed when it is next needed, unless another call has renewed it already."""
        if token == self._token:
            self._renew_at = 0

    async def _renew(self) -> None:
        form = {
            "grant_type": "client_credentials",
            "client_id": self._settings.app_id,
            "scope": "https://api.botframework.com/.default",
        }
        form |= await asyncio.to_thread(self._proof)
        try:
            answer = await http.call(self._session, "POST", self._url, data=form)
        except MayHaveHappened as failure:  # the call that needed the token has certainly not happened
            raise RetryLater(f"Entra gave {failure}") from None
        grant = answer.json if isinstance(answer.json, dict) else {}
        if answer.status in (400, 401) and "error" in grant:
            raise _bad_credentials(answer)
        if "access_token" not in grant:
            raise RetryLater(f"Entra answered {answer.refusal}", answer.retry_after)
        self._token = grant["access_token"]
        self._renew_at = time.monotonic() + 0.8 * float(grant.get("expires_in", 600))

    def _proof(self) -> dict[str, str]:
        """Return the form fields that prove who we are. Files are read each time, as they are replaced while we run."""
        settings = self._settings
        if settings.certificate:
            return _ASSERTION | {"client_assertion": self._sign_assertion(settings.certificate)}
        if settings.token_file:
            assertion = _read(settings.token_file).decode("utf-8-sig", "replace").strip()
            return _ASSERTION | {"client_assertion": assertion}
        return {"client_secret": settings.app_secret or ""}

    def _sign_assertion(self, path: Path) -> str:
        """Return a short-lived JWT, signed with the key in this certificate file."""
        key, certificate = _key_and_certificate(path)
        thumbprint = base64.urlsafe_b64encode(certificate.fingerprint(hashes.SHA256())).rstrip(b"=").decode()
        app_id = self._settings.app_id
        now = int(time.time())
        claims = {"aud": self._url, "iss": app_id, "sub": app_id, "jti": str(uuid.uuid4())}
        return jwt.encode(claims | {"iat": now, "nbf": now, "exp": now + 600}, key, "PS256", {"x5t#S256": thumbprint})


def _bad_credentials(answer: http.Answer) -> Failure:
    """Return the failure for a sign-in that Entra refused, with the fix for its AADSTS code."""
    message = answer.error_text.partition(" Trace ID:")[0]
    found = re.search(r"AADSTS\d+", message)
    code = found[0] if found else f"HTTP {answer.status}"
    fix = _FIXES.get(code.removeprefix("AADSTS"), "do as Microsoft's message says")
    return BadCredentials(quoting(f"Entra answered {code}", message)).with_fix(fix)


def _key_and_certificate(path: Path) -> tuple[rsa.RSAPrivateKey, x509.Certificate]:
    """Read the private key and its certificate from a PEM file, which may hold a whole chain in any order."""
    pem = _read(path)
    try:
        key = serialization.load_pem_private_key(pem, None)
        chain = x509.load_pem_x509_certificates(pem)
    except TypeError:
        raise _unusable(path, "has a key that needs a password") from None
    except (ValueError, UnsupportedAlgorithm):
        raise _unusable(path, "does not hold both a private key and a certificate, in PEM") from None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise _unusable(path, "has a key that is not RSA")
    for certificate in chain:
        if certificate.public_key() == key.public_key():
            return key, certificate
    raise _unusable(path, "has a key that is not its certificate's")


def _unusable(path: Path, why: str) -> Failure:
    fix = "put the RSA key and its certificate in one file; from a .pfx: openssl pkcs12 -in bot.pfx -nodes -out bot.pem"
    return BadCredentials(f"{path} {why}").with_fix(fix)


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise BadCredentials(f"{path} cannot be read: {error.strerror}").with_fix("check the path") from None
