"""Who is who: names and accounts, assignees, and the workspace that says who is in which group."""
