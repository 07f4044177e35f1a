"""Egret's files."""
