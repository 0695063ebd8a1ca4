"""Every way in which an approval changes. Each function returns the new state, and the events that led to it."""
