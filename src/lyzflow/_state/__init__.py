"""What is summed, merged and saved."""
