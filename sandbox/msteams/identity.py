"""Microsoft's side of authentication: the keys that sign inbound activities, and the bot's own tokens."""

import functools
import secrets
import time
import uuid
from typing import Any

import jwt
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa

from sandbox.service import Mistake, Refusal
from sandbox.world import Json

ISSUER = "https://api.botframework.com"
ASSERTION = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
LIFETIME = 3600


@functools.cache
def private_key(generation: int) -> rsa.RSAPrivateKey:
    """Return the signing key of a generation. Making a key is slow, so the sandboxes of one process share them."""
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


class Identity:
    def __init__(self) -> None:
        self.app_id, self.tenant_id = str(uuid.uuid4()), str(uuid.uuid4())
        self.app_secret = secrets.token_hex(20)
        self.certificates: list[x509.Certificate] = []  # uploaded to the app registration
        self.federated_tokens: set[str] = set()
        self.has_service_principal = True
        self._kids: list[str] = []
        self._expiry: dict[str, float] = {}
        self.rotate_key()

    def rotate_key(self) -> None:
        private_key(len(self._kids))  # now, rather than while a click is being timed
        self._kids.append(secrets.token_hex(10))

    def keys(self) -> Json:
        return {
            "keys": [
                jwt.algorithms.RSAAlgorithm.to_jwk(private_key(generation).public_key(), as_dict=True)
                | {"kid": kid, "use": "sig", "endorsements": ["msteams"]}
                for generation, kid in enumerate(self._kids)
            ]
        }

    def sign(self, overrides: dict[str, Any]) -> str:
        """Return a token for an inbound activity. A claim that is overridden with None is left out."""
        now = int(time.time())
        claims = {"iss": ISSUER, "aud": self.app_id, "nbf": now - 5, "exp": now + LIFETIME} | overrides
        present = {name: value for name, value in claims.items() if value is not None}
        return jwt.encode(present, private_key(len(self._kids) - 1), "RS256", headers={"kid": self._kids[-1]})

    def issue(self, tenant: str, url: str, form: Json) -> Json:
        """Answer the bot's request for an access token, as Entra does."""
        if form.get("grant_type") != "client_credentials":
            raise Mistake("unsupported_grant_type", "AADSTS70003: unsupported grant type", 400)
        if (tenant, form.get("client_id")) != (self.tenant_id, self.app_id):
            raise Mistake("unauthorized_client", "AADSTS700016: no such application in this directory", 400)
        if not self.has_service_principal:
            words = f"AADSTS7000229: The client application {self.app_id} is missing service principal in the tenant."
            raise Refusal("invalid_client", f"{words}\r\nTrace ID: {uuid.uuid4()}", 401)
        if "client_assertion" in form:
            self._check_assertion(url, form)
        elif form.get("client_secret") != self.app_secret:
            raise Mistake("invalid_client", "AADSTS7000215: invalid client secret", 401)
        if form.get("scope") != f"{ISSUER}/.default":
            raise Mistake("invalid_scope", "AADSTS70011: invalid scope", 400)
        token = secrets.token_hex(24)
        self._expiry[token] = time.monotonic() + LIFETIME
        return {"token_type": "Bearer", "expires_in": LIFETIME, "access_token": token}

    def _check_assertion(self, url: str, form: Json) -> None:
        if form.get("client_assertion_type") != ASSERTION or "client_secret" in form:
            raise Mistake("invalid_request", "AADSTS900144: send one credential, with its type", 400)
        assertion = form["client_assertion"]
        if assertion in self.federated_tokens:
            return
        known = {jwt.utils.base64url_encode(c.fingerprint(hashes.SHA256())).decode(): c for c in self.certificates}
        try:
            key: Any = known[jwt.get_unverified_header(assertion)["x5t#S256"]].public_key()
            required: Any = {"require": ["exp", "nbf", "jti", "sub"]}
            jwt.decode(assertion, key, ["PS256"], required, audience=url, issuer=self.app_id, subject=self.app_id)
        except (KeyError, jwt.PyJWTError):
            raise Refusal("invalid_client", "AADSTS700027: the client assertion failed validation", 401) from None

    def revoke_tokens(self) -> None:
        self._expiry = dict.fromkeys(self._expiry, 0.0)

    def authenticate(self, header: str) -> None:
        scheme, _, token = header.partition(" ")
        if scheme != "Bearer" or token not in self._expiry:
            raise Mistake("BotNotRegistered", "Unknown token")
        if self._expiry[token] <= time.monotonic():
            raise Refusal("BotNotRegistered", "The token is no longer valid")
