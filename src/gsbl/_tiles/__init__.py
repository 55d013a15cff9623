"""Images and volumes too large for one solve: surveyed once, then solved in overlapping tiles."""
