"""Who may see and decide an approval, whose vote counts, and what a yes permits afterwards."""
