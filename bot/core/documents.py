"""Building each approval's masked document once, and keeping it for its cards, forms, notices and pages."""

import asyncio
from typing import NamedTuple
from weakref import WeakValueDictionary

from cachetools import LRUCache

from bot.core.threads import SMALL, off_loop
from bot.domain.approvals.approval import Approval
from bot.domain.masking.masks import Masks
from templates.document import Display, Document, build_document

# A document weighs as much as its characters, masked ones too, and its fields. At most a thousand are kept.
_WHOLE_ROOM, _BRIEF_ROOM = 16_000_000, 8_000_000
_LEAST_WEIGHT = 16_000
_FIELD_WEIGHT = 300
_HIDDEN_VALUE_WEIGHT = 50


class _Kept(NamedTuple):
    built_from: object  # all that the document depends on, and that can change
    document: Document


class Documents:
    """Used on the event loop only, but for `for_transaction`."""

    def __init__(self) -> None:
        self._whole = LRUCache[str, _Kept](_WHOLE_ROOM, _weight)  # by uid
        # Lists need little of a large request, and many requests at once, so short versions are kept apart.
        self._brief = LRUCache[str, _Kept](_BRIEF_ROOM, _weight)
        self._building: dict[str, tuple[object, asyncio.Task[Document]]] = {}
        self._kept = WeakValueDictionary[str, Document]()  # the brief version of each, by uid, for any thread

    async def whole(self, approval: Approval, display: Display) -> Document:
        """Return the document of the approval as it stands."""
        built_from = _built_from(approval, display)
        kept = self._whole.get(approval.uid)
        if kept and kept.built_from == built_from:
            return kept.document
        if approval.request.size < SMALL:
            return await self._build(approval, display)
        # All who want a large document meanwhile share one task, which outlives a caller who stops waiting.
        being_built_from, task = self._building.get(approval.uid, (None, None))
        if not task or being_built_from != built_from:
            task = asyncio.create_task(self._build(approval, display))
            self._building[approval.uid] = built_from, task
            task.add_done_callback(lambda _: self._building.pop(approval.uid, None))
        return await asyncio.shield(task)

    async def brief(self, approval: Approval, display: Display) -> Document:
        """Return the document with only as much of the payload as a list can use."""
        kept = self._brief.get(approval.uid)
        if kept and kept.built_from == _built_from(approval, display):
            return kept.document
        return (await self.whole(approval, display)).brief()

    def for_transaction(self, approval: Approval, masks: Masks) -> Document:
        """Return a document for masking an audit entry. It may be brief, or from before an edit. Works on any thread.

        Await `brief` before the transaction. Otherwise the request may have to be read here, while all writes wait.
        """
        document = self._kept.get(approval.uid)
        if document and document.display.masks == masks:
            return document
        return build_document(approval, Display(masks))

    def forget(self, uid: str) -> None:
        self._kept.pop(uid, None)
        self._whole.pop(uid, None)
        self._brief.pop(uid, None)

    async def _build(self, approval: Approval, display: Display) -> Document:
        document = await off_loop(approval.request.size, build_document, approval, display)
        built_from = _built_from(approval, display)
        self._whole[approval.uid] = _Kept(built_from, document)
        self._kept[approval.uid] = brief = document.brief()
        if brief is not document:
            self._brief[approval.uid] = _Kept(built_from, brief)
        return document


def _built_from(approval: Approval, display: Display) -> object:
    return approval.terms, approval.erasure, display


def _weight(kept: _Kept) -> int:
    document = kept.document
    hidden = sum(_HIDDEN_VALUE_WEIGHT + 2 * len(value) for value in document.mask.hidden.values)
    weight = document.payload.size + hidden + _FIELD_WEIGHT * len(document.payload.fields)
    return min(max(weight, _LEAST_WEIGHT), _BRIEF_ROOM)
