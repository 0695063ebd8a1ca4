"""What Sayso does, a file each. Every way in calls these."""
