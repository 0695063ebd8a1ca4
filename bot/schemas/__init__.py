"""The JSON that programs send and get, and its checks."""
