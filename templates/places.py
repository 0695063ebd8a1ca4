"""Where a value stands in a payload. Its place decides its label, its rank and whether it counts as a secret."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bot.domain.edits.shapes import ListOf, Record, Shape
from bot.domain.masking.credentials import Span
from bot.domain.masking.masks import Masks
from bot.domain.masking.secret_keys import holds_secrets, is_metadata_key, is_secret, secrecy_of

# The keys of a pair such as {"name": "TOKEN", "value": …}, which is how environments and headers are often written.
_NAME_KEYS = ("name", "key", "parameterkey")
_VALUE_KEYS = ("value", "parametervalue")
_LABEL_PUNCTUATION = frozenset("›·:#→")


@dataclass(frozen=True, slots=True)
class Place:
    """The place of one value. The defaults are the top of a payload."""

    label: str = ""
    path: tuple[str, ...] = ()
    key: str = ""  # the name that says what the value is, which need not be the last step of the path
    among_secrets: bool = False  # directly under a key such as `secrets`
    shown: bool = False  # under `mask.show`
    json_text_depth: int = 0  # how many texts that spell out JSON the value is inside
    list_rank: int = 0  # 0 outside lists; higher for items that are left out sooner
    of_list: str | None = None  # as in `Field`
    position: int = 0  # as in `Field`
    shape: Shape | None = None  # what the request's type says of the value


def place_of_key(masks: Masks | None, at: Place, key: str, parent: dict[str, Any], shape: Shape | None = None) -> Place:
    """Return the place of `parent[key]`, where `parent` stands `at` a place. `shape` is the type's for that key."""
    name = _name_of_value(key, parent)
    path = (*at.path, key[:200])
    shown = at.shown or bool(masks and (masks.shows(path) or masks.shows([name])))
    label = shape.title if shape and shape.title else key_label(masks, key)
    if at.label:
        label = f"{at.label} › {label}"
    among_secrets = holds_secrets(at.key)
    if key.lower() == "value" and name.lower() == "value" and not among_secrets:
        name = at.key or name  # as in `password: {value: …}`
    depth = at.json_text_depth
    return Place(label, path, name, among_secrets, shown, depth, at.list_rank, at.of_list, at.position, shape)


def place_of_item(masks: Masks | None, at: Place, items: list[Any], index: int) -> Place:
    """Return the place of `items[index]`, where `items` stands `at` a place."""
    number = index + 1
    path = (*at.path, str(index))
    rank = 1 if number == len(items) else number  # the ends of a list outlast its middle
    return Place(
        label=f"{at.label} › #{number}",
        path=path,
        key=_secret_name_before(items, index) or at.key,
        shown=at.shown or bool(masks and masks.shows(path)),
        json_text_depth=at.json_text_depth,
        list_rank=at.list_rank + rank,
        of_list=at.of_list,
        position=at.position or number,
        shape=_shape_of_item(at.shape),
    )


def described_fields(masks: Masks | None, at: Place, value: dict[str, Any]) -> Mapping[str, Shape]:
    """Return what the type says of an object's fields, in its order. No amount is given a currency that is masked."""
    if not isinstance(at.shape, Record):
        return {}
    return at.shape.fields_for(value, [key for key in at.shape.currency_fields if is_hidden_key(masks, at.path, key)])


def is_hidden_key(masks: Masks | None, path: tuple[str, ...], key: str) -> bool:
    """True if the operator lists this key, of the object at `path`, under `mask.hide`."""
    return masks is not None and (masks.hides((*path, key)) or masks.hides([key]))


def _shape_of_item(shape: Shape | None) -> Shape | None:
    return shape.item if isinstance(shape, ListOf) else shape  # a list of choices has the same choices for each item


def key_label(masks: Masks | None, key: str) -> str:
    """Return a key as a label shows it: with any credential masked, and in quotes if it could be misread."""
    if masks and len(key) > 20:
        key = masks.text(key)
    if key and key == key.strip() and _LABEL_PUNCTUATION.isdisjoint(key):
        return key
    return f'"{key}"'


def secret_spans(masks: Masks, at: Place, text: str) -> Iterable[Span]:
    """Return the parts to mask of a text that stands at this place."""
    secret = at.among_secrets and not is_metadata_key(at.key) and is_secret("secret", text)
    return masks.spans(at.key, text, secret=secret)


def _name_of_value(key: str, parent: dict[str, Any]) -> str:
    """Return the name that says what `parent[key]` is. That is the key itself, unless a sibling says more."""
    if key.lower() in _VALUE_KEYS:
        for sibling_key, sibling in parent.items():
            if sibling_key.lower() in _NAME_KEYS:
                return _as_name(sibling) or key
    if key in ("data", "stringData") and parent.get("kind") == "Secret":  # Kubernetes
        return "secrets"
    return key


def _secret_name_before(items: list[Any], index: int) -> str | None:
    """Return the item before this item, if it names this item as a secret.

    That happens in a [name, value] pair, and among the arguments of a command: ["--password", …].
    """
    name = _as_name(items[index - 1]) if index else None
    if not name or not (name.startswith("--") or len(items) == 2):
        return None
    item = items[index]
    if isinstance(item, str) and "${" in item:  # what fills the placeholder may be the secret
        return name if secrecy_of(name) != "plain" else None
    return name if is_secret(name, item) else None


def _as_name(value: Any) -> str | None:
    """Return the value if it could be the name of a variable, a header or an option."""
    if isinstance(value, str) and re.fullmatch(r"[\w./-]{1,80}", value):
        return value
    return None
