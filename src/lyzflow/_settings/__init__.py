"""What the user asks for, checked once and then fixed."""
