"""What every subject uses: errors, exact JSON, durations, safe text and URLs."""
