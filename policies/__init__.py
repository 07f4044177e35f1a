"""What to switch now: operating policies, behind one small protocol."""
