"""The baselines' set-points for units and plants."""
