"""The names under which a Pydantic model takes its fields. Only for the frameworks, which bring Pydantic with them."""

from pydantic import AliasChoices, AliasPath, BaseModel


def input_names(model: type[BaseModel], field_name: str) -> list[str]:
    """Return the keys from which the model's validation reads a field. Its own name need not be among them."""
    alias = model.model_fields[field_name].validation_alias
    config = model.model_config
    if alias is None or config.get("validate_by_alias") is False:
        return [field_name]
    choices = alias.choices if isinstance(alias, AliasChoices) else [alias]
    names = [str(choice.path[0]) if isinstance(choice, AliasPath) else choice for choice in choices]
    if config.get("validate_by_name") or config.get("populate_by_name"):
        names.append(field_name)
    return names


def loosely(name: str) -> str:
    """Return what a name has in common with its usual aliases, as `order_id` with `orderId`, or `from_` with `from`."""
    return name.replace("_", "").lower()
