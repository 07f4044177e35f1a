"""Histories of load, forecasts and renewable output."""
