"""Page numbers, as people type them and links carry them."""

import re


def offset_of(page: str, size: int) -> int:
    return (max(int(page), 1) - 1) * size if re.fullmatch("[0-9]{1,3}", page) else 0
