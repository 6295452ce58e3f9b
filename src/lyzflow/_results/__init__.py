"""From the estimates of each class to what the user gets."""
