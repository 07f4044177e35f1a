"""Users' own tables, as they save them: fleets and histories."""
