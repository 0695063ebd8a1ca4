"""Page numbers, as people type them and links carry them."""

import re


def offset_of(page: str, size: int) -> int:
    """Return how many items come before a page. Pages count from 1, and anything but a page number means the first."""
    if not re.fullmatch("[0-9]{1,3}", page):
        return 0
    return max(int(page) - 1, 0) * size
