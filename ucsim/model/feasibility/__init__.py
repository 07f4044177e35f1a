"""The outputs and flows from which a unit or a valley can still keep all of its rules."""
