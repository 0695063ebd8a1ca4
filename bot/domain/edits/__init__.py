"""What a reviewer may change or fill in when they approve."""
