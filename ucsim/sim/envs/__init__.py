"""The Gymnasium environments, with their observations and rendering."""
