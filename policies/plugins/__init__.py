"""Users' own policies: finding them by name, fitting them to the protocol, and sending them to workers."""
