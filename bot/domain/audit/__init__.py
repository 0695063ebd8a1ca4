"""The audit log's entries, and the hash chain that seals them."""
