"""Operating policies, behind one small protocol."""
