"""The worker, and how each kind of delivery is made."""
