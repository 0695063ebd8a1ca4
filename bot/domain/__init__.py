"""What an approval is and what may happen to it: plain functions over frozen values, given the time."""
