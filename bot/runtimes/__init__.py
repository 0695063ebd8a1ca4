"""The one loop that serves every connector: take gates in, watch them, and relay decisions back."""
