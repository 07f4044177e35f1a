"""RTS-GMLC's folder."""
