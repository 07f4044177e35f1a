"""The files of other tools and public data sets."""
