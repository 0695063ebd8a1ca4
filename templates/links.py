"""The links that a card offers. Only an address that the operator allows can be tapped; any other stays text."""

import re
from collections.abc import Iterator, Sequence
from urllib.parse import urlsplit

from bot.domain.approvals.request import MAX_LINKS, ApprovalRequest, Link
from bot.domain.common import urls
from bot.domain.masking.masks import MASK
from templates.fields import Field, Style
from templates.masker import Masker
from templates.words import say

_URL = re.compile(r"https?://(?:[^\s<>\"'`(){}\u3000-\u303f\uff00-\uffef]|\([\w%-]{1,80}+\)){1,2000}+")
_SEARCHED = 5000  # characters of each value


def link_fields(
    request: ApprovalRequest, payload: Sequence[Field], mask: Masker, allowed: Sequence[str], public_url: str | None
) -> Iterator[Field]:
    """Yield the request's own links, and then a few that its title, reason and payload hold and that may be tapped."""
    if public_url:
        allowed = [*allowed, public_url]

    def may_tap(url: str) -> bool:
        if public_url and urls.is_under(url, [f"{public_url}/signin"]):
            return False  # it would sign the reader in as whoever sent it
        return urls.is_under(url, allowed) and MASK not in url and mask(url) == url

    links = {link.url: link for link in request.links}
    for link in _links_in_texts(request, payload) if allowed else ():
        if len(links) < len(request.links) + MAX_LINKS and may_tap(link.url):
            links.setdefault(link.url, link)
    for link in links.values():
        label = mask(link.label)
        if may_tap(link.url):
            parts = urlsplit(link.url)
            yield Field(Style.LINK, parts.hostname or "", label or parts.path.strip("/")[-60:] or "/", link.url, rank=1)
        else:
            yield Field(Style.VALUE, say("link_as_text", label), mask(link.url), rank=1)


def _links_in_texts(request: ApprovalRequest, payload: Sequence[Field]) -> Iterator[Link]:
    """Yield each address in these texts. One that is a whole value of the payload keeps that value's label."""
    texts = [("", request.title), ("", request.reason or "")]
    texts += [(field.label, field.value[:_SEARCHED]) for field in payload]
    for label, text in texts:
        if "://" in text:
            for found in _URL.findall(text):
                url = found.rstrip(".,;:!?")
                yield Link(label if text == url else "", url)
