import importlib.util
from dataclasses import field, make_dataclass

import pytest

from bot.domain.approvals import policy, policy_keys


def test_sayso_does_not_start_with_a_policy_key_that_edits_and_grants_have_not_been_told_of(monkeypatch):
    extended = make_dataclass("Policy", [("region", str, field(default=""))], bases=(policy.Policy,), frozen=True)
    monkeypatch.setattr(policy, "Policy", extended)
    spec = importlib.util.spec_from_file_location("policy_keys_again", policy_keys.__file__)
    with pytest.raises(TypeError, match="region"):
        spec.loader.exec_module(importlib.util.module_from_spec(spec))
