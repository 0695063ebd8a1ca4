"""Masking and drawing take time in proportion to the text, whatever it holds."""

import time

from adapters.msteams.cards import card_activity
from adapters.slack.cards import card_message
from benchmarks.measure import compare
from tests.support import samples

PIECES = {
    "prose": "Sample words. ",
    "one token": "a1",
    "assignments": "token=a1 ",
    "open quotes": "password='\\\"",
    "near misses": "sig=" + "1" * 200 + "/",
    "URLs": "a://b:",
    "key prefixes": "sk-eyJ-",
    "headers": "Bearer mysql -u 'cookie: a=",
    "key files": "-----BEGIN PRIVATE KEY----- ",
}


def seconds(text):
    view, began = samples.view(samples.approval(payload={"script": text})), time.process_time()
    card_message(view), card_activity(view)
    return time.process_time() - began


async def drawing():
    for name, piece in PIECES.items():
        small, large = (piece * (size // len(piece)) for size in (90_000, 900_000))
        compare(f"{name}, CPU seconds", large=seconds(large), a_tenth=seconds(small))
