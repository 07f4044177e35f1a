"""Files in and out. The project's own formats are here, and users' tables in `tables`."""
