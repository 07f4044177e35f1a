"""The stages that follow the first prices while the gap is wide."""
