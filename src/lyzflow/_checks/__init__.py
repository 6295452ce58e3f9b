"""What each method assumes, how far the events depart from that, and what to do about it."""
