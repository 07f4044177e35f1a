"""What a change is worth: variants of a system, played through the same weeks."""
