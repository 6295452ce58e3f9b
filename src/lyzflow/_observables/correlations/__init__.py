"""Pairs in Δη and Δφ, corrected by mixed events, and the flow that remains beyond a gap."""
