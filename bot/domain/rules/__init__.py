"""The operator's rules: which one matches a request, and the policy that it gives."""
