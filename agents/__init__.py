"""How one unit answers prices."""
