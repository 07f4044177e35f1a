"""The operator training console: drills on the simulator, behind a web page."""
